"""The fitted blend: rows become features, then members' scores, then one prediction."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from sklearn.utils import gen_batches

from skib._blend import tuning
from skib._blend.linear.scaling import DenseScaler, SparseScaler
from skib._blend.pooling import Pool, terms_of
from skib._blend.training import Member
from skib._blend.trees.binning import Binner
from skib._data.matrix import Matrix
from skib._utils.information import Floats
from skib._utils.parallel import run_jobs
from skib._utils.records import stored_as


@stored_as("Blend")
@dataclass(frozen=True)
class Blend:
    """The members that earned a weight, and the pool that joins their scores.

    Attributes
    ----------
    scaler, binner
        What makes the members' features. Each is None if no member reads it.
    weights : dict
        Each tried member's share of the blend. All are 0 if the rows tell nothing.
    """

    scaler: DenseScaler | SparseScaler | None
    binner: Binner | None
    members: tuple[Member, ...]
    pool: Pool
    weights: dict[str, float]

    def predict(self, matrix: Matrix, n_jobs: int | None) -> Floats:
        """Return each row's class probabilities, or its mean."""
        batches = gen_batches(len(matrix), tuning.BATCH_ROWS)
        jobs = (partial(self._predict, matrix, rows) for rows in batches)
        return np.concatenate(list(run_jobs(jobs, n_jobs, threads=True)))

    def _predict(self, matrix: Matrix, rows: slice) -> Floats:
        matrix = matrix.take(rows)
        scaled = self.scaler and self.scaler(matrix)
        bins = self.binner and self.binner(matrix)
        terms = []
        for member in self.members:
            scores = member.scores(bins if member.reads_bins else scaled)
            terms += terms_of(member, scores)
        return self.pool(terms, len(matrix))
