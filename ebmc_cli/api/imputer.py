"""A scikit-learn transformer."""

from typing import Any

import numpy as np

from ebmc_cli import reporting
from ebmc_cli.api.model import Model, contents
from ebmc_cli.errors import missing_extra
from ebmc_cli.imputation.filling import Filler, FillOptions
from ebmc_cli.io.sheets.frames import ratings_of
from ebmc_cli.methods.settings import Settings
from ebmc_cli.model.fitting import fit_ratings
from ebmc_cli.resources import Resources

try:
    from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
    from sklearn.utils.validation import check_is_fitted, validate_data

    _BASES: Any = OneToOneFeatureMixin, TransformerMixin, BaseEstimator
except ImportError:
    # `from ebmc_cli import *` has to work without scikit-learn.
    _BASES = ()


class Imputer(*_BASES):  # type: ignore[misc]
    """Fills each NaN from the other values in its row. `transform` needs no refit.

    With `round`, a column of a few levels gets the median level, and one of whole numbers a whole
    number. A column that had no value in `fit` is kept, and its blanks get 0, as with
    `keep_empty_features` in scikit-learn's own imputers.
    """

    __module__ = "ebmc_cli"  # so that a pickle names nothing private

    def __init__(self, *, round: bool = False, seed: int = 0, threads: int | None = None) -> None:
        if not _BASES:
            raise missing_extra("Imputer", "scikit-learn>=1.6", "sklearn")
        self.round, self.seed, self.threads = round, seed, threads

    def fit(self, X: Any, y: Any = None) -> "Imputer":
        answers, resources = self._checked(X, reset=True).astype(float), Resources(self.threads)
        ratings, items = ratings_of(answers, resources)
        fitted = fit_ratings(ratings, Settings(seed=self.seed), resources, reporting.active.get())
        self.model_, self.items_ = Model(fitted, resources), items
        return self

    def transform(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        table = self._checked(X, reset=False)
        filler = Filler(contents(self.model_), self.items_, FillOptions(round=self.round))
        fills = np.nan_to_num(filler.fill(table.astype(float)))
        return np.where(np.isnan(table), fills.astype(table.dtype), table)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _checked(self, X: Any, reset: bool) -> np.ndarray:
        kinds = np.float64, np.float32
        return validate_data(self, X, reset=reset, dtype=kinds, ensure_all_finite="allow-nan")
