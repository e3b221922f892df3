"""Choose the columns and the bins that a round of boosting searches."""

import numpy as np

from skib._blend import tuning
from skib._blend.arrays import Bytes
from skib._blend.trees.binning import LAST_BIN
from skib._blend.trees.grower import ColumnBlock, Gradients, sum_by_slot
from skib._utils.information import Floats


class ColumnDraw:
    """Draws columns of a table of bytes, whose numbers come before its categories.

    Attributes
    ----------
    sizes : ndarray of shape (n_columns,)
        The bytes that a column tells apart. Larger ones count as the last.
    gains, draws : ndarray of shape (n_columns,)
        Fading sums of each column's share of a round's gain, and of its rounds.
    """

    def __init__(self, table: Bytes, n_numeric: int, plan: tuning.BoostingPlan) -> None:
        self.plan, total = plan, table.shape[1]
        wanted = max(int(tuning.COLUMN_SHARE * total) + 1, tuning.LEAST_COLUMNS)
        self.count = min(wanted, total, plan.n_columns)
        self.is_numeric = np.arange(total) < n_numeric
        self.sizes = table.max(axis=0).astype(np.intp) + 1
        for column in np.flatnonzero(self.sizes * ~self.is_numeric > tuning.FEW_LEVELS):
            counts = np.bincount(table[:, column], minlength=256)[:LAST_BIN]
            self.sizes[column] = (
                counts > tuning.RARE_LEVEL_SHARE * len(table)
            ).sum() + 1
        self.gains, self.draws = np.zeros(total), np.ones(total)
        self.follows_gains = False

    def follow_gains(self, table: Bytes, gradients: Gradients) -> None:
        """Favour the columns that have gained, starting from a screen of each alone."""
        self.follows_gains, total = True, len(self.sizes)
        rows = table[gradients.rows][: max(tuning.SCREEN_ENTRIES // total, 500)]
        # Neighbouring numbers can share a bin, but levels have no neighbours.
        most = tuning.FEW_LEVELS
        levels = np.minimum(self.sizes, most)
        n_bins = np.where(self.is_numeric, tuning.SCREEN_BINS, levels)
        scales = np.where(self.is_numeric, n_bins / self.sizes, 1)
        bins = np.minimum(rows * scales, n_bins - 1)
        slots = bins.astype(np.int32) + most * np.arange(total, dtype=np.int32)
        ones, values = np.ones(slots.size, np.float32), gradients.values[: len(rows)]
        sums = sum_by_slot(slots, most * total, values, ones)
        gains = np.square(sums[:, 1:]).sum(axis=1) / (sums[:, 0] + 1)
        # Noise gains the same in each bin, so columns are compared by the bin.
        gains = gains.reshape(total, -1).sum(axis=1) / n_bins
        # The median column shows what noise gains.
        excess = np.maximum(gains - np.median(gains), 0) ** 2
        self.gains += excess / (excess.sum() + 1e-12)

    def draw(self, rng: np.random.Generator) -> list[ColumnBlock]:
        """Return a round's columns, in blocks of one kind and a like number of bins."""
        means = self.gains / np.maximum(self.draws, 1)
        appeal = np.sqrt(means + tuning.EXPLORATION * means.mean() + 1e-12)
        # The smallest keys are a draw without replacement, in proportion to `appeal`.
        keys = rng.exponential(size=len(means)) / appeal
        if self.follows_gains and len(means) > 3 * self.count:
            # Chance alone would seldom bring the few useful columns together.
            keys[np.argsort(-means, kind="stable")[: self.count // 2]] = 0
        places = np.argsort(keys, kind="stable")[: self.count]
        places = places[np.argsort(-means[places], kind="stable")]
        sizes, is_numeric = self.sizes[places], self.is_numeric[places]
        is_long = sizes > np.where(is_numeric, self.plan.n_bins, tuning.FEW_LEVELS)
        # Past the best few, a long numeric column merges `step` bytes into each bin.
        # The edges shift at random, so that over the rounds every cut is tried.
        is_coarse = is_long & is_numeric
        is_coarse &= np.cumsum(is_coarse) > self.plan.n_fine_columns
        step = np.where(is_coarse, sizes // self.plan.n_bins + 1, 1)[:, None]
        values = np.minimum(np.arange(256), sizes[:, None] - 1)
        bins = (values + rng.integers(step)) // step
        kinds = 2 * is_numeric + (is_long & ~is_coarse)
        return [
            ColumnBlock(places[kinds == kind], bins[kinds == kind], is_ordered=kind > 1)
            for kind in sorted(set(kinds.tolist()))
        ]

    def record(self, blocks: list[ColumnBlock], gains: Floats) -> None:
        """Note what each column gained in a round that searched these blocks."""
        if not self.follows_gains:
            return
        self.gains = tuning.GAIN_DECAY * self.gains + gains / (gains.sum() + 1e-12)
        self.draws *= tuning.GAIN_DECAY
        for block in blocks:
            self.draws[block.places] += 1
