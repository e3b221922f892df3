"""The GAS paper's models, each a joint table with its closed-form R(I)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from skib._utils.checks import check_count, check_number
from skib._utils.information import Floats, describe, entropy, exceeds

__all__ = ["Model", "bernoulli", "block", "gaussian"]


@dataclass(frozen=True, eq=False)
class Model:
    """A joint distribution whose curve is known in closed form, in nats.

    Attributes
    ----------
    joint : ndarray of shape (n_rows, n_labels)
        P(X,Y).
    max_relevance : float
        I(X;Y).

    See Also
    --------
    bernoulli : A fair bit, seen with noise.
    gaussian : A normal signal, seen with noise.
    block : A model whose curve is straight.

    References
    ----------
    L. Chen et al., "Information Bottleneck Revisited: Posterior Probability
    Perspective with Optimal Transport", arXiv 2308.11296, 2023.

    Examples
    --------
    >>> from skib.datasets import block
    >>> block().rate([0.25, 0.5])
    array([0.25, 0.5 ])
    """

    joint: Floats = field(repr=False)
    max_relevance: float
    _rate: Callable[[float], float] = field(repr=False)

    def rate(self, I: ArrayLike) -> Any:
        """Return R(I), the least I(X;T) that keeps I(T;Y) >= I.

        Parameters
        ----------
        I : float or array-like
            Thresholds in nats, from 0 to `max_relevance`.

        Returns
        -------
        float or ndarray
            The rates in nats, in the shape of `I`.
        """
        thresholds = np.asarray(I, dtype=np.float64)
        rates = np.empty_like(thresholds)
        for index, threshold in np.ndenumerate(thresholds):
            if not threshold >= 0 or exceeds(threshold, self.max_relevance):
                most = describe(self.max_relevance, "nat")
                raise ValueError(f"I must be from 0 to {most}; got {threshold}.")
            kept = min(float(threshold), self.max_relevance)
            rates[index] = self._rate(kept) if kept > 0 else 0.0
        return rates if rates.ndim else float(rates)


def bernoulli(flip: float = 0.15) -> Model:
    """Return the model in which X is a fair bit and Y is X, sometimes flipped.

    R(I) = log 2 - H(v), where H(v (1 - flip) + (1 - v) flip) = log 2 - I.

    Parameters
    ----------
    flip : float, default=0.15
        The probability that Y differs from X, from 0 to 0.5.

    Returns
    -------
    Model
        With a 2 x 2 table.

    See Also
    --------
    gaussian : A normal signal, seen with noise.
    block : A model whose curve is straight.

    References
    ----------
    L. Chen et al., "Information Bottleneck Revisited: Posterior Probability
    Perspective with Optimal Transport", arXiv 2308.11296, 2023.

    Examples
    --------
    >>> from skib.datasets import bernoulli
    >>> round(bernoulli().rate(0.0823), 6)
    0.173605
    """
    check_number("flip", flip)
    if flip > 0.5:
        raise ValueError(f"flip must be from 0 to 0.5; got {flip}. Use 1 - flip.")
    joint = np.array([[1 - flip, flip], [flip, 1 - flip]]) / 2
    return Model(joint, _capacity(flip), partial(_bernoulli_rate, flip))


def _capacity(flip: float) -> float:
    return math.log(2) - entropy(np.array([flip, 1 - flip]))


def _bernoulli_rate(flip: float, threshold: float) -> float:
    noise = brentq(lambda u: _capacity(u) - threshold, flip, 0.5, xtol=1e-16)
    return _capacity((noise - flip) / (1 - 2 * flip))


def gaussian(snr: float = 1.0, *, n_points: int = 100, limit: float = 10.0) -> Model:
    """Return the model X = sqrt(snr) Y + noise, with standard normal Y and noise.

    R(I) = -log(((1 + snr) exp(-2 I) - 1) / snr) / 2. That is the curve of the
    continuous model. The table follows it while the grid is fine and wide enough,
    and parts from it near I(X;Y), where the continuous rate is infinite.

    Parameters
    ----------
    snr : float, default=1.0
        The signal-to-noise ratio.
    n_points : int, default=100
        The number of grid points for X and for Y.
    limit : float, default=10.0
        The grid covers [-limit, limit).

    Returns
    -------
    Model
        With an `n_points` x `n_points` table.

    See Also
    --------
    bernoulli : A fair bit, seen with noise.
    block : A model whose curve is straight.

    References
    ----------
    L. Chen et al., "Information Bottleneck Revisited: Posterior Probability
    Perspective with Optimal Transport", arXiv 2308.11296, 2023.

    Examples
    --------
    >>> from skib.datasets import gaussian
    >>> round(gaussian().rate(0.2), 6)
    0.538464
    """
    check_number("snr", snr)
    check_count("n_points", n_points)
    check_number("limit", limit)
    if limit == 0:
        raise ValueError("limit must be above 0: the grid covers [-limit, limit).")
    grid = np.linspace(-limit, limit, n_points, endpoint=False)
    exponent = -(grid**2 + (grid[:, None] - math.sqrt(snr) * grid) ** 2) / 2
    with np.errstate(under="ignore"):
        density = np.exp(exponent - exponent.max())
        joint = density / density.sum()
    return Model(joint, math.log1p(snr) / 2, partial(_gaussian_rate, snr))


def _gaussian_rate(snr: float, threshold: float) -> float:
    share = math.expm1(math.log1p(snr) - 2 * threshold) / snr
    return -math.log(share) / 2 if share > 0 else math.inf


def block(n_blocks: int = 2, block_size: int = 2) -> Model:
    """Return a block-diagonal model, whose curve is the straight line R(I) = I.

    Parameters
    ----------
    n_blocks : int, default=2
        The number of blocks. I(X;Y) is its logarithm.
    block_size : int, default=2
        The rows, and the columns, in each block.

    Returns
    -------
    Model
        By default with the paper's 4 x 4 table.

    See Also
    --------
    bernoulli : A fair bit, seen with noise.
    gaussian : A normal signal, seen with noise.

    References
    ----------
    L. Chen et al., "Information Bottleneck Revisited: Posterior Probability
    Perspective with Optimal Transport", arXiv 2308.11296, 2023.

    Examples
    --------
    >>> from skib.datasets import block
    >>> 8 * block().joint
    array([[1., 1., 0., 0.],
           [1., 1., 0., 0.],
           [0., 0., 1., 1.],
           [0., 0., 1., 1.]])
    """
    check_count("n_blocks", n_blocks)
    check_count("block_size", block_size)
    cells = np.kron(np.eye(n_blocks), np.ones((block_size, block_size)))
    return Model(np.asarray(cells / cells.sum(), np.float64), math.log(n_blocks), float)
