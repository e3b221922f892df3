"""What all of skib's estimators share."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags

from skib._information import describe, exceeds

# The layout of a fitted estimator's state. See docs/development.md before changing it.
FORMAT_VERSION = 1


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


@contextmanager
def all_or_nothing(estimator: BaseEstimator) -> Iterator[None]:
    """Put the estimator back as it was if a fit fails or is interrupted.

    A fit must therefore replace its attributes, never change them in place.
    """
    before = dict(vars(estimator))
    try:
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
