"""The model of one target among several, and the out-of-fold predictions of them all.

A target's *outputs* are its class probabilities, or for a number one calibrated mean.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skib._blend.arrays import Rows
from skib._blend.calibration import fit_line
from skib._crossfit.cross_fit import CrossFit
from skib._crossfit.predictor import Predictor
from skib._data.cells.levels import index_levels
from skib._data.samples import Samples
from skib._data.tables import row_batches, take
from skib._data.target_bins import location_and_scale, standardise
from skib._data.targets import read_later_target
from skib._utils.information import Floats, Indices, normalize
from skib._utils.records import stored_as

# Added to every mean squared error, as a share of the variance of y. A number that is
# predicted exactly then holds 4.6 nats, and does not drown the other targets.
LEAST_NOISE = 1e-4


def nats_of_number(unexplained: float) -> float:
    """Return the nats saved on a number, given the share of its variance that is left.

    A Gaussian with the best variance saves -log(1 - R^2) / 2.
    """
    return float(np.log((1 + LEAST_NOISE) / (unexplained + LEAST_NOISE)) / 2)


@stored_as("MeanLine")
@dataclass(frozen=True)
class MeanLine:
    """Calibrates a regressor's prediction, and measures it in units of its error.

    Attributes
    ----------
    location, scale : float
        The mean and the standard deviation of y. The rest is in these units.
    low, high : float
        A prediction is clipped to these, so that a wild one stays finite.
    offset, slope : float
        The least-squares line from out-of-fold predictions to y.
    error : float
        The root mean squared error of that line.
    """

    location: float
    scale: float
    low: float
    high: float
    offset: float
    slope: float
    error: float

    def __call__(self, predicted: Floats) -> Floats:
        scaled = standardise(predicted, self.location, self.scale)
        return (
            self.offset + self.slope * scaled.clip(self.low, self.high)
        ) / self.error

    def measure(self, y: Floats) -> Floats:
        """Return y in the unit of the outputs."""
        return standardise(y, self.location, self.scale) / self.error


@stored_as("TargetModel")
@dataclass(frozen=True)
class TargetModel:
    """One target's model for new rows.

    Attributes
    ----------
    predictor : Predictor
        It looks up no rows. For a number it has no link, and gives the learner's mean.
    classes, edges : ndarray
        As in `Target`.
    line : MeanLine or None
        For a number, the map from that mean to the output.
    baseline : ndarray of shape (n_outputs,)
        The logits of a constant guess. A target with one class has no outputs.
    doubt : float
        Probabilities are clipped to lie this far from 0 and 1. See `_doubt`.
    """

    predictor: Predictor
    classes: NDArray[Any]
    edges: Floats | None
    line: MeanLine | None
    baseline: Floats
    doubt: float = 0.0

    def predict(self, X: Any, n_jobs: int | None) -> tuple[Floats, Indices | int]:
        """Return outputs of shape (n_outputs, n_rows), and the unfamiliar cells."""
        posteriors = self.predictor.posteriors(X, n_jobs)
        predicted = posteriors.conditional
        outputs = predicted.T if self.line is None else self.line(predicted)[None]
        if self.doubt:
            outputs = outputs.clip(self.doubt, 1 - self.doubt)
        return outputs[: len(self.baseline)], posteriors.unfamiliar

    def describe(self, slopes: Floats) -> pd.DataFrame:
        """Name a decoder's slopes, of shape (n_outputs, n_components), in y's terms."""
        if self.line is not None:
            return pd.DataFrame(
                {"y_mean": slopes[0] * self.line.error * self.line.scale}
            )
        if not len(slopes):
            return pd.DataFrame()
        names = [f"logit({label})" for label in self.classes]
        return pd.DataFrame((slopes - slopes.mean(axis=0)).T, columns=names)

    def read_labels(self, y: Any) -> Floats:
        """Return each label's class, which is -1 if it is new, or its number."""
        target = read_later_target(y, len(y), self.classes, self.edges)
        if self.line is not None:
            return self.line.measure(target.numbers)
        places = index_levels(self.classes)[0].find(target.classes)
        return places[target.labels].astype(np.float64)


@dataclass(frozen=True)
class HeldOut:
    """One target's outputs for the training samples, each made without its own label.

    A *case* is a merged sample of the cross-fit, or a sample that it left out.

    Attributes
    ----------
    outputs : ndarray of shape (n_cases, n_outputs)
    labels : ndarray of shape (n_cases,)
        As from `read_labels`. It is NaN where a case cannot judge the model.
    weights : ndarray of shape (n_cases,)
    cases : ndarray of shape (n_samples,)
        The case of each of the caller's samples.
    """

    outputs: Floats
    labels: Floats
    weights: Floats
    cases: Indices


def hold_out(
    X: Any, weights: Floats, samples: Samples, fit: CrossFit, n_jobs: int | None
) -> tuple[TargetModel, HeldOut]:
    """Keep what an embedding needs of a fit. X and `weights` cover all samples."""
    target, merged = samples.target, fit.merged
    labels: Floats = target.numbers[merged.firsts].astype(np.float64)
    predictor, line = fit.predictor, None
    if target.values is None:
        # A single class leaves nothing to predict.
        baseline = np.log(samples.prior) if len(samples.prior) > 1 else np.zeros(0)
    else:
        predictor = replace(predictor, link=None)
        baseline = np.zeros(1)
        line = _mean_line(fit, labels)
        labels = line.measure(labels)
    model = TargetModel(predictor, target.classes, target.edges, line, baseline)

    absent, n_merged = np.flatnonzero(~samples.present), len(labels)
    shape = n_merged + len(absent), len(baseline)
    outputs = np.empty(shape, dtype=np.float32 if line is None else np.float64)
    of_merged, of_absent = outputs[:n_merged], outputs[n_merged:]
    if line is None:
        for rows in row_batches(n_merged, len(baseline)):
            of_merged[rows] = fit.of_merged(rows)[:, : len(baseline)]
    else:
        of_merged[:, 0] = line(fit.predictions) * merged.is_predicted
    if len(baseline) == 2 and (doubt := _doubt(of_merged, labels)):
        model = replace(model, doubt=doubt)
        of_merged.clip(doubt, 1 - doubt, out=of_merged)
    # The model for new rows has not seen the samples that were left out.
    for rows in row_batches(len(absent), len(baseline)):
        of_absent[rows] = model.predict(take(X, absent[rows]), n_jobs)[0].T

    cases = np.empty(len(weights), dtype=np.intp)
    cases[samples.present], cases[absent] = merged.of, np.arange(n_merged, shape[0])
    labels[~merged.is_predicted] = np.nan
    labels = np.append(labels, np.full(len(absent), np.nan))
    return model, HeldOut(
        outputs, labels, np.append(merged.weights, weights[absent]), cases
    )


def _doubt(probabilities: Floats, labels: Floats) -> float:
    """Return the chance of an error, if two classes are told apart beyond all doubt.

    After n samples and no error, it is 1 / (n + 2), by Laplace's rule of succession. If
    the model is surer than that of every sample, nothing calibrates its log odds, and
    they differ between its folds at random. Otherwise return 0, and trust them.
    """
    chance = 1 / (len(labels) + 2)
    wrong = np.where(labels == 1, probabilities[:, 0], probabilities[:, 1])
    return chance if wrong.max() < chance else 0.0


def _mean_line(fit: CrossFit, y: Floats) -> MeanLine:
    """Calibrate the predictions by least squares. Useless ones give the mean of y."""
    y_scale = location_and_scale(y, fit.merged.weights)
    y, chosen = standardise(y, *y_scale), fit.merged.held_out
    low, high = float(y.min() - np.ptp(y)), float(y.max() + np.ptp(y))
    y, mass = y[chosen], normalize(fit.merged.weights[chosen])
    predicted = standardise(fit.predictions[chosen], *y_scale).clip(low, high)
    offset, slope = fit_line(predicted, y, mass)
    error = np.sqrt(mass @ (y - offset - slope * predicted) ** 2 + LEAST_NOISE)
    return MeanLine(*y_scale, low, high, offset, slope, float(error))


@dataclass(frozen=True)
class OutOfFold:
    """The distinct training rows, each with a case of every target.

    Attributes
    ----------
    cases : ndarray of shape (n_targets, n_rows)
    weights : ndarray of shape (n_rows,)
        They sum to 1.
    n_samples : float
        How many samples the rows stand for.
    """

    targets: Sequence[HeldOut]
    cases: Indices
    weights: Floats
    n_samples: float

    @property
    def n_given(self) -> int:
        """The number of the caller's samples, with a weight or without."""
        return len(self.targets[0].cases)

    def everyone(self) -> tuple[Indices, Floats]:
        """Return all the rows, and their weights."""
        return np.arange(len(self.weights)), self.weights

    def outputs(self, rows: Rows) -> Floats:
        """Return stacked outputs, of shape (n_outputs, n_rows)."""
        return self._stacked(self.cases[:, rows])

    def sample_outputs(self, samples: slice) -> Floats:
        """Return the same for some of the caller's samples."""
        return self._stacked([target.cases[samples] for target in self.targets])

    def labels(self, rows: Rows) -> Floats:
        """Return a row of labels for each target that has outputs."""
        pairs = zip(self.targets, self.cases[:, rows], strict=True)
        return np.array(
            [target.labels[at] for target, at in pairs if target.outputs.shape[1]]
        )

    def _stacked(self, cases: Indices | list[Indices]) -> Floats:
        pairs = zip(self.targets, cases, strict=True)
        return stack_outputs([target.outputs[at].T for target, at in pairs])


def stack_outputs(parts: Sequence[Floats]) -> Floats:
    """Stack the targets' outputs in float64, with each output contiguous."""
    stacked = np.empty((sum(map(len, parts)), parts[0].shape[1]))
    return np.concatenate(parts, out=stacked)


def join_targets(targets: Sequence[HeldOut], weights: Floats) -> OutOfFold:
    """Line up the targets' cases, in an order that ignores that of the samples."""
    if len(targets) == 1:
        # A whole weight can be split over several cases, which only this keeps apart.
        mass = targets[0].weights
        cases, mass = np.flatnonzero(mass)[None], mass[mass > 0]
    else:
        cases = np.array([target.cases[weights > 0] for target in targets])
        cases, rows = np.unique(cases, axis=1, return_inverse=True)
        mass = np.bincount(rows.ravel(), weights[weights > 0]).astype(np.float64)
    # Weights may be shares, and then do not count the samples.
    return OutOfFold(targets, cases, normalize(mass), max(float(mass.sum()), len(mass)))
