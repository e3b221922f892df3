"""Predict with the calibrated forest of format 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import softmax

from skib._blend.calibration import curves
from skib._storage.format1.cells import CellsV1, VocabularyV1
from skib._utils.information import Floats, Indices, normalize
from skib._utils.records import stored_as

_ONE_HOT_LEVELS = 32


@stored_as("CalibrationV1")
@dataclass(frozen=True)
class CalibrationV1:
    """A softmax over three rising functions of each score, and any coupling."""

    weights: Floats
    offsets: Floats
    coupling: Floats | None

    def __call__(self, scores: Floats) -> Floats:
        logits = np.zeros(scores.shape) + self.offsets
        for weight, curve in zip(self.weights, curves(scores), strict=True):
            logits += weight * curve
        if self.coupling is not None:
            logits += np.sqrt(scores, dtype=np.float64) @ self.coupling
        return softmax(logits, axis=1)


@stored_as("DesignV1")
@dataclass(frozen=True)
class DesignV1:
    """The float32 features that the trees split on.

    A column of words gives one feature per common level, one for missing, and where
    there are many levels also the level's rank and frequency. The `kept` features are
    shifted by `offsets` and scaled by powers of two.
    """

    is_sparse: bool
    kept: Indices
    exponents: Indices
    offsets: Floats
    frequencies: dict[int, Floats]

    def matrix(self, cells: CellsV1) -> Any:
        """Return the features: sparse if and only if the training table was."""
        if not self.is_sparse:
            raw = self._raw(cells)[:, self.kept]
            return np.ascontiguousarray(_scaled(raw - self.offsets, self.exponents))
        matrix = sparse.csr_array(cells.numbers, dtype=np.float64)[:, self.kept]
        # Trees take no NaN in sparse input, so it goes below every scaled value.
        values = _scaled(matrix.data, self.exponents[matrix.indices])
        arrays = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
        return sparse.csr_array(
            (np.nan_to_num(values, nan=-2048), *arrays), matrix.shape
        )

    def _raw(self, cells: CellsV1) -> Floats:
        numbers = cells.numbers
        numbers = (
            numbers.toarray() if sparse.issparse(numbers) else numbers.astype(float)
        )
        parts: list[Any] = [numbers]
        for position, frequencies in self.frequencies.items():
            codes = cells.codes.get(position, np.full(len(cells), -1))
            n_words = np.count_nonzero(frequencies)
            ranked = np.argsort(-frequencies, kind="stable")
            parts.append(codes[:, None] == ranked[: min(n_words, _ONE_HOT_LEVELS)])
            parts.append((codes == -1) & np.isnan(numbers[:, position]))
            if n_words > _ONE_HOT_LEVELS:
                parts += [codes, np.append(frequencies, [0, 0])[codes]]
        for position, spelled in cells.spelled.items():
            np.copyto(numbers[:, position], spelled, where=~np.isnan(spelled))
        return np.column_stack(parts)


def _scaled(values: Floats, exponents: Any) -> Floats:
    with np.errstate(over="ignore", under="ignore"):
        return np.clip(np.ldexp(values, 10 - exponents), -1e30, 1e30).astype(np.float32)


@stored_as("ForestV1")
@dataclass(frozen=True)
class ForestV1:
    """scikit-learn's trees, and the label distribution at each node of each, stacked.

    It stands where a `BlendedClassifier` holds its `FittedBlend`.
    """

    vocabulary: VocabularyV1
    design: DesignV1
    trees: tuple[Any, ...]
    leaves: Any
    calibration: CalibrationV1

    def read(self, X: Any) -> CellsV1:
        """Read a checked table."""
        return self.vocabulary.read(X, respell=True)

    def count_unfamiliar(self, cells: CellsV1) -> int:
        """Return 0: format 1 did not record which values a column should have."""
        return 0

    def predict(self, cells: CellsV1, n_jobs: int | None) -> Floats:
        """Return each row's class probabilities."""
        matrix = self.design.matrix(cells)
        starts = np.cumsum([0, *(tree.tree_.node_count for tree in self.trees)])
        nodes = np.array([tree.apply(matrix, check_input=False) for tree in self.trees])
        nodes = nodes.T + starts[:-1]
        bounds = np.arange(len(nodes) + 1) * len(self.trees)
        reached = sparse.csr_array(
            (np.ones(nodes.size, np.float32), nodes.ravel(), bounds),
            shape=(len(nodes), starts[-1]),
        )
        return self.calibration(normalize((reached @ self.leaves).toarray()))
