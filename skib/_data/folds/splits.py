"""Read `cv` and `groups`: a number of folds to deal, or a splitter's splits."""

from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    StratifiedGroupKFold,
    StratifiedKFold,
    check_cv,
)
from sklearn.utils.metadata_routing import get_routing_for_object

from skib._data.cells.columns import as_column
from skib._data.cells.levels import sorted_levels
from skib._data.targets import Target
from skib._utils.information import Indices

Splits: TypeAlias = list[tuple[Indices, Indices]]


def check_fold_count(cv: Any) -> None:
    """Refuse a number of folds that leaves nothing to learn from."""
    if isinstance(cv, Integral) and int(cv) < 2:
        raise ValueError(
            f"cv must be 2 or more, a splitter or a list of splits; got {cv}."
        )


def read_groups(groups: Any, present: NDArray[np.bool_]) -> Indices | None:
    """Return a code for each sample's group."""
    if groups is None:
        return None
    codes, names, _ = sorted_levels(as_column(groups, "groups"))
    # A missing group sorts last, as NaN, which differs from itself.
    if len(codes) != len(present) or (names[-1:] != names[-1:]).any():
        raise ValueError(
            f"groups must name a group for each of the {len(present)} samples, with "
            "none missing."
        )
    if np.ptp(codes[present]) == 0:
        raise ValueError(
            "All samples are in one group, so none can learn from another group. "
            "Pass at least two groups, or no groups."
        )
    return codes


def search_splitter(cv: Any, target: Target, groups: Any) -> Any:
    """Return the splitter of a search: for a count, scikit-learn's usual folds."""
    cv = 5 if cv is None else cv
    if not isinstance(cv, Integral):
        return cv
    if target.values is not None:
        return KFold(cv) if groups is None else GroupKFold(cv)
    if groups is not None:
        return StratifiedGroupKFold(cv)
    return StratifiedKFold(cv) if np.bincount(target.labels).max() >= cv else KFold(cv)


def read_cv(cv: Any, X: Any, y: Any, strata: Indices, groups: Any) -> int | Splits:
    """Return a number of folds to deal, or the splits to follow."""
    cv = 5 if cv is None else cv
    if isinstance(cv, Integral):
        return int(cv)
    return list_splits(cv, X, y, strata, groups)


def list_splits(cv: Any, X: Any, y: Any, strata: Indices, groups: Any) -> Splits:
    """Return a splitter's (train, test) pairs over all of the caller's samples."""
    splitter = check_cv(cv)
    if type(splitter).__module__.startswith("sklearn."):
        # Given codes, these stratify any y. Some warn of groups that they do not use,
        # which our folds keep apart all the same.
        y, groups = strata, groups if uses_groups(splitter) else None
    splits = list(splitter.split(X, y, groups))
    if not splits:
        raise ValueError(
            "cv gave no splits. A generator is used up by one fit: pass a list."
        )
    everyone = np.arange(len(strata))
    return [(everyone[train], everyone[test]) for train, test in splits]


def among_present(splits: Splits, present: NDArray[np.bool_]) -> Splits:
    """Drop the other samples from the splits, and renumber those that are present."""
    places = np.cumsum(present) - 1
    return [
        (places[train[present[train]]], places[test[present[test]]])
        for train, test in splits
    ]


def uses_groups(splitter: Any) -> bool:
    """Tell whether a splitter asks for groups."""
    return bool(get_routing_for_object(splitter).consumes("split", ["groups"]))
