"""Checks of the arguments that several public functions share."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from skib._utils.information import Floats

Seed = int | np.random.RandomState | np.random.Generator | None


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    """Require one of a few strings."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(repr(choice) for choice in choices)
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")


def check_number(name: str, value: Any) -> None:
    """Require a finite number that is not negative."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and 0 <= float(value) < math.inf):
        raise ValueError(f"{name} must be a finite number, 0 or more; got {value!r}.")


def check_count(name: str, value: Any, *, also: tuple[str | None, ...] = ()) -> None:
    """Require a positive integer, or one of the values in `also`."""
    if (value is None or isinstance(value, str)) and value in also:
        return
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 1:
        others = "".join(f" or {other!r}" for other in also)
        raise ValueError(f"{name} must be a positive integer{others}; got {value!r}.")


def check_threshold(threshold: Any, unit: Any, *, optional: bool = False) -> None:
    """Require a known unit, and a threshold that makes sense in it."""
    check_choice("unit", unit, ("nat", "bit", "fraction"))
    if optional and threshold is None:
        return
    check_number("I", threshold)
    if unit == "fraction" and threshold > 1 + 1e-12:
        raise ValueError(
            f'With unit="fraction", I is a share of I(X;Y) from 0 to 1; got '
            f'{threshold}. Lower I, or pass unit="nat" or unit="bit".'
        )


def check_thresholds(thresholds: Any, unit: Any) -> int | list[float]:
    """Return a count of thresholds, or the thresholds themselves."""
    check_threshold(0, unit)
    if isinstance(thresholds, Integral):
        check_count("thresholds", thresholds)
        return int(thresholds)
    given = np.asarray(thresholds, dtype=object)
    if given.ndim != 1 or not len(given):
        raise ValueError(
            "thresholds must be a count, or a 1-D sequence that is not empty; got "
            f"{thresholds!r}. Put a single threshold in a list."
        )
    for threshold in given:
        check_threshold(threshold, unit)
    return [float(threshold) for threshold in given]


def check_feature(feature: Any) -> None:
    """Refuse a table or a list where a summary or a display expects one column."""
    if feature is not None and not np.isscalar(feature):
        raise ValueError(
            "feature must be the name or the position of one column, or None for all; "
            f"got a {type(feature).__name__}. This describes the fit, so its first "
            "argument is no table. Call it without one, as in summary()."
        )


def check_weights(sample_weight: ArrayLike | None, n_samples: int) -> Floats:
    """Return one finite, non-negative weight per sample."""
    if sample_weight is None:
        return np.ones(n_samples)
    weights = np.asarray(sample_weight, dtype=np.float64)
    if weights.ndim == 0:
        weights = np.full(n_samples, weights)
    if weights.shape != (n_samples,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, but there are {n_samples} "
            "samples. Give one weight per sample."
        )
    if not np.isfinite(weights).all() or (weights < 0).any():
        raise ValueError(
            "sample_weight holds negative, NaN or infinite values. Give such "
            "samples a weight of 0 to leave them out."
        )
    if not weights.any():
        raise ValueError("Every sample_weight is zero. At least one must be positive.")
    return weights


def draw_seed(random_state: Seed) -> int:
    """Return one integer that seeds all the steps of a fit."""
    return int(make_rng(random_state).integers(2**31))


def make_rng(random_state: Seed) -> np.random.Generator:
    """Return a generator for any of the usual forms of `random_state`."""
    if random_state is None or isinstance(random_state, np.random.RandomState):
        # As in scikit-learn, None draws from NumPy's global state.
        random_state = int(check_random_state(random_state).randint(2**31))
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError) as error:
        raise ValueError(
            "random_state must be None, a non-negative integer, a RandomState or a "
            f"Generator; got {random_state!r}."
        ) from error
