"""Measure the log loss that a model saves out of fold, on some of the columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils.parallel import delayed

from skib._blend.calibration import calibrate
from skib._blend.model import BlendOptions, fit_table
from skib._crossfit.given import predict_fold
from skib._crossfit.target_model import LEAST_NOISE
from skib._data.folds.deal import Folds
from skib._data.folds.merged import MergedSamples, merge_samples, sample_folds
from skib._data.samples import Samples, read_samples
from skib._data.tables import take
from skib._data.target_bins import location_and_scale, standardise
from skib._data.targets import Target
from skib._selection.columns import narrow_estimator, take_columns
from skib._selection.table import Rows
from skib._utils.information import Floats, Indices, normalize, safe_log
from skib._utils.parallel import run_jobs
from skib._utils.progress import Progress

# The default model is fitted dozens of times here. Without its forest it takes two
# thirds of the time, and tells subsets apart as well.
MEMBERS = "linear", "kernel", "boosting"
# It weighs these members by folds of its own. Few are enough for that.
_INNER_FOLDS = 3
# A fold learns from this many samples at most, and is tested on as many. It takes more
# if it would otherwise hold under the second number of each class, the commonest aside.
_FOLD_ROWS, _CLASS_ROWS = 15_000, 300


@dataclass(frozen=True)
class _Fold:
    """The samples that one fit learns from and is tested on, as places in `Samples`."""

    train: Indices
    weights: Floats
    test: Indices


class Judge:
    """Fits a model on each fold's own columns, and scores the folds together.

    `learner` holds the options of the default model, or is the user's estimator.
    `tested_folds` are those that have something to learn from.
    """

    def __init__(
        self,
        learner: Any,
        samples: Samples,
        folds: Folds,
        merged: MergedSamples,
        rows: Rows,
        tested_folds: Sequence[int],
        seed: int,
        n_jobs: int | None,
    ) -> None:
        self._learner = learner
        self._samples = samples
        self._seed = seed
        self._n_jobs = n_jobs
        self._predictions: dict[tuple[int, bytes], Floats] = {}
        self._folds = []
        # Merged samples are in random order, so the first ones are a fair sample.
        count = _enough_rows(rows)
        tests = [merged.folds.test(fold)[:count] for fold in tested_folds]
        for fold, test in zip(tested_folds, tests, strict=True):
            train, weights = folds.training_set(fold, samples.weights)
            places = merged.of[train]
            is_used = places <= np.unique(places)[:count][-1]
            self._folds.append(
                _Fold(train[is_used], weights[is_used], merged.firsts[test])
            )
        tested = np.concatenate(tests)
        self._y = samples.target.numbers[merged.firsts[tested]]
        self._mass = normalize(rows.weights[tested])
        self._observations = rows.observations[tested]
        self._groups = rows.groups[tested]

    def savings(self, columns: Sequence[Indices]) -> Floats:
        """Return the nats saved on each tested row, given the columns of each fold."""
        columns = [np.sort(positions) for positions in columns]
        keys = [(fold, positions.tobytes()) for fold, positions in enumerate(columns)]
        new = [fold for fold, key in enumerate(keys) if key not in self._predictions]
        jobs = (self._job(self._folds[fold], columns[fold]) for fold in new)
        for fold, result in zip(new, run_jobs(jobs, self._n_jobs), strict=True):
            self._predictions[keys[fold]] = result
        predictions = np.concatenate([self._predictions[key] for key in keys])
        if self._samples.target.values is not None:
            return self._savings_on_numbers(predictions)
        return self._savings_on_classes(predictions)

    def mean(self, savings: Floats) -> float:
        """Return the relevance that some savings add up to."""
        return float(self._mass @ savings)

    def standard_error(self, savings: Floats) -> float:
        """Return the standard error of that mean. A group's rows err together."""
        deviations = self._mass * (savings - self.mean(savings))
        if self._samples.groups is None:
            deviations /= np.sqrt(self._observations)
        return float(np.linalg.norm(np.bincount(self._groups, deviations)))

    def _job(self, fold: _Fold, columns: Indices) -> Any:
        samples, learner = self._samples, self._learner
        data = take_columns(samples.X, columns), samples.target, samples.groups
        split = fold.train, fold.weights, fold.test
        if isinstance(learner, BlendOptions):
            return delayed(_predict_blend)(learner, *data, *split)
        estimator = narrow_estimator(learner, samples.X, columns)
        return delayed(_predict_given)(estimator, *data, *split)

    def _savings_on_classes(self, scores: Floats) -> Floats:
        """Calibrate the scores, so that useless ones save nothing and lose nothing."""
        labels, mass = self._y, self._mass
        rng = np.random.default_rng(self._seed)
        calibration = calibrate(scores, labels, mass, rng, may_couple=False)
        probabilities = calibration(scores)[np.arange(len(labels)), labels]
        prior = np.bincount(labels, mass).astype(np.float64)
        return safe_log(probabilities) - safe_log(prior[labels])

    def _savings_on_numbers(self, predictions: Floats) -> Floats:
        """Calibrate by a line, and take the log loss of the best Gaussian around it."""
        y, mass = self._y, self._mass
        scale = location_and_scale(y, mass)
        y, predictions = standardise(y, *scale), standardise(predictions, *scale)
        predictions = predictions.clip(y.min() - np.ptp(y), y.max() + np.ptp(y))
        predictions -= mass @ predictions
        covariance = max(float(mass @ (predictions * y)), 0)
        slope = covariance / max(float(mass @ predictions**2), 1e-12)
        before = y**2 + LEAST_NOISE
        after = (y - slope * predictions) ** 2 + LEAST_NOISE
        variance, error = mass @ before, mass @ after
        # Both quotients have the mean 1. They cancel in the relevance, and give each
        # row its part in the standard error.
        twice = np.log(variance / error) + before / variance - after / error
        return np.asarray(twice / 2)


def _enough_rows(rows: Rows) -> int:
    """Return how many merged samples a fold needs, to learn from or to be tested on."""
    if rows.n_classes is None:
        return _FOLD_ROWS
    sizes = np.bincount(rows.y)
    others_share = max(len(rows.y) - sizes.max(), 1) / len(rows.y)
    return max(_FOLD_ROWS, int(_CLASS_ROWS * (len(sizes) - 1) / others_share))


def _predict_blend(
    options: BlendOptions,
    X: Any,
    target: Target,
    groups: Indices | None,
    train: Indices,
    weights: Floats,
    test: Indices,
) -> Floats:
    """Fit the default model on the training samples, and predict the test samples."""
    if groups is not None:
        groups = groups[train] if np.ptp(groups[train]) else None
    known = read_samples(
        take(X, train), target.numbers[train], weights, groups, target_type=target.kind
    )
    rng = np.random.default_rng(options.seed)
    merged = merge_samples(known, sample_folds(known, _INNER_FOLDS, rng), rng)
    model, _ = fit_table(options, known, merged, False, 1, Progress())
    predictions = model.predict(model.read(take(X, test)), 1)
    if target.values is not None:
        return predictions
    # The training samples may lack some classes.
    scores = np.zeros((len(test), len(target.classes)), dtype=np.float32)
    scores[:, known.target.classes] = predictions
    return scores


def _predict_given(estimator: Any, *data: Any) -> Floats:
    """Do the same with an estimator of the user's."""
    try:
        return predict_fold(estimator, *data)
    except (TypeError, ValueError, KeyError, IndexError) as error:
        error.add_note(
            "`estimator` is fitted on a few columns of X at a time, as given. "
            "If it cannot read them, put it in a Pipeline that prepares any columns, "
            "or pass estimator=None."
        )
        raise
