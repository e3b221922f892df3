"""Score a decoder's logits, and estimate what an encoder loses on new rows.

The logits of classes must be log probabilities, as from `Stack.normalised`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skib._crossfit.target_model import OutOfFold, nats_of_number
from skib._embedding.encoder import Encoder
from skib._embedding.stack import Stack
from skib._utils.information import Floats, Indices

# With this many rows per class, the judge's two estimates get equal weight.
_EVEN_ROWS_PER_CLASS = 60


def loss_totals(
    stack: Stack, logits: Floats, labels: Floats, weights: Floats
) -> Floats:
    """Return each target's summed loss, that of a constant guess, and its weight.

    The result has the shape (3, n_targets), and adds up over batches. `labels` has a
    row per target: a class's place, -1 for a new class, a number in the unit of its
    output, or NaN where the label is missing.
    """
    totals = np.zeros((3, len(stack.sizes)))
    for target, (start, size) in enumerate(zip(stack.starts, stack.sizes, strict=True)):
        rows = np.flatnonzero(~np.isnan(labels[target]))
        y = labels[target, rows]
        # `losses` is (2, n_rows): the decoder's, and the constant guess's.
        if size == 1:
            # Squared errors. A number is centred, so the constant guess is 0.
            losses = np.array([(y - logits[start, rows]) ** 2, y**2])
        else:
            places = start + y.clip(0).astype(np.intp)
            losses = -np.array([logits[places, rows], stack.baseline[places]])
            # Nothing is saved on a class that is new.
            losses *= y >= 0
        totals[:2, target] = losses @ weights[rows]
        totals[2, target] = weights[rows].sum()
    return totals


def nats_saved(stack: Stack, totals: Floats) -> float:
    """Return the nats saved per labelled row, summed over the targets."""
    nats = 0.0
    for size, (loss, constant_loss, weight) in zip(stack.sizes, totals.T, strict=True):
        if size == 1 and constant_loss:
            nats += nats_of_number(loss / constant_loss)
        elif size > 1 and weight:
            nats += (constant_loss - loss) / weight
    return float(nats)


def cross_entropy(stack: Stack, logits: Floats, outputs: Floats, mass: Floats) -> float:
    """Return the mean log loss, up to a constant, if the model's outputs are right."""
    is_number = stack.is_number
    log_losses = -((outputs * logits) @ mass)[~is_number]
    # A number is in units of the model's error, so the decoder's squared error on y is
    # 1 plus its squared error on the output.
    errors = (outputs[is_number] - logits[is_number]) ** 2 @ mass
    return float(log_losses.sum() + np.log1p(errors).sum() / 2)


@dataclass(frozen=True)
class EncoderJudge:
    """Estimates the nats that an encoder loses against the model, on new rows.

    There are two estimates of the loss, and they err in opposite directions.

    - The rise in log loss on the labels is too low. A row's label has shaped the other
      folds' predictions, and so the decoder, even if the row itself is set aside. With
      a dozen rows per class, this can hide a loss of a tenth of the information.
    - The divergence from the model's predictions needs no label. It is too high, since
      it counts the model's noise as information.

    The first error fades as the classes grow. So with more rows per class, the log loss
    on the labels gets more weight.

    Attributes
    ----------
    outputs : ndarray of shape (n_outputs, n_rows)
        The out-of-fold outputs of the rows to judge by.
    labels : ndarray of shape (n_targets, n_rows)
    mass : ndarray of shape (n_rows,)
    label_weight : float
        The weight of the first estimate, from 0 to 1.
    """

    stack: Stack
    outputs: Floats
    labels: Floats
    mass: Floats
    label_weight: float

    def nats_lost(self, encoder: Encoder) -> float:
        """Return the weighted mean of both estimates."""
        loss = self._loss(encoder.logits(encoder(self.outputs)))
        return loss - self._models_loss

    @cached_property
    def _models_loss(self) -> float:
        return self._loss(self.stack.logits(self.outputs))

    def _loss(self, logits: Floats) -> float:
        """Return the loss up to a constant, which cancels in `nats_lost`."""
        logits = self.stack.normalised(logits)
        totals = loss_totals(self.stack, logits, self.labels, self.mass)
        on_labels = -nats_saved(self.stack, totals)
        on_outputs = cross_entropy(self.stack, logits, self.outputs, self.mass)
        return self.label_weight * on_labels + (1 - self.label_weight) * on_outputs


def make_judge(
    stack: Stack, rows: OutOfFold, judged: Indices, mass: Floats
) -> EncoderJudge:
    """Return a judge that looks at the rows `judged`, which have this mass."""
    # All the labelled rows count, and the target with the smallest classes decides.
    counts = [np.count_nonzero(~np.isnan(y)) for y in rows.labels(slice(None))]
    rows_per_class = min(np.divide(counts, stack.sizes), default=0.0)
    label_weight = rows_per_class / (rows_per_class + _EVEN_ROWS_PER_CLASS)
    outputs = rows.outputs(judged)
    labels = rows.labels(judged)
    return EncoderJudge(stack, outputs, labels, mass, label_weight)
