"""The rounds of gradient boosting, for one fold or for several at once.

Each row has scores F: a mean, the log odds of two classes, or a logit per class. With p
the prediction that F gives, a row has the residuals r = y - p and the Hessians
h = p (1 - p), or 1 for a mean. A round has these steps:

1. Draw rows and columns, and grow one tree per fold on their h and r.
2. Give each leaf the Newton step  rate * sum(w r) / (sum(w h) + ridge),  summed over
   all its training rows with their weights w.
3. Move the effect of each level of a large category toward its posterior mean.
4. Measure the error on the test rows, and remember the best round so far.

Folds that grow together are stacked into one table, and each starts at its own root.
"""

from dataclasses import dataclass, replace

import numpy as np

from skib._blend import tuning
from skib._blend.training import TrainingData, is_huge
from skib._blend.trees.binning import BinnedRows
from skib._blend.trees.column_draw import ColumnDraw
from skib._blend.trees.effects import LevelEffects, large_categories, telling_columns
from skib._blend.trees.grower import Gradients, grow, sum_by_slot
from skib._blend.trees.members import TreeNodes, boosting_table
from skib._solver.product import product
from skib._utils.information import Floats, Indices


@dataclass(frozen=True)
class Rounds:
    """What a booster has learnt.

    Attributes
    ----------
    trees : list
        Each round's nodes, and their values of shape (n_nodes, n_scores).
    offsets : ndarray of shape (n_folds, n_scores)
    effects : dict of ndarray of shape (n_folds, n_levels, n_scores)
        By column, as `BinnedRows.codes` numbers them.
    """

    trees: list[tuple[TreeNodes, Floats]]
    offsets: Floats
    effects: dict[int, Floats]


def _plan(data: TrainingData) -> tuning.BoostingPlan:
    """Return the settings for the size of the data and the kind of its target."""
    plan = tuning.BoostingPlan() if data.is_small else tuning.MEDIUM_PLAN
    if is_huge(data.n_rows, data.n_classes):
        plan = tuning.HUGE_PLAN
    elif data.is_large:
        plan = tuning.LARGE_PLAN
    elif data.n_classes is None:
        plan = tuning.NUMBER_PLAN
    if data.is_counted:
        plan = replace(plan, row_share=1)
    if data.n_rows <= tuning.COARSE_ROWS or (data.n_outputs > 2 and data.is_small):
        return replace(plan, n_fine_columns=0)
    # Several classes share each tree, so it needs more leaves.
    return replace(plan, depth=plan.depth + 1) if data.n_outputs > 2 else plan


class Booster:
    """The state of boosting some folds, given as places in `data.trains`.

    Attributes
    ----------
    table : uint8 ndarray of shape (n_rows, n_columns)
        Each fold's training rows, then some of each fold's test rows. A row of the data
        stands here once for each fold that uses it.
    train : slice
        Where the training rows are.
    folds, y, weights : ndarray of shape (n_rows,)
    scores : float32 ndarray of shape (n_rows, n_scores)
    room : float
        The bytes that further trees may take.
    best : Rounds
        The model at the round with the least test error so far.
    """

    def __init__(self, data: TrainingData, folds: list[int], rng: np.random.Generator):
        bins = data.bins
        self.rng, self.plan = rng, _plan(data)
        self.n_classes, self.n_categories = data.n_classes, len(bins.n_levels)
        most = min(tuning.BOOSTING_ROWS, tuning.BOOSTING_ENTRIES // data.n_outputs)
        trains = [data.trains[fold][: most // len(data.tests)] for fold in folds]
        tests = data.first_tests(tuning.BOOSTING_HELD_ROWS)
        tests = [tests[fold] for fold in folds if fold < len(tests)]
        rows = np.concatenate(trains + tests)
        numbers = [*range(len(trains)), *range(len(tests))]
        self.folds = np.repeat(numbers, [len(part) for part in trains + tests])
        self.train = slice(sum(map(len, trains)))
        self.table, self.y = boosting_table(bins[rows]), data.y[rows]
        # A typical observation counts as one, so that a merged row counts as several.
        each = data.weights / data.observations
        unit = max(np.median(each), tuning.LEAST_UNIT_WEIGHT * each.mean())
        self.weights = (data.weights[rows] / unit).astype(np.float32)

        # Scores start at each fold's mean or log prior. Half a row keeps a log finite.
        self.offsets = np.array([data.mean(train) for train in trains])
        if data.n_classes:
            self.offsets = np.log(self.offsets + 0.5 / len(data.y))
        if data.n_classes == 2:
            self.offsets = np.diff(self.offsets)
        self.scores = self.offsets.astype(np.float32).take(self.folds, axis=0)

        self.columns = ColumnDraw(
            self.table[self.train], bins.numbers.shape[1], self.plan
        )
        # Folds that grow together would choose columns by each other's test rows.
        if len(folds) == 1:
            gradients = self._gradients(*self._derivatives(self.train))
            self.columns.follow_gains(self.table, gradients)

        # An effect takes 4 bytes an output, and the effects get a third of the room.
        sizes, room = large_categories(bins), min(tuning.BOOSTING_BYTES, data.room)
        n_effects = min(len(sizes), tuning.EFFECT_COLUMNS * len(data.tests))
        most = room // (3 * 4 * data.n_outputs * max(n_effects, 1))
        self.effects = {
            at: LevelEffects(
                bins.codes(at)[rows],
                self.folds,
                self.weights[self.train],
                data.observations[rows[self.train]].astype(np.float32),
                shape=(len(folds), min(sizes[at], most + 1), self.scores.shape[1]),
                limit=tuning.MOST_EFFECT_STEP if data.n_classes else np.inf,
            )
            for at in self._effect_columns(bins, list(sizes), trains[0])
        }
        self.room = tuning.TREE_SHARE * room * min(len(folds) / len(data.tests), 1)
        self.trees: list[tuple[TreeNodes, Floats]] = []
        self.errors: list[float] = []

    def run(self, rounds: int) -> None:
        """Add trees, up to `rounds` in all."""
        while self._needs_more(rounds):
            self._add_round()

    def _needs_more(self, rounds: int) -> bool:
        """Tell whether rounds and room are left, and the last few rounds gained."""
        if len(self.trees) >= rounds or self.room <= 0:
            return False
        least = min(self.errors, default=0)
        gain = min(self.errors[: -tuning.BOOSTING_PATIENCE], default=np.inf) - least
        return gain >= tuning.TOLERANCE * least + tuning.LEAST_GAIN

    def _add_round(self) -> None:
        nodes, values = self._step()
        self.trees.append((nodes, values))
        self.errors.append(self._test_error())
        # A node takes 12 bytes. Half of the nodes are leaves, with 4 bytes a score, and
        # the other half may each store a set of levels in 32 bytes.
        node_bytes = 12 + 2 * values.shape[1] + (16 if self.effects else 0)
        self.room -= len(values) * node_bytes
        if self.errors[-1] <= min(self.errors):
            effects = {at: level.values.copy() for at, level in self.effects.items()}
            self.best = Rounds(self.trees.copy(), self.offsets, effects)

    def _effect_columns(
        self, bins: BinnedRows, columns: list[int], rows: Indices
    ) -> list[int]:
        """Return the columns that get effects, judged on the first fold's `rows`."""
        if len(columns) <= tuning.EFFECT_COLUMNS:
            return columns
        residuals = self._derivatives(slice(len(rows)))[1]
        codes = (bins.codes(at)[rows] for at in columns)
        chosen = telling_columns(codes, residuals, self.weights[: len(rows)])
        return [columns[at] for at in chosen]

    def _step(self) -> tuple[TreeNodes, Floats]:
        """Add a tree to each fold. Return the nodes and their values."""
        plan = self.plan
        hessians, residuals = self._derivatives(self.train)
        gradients = self._gradients(hessians, residuals)
        blocks = self.columns.draw(self.rng)
        nodes, leaves, gains = grow(self.table, self.folds, gradients, blocks, plan)
        self.columns.record(blocks, gains)
        mass, total = (
            sum_by_slot(leaves[self.train], len(nodes.left), part, self.weights)
            for part in (hessians, residuals)
        )
        limit = tuning.MOST_LEAF_STEP * plan.rate if self.n_classes else np.inf
        values = np.clip(plan.rate * total / (mass + plan.ridge), -limit, limit)
        self.scores += values.take(leaves, axis=0)

        # Numbers may only look like IDs, so the trees take their trend first.
        is_late = len(self.trees) >= tuning.BOOSTING_PATIENCE
        due = [at for at in self.effects if is_late or at < self.n_categories]
        if due:
            # The effects see the residuals that the tree left, to first order.
            residuals -= hessians * values.take(leaves[self.train], axis=0)
        for at in due:
            # All the columns see the same residuals, so together they take one step.
            rate = min(plan.rate, 1 / len(due))
            self.scores += self.effects[at].step(hessians, residuals, rate)
        return nodes, values

    def _test_error(self) -> float:
        """Return the squared error, which no one row can swamp as it can a log loss."""
        test = slice(self.train.stop, None)
        errors = self.weights[test] @ np.square(self._derivatives(test)[1])
        return float(errors.sum() / self.weights[test].sum())

    def _derivatives(self, rows: slice) -> tuple[Floats, Floats]:
        """Return h and r, unweighted, each of shape (n_rows, n_scores)."""
        scores, y = self.scores[rows], self.y[rows]
        if self.n_classes is None:
            return np.ones_like(scores), y[:, None].astype(np.float32) - scores
        if self.n_classes == 2:
            chance = 0.5 + 0.5 * np.tanh(scores / 2)
            return chance * (1 - chance), y[:, None].astype(np.float32) - chance
        # This makes -p in place. Adding 1 at each row's true class then gives r.
        residuals = np.exp(np.clip(scores, -40, 40))
        residuals /= -_row_sums(residuals)
        hessians = residuals * (-1 - residuals)
        residuals.ravel()[np.arange(0, scores.size, scores.shape[1]) + y] += 1
        return hessians, residuals

    def _gradients(self, hessians: Floats, residuals: Floats) -> Gradients:
        """Draw training rows, and reduce each to its mean h and a few mixtures of r."""
        n_rows, n_scores = hessians.shape
        if n_scores > tuning.BOOSTING_OUTPUTS:
            mix = self.rng.normal(size=(n_scores, tuning.BOOSTING_OUTPUTS))
            residuals = product(residuals, np.linalg.qr(mix)[0].astype(np.float32))
        if n_scores > 1:
            hessians = _row_sums(hessians) / n_scores
        weights = self.weights[self.train]
        values = np.column_stack([one * weights for one in (*hessians.T, *residuals.T)])
        # A split at random gains about sum(w r^2) / sum(w h).
        noise = float(values[:, 1] @ residuals[:, 0] / (values[:, 0].sum() + 1))
        if self.plan.row_share == 1:
            return Gradients(self.train, values, noise)
        rows = np.flatnonzero(self.rng.random(n_rows) < self.plan.row_share)
        return Gradients(rows, values.take(rows, axis=0), noise)


def _row_sums(table: Floats) -> Floats:
    """Return a column of sums. `sum` is slow on short rows, and BLAS wakes threads."""
    return np.asarray(np.einsum("ij->i", table)[:, None])
