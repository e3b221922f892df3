"""The labels and weights of one call to `fit` or `partial_fit`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skib._data.cells.levels import as_objects, index_levels, join_levels
from skib._data.targets import (
    Target,
    check_class_count,
    read_later_target,
    read_training_target,
)
from skib._utils.checks import check_weights
from skib._utils.information import Floats, Indices

# A continuous y gets few bins, as each level of a column has few samples to fill them.
_TARGET_BINS = 8


@dataclass(frozen=True)
class Batch:
    """A batch's target, over all classes so far.

    Attributes
    ----------
    earlier : ndarray
        Where the classes of the earlier calls stand among the present ones.
    """

    target: Target
    weights: Floats
    earlier: Indices


def first_batch(y: Any, sample_weight: Any, n_samples: int, target_type: str) -> Batch:
    """Read the batch that sets the kind of y, and the bins of a continuous y."""
    weights = check_weights(sample_weight, n_samples)
    target = read_training_target(y, weights, target_type, _TARGET_BINS)
    return Batch(target, weights, np.arange(0))


def later_batch(
    y: Any,
    sample_weight: Any,
    n_samples: int,
    classes: NDArray[Any],
    edges: Floats | None,
    order: NDArray[Any] | None = None,
) -> Batch:
    """Read a further batch, which may bring new classes.

    `classes`, `edges` and `order` are those of the last batch's target.
    """
    weights = check_weights(sample_weight, n_samples)
    target = read_later_target(y, n_samples, classes, edges)
    if edges is not None:
        return Batch(target, weights, np.arange(len(classes)))
    index = index_levels(classes)[0]
    classes, _, earlier, places = join_levels(classes, index, target.classes)
    check_class_count(len(classes))
    order = _join_orders(order, target.order)
    return Batch(Target(places[target.labels], classes, order=order), weights, earlier)


def _join_orders(
    earlier: NDArray[Any] | None, later: NDArray[Any] | None
) -> NDArray[Any] | None:
    """Add to the earlier order of y the labels that only the later one has."""
    if earlier is None:
        return later
    if later is None:
        return earlier
    places = index_levels(earlier)[0].find(later)
    is_new = places < 0
    # A new label goes before the next one that both orders have, or else last.
    places = np.where(is_new, len(earlier), places)
    before = np.minimum.accumulate(places[::-1])[::-1]
    return np.insert(as_objects(earlier), before[is_new], as_objects(later)[is_new])
