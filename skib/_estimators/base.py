"""What all of skib's estimators share."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import validate_data

from skib._data.tables import check_table
from skib._information import Floats, allow_underflow, describe, exceeds

# The layout of a fitted estimator's state. See docs/development.md before changing it.
FORMAT_VERSION = 1


@dataclass(frozen=True)
class View:
    """What the displays draw of a fit: its table, P(T,Y), and its point in nats."""

    joint: Any
    sums: Floats
    rate: float
    relevance: float
    classes: NDArray[Any]
    unit: str
    name: str | None = None


class SupervisedTransformer(TransformerMixin, BaseEstimator):
    """A transformer that needs labels, and whose pickles carry a format version."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_skib_format": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (version := state.pop("_skib_format")) > FORMAT_VERSION:
            raise ValueError(
                f"This estimator was stored in format {version}, but this skib reads "
                f"formats up to {FORMAT_VERSION}. Upgrade skib."
            )
        super().__setstate__(state)


def check_input(estimator: BaseEstimator, X: Any, *, reset: bool) -> Any:
    """Check a table of any values, and record or compare its columns."""
    table = check_table(X)
    validate_data(estimator, table, skip_check_array=True, reset=reset)
    return table


def input_names(estimator: BaseEstimator, input_features: Any = None) -> NDArray[Any]:
    """Return a fitted estimator's input names, by scikit-learn's usual rules."""
    return OneToOneFeatureMixin.get_feature_names_out(estimator, input_features)


@contextmanager
def all_or_nothing(estimator: BaseEstimator) -> Iterator[None]:
    """Put the estimator back as it was if a fit fails or is interrupted.

    A fit must therefore replace its attributes, never change them in place.
    """
    before = dict(vars(estimator))
    try:
        with allow_underflow():
            yield
    except BaseException:
        estimator.__dict__ = before
        raise


def warn_if_short(
    threshold: float | None, relevance: float, most: float, unit: str, of: str = "X"
) -> None:
    """Warn if the relevance that was kept misses the threshold. All are in nats."""
    if threshold is None or not exceeds(threshold - 1e-9, relevance):
        return
    if exceeds(threshold, most):
        cause = f"is more than {of} holds about y ({describe(most, unit)})"
        way_out = 'Lower I, or pass unit="fraction"'
    else:
        cause = f"is out of reach for {of} with this n_clusters"
        way_out = "Lower I, or raise n_clusters"
    warnings.warn(
        f"I={describe(threshold, unit)} {cause}. Keeping the most that was found, "
        f"{describe(relevance, unit)}. {way_out}; I=None asks for the most.",
        UserWarning,
        stacklevel=2,
    )
