"""Measure the log loss that a model saves out of fold, on some of the columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from skib._blend.calibration import calibrate, fit_line
from skib._crossfit.target_model import LEAST_NOISE
from skib._data.folds.deal import Folds
from skib._data.folds.merged import MergedSamples
from skib._data.samples import Samples
from skib._data.target_bins import location_and_scale, standardise
from skib._selection.learners import Fold, Learner
from skib._selection.table import Rows
from skib._utils.information import Floats, Indices, normalize, safe_log
from skib._utils.parallel import run_jobs

# A fold learns from this many samples at most, and is tested on as many. It takes more
# if it would otherwise hold under the second number of each class, the commonest aside.
_FOLD_ROWS, _CLASS_ROWS = 15_000, 300
# Memory grows with rows times classes. These bound that product for the training rows
# of one fold, and for the test rows of all folds together.
_TRAIN_SCORES, _TEST_SCORES = 8_000_000, 4_500_000
# If that bound leaves fewer training rows for each class, nothing can be learnt.
_LEAST_CLASS_ROWS = 3
# A fold's predictions are kept for reuse if they have no more entries than this.
_KEPT_SCORES = 200_000
# A search fits the folds at least this many times.
_LEAST_RUNS = 8
# A relevance must exceed this many standard errors to be more than chance. It is the
# square of an effect, so this is a test of that effect at twice as many.
CLEAR_Z_SCORE = 2


@dataclass(frozen=True)
class Score:
    """A relevance in nats, or a difference of two, and how far to trust it.

    Attributes
    ----------
    deviations : ndarray
        What each independent row or group adds to the error. Scores on the same rows
        err together, so a difference has a much smaller error than its terms.
    """

    relevance: float
    deviations: Floats

    def __sub__(self, other: "Score") -> "Score":
        return Score(
            self.relevance - other.relevance, self.deviations - other.deviations
        )

    @property
    def error(self) -> float:
        """The standard error."""
        return float(np.linalg.norm(self.deviations))

    def exceeds(self, n_errors: float) -> bool:
        """Tell whether the relevance is more than so many standard errors."""
        return self.relevance > n_errors * self.error + 1e-9


def average(scores: Sequence[Score]) -> Score:
    """Average scores of the same rows. That adds no rows, so the error stays."""
    deviations = np.concatenate([score.deviations for score in scores])
    relevance = float(np.mean([score.relevance for score in scores]))
    return Score(relevance, deviations / np.sqrt(len(scores)))


def refuse_many_classes(samples: Samples) -> None:
    """Raise if the rows that fit in memory are too few for the classes."""
    n_classes = len(samples.target.classes)
    n_rows = _TRAIN_SCORES // n_classes
    if n_rows < min(len(samples), _LEAST_CLASS_ROWS * n_classes):
        most = int(np.sqrt(_TRAIN_SCORES / _LEAST_CLASS_ROWS))
        raise ValueError(
            f"y has {n_classes:,} classes, and the selector has memory for {most:,}. "
            'Merge rare classes, or if y is a number, pass target_type="continuous".'
        )


class Judge:
    """Fits a model on each fold's own columns, and scores the folds together.

    `tested_folds` are those that have something to learn from.
    """

    def __init__(
        self,
        learner: Learner,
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
        n_train = training_rows(rows)
        n_test = _TEST_SCORES // (rows.n_classes or 1) // len(tested_folds) + 1
        tests = [merged.folds.test(at)[: min(n_test, n_train)] for at in tested_folds]
        for fold, test in zip(tested_folds, tests, strict=True):
            train, weights = folds.training_set(fold, samples.weights)
            places = merged.of[train]
            is_used = places <= np.unique(places)[:n_train][-1]
            self._folds.append(
                Fold(train[is_used], weights[is_used], merged.firsts[test])
            )
        tested = np.concatenate(tests)
        self._y = samples.target.numbers[merged.firsts[tested]]
        self._mass = normalize(rows.weights[tested])
        self._observations = rows.observations[tested]
        self._groups = rows.groups[tested]

    def score(self, columns: Sequence[Indices]) -> Score:
        """Return the nats that the model saves, given each fold's sorted columns."""
        predictions = self._predict(columns)
        if self._samples.target.values is not None:
            savings = self._savings_on_numbers(predictions)
        else:
            savings = self._savings_on_classes(predictions)
        relevance = float(self._mass @ savings)
        deviations = self._mass * (savings - relevance)
        if self._samples.groups is None:
            return Score(relevance, deviations / np.sqrt(self._observations))
        # A group's rows err together.
        by_group = np.bincount(self._groups, deviations).astype(np.float64)
        return Score(relevance, by_group)

    def _predict(self, columns: Sequence[Indices]) -> Floats:
        keys = [(fold, positions.tobytes()) for fold, positions in enumerate(columns)]
        parts = {
            key: self._predictions[key] for key in keys if key in self._predictions
        }
        new = [fold for fold, key in enumerate(keys) if key not in parts]
        jobs = (
            partial(self._learner.predict, self._folds[fold], columns[fold])
            for fold in new
        )
        results = run_jobs(jobs, self._n_jobs, repeats=_LEAST_RUNS)
        for fold, predictions in zip(new, results, strict=True):
            parts[keys[fold]] = predictions
            if predictions.size <= _KEPT_SCORES:
                self._predictions[keys[fold]] = predictions
        return np.concatenate([parts[key] for key in keys])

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
        offset, slope = fit_line(predictions, y, mass)
        before = y**2 + LEAST_NOISE
        after = (y - offset - slope * predictions) ** 2 + LEAST_NOISE
        variance, error = mass @ before, mass @ after
        # Both quotients have the mean 1. They cancel in the relevance, and give each
        # row its part in the standard error.
        twice = np.log(variance / error) + before / variance - after / error
        return np.asarray(twice / 2)


def training_rows(rows: Rows) -> int:
    """Return how many merged samples a fit learns from at most."""
    if rows.n_classes is None:
        return _FOLD_ROWS
    sizes = np.bincount(rows.y)
    others_share = max(len(rows.y) - sizes.max(), 1) / len(rows.y)
    enough = max(_FOLD_ROWS, int(_CLASS_ROWS * (len(sizes) - 1) / others_share))
    return min(enough, _TRAIN_SCORES // rows.n_classes)
