"""Warn when a batch is served in a form that training never showed."""

from typing import Any

import numpy as np

from skib._data.tables import column_name, n_rows
from skib._utils.information import Indices
from skib._utils.warnings import warn

# In a smaller batch, a majority of new values can be chance.
MIN_ROWS = 20
# A warning names this many columns, so that it stays readable.
_MAX_NAMED = 5
# With this share of new levels expected, chance can make most of a small batch new.
_NEW_SHARE = 0.25


def expects_new_levels(n_seen_once: int, n_samples: float) -> bool:
    """Tell whether new levels are normal in a column, as in one of IDs.

    The share of samples whose level was seen once estimates the share of new levels
    in later rows (Good and Turing).
    """
    return n_seen_once > _NEW_SHARE * n_samples


def warn_if_unfamiliar(X: Any, counts: Indices | int) -> None:
    """Warn once, given each column's count of unreadable or unseen cells."""
    if n_rows(X) < MIN_ROWS:
        return
    positions = np.flatnonzero(np.asarray(counts) > n_rows(X) / 2).tolist()
    if not positions:
        return
    names = ", ".join(column_name(X, position) for position in positions[:_MAX_NAMED])
    if len(positions) > _MAX_NAMED:
        names += f" and {len(positions) - _MAX_NAMED} more"
    noun = "column" if len(positions) == 1 else "columns"
    warn(
        f"Most values in {noun} {names} are unreadable or were never seen in training, "
        "so they add nothing to these rows' features. Serve them in the form that they "
        "were trained in, or fit again."
    )
