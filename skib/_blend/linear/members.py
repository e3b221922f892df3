"""The fitted members that read scaled numbers."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse
from scipy.special import softmax
from sklearn.utils import gen_batches

from skib._blend.arrays import Numbers
from skib._blend.training import to_dense
from skib._utils.information import Floats
from skib._utils.records import stored_as


@stored_as("LinearMember")
@stored_as("WideLinearMember")
@dataclass(frozen=True)
class LinearMember:
    """A linear function of the scaled features, or the softmax of one.

    Attributes
    ----------
    coefficients : ndarray or CSR array of shape (n_features, n_outputs)
        Only the largest, if they are many.
    rarity : ndarray of shape (n_features,), or None
        If given, rows are first read as documents, by `as_documents`.
    """

    reads_bins: ClassVar[bool] = False

    coefficients: Numbers
    offsets: Floats
    gives_probabilities: bool = False
    rarity: Floats | None = None

    def scores(self, features: Numbers) -> Floats:
        """Return the scores of rows."""
        features = as_documents(features, self.rarity)
        scores = to_dense(features @ self.coefficients) + self.offsets
        return softmax(scores, axis=1) if self.gives_probabilities else scores


def as_documents(x: sparse.csr_array, rarity: Floats | None) -> Numbers:
    """Return TF-IDF rows: counts damped, times their rarity, scaled to unit length."""
    if rarity is None:
        return x
    values = np.arcsinh(x.data) * rarity[x.indices]
    rows = np.repeat(np.arange(x.shape[0]), np.diff(x.indptr))
    values /= np.sqrt(np.bincount(rows, values**2) + 1e-30)[rows]
    return sparse.csr_array((values, x.indices, x.indptr), shape=x.shape)


@stored_as("KernelMember", bandwidth="width")
@dataclass(frozen=True)
class KernelMember:
    """A weighted sum of the `Kernel` between the squashed row and each centre.

    Attributes
    ----------
    centres : float32 ndarray or CSR array of shape (n_centres, n_features)
        Squashed training rows.
    coefficients : ndarray of shape (n_centres, n_outputs)
    """

    reads_bins: ClassVar[bool] = False
    gives_probabilities: ClassVar[bool] = False

    centres: Numbers
    bandwidth: float
    coefficients: Floats
    offsets: Floats

    def scores(self, features: Numbers) -> Floats:
        """Return the scores of rows."""
        kernel = Kernel(self.centres, self.bandwidth)
        scores = np.empty((features.shape[0], len(self.offsets)))
        # A small batch of kernel values stays in the cache.
        for rows in gen_batches(len(scores), 512):
            scores[rows] = kernel(squash(features[rows])) @ self.coefficients
        return scores + self.offsets


def squash(features: Numbers) -> Numbers:
    """Return arcsinh(x / 2), whose short tails let no one column decide a distance."""
    halved = features / 2
    return np.arcsinh(halved) if isinstance(halved, np.ndarray) else halved.arcsinh()


class Kernel:
    """The function 1 / (1 + |row - centre|^2 / bandwidth), for each of some centres.

    It is a mixture of Gaussians of all bandwidths, so its own matters little.
    """

    def __init__(self, centres: Numbers, bandwidth: float) -> None:
        self.centres, self.bandwidth = centres.astype(np.float64), bandwidth
        self.norms = 1 + (self.centres * self.centres).sum(axis=1) / bandwidth

    def __call__(self, rows: Numbers) -> Floats:
        # |r - c|^2 = |r|^2 - 2 r.c + |c|^2, which also suits sparse rows.
        result = to_dense((rows * (-2 / self.bandwidth)) @ self.centres.T)
        result += (rows * rows).sum(axis=1)[:, None] / self.bandwidth
        result += self.norms
        return np.reciprocal(result, out=result)
