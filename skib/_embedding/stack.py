"""The predictions of all targets, stacked into one array of *outputs*.

A target of classes has an output per class, its probability. A number has one output:
its predicted mean, centred, and divided by the root mean squared error of the model.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from skib._utils.information import Floats, Indices
from skib._utils.records import stored_as

# exp is many times slower where its result is too small for a float32.
_LEAST_LOGIT = -40
# The floor under a probability whose logarithm is taken.
LEAST_PROBABILITY = 1e-12


@stored_as("OutputStack")
@dataclass(frozen=True)
class Stack:
    """Which outputs belong to which target.

    Attributes
    ----------
    sizes : tuple of int
        Each target's number of outputs: 1 for a number, and 2 or more for classes.
    baseline : ndarray of shape (n_outputs,)
        The logits of a constant guess: log P(y), or 0 for a number.
    """

    sizes: tuple[int, ...]
    baseline: Floats

    @cached_property
    def starts(self) -> Indices:
        """Each target's first output."""
        return np.cumsum([0, *self.sizes])[:-1]

    @cached_property
    def is_number(self) -> NDArray[np.bool_]:
        """Which outputs are numbers."""
        sizes = np.array(self.sizes, dtype=np.intp)
        return np.repeat(sizes == 1, sizes)

    @property
    def full_width(self) -> int:
        """The number of columns that hold the outputs exactly."""
        # Probabilities sum to 1, so one class of each target needs no column.
        return sum(max(size - 1, 1) for size in self.sizes)

    @cached_property
    def _runs(self) -> list[tuple[int, int, int]]:
        """The first output, count and size of each run of targets of equal size."""
        runs = []
        start = 0
        for size, targets in groupby(self.sizes):
            count = len(list(targets))
            if size > 1:
                runs.append((start, count, size))
            start += count * size
        return runs

    def class_blocks(self, array: Floats) -> Iterator[Floats]:
        """Yield views of shape (n_targets, n_classes, n_rows) of a stacked array.

        Neighbours with as many classes share a view, so many labels take one call.
        """
        for start, count, size in self._runs:
            yield array[start : start + count * size].reshape(count, size, -1)

    def activate(self, logits: Floats) -> Floats:
        """Turn logits into outputs, in place: a softmax for each target of classes."""
        for block in self.class_blocks(logits):
            block -= block.max(axis=1, keepdims=True)
            block.clip(_LEAST_LOGIT, 0, out=block)
            np.exp(block, out=block)
            block *= 1 / block.sum(axis=1, keepdims=True)
        return logits

    def logits(self, outputs: Floats) -> Floats:
        """Undo `activate`, in a new array."""
        logits = outputs.copy()
        for block in self.class_blocks(logits):
            np.maximum(block, LEAST_PROBABILITY, out=block)
            np.log(block, out=block)
        return logits

    def normalised(self, logits: Floats) -> Floats:
        """Return logits shifted so that those of classes are log probabilities."""
        logits = logits.copy()
        for block in self.class_blocks(logits):
            block -= block.max(axis=1, keepdims=True)
            block -= np.log(np.exp(block).sum(axis=1, keepdims=True))
        return logits
