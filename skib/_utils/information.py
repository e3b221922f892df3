"""Entropy, mutual information and units. Everything inside skib is in nats."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.integer[Any]]
Unit: TypeAlias = Literal["nat", "bit", "fraction"]

# The floor under a logarithm's argument or a divisor. It is just above the subnormal
# numbers, which are slow, and too small to change any sum of probabilities.
TINY = 1e-300


@contextmanager
def allow_underflow() -> Iterator[None]:
    """Let tiny probabilities round to zero, whatever the caller's NumPy settings."""
    with np.errstate(under="ignore"):
        yield


def safe_log(values: Floats) -> Floats:
    """Return a logarithm that is finite at zero, so that 0 log 0 = 0."""
    return np.log(np.maximum(values, TINY))


def xlogx(values: Floats) -> Floats:
    """Return x log x. This is several times faster than `scipy.special.entr`."""
    return values * safe_log(values)


def normalize(table: Floats) -> Floats:
    """Scale the last axis to sum to 1. All-zero rows stay zero."""
    total = table.sum(axis=-1, keepdims=True)
    return table / np.where(total > 0, total, 1)


def one_hot(labels: Indices, width: int) -> Floats:
    """Return a dense indicator of each label."""
    return (labels[:, None] == np.arange(width)).astype(np.float64)


def entropy(probabilities: Floats) -> float:
    """Return the entropy of one distribution."""
    return max(0.0, -float(xlogx(probabilities).sum()))


def mutual_information(table: Floats) -> float:
    """Return the mutual information of a dense table of counts or probabilities."""
    if min(table.shape) == 1:
        return 0.0
    joint = table / table.sum()
    prior = np.maximum(joint.sum(axis=0), TINY)
    mass = joint.sum(axis=1)
    joint /= np.maximum(mass, TINY)[:, None]
    joint /= prior
    # r log r - (r - 1) is never negative, so a tiny total is not lost in cancellation.
    terms = xlogx(joint)
    joint -= 1
    terms -= joint
    return max(0.0, float(mass @ terms @ prior))


def nats_per(unit: str) -> float:
    """Return the size in nats of the unit in which results are reported."""
    return math.log(2) if unit == "bit" else 1.0


def to_nats(threshold: float, unit: str, max_relevance: float) -> float:
    """Convert a threshold to nats, given I(X;Y) in nats."""
    return float(threshold) * (max_relevance if unit == "fraction" else nats_per(unit))


def exceeds(threshold: float, relevance: float) -> bool:
    """Tell whether a threshold is above a relevance by more than rounding."""
    return threshold > relevance * (1 + 1e-10) + 1e-13


def misses(threshold: float, relevance: float) -> bool:
    """Tell whether the relevance that was kept falls short of a threshold.

    The slack is 1e-7 of the threshold, and at most 5e-10 nats. The last term is the
    rounding error of a tiny mutual information.
    """
    slack = min(1e-7 * threshold, 5e-10) + 1e-15 * math.sqrt(max(threshold, 0.0))
    return relevance < threshold - slack


def describe(nats: float, unit: str) -> str:
    """Format an amount, rounded down so that it can be passed back as `I`."""
    value = nats / nats_per(unit)
    if value > 1e-15:
        step = 10.0 ** (math.floor(math.log10(value)) - 5)
        value = math.floor(value / step + 1e-6) * step
    return f"{value:.6g} {'bits' if unit == 'bit' else 'nats'}"
