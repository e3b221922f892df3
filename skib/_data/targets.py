"""Read y: class labels, or numbers that are cut into ordered bins."""

from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skib._data.cells.columns import as_column, declared_order, distinct
from skib._data.cells.levels import index_levels, level_order
from skib._data.tables import narrow
from skib._data.target_bins import bin_of, cut
from skib._data.wild_targets import clip_wild
from skib._utils.information import Floats, Indices
from skib._utils.warnings import warn

TargetType: TypeAlias = Literal["auto", "classes", "continuous", "unclipped"]
TARGET_TYPES = get_args(TargetType)
# The tables that a fit holds have a column per class, and must fit in a few GB.
MAX_CLASSES = 2000
# With more classes than this share of the samples, almost no label recurs.
_ID_SHARE = 0.9
# A small table may have one sample per class on purpose, so this many always pass.
_FEW_CLASSES = 100
# Up to this many whole numbers, such as ratings or years, serve well as classes.
_FEW_AMOUNTS = 20
# Numbered classes fill at least this share of the range from 0 up. It is less than 1
# because a subset of the samples can lack the rare classes.
_NUMBERED_SHARE = 0.8
# A hump of counts falls to this share of its peak at both ends.
_HUMP_ENDS = 0.25
# Neighbouring counts in a hump have at least this correlation. By chance, 21 counts in
# random order reach it once in 1,000.
_HUMP_CORRELATION = 0.6
_LIKELY_ID = (
    "Is it an ID column or a continuous target? Pass the class label, merge rare "
    'classes, or for a number pass target_type="continuous".'
)


@dataclass(frozen=True)
class Target:
    """Each sample's label, as a place in `classes`.

    Attributes
    ----------
    classes : ndarray
        The sorted labels, or the mean of y in each of its bins.
    values, edges : ndarray or None
        If y is continuous: each sample's y, and the bounds of the bins.
    order : ndarray or None
        If y is an ordered categorical: all its labels, in their declared order.
    """

    labels: Indices
    classes: NDArray[Any]
    values: Floats | None = None
    edges: Floats | None = None
    order: NDArray[Any] | None = None

    @property
    def ranks(self) -> Indices:
        """Each class's place in the order of y. Classes outside of it come last."""
        if self.order is None:
            return np.arange(len(self.classes))
        places = index_levels(self.order)[0].find(self.classes)
        places[places < 0] = len(self.order)
        return np.argsort(np.argsort(places, kind="stable"))

    @property
    def y(self) -> NDArray[Any]:
        """The labels or the numbers themselves."""
        return self.classes[self.labels] if self.values is None else self.values

    @property
    def numbers(self) -> NDArray[Any]:
        """What a model is fitted to: each sample's place in `classes`, or its y."""
        return self.labels if self.values is None else self.values

    @property
    def kind(self) -> TargetType:
        """What "auto" turned out to be."""
        return "classes" if self.values is None else "continuous"

    @property
    def settled_type(self) -> TargetType:
        """The `target_type` that reads a part of this y again, with no new guess."""
        return "classes" if self.values is None else "unclipped"

    def take(self, rows: slice | Indices | NDArray[np.bool_]) -> "Target":
        """Return some of the samples."""
        values = None if self.values is None else self.values[rows]
        return replace(self, labels=self.labels[rows], values=values)

    def without_empty_classes(self) -> "Target":
        """Return the target with only the classes that its samples have."""
        used, labels = np.unique(self.labels, return_inverse=True)
        return replace(self, labels=labels, classes=self.classes[used])


def read_training_target(
    y: Any, weights: Floats, target_type: str, n_bins: int
) -> Target:
    """Read a training y. A continuous one is cut into about `n_bins` bins.

    Its wild values are clipped first, with a warning, unless the type is "unclipped".
    """
    column = _as_target(y, len(weights))
    is_auto = target_type == "auto"
    if target_type in ("continuous", "unclipped") or (
        is_auto and _has_fractions(column)
    ):
        values = _as_numbers(column)
        if target_type != "unclipped":
            values = clip_wild(values, weights)
        edges, means = cut(values, weights, n_bins)
        return Target(bin_of(values, edges), means, values, edges)
    target = _read_classes(column)
    if is_auto and _has_fractions(target.classes):
        # The numbers were held as objects or categories.
        return read_training_target(target.y, weights, "continuous", n_bins)
    check_class_count(len(target.classes))
    if len(target.classes) > max(_FEW_CLASSES, _ID_SHARE * len(weights)):
        raise ValueError(
            f"y has {len(target.classes):,} classes in {len(weights):,} samples. "
            + _LIKELY_ID
        )
    is_declared = isinstance(column, pd.Categorical)
    if is_auto and not is_declared and _looks_like_amounts(target, weights):
        warn(
            f"y holds {len(target.classes):,} different whole numbers, from "
            f"{target.classes[0]:,.0f} to {target.classes[-1]:,.0f}, and each is taken "
            "for a class. If they are amounts, such as prices, pass target_type="
            '"continuous". If they are classes, pass target_type="classes".'
        )
    return target


def _looks_like_amounts(target: Target, weights: Floats) -> bool:
    """Tell whether y holds many whole numbers that do not just number its classes."""
    classes = target.classes
    if len(classes) <= _FEW_AMOUNTS or classes.dtype.kind in "mM":
        return False
    if not all(isinstance(label, Real | Decimal) for label in classes.tolist()):
        return False
    # Clustering marks noise as -1.
    starts_low = -1 <= classes[0] <= _FEW_AMOUNTS / 2
    are_numbered = starts_low and len(classes) >= _NUMBERED_SHARE * float(classes[-1])
    totals: Any = np.bincount(target.labels, weights)
    return not are_numbered or _is_hump(totals)


def _is_hump(totals: Floats) -> bool:
    """Tell whether the weights of sorted labels rise and fall smoothly, as of ages.

    Those of classes are even, or jump about, or are sorted by size.
    """
    if max(totals[0], totals[-1]) > _HUMP_ENDS * totals.max():
        return False
    # The correlation of each height with the next. Roots even out the counts' noise.
    heights = np.sqrt(totals / totals.max())
    heights -= heights.mean()
    return heights[1:] @ heights[:-1] > _HUMP_CORRELATION * (heights @ heights)


def read_later_target(
    y: Any, n_samples: int, classes: NDArray[Any], edges: Floats | None
) -> Target:
    """Read the y of a test set or a later batch, as the kind that was fitted."""
    column = _as_target(y, n_samples)
    if edges is not None:
        values = _as_numbers(column)
        return Target(bin_of(values, edges), classes, values, edges)
    target = _read_classes(column)
    if _has_fractions(target.classes) and not _has_fractions(classes):
        raise ValueError(
            "y is continuous, but the estimator was fitted on classes. Pass classes, "
            'or fit with target_type="continuous".'
        )
    check_class_count(len(target.classes))
    return target


def check_class_count(n_classes: int) -> None:
    """Refuse more classes than the memory budget is made for."""
    if n_classes > MAX_CLASSES:
        raise ValueError(
            f"y has {n_classes:,} classes, over the limit of {MAX_CLASSES:,}. "
            + _LIKELY_ID
        )


def _as_target(y: Any, n_samples: int) -> Any:
    if y is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None. Pass "
            "the label of each sample."
        )
    way_out = "Pass a single column, or use EmbeddingBottleneck for several targets."
    column = as_column(y, "y", way_out)
    if len(column) != n_samples:
        raise ValueError(
            f"Found inconsistent numbers of samples: X has {n_samples} and y has "
            f"{len(column)}. Give one label per sample."
        )
    return column


def _has_fractions(values: Any) -> bool:
    return values.dtype.kind == "f" and bool((values > np.floor(values)).any())


def _read_classes(column: Any) -> Target:
    codes, classes = distinct(column)
    classes = narrow(classes)
    _refuse_missing(codes < 0)
    if classes.dtype.kind == "c":
        raise ValueError("Complex data not supported: y must hold labels or numbers.")
    if classes.dtype.kind == "f":
        _refuse_infinity(classes)
    order = level_order(classes)
    labels = np.argsort(order)[codes]
    return Target(labels, classes[order], order=declared_order(column))


def _as_numbers(column: Any) -> Floats:
    if not (isinstance(column, np.ndarray) and column.dtype.kind in "biuf"):
        column = _read_classes(column).y
    try:
        if column.dtype.kind in "mM":
            raise TypeError("it holds dates or durations")
        values = column.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"A continuous y must hold numbers ({error}). Convert it, or pass "
            'target_type="classes".'
        ) from error
    _refuse_missing(np.isnan(values))
    _refuse_infinity(values)
    return values


def _refuse_missing(is_missing: NDArray[np.bool_]) -> None:
    if count := np.count_nonzero(is_missing):
        raise ValueError(
            f"y contains NaN or other missing labels ({count}). Drop those samples, or "
            "give them a label of their own."
        )


def _refuse_infinity(values: Floats) -> None:
    if np.isinf(values).any():
        raise ValueError("y contains infinity. Drop or relabel those samples.")
