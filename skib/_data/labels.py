"""Read a sequence of labels or levels as integer codes."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skib._information import Indices

MAX_CLASSES = 2000


def as_vector(values: Any, name: str) -> Any:
    """Return a 1-D pandas or NumPy array. Mixed types and tuples stay as they are."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.Series | pd.Index):
        return values.array if values.dtype == "category" else values.to_numpy()
    if isinstance(values, pd.Categorical):
        return values
    if isinstance(values, list | tuple):
        if values and all(isinstance(row, list | np.ndarray) for row in values):
            values = np.array(values, dtype=object)
        else:
            values = np.fromiter(values, dtype=object, count=len(values))
    vector = np.asarray(values)
    if vector.ndim == 2 and vector.shape[1] == 1:
        vector = vector[:, 0]
    if vector.ndim != 1:
        raise ValueError(
            f"{name} should be a 1d array with one value per sample; got shape "
            f"{vector.shape}. Pass a single column."
        )
    return vector


def factorize(values: Any) -> tuple[Indices, NDArray[Any]]:
    """Return codes, with -1 for any missing value, and the values that occur."""
    try:
        codes, levels = pd.factorize(values)
    except TypeError as error:
        raise TypeError(
            "Each value in the argument must be a string, a number or another "
            f"hashable value ({error}). Convert lists to tuples."
        ) from error
    return codes, np.asarray(levels)


def level_order(levels: NDArray[Any]) -> Indices:
    """Return the order that sorts levels, by type and text if they do not compare."""
    try:
        return np.argsort(levels, kind="stable")
    except TypeError:
        keys = [f"{type(level).__name__} {level!r}" for level in levels]
        return np.argsort(keys, kind="stable")


def sort_levels(codes: Indices, levels: NDArray[Any]) -> tuple[Indices, NDArray[Any]]:
    """Sort the levels, and renumber the codes to match. -1 stays -1."""
    order = level_order(levels)
    return np.append(np.argsort(order), -1)[codes], levels[order]


def join_levels(
    first: NDArray[Any], second: NDArray[Any]
) -> tuple[NDArray[Any], Indices, Indices]:
    """Return the sorted union of two sets of levels, and each set's places in it."""
    alike = first.dtype.kind == second.dtype.kind
    both = np.concatenate([first, second], dtype=None if alike else object)
    places, levels = sort_levels(*factorize(both))
    return levels, places[: len(first)], places[len(first) :]


def check_labels(
    y: Any, n_samples: int, *, to_learn: bool = True
) -> tuple[Indices, NDArray[Any]]:
    """Return the code of each sample's class, and the sorted classes.

    `to_learn` also refuses a y with about one sample per class, which a batch or a
    test set may well have.
    """
    if y is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None. Pass "
            "the class label of each sample."
        )
    codes, classes = factorize(as_vector(y, "y"))
    if len(codes) != n_samples:
        raise ValueError(
            f"Found inconsistent numbers of samples: X has {n_samples} and y has "
            f"{len(codes)}. Give one label per sample."
        )
    if (codes < 0).any():
        raise ValueError(
            f"y contains NaN or other missing labels ({np.count_nonzero(codes < 0)}). "
            "Drop those samples, or give them a label of their own."
        )
    if classes.dtype == object and pd.api.types.infer_dtype(classes) in NUMBERS:
        classes = np.array(classes.tolist())
    if classes.dtype.kind == "c":
        raise ValueError("Complex data not supported: y must hold class labels.")
    if classes.dtype.kind == "f" and not np.isfinite(classes).all():
        raise ValueError("y contains infinity. Drop or relabel those samples.")
    if classes.dtype.kind == "f" and (classes % 1).any():
        raise ValueError(
            "Unknown label type: y is continuous, but class labels are needed. Bin it "
            "first, for example with pandas.qcut."
        )
    check_class_count(len(classes))
    if to_learn and len(classes) > max(100, 0.9 * n_samples):
        raise ValueError(
            f"y has {len(classes):,} classes in {n_samples:,} samples. {_LIKELY_ID}"
        )
    return sort_levels(codes, classes)


def check_class_count(n_classes: int) -> None:
    """Refuse more classes than the memory budget is made for."""
    if n_classes > MAX_CLASSES:
        raise ValueError(
            f"y has {n_classes:,} classes, over the limit of {MAX_CLASSES:,}. "
            + _LIKELY_ID
        )


NUMBERS = ("integer", "floating", "mixed-integer-float", "boolean", "complex")
_LIKELY_ID = (
    "Is it an ID column or a continuous target? Pass the class label, bin the "
    "target, or merge rare classes."
)
