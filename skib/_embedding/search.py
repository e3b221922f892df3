"""Find the fewest columns that keep a threshold, judged on out-of-fold predictions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skib._crossfit.target_model import OutOfFold
from skib._data.tables import row_batches
from skib._embedding.columns import Embedding, make_embedding
from skib._embedding.decoder import DecoderProblem
from skib._embedding.encoder import Encoder, exact_encoder
from skib._embedding.relevance import loss_totals, make_judge, nats_saved
from skib._embedding.stack import Stack
from skib._utils.information import Floats, Indices, Unit, misses, normalize, to_nats

# With no threshold to reach, widths are tried for the curve until one keeps this share.
_FLAT_SHARE = 0.99
# A width that falls short is multiplied by a factor within these bounds.
_GROWTH = 1.2, 3.0
# The decoder is fitted on this many rows per output, within these bounds.
_FIT_ROWS_PER_OUTPUT = 40
_FIT_ROWS = (2000, 6000)
# Each width is judged on at most this many rows, and this many outputs in all.
_JUDGED_ROWS = 20_000
_JUDGED_CELLS = 3_000_000


@dataclass(frozen=True)
class Search:
    """The chosen embedding, and the relevance of each width that was tried, in nats."""

    embedding: Embedding
    relevance: float
    max_relevance: float
    curve: dict[int, float]


def search_width(
    stack: Stack, rows: OutOfFold, I: float | None, unit: Unit, cap: int | None
) -> Search:
    """Find a width that keeps `I` where one fewer does not. Else take the cap."""
    trials = _Trials(stack, rows)
    most = trials.max_relevance
    curve = trials.curve
    threshold = np.inf if I is None else to_nats(I, unit, most)
    widest = min(cap or stack.full_width, stack.full_width)

    def keeps(width: int) -> bool:
        return I is not None and not misses(threshold, curve[width])

    # Widen, until a width keeps the threshold or none is left.
    too_narrow = 0
    width = min(1, widest)
    trials.run(width)
    while not keeps(width) and width < widest:
        if threshold < most:
            guess = trials.crossing(too_narrow, width, threshold)
            wider = np.clip(guess / width, *_GROWTH) * width
        elif threshold > most and curve[width] >= _FLAT_SHARE * most:
            # The widest will be taken, and the curve is flat from here to there.
            wider = widest
        else:
            wider = 2 * width
        too_narrow = width
        width = min(round(max(wider, width + 1)), widest)
        trials.run(width)

    # Close the gap between a width that is too narrow and one that is wide enough.
    while keeps(width) and width - too_narrow > 1:
        # Each try cuts off at least a quarter of the widths that are left.
        margin = max((width - too_narrow) / 4, 1)
        guess = trials.crossing(too_narrow, width, threshold)
        between = round(np.clip(guess, too_narrow + margin, width - margin))
        trials.run(between)
        if keeps(between):
            width = between
        else:
            too_narrow = between

    encoder = trials.encoders.get(width) or exact_encoder(stack)
    embedding = _with_columns(encoder, rows, curve[width])
    return Search(embedding, curve[width], most, curve)


class _Trials:
    """The encoder and the relevance of each width that has been tried."""

    def __init__(self, stack: Stack, rows: OutOfFold) -> None:
        self.max_relevance = max(_models_relevance(stack, rows), 0.0)
        self.encoders: dict[int, Encoder] = {}
        # The full width holds the outputs exactly, so it needs no trial.
        self.curve = {stack.full_width: self.max_relevance}
        (fitted, mass), (judged, judged_mass) = _choose_rows(stack, rows)
        self.problem = DecoderProblem(stack, rows.outputs(fitted), mass, rows.n_samples)
        self.judge = make_judge(stack, rows, judged, judged_mass)

    def run(self, width: int) -> None:
        """Fit an encoder of this width, and add its relevance to the curve."""
        if width in self.curve:
            return
        self.encoders[width] = self.problem.solve(width)
        # The loss against the model is far less noisy than either relevance.
        kept = self.max_relevance - self.judge.nats_lost(self.encoders[width])
        self.curve[width] = float(np.clip(kept, 0, self.max_relevance))

    def crossing(self, narrow: int, wide: int, threshold: float) -> float:
        """Guess the width that just keeps a threshold, from two widths on the curve.

        The loss falls about geometrically with the width, so its logarithm is a line.
        """
        # No column keeps nothing.
        curve = {0: 0.0} | self.curve
        losses = self.max_relevance - np.array([curve[narrow], curve[wide], threshold])
        # The floor keeps the logarithm finite at a width that loses nothing.
        floor = (1 - _FLAT_SHARE) * self.max_relevance
        at_narrow, at_wide, allowed = np.log(losses.clip(0) + floor)
        if at_wide >= at_narrow:
            return np.inf
        return narrow + (wide - narrow) * (at_narrow - allowed) / (at_narrow - at_wide)


def _choose_rows(
    stack: Stack, rows: OutOfFold
) -> tuple[tuple[Indices, Floats], tuple[Indices, Floats]]:
    """Return the rows to fit on and the rows to judge by, each with their mass.

    Either set stands for all the rows, so the two overlap.
    """
    if not stack.sizes:
        return rows.everyone(), rows.everyone()
    n_outputs = len(stack.baseline)
    n_fitted = int(np.clip(_FIT_ROWS_PER_OUTPUT * n_outputs, *_FIT_ROWS))
    n_judged = min(_JUDGED_ROWS, _JUDGED_CELLS // n_outputs)
    labels = rows.labels(slice(None))  # (n_targets, n_rows)
    boost = _boost(stack, labels)
    # Even steps through the classes of the first target give each its share.
    order = np.argsort(labels[0], kind="stable")
    return (
        _draw(order, rows.weights, boost, n_fitted),
        _draw(order, rows.weights, boost, n_judged),
    )


def _boost(stack: Stack, labels: Floats) -> Floats:
    """Return how much more often each row is drawn, so that no rare class is missed.

    Half of the draws go by weight alone, and half evenly to the classes.
    """
    # A label's rarity is 1 / (n_classes P(y)), whose mean over the rows is 1.
    rarity = np.ones(labels.shape)
    for target, (start, size) in enumerate(zip(stack.starts, stack.sizes, strict=True)):
        if size > 1:
            known = ~np.isnan(labels[target])
            log_prior = stack.baseline[start + labels[target, known].astype(int)]
            rarity[target, known] = np.exp(-log_prior) / size
    return 1 + rarity.mean(axis=0)


def _draw(
    order: Indices, weights: Floats, boost: Floats, count: int
) -> tuple[Indices, Floats]:
    """Draw rows at even steps through an order. Return them and their mass."""
    if len(order) <= count:
        return order, normalize(weights[order])
    # Lay the rows end to end, each as long as its boosted weight, and mark even steps.
    ends = np.cumsum((weights * boost)[order])
    marks = (np.arange(count) + 0.5) * (ends[-1] / count)
    places, times = np.unique(np.searchsorted(ends, marks), return_counts=True)
    drawn = order[places]
    # A row that is drawn more often than its weight asks for counts less each time.
    return drawn, normalize(times / boost[drawn])


def _batches(stack: Stack, count: int) -> Iterator[slice]:
    return row_batches(count, len(stack.baseline))


def _models_relevance(stack: Stack, rows: OutOfFold) -> float:
    """Return the log loss that the out-of-fold predictions save."""
    totals = np.zeros((3, len(stack.sizes)))
    for batch in _batches(stack, len(rows.weights)):
        logits = stack.normalised(stack.logits(rows.outputs(batch)))
        totals += loss_totals(stack, logits, rows.labels(batch), rows.weights[batch])
    return nats_saved(stack, totals)


def _with_columns(encoder: Encoder, rows: OutOfFold, relevance: float) -> Embedding:
    """Return the embedding whose columns are centred and uncorrelated on all rows."""
    everyone, mass = rows.everyone()
    # Moments about one of the points lose no digits, even if all points are equal.
    origin = encoder(rows.outputs(everyone[:1]))  # (width, 1)
    mean = np.zeros(encoder.width)
    squares = np.zeros((encoder.width, encoder.width))
    for batch in _batches(encoder.stack, len(mass)):
        points = encoder(rows.outputs(everyone[batch])) - origin
        mean += points @ mass[batch]
        squares += (points * mass[batch]) @ points.T
    covariance = squares - np.outer(mean, mean)
    evidence = relevance * rows.n_samples
    return make_embedding(encoder, origin[:, 0] + mean, covariance, evidence)
