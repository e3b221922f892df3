"""Effects of the levels of large categories, which boosting adds to its trees."""

from collections.abc import Iterable

import numpy as np

from skib._blend import tuning
from skib._blend.trees.binning import BinnedRows
from skib._blend.trees.grower import sum_by_slot
from skib._utils.information import Floats, Indices


def large_categories(bins: BinnedRows) -> dict[int, int]:
    """Return the number of levels of each column that has too many for trees alone."""
    sizes = [*bins.n_levels, *(bins.ids.max(axis=0) + 1)]
    return {at: size for at, size in enumerate(sizes) if size > tuning.FEW_LEVELS}


def telling_columns(
    columns: Iterable[Indices], residuals: Floats, weights: Floats
) -> Indices:
    """Return the places of the columns whose levels differ most, and beyond chance.

    Let T be a level's sum of w r, and V its sum of (w r)^2. If levels do not matter,
    T^2 - V has the mean 0, and a variance of about 2 V^2.
    """
    values = residuals * weights[:, None]
    values, ones = np.hstack([values, values**2]), np.ones_like(weights)
    scores = []
    for codes in columns:
        sums = sum_by_slot(codes, codes.max() + 1, values, ones).astype(np.float64)
        totals, variances = np.hsplit(sums, 2)
        spread = np.sqrt(2 * np.square(variances).sum()) + 1e-12
        scores.append((totals**2 - variances).sum() / spread)
    best = np.argsort(np.negative(scores), kind="stable")[: tuning.EFFECT_COLUMNS]
    return np.sort(best[np.take(scores, best) > tuning.EFFECT_Z_SCORE])


class LevelEffects:
    """A random effect for each level of one category, in each fold of a booster.

    Let H be a level's sum of w h, and T its sum of w r without its own effect. If the
    true effects have the variance v, then T has the variance v H^2 + noise H, and the
    effect's posterior mean is v T / (v H + noise). Each round estimates v anew.
    """

    def __init__(
        self,
        codes: Indices,
        folds: Indices,
        weights: Floats,
        observations: Floats,
        shape: tuple[int, int, int],
        limit: float,
    ) -> None:
        self.weights, self.limit = weights, limit
        # Separate observations add their variances, and copies of one their deviations.
        self.squares = weights**2 / observations
        # Shape: (n_folds, n_levels, n_scores). Later levels share the last effect.
        self.values = np.zeros(shape, dtype=np.float32)
        # Each row's pair of a fold and a level, as one number.
        self.slots = folds * shape[1] + np.minimum(codes, shape[1] - 1)

    def step(self, hessians: Floats, residuals: Floats, rate: float) -> Floats:
        """Move toward the posterior means, and return the change in each score."""
        effects = self.values.reshape(-1, hessians.shape[1])
        mass, totals = (
            sum_by_slot(self.slots[: len(part)], len(effects), part, self.weights)
            for part in (hessians, residuals)
        )
        totals += mass * effects
        noise = (self.squares @ residuals**2).sum() / (mass.sum() + 1e-6) + 1e-9
        # This is v, by the method of moments.
        between = max((totals**2 - noise * mass).sum() / ((mass**2).sum() + 1e-6), 0)
        # The 0.1 keeps the mean finite for a level whose Hessian has vanished.
        change = rate * (between * totals / (between * (mass + 0.1) + noise) - effects)
        change = np.clip(change, -self.limit * rate, self.limit * rate)
        effects += change
        return np.asarray(change.take(self.slots, axis=0))
