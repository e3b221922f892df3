"""Rank and order millions of samples several times faster than `numpy.argsort`."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skib._utils.information import Indices

# Counting beats sorting for whole numbers up to this many times their count.
_MAX_SPREAD = 4
# Hashing beats sorting where values recur. They do if this many of them, taken at even
# steps, hold at most this share of distinct ones.
_SAMPLE, _MAX_DISTINCT_SHARE = 50_000, 0.9


def dense_ranks(values: NDArray[Any]) -> Indices:
    """Return each value's place among the sorted distinct values. None may be NaN."""
    is_whole = values.dtype.kind in "iu" and values.min() >= 0
    if is_whole and values.max() < _MAX_SPREAD * len(values):
        is_used = np.zeros(int(values.max()) + 1, dtype=bool)
        is_used[values] = True
        return (np.cumsum(is_used) - 1)[values]
    sample = values[:: 1 + len(values) // _SAMPLE]
    if len(pd.unique(sample)) <= _MAX_DISTINCT_SHARE * len(sample):
        return pd.factorize(values, sort=True)[0]
    if values.dtype != np.uint64:
        return np.unique(values, return_inverse=True)[1]
    # The high bits of hashes nearly sort them, and a stable sort is then quick.
    order = stable_order((values >> np.uint64(33)).astype(np.intp))
    order = order[np.argsort(values[order], kind="stable")]
    ordered = values[order]
    ranks = np.empty_like(order)
    ranks[order] = np.cumsum(np.append(False, ordered[1:] != ordered[:-1]))
    return ranks


def first_places(ranks: Indices) -> Indices:
    """Return where each of some dense ranks first occurs."""
    places = np.full(ranks.max() + 1, len(ranks))
    np.minimum.at(places, ranks, np.arange(len(ranks)))
    return places


def stable_order(ranks: Indices) -> Indices:
    """Return the order that sorts ranks below 2**31, and keeps ties as they stand."""
    # Each rank carries its place in its low bits, so a plain sort does the work.
    packed = ranks.astype(np.int64) << 32 | np.arange(len(ranks))
    packed.sort()
    return packed & (2**32 - 1)
