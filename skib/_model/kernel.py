"""The kernel member: a ridge regression on likeness to some of the rows."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular
from sklearn.utils import gen_batches

from skib._information import Floats, Indices
from skib._model.ridge import Features, best_penalty, fold_moments
from skib._model.task import CrossFit, Task, to_dense

_MAX_CENTRES = 1000
_MAX_STORED = 1_000_000


@dataclass(frozen=True)
class KernelMember:
    """A weighted sum of Matérn kernels around `centres`."""

    reads_bins: ClassVar[bool] = False
    gives_probabilities: ClassVar[bool] = False

    centres: Any
    width: float
    coefficients: Floats
    offsets: Floats

    def scores(self, features: Any) -> Floats:
        """Return the scores of rows."""
        centres = self.centres.astype(np.float64)
        scores = np.empty((features.shape[0], len(self.offsets)))
        for rows in gen_batches(len(scores), 256):
            likeness = _matern(_squares(_squash(features[rows]), centres), self.width)
            scores[rows] = likeness @ self.coefficients
        return scores + self.offsets


def fit_kernel(features: Features, task: Task, rng: np.random.Generator) -> CrossFit:
    """Fit in the span of the first rows, which is the Nyström method."""
    centres = _squash(features(np.arange(min(len(task.y), _MAX_CENTRES))))
    per_centre = centres.size / centres.shape[0] + 2 * task.width
    stored = centres[: max(int(_MAX_STORED / per_centre), 20)].astype(np.float32)
    centres = stored.astype(np.float64)
    squares = _squares(centres, centres)
    width = float(squares.mean()) or 1.0
    among = _matern(squares, width) + 1e-6 * np.eye(len(squares))
    whiten = solve_triangular(cholesky(among), np.eye(len(among)))

    def mapped(rows: Indices) -> Floats:
        return _matern(_squares(_squash(features(rows)), centres), width) @ whiten

    moments = fold_moments(mapped, task, 20_000)
    _, solved = best_penalty(mapped, task, moments, 0.1)
    members = [
        KernelMember(stored, width, whiten @ coefficients, -fold.x @ coefficients)
        for fold, coefficients in zip(moments, solved, strict=True)
    ]
    return CrossFit(members[-1], members[:-1])


def _squash(features: Any) -> Any:
    """Draw the tails in, so that no one column decides a distance."""
    halved = features / 2
    return 2 * (halved.arcsinh() if sparse.issparse(halved) else np.arcsinh(halved))


def _squares(rows: Any, centres: Any) -> Floats:
    """Return the squared distances."""
    squares = to_dense(rows @ centres.T)
    squares *= -2
    squares += (rows * rows).sum(axis=1)[:, None]
    squares += (centres * centres).sum(axis=1)
    return np.maximum(squares, 0, out=squares)


def _matern(squares: Floats, width: float) -> Floats:
    distances = np.sqrt(squares * (3 / width))
    return (1 + distances) * np.exp(-distances)
