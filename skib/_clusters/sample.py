"""A small sample of out-of-fold predictions, which stands in for new rows.

The rule for memberships is learned on it, and features are judged by it. A fitted
estimator keeps it, so that a display can try other thresholds without the data.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skib._crossfit.cross_fit import CrossFit
from skib._crossfit.target_model import nats_of_number
from skib._data.samples import Samples
from skib._data.tables import row_batches
from skib._data.target_bins import location_and_scale, standardise
from skib._utils.information import Floats, Indices, normalize, one_hot, safe_log
from skib._utils.records import stored_as

# With half as many rows, the features kept a percent less. More gained nothing.
_SAMPLE_ROWS = 2000
# Many classes get a larger sample, so that each has a few rows.
_ROWS_PER_CLASS = 4
# The out-of-fold samples that measure what new rows keep, to a few millinats.
MEASURED_SAMPLES = 100_000
# No log loss counts for more than 35 nats, as in scikit-learn's `log_loss`.
LEAST_CHANCE = 1e-15


@stored_as("HeldOutNumbers")
@dataclass(frozen=True)
class Numbers:
    """A continuous y and the model's prediction of it, both standardised, by row.

    `centres` holds the mean of y in each of its bins.
    """

    values: Floats
    predicted: Floats
    centres: Floats


@stored_as("HeldOutSample")
@dataclass(frozen=True)
class HeldOutSample:
    """Some training samples, each with the P(Y|x) that the other folds gave it.

    Attributes
    ----------
    predictions : ndarray of shape (n_rows, n_classes)
        P(Y|x), in float32 to keep a stored model small.
    labels, mass : ndarray of shape (n_rows,)
        The masses of a class add up to its share of all the samples.
    n_observations : int
        The size of the whole training set, which the next step will learn from.
    model_relevance : float
        The nats that the model saves over a constant guess, on that whole set.
    numbers : Numbers or None
        None unless y is continuous.
    """

    predictions: Floats
    labels: Indices
    mass: Floats
    n_observations: int
    model_relevance: float
    numbers: Numbers | None

    @cached_property
    def conditional(self) -> Floats:
        """P(Y|x), of shape (n_rows, n_classes)."""
        return normalize(self.predictions.astype(np.float64))

    def targets(self, label_share: float) -> Floats:
        """Return each row's mass: a share on its label, and the rest by its P(Y|x).

        The shape is (n_classes, n_rows). A fit to the labels alone would learn their
        noise, and a fit to P(Y|x) alone would learn the model's errors.
        """
        labels = one_hot(self.labels, self.predictions.shape[1])
        targets = self.conditional + label_share * (labels - self.conditional)
        return np.ascontiguousarray(targets.T * self.mass)


def draw_sample(samples: Samples, model: CrossFit) -> HeldOutSample:
    """Measure the model, and choose a sample in which rare classes have enough rows."""
    merged, target = model.merged, samples.target
    # Merged samples are in random order, so the first ones are a random subset.
    measured = merged.held_out[:MEASURED_SAMPLES]
    firsts, mass = merged.firsts[measured], normalize(merged.weights[measured])
    labels = target.labels[firsts]
    n_rows = max(_SAMPLE_ROWS, _ROWS_PER_CLASS * len(samples.prior))
    rows = _favour_rare_classes(labels, n_rows)
    class_mass, sampled_mass = (
        np.bincount(labels[part], mass[part])[labels[rows]]
        for part in (slice(None), rows)
    )
    numbers = None
    if target.values is None:
        relevance = _log_loss_saved(model, measured, labels, mass)
    else:
        scale = location_and_scale(target.values[firsts], mass)
        values = standardise(target.values[firsts], *scale)
        predicted = standardise(model.predictions[measured].astype(np.float64), *scale)
        # A wild prediction stays finite.
        reach = np.ptp(values)
        predicted = predicted.clip(values.min() - reach, values.max() + reach)
        relevance = nats_of_regression(predicted[:, None], values, mass)
        numbers = Numbers(values[rows], predicted[rows], target.classes)
    return HeldOutSample(
        predictions=model.of_merged(measured[rows]).astype(np.float32),
        labels=labels[rows].astype(np.int32),
        mass=normalize(mass[rows] * class_mass / np.maximum(sampled_mass, 1e-300)),
        n_observations=int(samples.observations.counts.sum()),
        model_relevance=max(relevance, 0.0),
        numbers=numbers,
    )


def nats_of_regression(features: Floats, values: Floats, mass: Floats) -> float:
    """Return -log(1 - R^2) / 2 of a linear regression, as new rows would show it."""
    root = np.sqrt(mass)
    inputs = (features - mass @ features) * root[:, None]
    wanted = (values - mass @ values) * root
    slopes, _, rank, _ = np.linalg.lstsq(inputs, wanted, rcond=1e-9)
    total, error = wanted @ wanted, np.sum((wanted - inputs @ slopes) ** 2)
    if total <= 0 or len(mass) <= rank + 1:
        return 0.0
    # Each slope takes one row's worth of noise out of the error on the fitted rows.
    unexplained = error / total * (len(mass) - 1) / (len(mass) - 1 - rank)
    return nats_of_number(float(unexplained))


def _favour_rare_classes(labels: Indices, n_rows: int) -> Indices:
    """Return the first rows of each class, in proportion to the root of its count."""
    counts = np.bincount(labels)
    by_class = np.argsort(labels, kind="stable")
    place_in_class = np.empty(len(labels))
    class_starts = np.repeat(np.cumsum(counts) - counts, counts)
    place_in_class[by_class] = np.arange(len(labels)) - class_starts
    turns = place_in_class / np.sqrt(counts[labels])
    return np.sort(np.argsort(turns, kind="stable")[:n_rows])


def _log_loss_saved(
    model: CrossFit, chosen: Indices, labels: Indices, mass: Floats
) -> float:
    saved = -float(mass @ safe_log(model.prior[labels]))
    for rows in row_batches(len(chosen), len(model.prior)):
        conditional = model.of_merged(chosen[rows])
        chances = conditional[np.arange(len(conditional)), labels[rows]]
        saved += float(mass[rows] @ np.log(np.maximum(chances, LEAST_CHANCE)))
    return saved
