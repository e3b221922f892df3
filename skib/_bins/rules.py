"""The controls of each column's bins, which users give for all columns or by name."""

import reprlib
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from skib._encoding.grouping import Goal, read_cap
from skib._utils.columns import is_integer, position_of

# A column is tried rising and falling for the trend "auto".
_DIRECTIONS = {0: (), 1: (1,), -1: (-1,), "auto": (1, -1)}


@dataclass(frozen=True)
class Rules:
    """The controls of one column.

    Attributes
    ----------
    name : str
        The column's name, for errors.
    goal : Goal
        The threshold, and the cap on bins.
    min_share : float
        The least share of the total weight in a bin of ordinary values.
    directions : tuple of int
        The trends to choose from, 1 for rising and -1 for falling. Empty if it is free.
    needs_order : bool
        Whether the trend was asked of this very column, and not just of all.
    cuts, groups : tuple or None
        The bins that the user set, as they were written: one of the two at most.
    """

    name: str
    goal: Goal
    min_share: float
    directions: tuple[int, ...]
    needs_order: bool
    special_values: tuple[Any, ...]
    is_categorical: bool
    cuts: tuple[Any, ...] | None = None
    groups: tuple[tuple[Any, ...], ...] | None = None

    @property
    def is_given(self) -> bool:
        """Whether the user set the bins, so that none are searched for."""
        return self.cuts is not None or self.groups is not None


class _Given(NamedTuple):
    cuts: tuple[Any, ...] | None = None
    groups: tuple[tuple[Any, ...], ...] | None = None


def read_rules(
    parameters: Mapping[str, Any], names: list[str], total_weight: float
) -> list[Rules]:
    """Check the parameters of a ColumnBottleneck, and return each column's rules."""
    caps = _per_column("n_clusters", parameters["n_clusters"], None, names)
    sizes = _per_column("min_bin_size", parameters["min_bin_size"], None, names)
    trend = parameters["monotonic_cst"]
    trends = _per_column("monotonic_cst", trend, 0, names)
    # A trend for all the columns passes over those that have no order.
    is_specific = isinstance(trend, Mapping) or _is_list(trend)
    # A list of special values is for every column, where other lists go by column.
    specials = [parameters["special_values"]] * len(names)
    if _is_by_column(specials[0]):
        specials = _per_column("special_values", specials[0], None, names)
    are_categorical = _categorical_mask(parameters["categorical_features"], names)
    given = _given_bins(parameters["bins"], names)
    return [
        Rules(
            name=name,
            # The seed is fixed, as the bins must not depend on one.
            goal=Goal(parameters["I"], parameters["unit"], read_cap(caps[at]), 0),
            min_share=_min_share(sizes[at], total_weight),
            directions=_directions(trends[at]),
            needs_order=is_specific and bool(_directions(trends[at])),
            special_values=_specials(specials[at]),
            is_categorical=are_categorical[at],
            cuts=given[at].cuts,
            groups=given[at].groups,
        )
        for at, name in enumerate(names)
    ]


def _per_column(name: str, given: Any, default: Any, names: list[str]) -> list[Any]:
    """Return a value per column, from one for all, a dict by column, or a list."""
    if _is_by_column(given):
        chosen = {position_of(key, names, name): value for key, value in given.items()}
        return [chosen.get(position, default) for position in range(len(names))]
    if not _is_list(given):
        return [given] * len(names)
    if len(given) != len(names):
        raise ValueError(
            f"{name} has {len(given)} entries, but X has {len(names)} columns. Give "
            "a dict by column name, or a list with one for each column."
        )
    return list(given)


def _given_bins(bins: Any, names: list[str]) -> list[_Given]:
    """Return the cuts or the groups that `bins` sets for each column."""
    if not (bins is None or _is_by_column(bins) or _is_list(bins)):
        raise ValueError(
            'bins must be a dict by column, as in {"age": [25, 40]}, or a list like '
            f"cuts_ or groups_; got {bins!r}. To limit their number, set n_clusters."
        )
    entries = _per_column("bins", bins, None, names)
    return list(map(_cuts_or_groups, entries, names))


def _cuts_or_groups(entry: Any, name: str) -> _Given:
    if entry is None:
        return _Given()
    if _is_list(entry):
        are_lists = list(map(_is_list, entry))
        if not any(are_lists):
            return _Given(cuts=tuple(entry))
        if all(are_lists):
            return _Given(groups=tuple(map(tuple, entry)))
    raise ValueError(
        f"bins must give column {name!r} a list of cuts, as in [25, 40], or a list of "
        f'levels for each bin, as in [["a", "b"], ["c"]]; got {reprlib.repr(entry)}.'
    )


def _is_by_column(given: Any) -> bool:
    """Tell a dict, or a Series with names for its index, from a plain list."""
    if isinstance(given, pd.Series):
        return bool(given.index.inferred_type == "string")
    return isinstance(given, Mapping)


def _is_list(given: Any) -> bool:
    if isinstance(given, np.ndarray):
        return given.ndim > 0
    is_list = isinstance(given, Sequence | Set | pd.Index | pd.Series | ExtensionArray)
    return is_list and not isinstance(given, str | bytes)


def _min_share(size: Any, total_weight: float) -> float:
    # An integer is a number of samples, and a float is a share already.
    if size is None or (is_integer(size) and size >= 0):
        return int(size or 0) / total_weight
    if isinstance(size, Real) and not isinstance(size, bool) and 0 <= float(size) < 1:
        return float(size)
    raise ValueError(
        "min_bin_size must be a share of the samples, from 0 to below 1, or a number "
        f"of samples as an integer; got {size!r}."
    )


def _directions(trend: Any) -> tuple[int, ...]:
    if trend is None:
        return ()
    # The type comes first, as a list cannot be looked up in a dict.
    if isinstance(trend, Real | str) and trend in _DIRECTIONS:
        return _DIRECTIONS[trend]
    raise ValueError(
        'monotonic_cst must be 1 for rising, -1 for falling, "auto" for either, or 0 '
        f"for no constraint; got {trend!r}."
    )


def _specials(values: Any) -> tuple[Any, ...]:
    if isinstance(values, Set):
        # The order of a set differs from process to process, and it numbers the bins.
        values = sorted(values, key=str)
    values = list(values) if _is_list(values) else [values]
    if any(_is_list(value) or isinstance(value, Mapping) for value in values):
        raise ValueError(
            "special_values must be a list of single values, or a dict of such lists "
            f"by column name; got the entry {values!r}."
        )
    # Missing values have their own bin anyway.
    return tuple(value for value in values if not pd.isna(value))


def _categorical_mask(given: Any, names: list[str]) -> list[bool]:
    name = "categorical_features"
    if given is None or (isinstance(given, str) and given in ("from_dtype", "all")):
        return [given == "all"] * len(names)
    if not (isinstance(given, Mapping) or _is_list(given)):
        raise ValueError(
            f'{name} must be "from_dtype", "all", a list of column names or positions, '
            f"or a boolean mask; got {given!r}. Put a single column in a list."
        )
    are_flags = len(given) and all(isinstance(key, bool | np.bool_) for key in given)
    if not (are_flags or _is_by_column(given)):
        # Names or positions become a dict by column.
        given = dict.fromkeys(given, True)
    return list(map(bool, _per_column(name, given, False, names)))
