"""Measure how the mean of y varies with the values of one column, beyond the noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import fdtrc

from skib._utils.information import Floats, Indices
from skib._utils.joint import sum_rows

# More folds are pooled, which keeps most of their signal.
MAX_FOLDS = 10
# In a long table any effect is significant. It must also be worth a longer fit, and so
# hold this share of the variance of y.
_MIN_SHARE_OF_Y = 0.005
# The roughness of a code is about 1, and that of an amount with many values is near 0.
# Small measurements lie between: in letter and digits their median is under 0.4.
ROUGH = 0.7
# Over few steps, chance makes some codes smoother. Allow this many standard errors.
_MAX_ERRORS = 2.5
# Values that are in fewer folds than this on average recur too seldom to be learnt.
_MIN_FOLDS_PER_VALUE = 1.2
# With fewer steps between common values, even a straight trend is rough.
FEWEST_STEPS = 2.5


@dataclass(frozen=True)
class RowsByValue:
    """The rows that have a value in one column, grouped by that value and their fold.

    Attributes
    ----------
    to_pairs : sparse array of shape (n_pairs, n_rows)
        Sums weighted rows for each pair of a value and a fold.
    value_of_pair : ndarray of shape (n_pairs,)
        The place of each pair's value among the sorted values.
    pair_mass, mass : ndarray
        The weight of each pair, and of each value.
    step_mass : ndarray of shape (n_values - 1,)
        The precision of the difference between the means of neighbouring values.
    """

    to_pairs: sparse.coo_array
    value_of_pair: Indices
    pair_mass: Floats
    mass: Floats
    step_mass: Floats

    @cached_property
    def n_steps(self) -> float:
        """The effective number of steps (Kish): few if a few values hold most rows."""
        return float(self.step_mass.sum() ** 2 / (self.step_mass @ self.step_mass))


@dataclass(frozen=True)
class Effect:
    """How the mean of y varies with the value in one column, beyond the noise.

    Attributes
    ----------
    share : float
        The share of the variance of y that the values explain.
    roughness : float
        The variance between neighbouring values, over that between all values. This is
        half of von Neumann's ratio.
    error : float
        The standard error of a code's roughness.
    p_spread, p_jumps : float
        The chance that noise gives such a spread of the means, or such jumps.
    """

    share: float
    roughness: float
    error: float
    p_spread: float
    p_jumps: float

    def shows(self, p_value: float) -> bool:
        """Tell whether the column has an effect that matters."""
        return self.share >= _MIN_SHARE_OF_Y and self.p_spread < p_value

    @property
    def is_smooth(self) -> bool:
        """Whether it is clearly the effect of an amount."""
        return self.roughness < min(ROUGH / 2, 1 - _MAX_ERRORS * self.error)

    @property
    def is_partly_smooth(self) -> bool:
        """Whether neighbouring values are more alike than those of a code."""
        return self.roughness < max(ROUGH, 1 - _MAX_ERRORS * self.error)

    def is_rough(self, p_value: float) -> bool:
        """Tell whether it is the effect of a code."""
        is_sure = self.shows(p_value) and self.p_jumps < p_value
        return is_sure and self.roughness >= min(ROUGH, 1 - _MAX_ERRORS * self.error)


def rows_by_value(
    values: Floats, weights: Floats, folds: Indices
) -> RowsByValue | None:
    """Group the rows, unless too few of their values are common or recur.

    Values that are in only one fold are left out. Their noise cannot be measured, and
    is often larger than that of the others, as they are the extreme amounts.
    """
    # A missing value has the rank -1. A pair is coded as rank * MAX_FOLDS + fold.
    ranks = pd.factorize(values, sort=True)[0]
    rows = np.flatnonzero(ranks >= 0)
    all_pairs = pd.unique(ranks[rows] * MAX_FOLDS + folds[rows])
    n_folds = np.bincount(all_pairs // MAX_FOLDS)  # (n_values,)
    recurs = n_folds > 1
    if recurs.sum() <= FEWEST_STEPS or n_folds.mean() < _MIN_FOLDS_PER_VALUE:
        return None

    # Rank the values that recur anew, and weigh their pairs.
    rows = rows[recurs[ranks[rows]]]
    ranks = (np.cumsum(recurs) - 1)[ranks[rows]]
    pair_of_row, pairs = pd.factorize(ranks * MAX_FOLDS + folds[rows])
    value_of_pair = pairs // MAX_FOLDS
    pair_mass = np.bincount(pair_of_row, weights[rows]).astype(np.float64)
    mass = np.bincount(value_of_pair, pair_mass).astype(np.float64)
    step_mass = 1 / (1 / mass[1:] + 1 / mass[:-1])
    entries = weights[rows], (pair_of_row, rows)
    to_pairs = sparse.coo_array(entries, shape=(len(pairs), len(values)))
    grouped = RowsByValue(to_pairs, value_of_pair, pair_mass, mass, step_mass)
    return grouped if grouped.n_steps >= FEWEST_STEPS else None


def measure_effect(grouped: RowsByValue, targets: Floats, n_outputs: float) -> Effect:
    """Analyse the variance of the targets, between and within the values."""
    mass = grouped.mass
    step_mass = grouped.step_mass
    n_steps = len(step_mass)
    n_repeats = len(grouped.pair_mass) - len(mass)
    pair_sums = grouped.to_pairs @ targets  # (n_pairs, n_columns)
    means = sum_rows(pair_sums, grouped.value_of_pair) / mass[:, None]
    # Three sums of squares: between the folds of each value, which is noise; between
    # neighbouring values; and between all values.
    within = _squares(pair_sums, 1 / grouped.pair_mass) - _squares(means, mass)
    jumps = _squares(np.diff(means, axis=0), step_mass)
    spread = _squares(means - mass @ means / mass.sum(), mass)
    # What noise alone adds to either of the last two.
    chance = max(within * n_steps / n_repeats, 1e-12)
    # The variance of the true means, as estimated from all values and from neighbours.
    far = max(spread - chance, 1e-12) / (mass.sum() - mass @ mass / mass.sum())
    near = (jumps - chance) / (2 * step_mass.sum())
    # The degrees of freedom of the F tests.
    free_steps = n_outputs * n_steps
    free_repeats = n_outputs * n_repeats
    return Effect(
        share=spread - chance,
        roughness=float(near / far),
        error=(n_outputs * grouped.n_steps) ** -0.5,
        p_spread=fdtrc(free_steps, free_repeats, spread / chance),
        # Neighbouring steps share a value, which leaves 2/3 of their freedom.
        p_jumps=fdtrc(free_steps * 2 / 3, free_repeats, jumps / chance),
    )


def _squares(differences: Floats, mass: Floats) -> float:
    return float((mass @ np.square(differences)).sum())
