"""The bins of a column's pieces, however they were chosen, and the output of each."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import logit

from skib._bins.counting import Totals, Training
from skib._counts.shrinkage import shrink
from skib._utils.information import Floats, Indices

# A bin gets this / (p (1 - p)) samples of the prior p. That is about a normal prior on
# its weight of evidence, with the inverse of this as its variance.
_PRECISION = 1.0
# The mean of a number shrinks as the rate of two even classes does.
_EVEN_VARIANCE = 0.25
# Keeps the log odds finite in a fold that lacks a class.
_LEAST_SHARE = 1e-15


class Bins(NamedTuple):
    """Each piece's bin or -1, and each bin's totals and row of the output."""

    of: Indices
    n_ordinary: int
    totals: Totals
    woe: Floats


class Binning(NamedTuple):
    """The bins of all the training samples, and how a fold finds its own.

    Attributes
    ----------
    in_fold : callable
        Gives a fold's bins, from its totals by piece.
    max_relevance : float
        I(T;Y) in nats of the finest bins that differ by more than chance.
    is_capped : bool
        Whether a larger cap on the bins would have given more of them.
    """

    bins: Bins
    in_fold: Callable[[Totals], Bins]
    max_relevance: float = 0.0
    is_capped: bool = False


def weights_of_evidence(
    totals: Totals, training: Training, direction: int, n_ordinary: int
) -> Floats:
    """Return the shrunken output of each bin, and last the neutral output.

    For class k it is log P(t|k) / P(t|not k), and for a continuous y it is the mean.
    The first `n_ordinary` bins keep a trend in `direction`, unless that is 0.
    """
    # With two classes, a bin's score is its count of the second.
    sums = totals.counts if training.n_woes > 1 else totals.scores[:, None]
    outputs = np.zeros((len(totals) + 1, training.n_woes))
    # A single bin says nothing, and so keeps the neutral output exactly.
    if len(totals) > 1:
        sizes = totals.sizes[:, None]
        prior = sums.sum(axis=0) / sizes.sum()
        variance = _EVEN_VARIANCE if training.is_continuous else prior * (1 - prior)
        # A fold shrinks by as much as the whole, so that their outputs have one scale.
        share = sizes.sum() / training.n_observations
        strength = share * _PRECISION / np.maximum(variance, _LEAST_SHARE)
        means = shrink(sums, prior, strength, sizes)
        if direction and n_ordinary > 1:
            # A small bin at an end can shrink past its neighbour.
            ordinary = np.flatnonzero(sizes[:n_ordinary]), 0
            means[ordinary] = isotonic_regression(
                means[ordinary], weights=sizes[ordinary], increasing=direction > 0
            ).x
        if not training.is_continuous:
            # By Bayes' rule, the weight of evidence is the change in the log odds.
            means, prior = _log_odds(means), _log_odds(prior)
        outputs[:-1] = means - prior
    return training.to_y(outputs) if training.is_continuous else outputs


def _log_odds(shares: Floats) -> Floats:
    return logit(np.minimum(np.maximum(shares, _LEAST_SHARE), 1 - _LEAST_SHARE))
