"""The levels of one categorical column, with their label counts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skib._contingency import count_pairs
from skib._data.labels import factorize, join_levels
from skib._estimators.grouping import Batch
from skib._information import Floats, Indices, normalize
from skib._model.shrinkage import fit_strength, shrink, shrunk_table


@dataclass(frozen=True)
class Levels:
    """The sorted levels that have any weight. If one is missing, it is last, as NaN.

    Attributes
    ----------
    strength : float
        The weight of the prior in each level's P(Y|x).
    n_samples : int
        The samples counted so far.
    """

    values: NDArray[Any]
    counts: Floats
    strength: float
    n_samples: int

    @property
    def named(self) -> NDArray[Any]:
        """The levels other than missing."""
        return self.values[~pd.isna(self.values)]

    def conditional(self, counts: Floats) -> Floats:
        """Return the shrunk P(Y|x) for rows of label counts."""
        return shrink(counts, normalize(self.counts.sum(axis=0)), self.strength)

    def joint(self) -> Floats:
        """Return the shrunk table of counts."""
        return shrunk_table(self.counts, self.strength)

    def codes(self, column: Any) -> Indices:
        """Return the place of each value among the levels, or -1 if it is new."""
        codes, found = _read(column)
        places = {level: place for place, level in enumerate(self.named)}
        missing = len(places) if len(places) < len(self.values) else -1
        return np.array([*(places.get(level, -1) for level in found), missing])[codes]


def count_levels(
    column: Any, batch: Batch, n_classes: int, earlier: Levels | None
) -> tuple[Levels, Indices]:
    """Add a batch to the earlier counts. Also return the batch's codes."""
    codes, found = _read(column)
    known = found[:0] if earlier is None else earlier.named
    values, old_places, places = join_levels(known, found)
    codes = np.append(places, len(values))[codes]
    counts = count_pairs(
        codes, batch.labels, batch.weights, (len(values) + 1, n_classes)
    )
    n_samples = int(np.count_nonzero(batch.weights))
    if earlier is not None:
        rows = np.append(old_places, len(values))[: len(earlier.values)]
        counts[np.ix_(rows, batch.earlier)] += earlier.counts
        n_samples += earlier.n_samples
    used = counts.any(axis=1)
    # Weights that average under 1 are shares, not counts: each sample is still one.
    scale = min(1.0, counts.sum() / n_samples)
    strength = scale * fit_strength(counts[used] / scale)
    levels = Levels(np.append(values, np.nan)[used], counts[used], strength, n_samples)
    return levels, np.where(used, np.cumsum(used) - 1, -1)[codes]


def _read(column: Any) -> tuple[Indices, NDArray[Any]]:
    """Return codes, and the values as Python objects, which compare across dtypes."""
    codes, found = factorize(column)
    if found.dtype.kind in "mM":
        return codes, pd.Index(found).astype(object).to_numpy()
    return codes, found.astype(object)
