"""Tell a column of measurements from one of codes."""

from typing import Any

import numpy as np
import pandas as pd

from skib._counts.shrinkage import shrink
from skib._data.cells.doubts import doubt_about_words
from skib._data.tables import narrow
from skib._groups.levels import LevelCounts
from skib._utils.information import Floats, mutual_information, normalize
from skib._utils.joint import sum_rows

# Up to this many numbers, such as ratings or shoe sizes, serve well as levels.
_FEW_LEVELS = 20
# This many ranges show a trend or a hump, and have many samples each.
_N_RANGES = 8
# By chance, ranges gain half a nat of log likelihood per degree of freedom. Twice that
# and this margin are passed by at most about one column of codes in 50,000.
_MARGIN = 10


def are_measurements(column: Any, levels: LevelCounts) -> bool:
    """Tell whether a column holds many numbers or dates whose order matters.

    Fractions are measurements. Whole numbers and dates may be codes, so they count
    only if a few ranges of them say over twice as much about y as the levels do.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    present = ~pd.isna(levels.values)
    if np.count_nonzero(present) <= _FEW_LEVELS:
        return False
    # Digits alone may be codes, but texts such as "$1,243.56" or "12 kg" are not.
    texts = [text for text in levels.values if isinstance(text, str)]
    words, n_cells = (
        [text for text in texts if not text.isdigit()],
        levels.tally.n_samples,
    )
    if doubt_about_words(words, n_cells, n_cells):
        return True
    values = narrow(levels.values[present])
    if values.dtype.kind == "f" and (values != np.floor(values)).any():
        return True
    if values.dtype.kind not in "iuf" and column.dtype.kind not in "mM":
        return False
    counts = levels.tally.plain[present]
    sizes = counts.sum(axis=1)
    ranges = (_N_RANGES * (np.cumsum(sizes) - sizes) / sizes.sum()).astype(np.intp)
    ranges = np.minimum(ranges, _N_RANGES - 1)
    chance = ((_N_RANGES - 1) * (counts.shape[1] - 1) + _MARGIN) / sizes.sum()
    in_order = mutual_information(sum_rows(counts, ranges, _N_RANGES)) - chance
    return in_order > 2 * max(0, _held_out_information(counts, levels.strength))


def _held_out_information(counts: Floats, strength: float) -> float:
    """Return what the other samples of its level say about a sample's label."""
    rows, labels = np.nonzero(counts)
    cells = counts[rows, labels]
    prior = normalize(counts.sum(axis=0))[labels]
    # P(y|x) for a sample's label, with that one sample taken out of its level.
    others = np.maximum(counts.sum(axis=1)[rows] - 1, 0)
    held_out = shrink(np.maximum(cells - 1, 0), prior, strength, others)
    return float(np.average(np.log(held_out / prior), weights=cells))
