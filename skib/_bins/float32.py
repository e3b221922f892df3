"""Let a number keep its bin when it passes through float32.

On its way to a model, 0.7 may become a float32, which widens to 0.699999988 and prints
as 0.7. So a cut or a special value stands for a span: all the numbers that round to the
same float32. There are two exceptions.

- From 2 ** 24 on, float32 skips whole numbers. The span then reaches only as far as the
  value's own float32, so that 19,999,999 stays below a cut at 20,000,000.
- A tie is a float32 that several training values round to, in a column that needs them
  apart, such as one of Unix seconds. A value that rounds to a tie stands for itself.
"""

import numpy as np
from numpy.typing import NDArray

from skib._data.cells.keys import EXACT_SINGLES, as_single, fits_single
from skib._utils.information import Floats

# A column's spread leaves out this share of its distinct values at each end, as a few
# outliers would hide how close the others lie.
_OUTER_SHARE = 0.15
# A column has a few hundred pieces at most. So where a step of float32 is below this
# share of the spread, no bin needs finer digits.
_NEGLIGIBLE_STEP = 1e-3


def last_alike(numbers: Floats | float, toward: float) -> Floats:
    """Return the last double toward an infinity that rounds as each number does."""
    singles = as_single(numbers)
    with np.errstate(all="ignore"):
        neighbours = np.nextafter(singles, np.float32(toward))
        halfway = (singles.astype(np.float64) + neighbours) / 2
        # A number halfway between two float32 rounds to the even one.
        is_alike = as_single(halfway) == singles
        return np.where(is_alike, halfway, np.nextafter(halfway, -toward))


def spans(numbers: Floats, ties: Floats) -> tuple[Floats, Floats]:
    """Return the least and the greatest double that each number stands for."""
    singles = as_single(numbers)
    forms = np.array([numbers, singles, singles.astype(str).astype(np.float64)])
    is_large = np.abs(numbers) >= EXACT_SINGLES
    lows = np.where(is_large, forms.min(axis=0), last_alike(numbers, -np.inf))
    highs = np.where(is_large, forms.max(axis=0), last_alike(numbers, np.inf))
    is_exact = np.isin(singles, ties) | ~fits_single(singles)
    return np.where(is_exact, numbers, lows), np.where(is_exact, numbers, highs)


def find_twins(values: Floats) -> tuple[NDArray[np.bool_], Floats]:
    """Tell which sorted values are only another rounding of the one before them.

    No cut parts such twins as 0.3 and 0.1 + 0.2. Also return the ties.
    """
    singles = as_single(values)
    is_twin = np.zeros(len(values), dtype=bool)
    alike = np.flatnonzero(singles[1:] == singles[:-1]) + 1
    alike = alike[fits_single(singles[alike])]
    if len(alike):
        n_outer = int(_OUTER_SHARE * len(values))
        spread = float(values[-1 - n_outer]) - float(values[n_outer])
        sizes = np.abs(singles[alike]).astype(np.float64)
        steps = sizes * np.finfo(np.float32).eps
        is_twin[alike] = (sizes < EXACT_SINGLES) & (steps < _NEGLIGIBLE_STEP * spread)
    ties = singles[alike[~is_twin[alike]]]
    return is_twin, ties.astype(np.float64)
