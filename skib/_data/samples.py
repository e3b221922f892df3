"""The training samples, checked, with their distinct rows in a canonical order."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skib._checks import check_weights
from skib._data.keys import Keys, Vocabulary
from skib._data.labels import as_vector, check_labels, factorize, sort_levels
from skib._data.tables import Cells, read_cells, take
from skib._information import Floats, Indices

# Out-of-sample P(Y|x) is held for every sample, in float32: 1 GB at this limit.
_MAX_SAMPLE_CLASSES = 250_000_000


@dataclass(frozen=True)
class Samples:
    """The samples with a positive weight.

    Attributes
    ----------
    present : ndarray of bool
        Which of the caller's samples these are.
    symbols : ndarray
        Each sample's distinct row, numbered in the order of `keys`.
    firsts : ndarray
        The first sample with each distinct row.
    """

    X: Any
    cells: Cells
    labels: Indices
    classes: NDArray[Any]
    weights: Floats
    groups: Indices | None
    present: NDArray[np.bool_]
    vocabulary: Vocabulary
    keys: Keys
    symbols: Indices
    firsts: Indices

    def __len__(self) -> int:
        return len(self.labels)

    def counts(self, bins: Indices, n_bins: int, rows: Any = slice(None)) -> Any:
        """Return the sparse table of label weights per bin, over some samples."""
        cells = (bins[rows], self.labels[rows])
        return sparse.csr_array(
            (self.weights[rows], cells), shape=(n_bins, len(self.classes))
        )


def read_samples(X: Any, y: Any, sample_weight: Any, groups: Any) -> Samples:
    """Check the labels, weights and groups that go with a checked table."""
    n_samples = X.shape[0]
    labels, classes = check_labels(y, n_samples)
    if n_samples * len(classes) > _MAX_SAMPLE_CLASSES:
        raise ValueError(
            f"{n_samples:,} samples of {len(classes):,} classes are over the memory "
            f"limit: samples times classes may be {_MAX_SAMPLE_CLASSES:,} at most. "
            "Fit on a subsample, or merge rare classes."
        )
    weights = check_weights(sample_weight, n_samples)
    if groups is not None:
        groups = sort_levels(*factorize(as_vector(groups, "groups")))[0]
        if len(groups) != n_samples or (groups < 0).any():
            raise ValueError(
                f"groups must name a group for each of the {n_samples} samples, with "
                "none missing."
            )
    present = weights > 0
    if not present.all():
        X, weights = take(X, np.flatnonzero(present)), weights[present]
        used, labels = np.unique(labels[present], return_inverse=True)
        classes = classes[used]
        if groups is not None:
            groups = np.unique(groups[present], return_inverse=True)[1]
    if groups is not None and not groups.any():
        raise ValueError(
            "All samples are in one group, so none can learn from another group. "
            "Pass at least two groups, or no groups."
        )
    cells = read_cells(X)
    vocabulary = Vocabulary.of(cells)
    keys, firsts, symbols = np.unique(
        vocabulary.keys(cells), return_index=True, return_inverse=True
    )
    return Samples(
        X,
        cells,
        labels,
        classes,
        weights,
        groups,
        present,
        vocabulary,
        keys,
        symbols,
        firsts,
    )
