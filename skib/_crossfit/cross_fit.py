"""Fit any learner by folds: P(Y|x) for new rows, and for the training samples."""

from dataclasses import dataclass

import numpy as np
from sklearn.base import BaseEstimator

from skib._blend.arrays import Rows
from skib._blend.calibration import Calibration, calibrate
from skib._blend.model import BlendOptions, fit_table
from skib._crossfit.given import cross_fit_given, sample_columns
from skib._crossfit.predictor import Predictor
from skib._crossfit.residuals import Residuals, fit_residuals
from skib._data.folds.deal import Folds
from skib._data.folds.merged import MergedSamples, merge_samples, sample_folds
from skib._data.folds.splits import Splits
from skib._data.samples import Samples
from skib._utils.information import Floats, normalize
from skib._utils.progress import Progress


@dataclass(frozen=True)
class CrossFit:
    """All that a fit learns from its model. None of it depends on the threshold.

    Attributes
    ----------
    predictor : Predictor
        The model for new rows.
    predictions : ndarray of shape (n_merged, n_classes) or (n_merged,)
        The learner's output for each merged sample, from the other folds. It is
        turned into P(Y|x) on demand, which saves memory.
    """

    predictor: Predictor
    folds: Folds
    merged: MergedSamples
    predictions: Floats
    prior: Floats

    def of_merged(self, chosen: Rows) -> Floats:
        """Return the out-of-fold P(Y|x) of some merged samples.

        It is P(Y) where a fold had nothing to learn from.
        """
        conditional: Floats = self.predictions[chosen].astype(np.float64)
        if self.predictor.link is not None:
            conditional = self.predictor.link(conditional)
        conditional[~self.merged.is_predicted[chosen]] = self.prior
        return normalize(conditional)

    def of_samples(self, chosen: Rows) -> Floats:
        """Return the out-of-fold P(Y|x) of some samples."""
        return self.of_merged(self.merged.of[chosen])


def cross_fit(
    samples: Samples,
    learner: BlendOptions | BaseEstimator,
    cv: int | Splits,
    *,
    smoothed: bool,
    seed: int,
    n_jobs: int | None,
    progress: Progress,
) -> CrossFit:
    """Fit the blend, given `BlendOptions`, or clones of an estimator of the user's."""
    # A random stream apart from those that the learner and the solver draw from `seed`.
    rng = np.random.default_rng(seed).spawn(2)[1]
    folds = sample_folds(samples, cv, rng)
    merged, target = merge_samples(samples, folds, rng), samples.target
    link: Calibration | Residuals | None = None
    if isinstance(learner, BlendOptions):
        fitted, predictions = fit_table(
            learner, samples, merged, smoothed, n_jobs, progress
        )
        columns = None
    else:
        fitted, columns, predictions = cross_fit_given(
            learner, samples, folds, merged, n_jobs, progress
        )
    if target.values is not None:
        link = fit_residuals(predictions, target, merged)
    elif columns is not None:
        chosen = merged.held_out
        labels, weights = target.labels[merged.firsts[chosen]], merged.weights[chosen]
        link = calibrate(predictions[chosen], labels, weights, rng, may_couple=smoothed)
    predictor = Predictor(
        samples.reader,
        fitted,
        columns,
        link,
        sample_columns=sample_columns(learner, samples),
    )
    return CrossFit(predictor, folds, merged, predictions, samples.prior)
