"""What a fit is asked to do, and what it may use to do it."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields

from ebmc_cli import machine
from ebmc_cli.errors import EbmcError, option, require

METHODS = ("auto", "full", "factor", "paper", "efron-morris", "soft-impute", "svt", "optspace")
# These learn what users choose and the levels of a scale, and take features and time.
DEFAULT_METHODS = ("auto", "full", "factor")
FEATURES = ("item_features", "user_features")
NOISE_FORMS = ("scalar", "per-item")
DUPLICATE_RULES = ("last", "mean", "error")
PREDICTION_FILES = ("auto", "all", "top", "none")
DEFAULT_MEMORY_LIMIT = 1 << 30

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


@dataclass(frozen=True)
class Resources:
    """Where and how a fit runs. None of this changes its result."""

    threads: int | None = None
    memory_limit: int | str | None = None  # bytes, or a size such as "500MB"
    temp_dir: str | os.PathLike[str] | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        require_at_least("threads", self.threads, 1)
        require(
            self.memory_bytes >= 1 << 16,
            f"{option('memory_limit')} is too small to work in.",
            "Give a size with its unit, such as 500MB.",
        )
        require(
            self.temp_dir is None or os.path.isdir(self.temp_dir),
            f"{option('temp_dir', str(self.temp_dir))} is not a folder.",
            "Create it, or name another.",
        )

    @property
    def thread_count(self) -> int:
        return self.threads or machine.cores()

    @property
    def memory_bytes(self) -> int:
        if self.memory_limit is None:
            return min(DEFAULT_MEMORY_LIMIT, machine.memory() // 4)
        size = re.fullmatch(r"(\d+\.?\d*) *(?:([kmgt])(i?))?b?", str(self.memory_limit).lower())
        if size is None:
            raise EbmcError(
                f"{option('memory_limit', self.memory_limit)} is not a size.",
                "Give one such as 500MB or 2GiB.",
            )
        number, prefix, binary = size.groups()
        return int(float(number) * (1024 if binary else 1000) ** " kmgt".index(prefix or " "))


def require_default_method(method: str, given: Mapping[str, object]) -> None:
    """Refuse features that `method` would drop."""
    for name in FEATURES:
        require(
            method in DEFAULT_METHODS or given.get(name) is None,
            f"{option(name)} does not apply to {option('method', method)}.",
            f"Leave it out, or fit with {option('method', 'auto')}.",
        )


def require_at_least(name: str, value: float | None, least: int) -> None:
    require(
        value is None or (not isinstance(value, str) and least <= value < math.inf),
        f"{option(name)} cannot be {value!r}.",
        f"Give {least} or more.",
    )


def require_level(level: float) -> None:
    require(
        0 < level <= 0.9999,
        f"{option('level')} cannot be {level}.",
        "Give a probability above 0 and at most 0.9999, such as 0.9.",
    )


def require_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    require(
        value in choices,
        f"{option(name)} cannot be {value!r}.",
        f"Choose from {', '.join(choices)}.",
    )
