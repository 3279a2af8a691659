"""What a fit is asked to do, and what it may use to do it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields

from ebmc_cli.errors import option, require, require_at_least, require_choice

METHODS = ("auto", "full", "factor", "paper", "efron-morris", "soft-impute", "svt", "optspace")
# These learn what users choose and the levels of a scale, and take features and time.
DEFAULT_METHODS = ("auto", "full", "factor")
FEATURES = ("item_features", "user_features")
PREDICTION_FILES = ("auto", "all", "top", "none")
NOISE_FORMS = ("scalar", "per-item")

# The settings that only some methods take.
TAKEN_BY = {
    "sigma2_init": ("paper", "efron-morris", "svt"),
    "tol_loglik": ("paper",),
    "tol_change": ("paper",),
    "noise": ("paper",),
    "use_time": DEFAULT_METHODS,
}


@dataclass(frozen=True)
class Settings:
    """Everything that can change a result. None leaves the choice to the method."""

    method: str = "auto"
    max_iter: int | None = None
    seed: int = 0
    sigma2_init: float | None = None
    tol_loglik: float | None = None
    tol_change: float | None = None
    noise: str | None = None
    use_time: bool | None = None

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        require_choice("noise", self.noise or "scalar", NOISE_FORMS)
        require_at_least("max_iter", self.max_iter, 1)
        for name in ("seed", "tol_loglik", "tol_change"):
            require_at_least(name, getattr(self, name), 0)
        require(
            self.sigma2_init is None or 0 < self.sigma2_init < math.inf,
            f"{option('sigma2_init')} is a variance.",
            "Give a number above 0.",
        )
        for name, methods in TAKEN_BY.items():
            require(
                getattr(self, name) is None or self.method in methods,
                f"{option(name)} does not apply to {option('method', self.method)}.",
                f"Leave it out, or use {option('method', methods[0])}.",
            )

    @classmethod
    def for_method(cls, method: str, given: dict[str, object]) -> "Settings":
        """Those of the given settings that `method` takes."""
        names = [f.name for f in fields(cls) if method in TAKEN_BY.get(f.name, METHODS)]
        taken: dict = {name: given[name] for name in names if given.get(name) is not None}
        taken["method"] = method
        return cls(**taken)


def require_default_method(method: str, given: Mapping[str, object]) -> None:
    """Refuse features that `method` would drop."""
    for name in FEATURES:
        require(
            method in DEFAULT_METHODS or given.get(name) is None,
            f"{option(name)} does not apply to {option('method', method)}.",
            f"Leave it out, or fit with {option('method', 'auto')}.",
        )
