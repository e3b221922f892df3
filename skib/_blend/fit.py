"""Fit the blend: a few cheap members, weighed by their out-of-fold scores.

1. Plan the effort from the number of rows, and join folds if there are too many.
2. Fit each member once per fold and once for new rows. A costly member first makes a
   trial, and is dropped if that adds nothing to the members before it.
3. Score a sample of each fold's test rows with the members that have not seen them.
4. Fit the pool on those scores, and drop the members that get almost no weight.
5. Predict every row from its own fold's members and the pool.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from skib._blend import tuning
from skib._blend.calibration import calibration_rows
from skib._blend.linear.kernel import fit_kernel
from skib._blend.linear.narrow import fit_linear
from skib._blend.linear.scaling import fit_scaler
from skib._blend.pooling import Terms, flatten, helps, pooled_loss, terms_of, weigh
from skib._blend.predictor import Blend
from skib._blend.training import Candidate, TrainingData, is_huge, stored_size
from skib._blend.trees.binning import fit_binner
from skib._blend.trees.boosting import fit_boosting
from skib._blend.trees.forest import fit_forest
from skib._data.folds.deal import Folds
from skib._data.matrix import Matrix
from skib._utils.information import Floats, Indices
from skib._utils.progress import Progress

# A member's place here seeds its random numbers, whichever others are fitted.
MEMBERS = "linear", "kernel", "forest", "boosting"
_FITTERS = fit_linear, fit_kernel, fit_forest, fit_boosting


@dataclass(frozen=True)
class BlendOptions:
    """How to fit the blend.

    Attributes
    ----------
    members : tuple of str, or None
        None tries those that suit the table.
    integer_codes : bool
        Whether whole numbers may be read as codes.
    is_thorough : bool
        Whether a table that is not large keeps five folds, where three are faster.
    """

    members: tuple[str, ...] | None
    seed: int
    integer_codes: bool = True
    is_thorough: bool = False


class Draft:
    """A blend in the making, to which members are added one by one.

    The rows must be in random order. `y` holds class codes, or standardised numbers if
    `n_classes` is None. `observations` is described in `TrainingData`.

    Attributes
    ----------
    names : tuple of str
        The members to try, in order.
    tests : list of ndarray
        For each fold, the test rows that the pool is fitted on.
    fits, terms : dict
        By name, each member that was added, and its scores on those rows.
    """

    def __init__(
        self,
        matrix: Matrix,
        y: Floats | Indices,
        weights: Floats,
        folds: Folds,
        *,
        observations: Floats,
        n_classes: int | None,
        options: BlendOptions,
        n_jobs: int | None,
    ) -> None:
        self.matrix, self.members, self.seed = matrix, options.members, options.seed
        self.scaler = scaler = fit_scaler(matrix)
        self.binner = fit_binner(matrix, finds_ids=options.integer_codes)
        # The bounds on weights and on y keep sums of squares finite in float32.
        weights = np.maximum(weights / weights.max(), 1e-12)
        n_rows = _planned_rows(weights, n_classes)
        splits = _splits(folds, _most_folds(n_rows, n_classes, options.is_thorough))
        # The reader keeps about 10 bytes for each column too.
        used = stored_size([scaler, self.binner]) + 10 * matrix.numbers.shape[1]
        self.data = data = TrainingData(
            features=lambda rows: scaler(matrix.take(rows)),
            bins=self.binner(matrix),
            y=y if n_classes else np.clip(y, -1e6, 1e6, dtype=np.float64),
            weights=weights / weights.mean(),
            observations=observations,
            n_rows=n_rows,
            n_classes=n_classes,
            trains=[*(train for train, _ in splits), np.arange(len(y))],
            tests=[test for _, test in splits],
            is_partition=folds.trains is None,
            n_jobs=n_jobs,
            room=tuning.MODEL_BYTES - used,
        )
        varies = matrix.numbers.shape[1] or max(matrix.n_levels, default=0) > 1
        self.names: tuple[str, ...] = ()
        if splits and n_classes != 1 and varies and data.first_features(1).shape[1]:
            self.names = self.members or _member_order(data)
        self.tests = data.first_tests(_n_pooled(data)) if splits else []
        self.pooled = np.concatenate([np.arange(0), *self.tests])
        self.fits: dict[str, Candidate] = {}
        self.terms: Terms = {}
        self.room = data.room

    def rough_loss(self) -> float:
        """Return the out-of-fold loss of the linear member and the trial of boosting.

        Neither is a fair judge alone, as they gain from levels in different ways.
        """
        self._add("linear")
        terms = flatten(self.terms)
        if "boosting" in self.names:
            trial = next(self._candidates("boosting"))
            terms += _out_of_fold_terms(trial, self.data, self.tests)
        return pooled_loss(terms, self.data, self.pooled)

    def finish(self, may_couple: bool, progress: Progress) -> tuple[Blend, Floats]:
        """Add the other members. Return the blend, and its out-of-fold predictions.

        These have the shape (n_rows, n_classes), or (n_rows,) for a number.
        """
        with progress.task("members", len(self.names)) as steps:
            for name in self.names:
                with steps.task(name):
                    self._add(name)
        pool, shares = weigh(self.terms, self.data, self.pooled, may_couple)
        members = tuple(self.fits[name].members[-1] for name in shares)
        reads_bins = [member.reads_bins for member in members]
        blend = Blend(
            scaler=None if all(reads_bins) else self.scaler,
            binner=self.binner if any(reads_bins) else None,
            members=members,
            pool=pool,
            weights={name: shares.get(name, 0.0) for name in self.members or MEMBERS},
        )
        predictions = self._predict_out_of_fold(blend, list(shares))
        return blend, predictions if self.data.n_classes else predictions[:, 0]

    def _candidates(self, name: str) -> Iterator[Candidate]:
        """Begin to fit a member, in the room that is left."""
        place = MEMBERS.index(name)
        data = replace(self.data, room=max(self.room, tuning.LEAST_MEMBER_BYTES))
        return _FITTERS[place](data, np.random.default_rng([self.seed, place]))

    def _add(self, name: str) -> None:
        """Fit a member, unless its trial adds nothing."""
        if name in self.fits:
            return
        data = self.data
        for fit in self._candidates(name):
            if not fit.is_trial:
                self.fits[name] = fit
                self.terms[name] = _out_of_fold_terms(fit, data, self.tests)
                self.room -= stored_size(fit.members[-1])
            elif self.members is None:
                trial = _out_of_fold_terms(fit, data, self.tests)
                if not helps(trial, self.terms, data, self.pooled):
                    # Leaving the generator here spares the full fit.
                    return

    def _predict_out_of_fold(self, blend: Blend, names: list[str]) -> Floats:
        """Predict each row by the blend, with the members of its fold swapped in."""
        data, pooled = self.data, self.pooled
        # A row that no fold tests gets the mean.
        predictions = np.tile(data.mean().astype(np.float32), (len(data.y), 1))
        # A pooled row already has its scores.
        terms = flatten({name: self.terms[name] for name in names})
        shape = len(pooled), data.n_outputs
        predictions[pooled] = blend.pool(terms, len(pooled)).reshape(shape)
        # The others go in parts of at most 4 million scores, to bound memory.
        step = 2**22 // max(data.n_outputs, 128)
        for fold, test in enumerate(data.tests):
            members = tuple(self.fits[name].members[fold] for name in names)
            blind = replace(blend, members=members)
            for start in range(len(self.tests[fold]), len(test), step):
                rows = test[start : start + step]
                predicted = blind.predict(self.matrix.take(rows), data.n_jobs)
                predictions[rows] = predicted.reshape(len(rows), -1)
        return predictions


def _planned_rows(weights: Floats, n_classes: int | None) -> int:
    """Return the number of rows, or what they stand for if that is a huge table."""
    # Dividing by the median counts merged rows in any unit of weight.
    merged = int(weights.sum() / np.median(weights))
    is_merged = len(weights) > tuning.SMALL_ROWS and is_huge(merged, n_classes)
    return max(merged, len(weights)) if is_merged else len(weights)


def _most_folds(n_rows: int, n_classes: int | None, is_thorough: bool) -> int:
    """Return how many folds are worth their time."""
    if is_huge(n_rows, n_classes):
        return 2
    five_fold_rows = tuning.LARGE_ROWS if is_thorough else tuning.FIVE_FOLD_ROWS
    return 5 if n_rows <= five_fold_rows else 3


def _splits(folds: Folds, most: int) -> list[tuple[Indices, Indices]]:
    """Return the training and test rows of each fold that has both."""
    if folds.trains is None:
        # Joining folds only takes training rows away, so it cannot leak.
        folds = Folds(np.unique(folds.of, return_inverse=True)[1] % most)
    splits = [(np.sort(folds.train(at)), folds.test(at)) for at in range(len(folds))]
    return [(train, test) for train, test in splits if len(train) and len(test)]


def _member_order(data: TrainingData) -> tuple[str, ...]:
    """Return the members, those that gain most for their time first."""
    if data.is_small:
        return "linear", "kernel", "boosting", "forest"
    if is_huge(data.n_rows, data.n_classes) and data.n_outputs <= tuning.FOREST_CLASSES:
        return "linear", "boosting", "kernel"
    return "linear", "boosting", "kernel", "forest"


def _n_pooled(data: TrainingData) -> int:
    """Return how many test rows the pool is fitted on."""
    enough = calibration_rows(data.n_outputs)
    if data.is_counted:
        return max(enough, tuning.POOL_ENTRIES // data.n_outputs)
    return enough


def _out_of_fold_terms(
    fit: Candidate, data: TrainingData, tests: list[Indices]
) -> list[Floats]:
    """Return a member's terms of the pool, each of shape (n_test_rows, n_outputs)."""
    scores = [
        member.scores(data.bins[test] if member.reads_bins else data.features(test))
        for member, test in zip(fit.members[:-1], tests, strict=True)
    ]
    return terms_of(fit.members[-1], np.vstack(scores))
