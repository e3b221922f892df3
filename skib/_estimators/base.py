"""What all of skib's estimators share: the shell of a fit, and the rules of output."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeVar

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import validate_data

from skib._data.tables import check_table, is_frame, n_rows, row_batches, take
from skib._data.unfamiliar import warn_if_unfamiliar
from skib._storage.state import PlainStateMixin
from skib._utils.filters import keep_warning_filters
from skib._utils.information import (
    Floats,
    Indices,
    allow_underflow,
    describe,
    exceeds,
    misses,
)
from skib._utils.warnings import warn

Result = TypeVar("Result")

# A table with more columns than this is usually sparse, so its batches get no smaller.
_MOST_COUNTED_COLUMNS = 2048


@dataclass(frozen=True)
class View:
    """What the displays draw of a fit: its table, P(T,Y), and its point in nats."""

    joint: Any
    sums: Floats
    rate: float
    relevance: float
    classes: NDArray[Any]
    bin_edges: Floats | None
    unit: str
    name: str | None = None


class SupervisedTransformer(PlainStateMixin, TransformerMixin, BaseEstimator):
    """A transformer that needs labels. A subclass writes the two private fits."""

    __metadata_request__fit: ClassVar = {"groups": True}

    # A model that was stored in format 3 or earlier keeps its float64 output.
    _keeps_float32 = False

    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Learn how to compress X, and keep what it says about y.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            The samples, in any form that the class describes.
        y : array-like of shape (n_samples,)
            The target.
        sample_weight : array-like of shape (n_samples,), default=None
            What each sample counts for. A whole weight acts as that many equal rows.
            Class weights and fractions shift P(Y), but add no evidence.
        groups : array-like of shape (n_samples,), default=None
            Samples that the folds keep together, so that none is predicted or encoded
            by the labels of its own group.

        Returns
        -------
        self
            Fitted. If the fit fails, the estimator is left as it was.
        """
        with self._fitting():
            self._fit(X, y, sample_weight, groups)
        return self

    def fit_transform(
        self,
        X: Any,
        y: Any = None,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> Any:
        """Fit, and return the features to train the next step on.

        Where features are made from labels, each sample is encoded by what the other
        folds of `cv` say. ``fit(X, y).transform(X)`` differs, as its features have
        seen each sample's own label and would mislead the next step of a pipeline.

        Parameters
        ----------
        X, y, sample_weight, groups
            As for `fit`.

        Returns
        -------
        array-like of shape (n_samples, n_features_out)
            The features, in the form that `transform` gives.
        """
        with self._fitting():
            return self._fit_transform(X, y, sample_weight, groups)

    def _fit(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> Any:
        """Set the fitted attributes. `fit` ignores the result."""
        raise NotImplementedError

    def _fit_transform(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> Any:
        """Set the fitted attributes, and return the training samples' features."""
        raise NotImplementedError

    @contextmanager
    def _fitting(self) -> Iterator[None]:
        """Enclose any method that changes the fitted state."""
        with all_or_nothing(self):
            self._keeps_float32 = True
            yield

    def _output_dtype(self, X: Any) -> type[np.floating[Any]]:
        """Return the dtype of float features: float32 if all of X is, else float64."""
        return np.float32 if self._keeps_float32 and _is_float32(X) else np.float64

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


def _is_float32(X: Any) -> bool:
    if isinstance(X, pd.DataFrame):
        return all(dtype == np.float32 for dtype in X.dtypes)
    if is_frame(X):
        return all(dtype == nw.Float32 for dtype in nw.from_native(X).schema.dtypes())
    return bool(getattr(X, "dtype", None) == np.float32)


@contextmanager
def all_or_nothing(estimator: BaseEstimator) -> Iterator[None]:
    """Put the estimator back as it was if a fit fails or is interrupted.

    A fit must therefore replace its attributes, never change them in place.
    """
    before = dict(vars(estimator))
    try:
        with allow_underflow(), keep_warning_filters():
            yield
    except BaseException:
        estimator.__dict__ = before
        raise


def check_input(estimator: BaseEstimator, X: Any, *, reset: bool) -> Any:
    """Check a table of any values, and record or compare its columns.

    A table that is served may have no rows.
    """
    if not reset and isinstance(X, list | tuple) and not X:
        return np.empty((0, estimator.n_features_in_))
    table = check_table(X, min_rows=int(reset))
    validate_data(estimator, table, skip_check_array=True, reset=reset)
    return table


def input_names(estimator: BaseEstimator, input_features: Any = None) -> NDArray[Any]:
    """Return a fitted estimator's input names, by scikit-learn's usual rules."""
    return OneToOneFeatureMixin.get_feature_names_out(estimator, input_features)


def serve_in_batches(
    estimator: BaseEstimator,
    X: Any,
    width: int,
    predict: Callable[[Any], tuple[Result, Indices | int]],
) -> Iterator[tuple[slice, Result]]:
    """Yield each batch's rows and result, then warn of columns that were mostly lost.

    `predict` takes some rows of X. It returns their result, which has about `width`
    numbers a row, and by column the number of cells that it could not use.
    """
    n_columns = min(getattr(estimator, "n_features_in_", 1), _MOST_COUNTED_COLUMNS)
    unfamiliar: Indices | int = 0
    for rows in row_batches(n_rows(X), max(width, n_columns)):
        result, counts = predict(take(X, rows))
        unfamiliar = unfamiliar + counts
        yield rows, result
    warn_if_unfamiliar(X, unfamiliar)


def warn_if_short(
    threshold: float | None,
    relevance: float,
    most: float,
    unit: str,
    of: str = "X",
    *,
    verb: str = "holds",
    cap: str = "n_clusters",
    cap_helps: bool = True,
) -> None:
    """Warn if the relevance that was kept misses the threshold. All are in nats.

    `of` and `verb` say whose information `most` is, as in "the model finds". `cap`
    names the parameter that limits the width. `cap_helps` tells whether more width
    would serve new rows, where the threshold is above `most`.
    """
    if threshold is None or not misses(threshold, relevance):
        return
    if exceeds(threshold, most):
        cause = f"is more than {of} {verb} about y ({describe(most, unit)})"
        way_out = 'Lower I, or pass unit="fraction"; I=None asks for the most.'
        if cap_helps and exceeds(most, relevance):
            way_out += f" A larger {cap} allows more."
    elif exceeds(threshold, relevance):
        cause = f"is out of reach for {of} with this {cap}"
        way_out = f"Lower I, or raise {cap}; I=None asks for the most."
    else:
        return
    asked, kept = describe(threshold, unit), describe(relevance, unit)
    if unit == "fraction" and most > 0:
        asked = f"{threshold / most:g}"
        kept += f", a share of {math.floor(1000 * relevance / most) / 1000:g}"
    message = f"I={asked} {cause}. Keeping the most that was found, {kept}. {way_out}"
    warn(message, topic=f"I is out of reach for {of}")
