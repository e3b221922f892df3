"""Find each row's point for a fixed decoder, in a fixed number of simple steps."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skib._embedding.stack import Stack
from skib._utils.information import Floats
from skib._utils.records import stored_as

# Stored models depend on these three.
# The share of a row's last move that it repeats. This straightens a zigzag path.
MOMENTUM = 0.5
# A step is shortened once it would raise a logit by more than about this much. At 1,
# every step would be sure to descend, but confident rows would need twice the steps.
TRUSTED_RISE = 3.0
# Keeps 0 / 0 from a row that has arrived.
TINY_STEP = 1e-30
# Rows are encoded in blocks of this many outputs, which stay in the CPU's cache.
_BLOCK_CELLS = 2**15
_MIN_BLOCK_ROWS = 64


@stored_as("EmbeddingEncoder")
@dataclass(frozen=True)
class Encoder:
    """A map from outputs p to the point z that minimises a convex loss.

    The loss is the sum of KL(p || softmax(W z + b)) over the targets of classes, of
    precision (p - W z - b)^2 / 2 over the numbers, and of ridge z^2 / 2.

    Attributes
    ----------
    decoder, bias : ndarray of shape (n_outputs, width) and (n_outputs,)
        W and b.
    start, offset : ndarray of shape (width, n_outputs) and (width,)
        The first guess is ``start @ p + offset``.
    precision : ndarray of shape (n_outputs,)
        It is 1 for a class.
    ridge : ndarray of shape (width,)
    n_steps : int
        The steps of descent. With none, z holds the outputs exactly, and the first
        guess takes their logits in place of p.
    """

    stack: Stack
    decoder: Floats
    bias: Floats
    start: Floats
    offset: Floats
    precision: Floats
    ridge: Floats
    n_steps: int

    @property
    def width(self) -> int:
        """The length of a point."""
        return len(self.offset)

    def logits(self, points: Floats) -> Floats:
        """Return W z + b."""
        logits = self.decoder @ points
        logits += self.bias[:, None]
        return logits

    def __call__(self, outputs: Floats) -> Floats:
        """Return points of shape (width, n_rows). No row depends on the others."""
        if not self.n_steps:
            return self.start @ self.stack.logits(outputs) + self.offset[:, None]
        points = np.empty((self.width, outputs.shape[1]))
        size = max(_BLOCK_CELLS // len(outputs), _MIN_BLOCK_ROWS)
        for first in range(0, points.shape[1], size):
            rows = slice(first, first + size)
            *_, last = self.iterates(outputs[:, rows])
            points[:, rows] = last
        return points

    def iterates(self, outputs: Floats) -> Iterator[Floats]:
        """Yield the points after each step of steepest descent.

        A step has momentum, and Newton's length along its direction.
        """
        points = self.start @ outputs + self.offset[:, None]  # (width, n_rows)
        move = np.zeros_like(points)
        # The gradient of the loss is W' precision (decoded - p) + ridge z.
        pull = self.decoder.T * self.precision
        wanted = pull @ outputs
        for _ in range(self.n_steps):
            # As in Nesterov's method, the gradient is taken after the momentum.
            points = points + MOMENTUM * move
            decoded = self.stack.activate(self.logits(points))
            downhill = wanted - pull @ decoded - self.ridge[:, None] * points
            # Newton's length for each row is g'g / g'Hg.
            squares = downhill**2
            curvature, rise = self._along(self.decoder @ downhill, decoded)
            curvature += self.ridge @ squares
            newton = squares.sum(axis=0) / (curvature + TINY_STEP)
            # The curvature can grow as fast as exp(rise * length), so a long step is
            # cut to its logarithm.
            rise = rise / TRUSTED_RISE + TINY_STEP
            step = downhill * (np.log1p(newton * rise) / rise)
            points = points + step
            move = MOMENTUM * move + step
            yield points

    def _along(self, change: Floats, decoded: Floats) -> tuple[Floats, Floats]:
        """Return the loss's curvature along a change of logits, which is overwritten.

        Also return the fastest rise of any log probability. Both are (n_rows,).
        """
        stack = self.stack
        curvature = self.precision[stack.is_number] @ change[stack.is_number] ** 2
        rise = np.zeros_like(curvature)
        # Each block is (t targets, k classes, n rows).
        for block, probabilities in zip(
            stack.class_blocks(change), stack.class_blocks(decoded), strict=True
        ):
            # A log probability changes as its logit does, less the mean change. The
            # curvature of a softmax's log loss is the variance of that change.
            block -= np.einsum("tkn,tkn->tn", block, probabilities)[:, None]
            curvature += np.einsum("tkn,tkn,tkn->n", block, block, probabilities)
            rise = np.maximum(rise, block.max(axis=(0, 1)))
        return curvature, rise


def exact_encoder(stack: Stack) -> Encoder:
    """Return the encoder of full width: log odds against each target's first class."""
    n_outputs = len(stack.baseline)
    # For each output, the first output of its target.
    firsts = np.repeat(stack.starts, np.array(stack.sizes, dtype=np.intp))
    # Every output gets a coordinate but the first classes, whose logits stay 0.
    kept = np.flatnonzero(stack.is_number | (firsts != np.arange(n_outputs)))
    decoder = np.eye(n_outputs)[:, kept]
    # A class's coordinate is its logit less that of the first class.
    start = decoder.T.copy()
    of_classes = np.flatnonzero(~stack.is_number[kept])
    start[of_classes, firsts[kept[of_classes]]] = -1
    return Encoder(
        stack=stack,
        decoder=decoder,
        bias=np.zeros(n_outputs),
        start=start,
        offset=np.zeros(len(kept)),
        precision=np.ones(n_outputs),
        ridge=np.zeros(len(kept)),
        n_steps=0,
    )
