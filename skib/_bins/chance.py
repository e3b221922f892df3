"""How much information chance alone would show, in nats of total log likelihood.

Twice the gain of a split that was fixed beforehand is chi-squared. Cuts that were
chosen on the labels gain more, so they are tested against all that could be chosen.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from skib._counts.shrinkage import likelihood_gain
from skib._utils.information import TINY, Floats, normalize, safe_log, xlogx

# The share of noise columns that get more than one bin. An ordered column has two
# tests, of its cuts and of its trend, and each takes half.
_FALSE_ALARMS = 0.02
# The share of noise columns in which a level stands out. It is small, as such a level
# is not shrunk at all, and as it adds to the false alarms above.
_FALSE_STANDOUTS = 0.001
# Neighbouring cuts split almost alike, so two candidates count as one free choice.
_CHOICES_PER_CANDIDATE = 0.5
# A fixed cut gains half a nat per parameter by chance. It is charged that, and this
# much of the log of the number of candidates for the search. A reversal of the trend is
# charged that whole log: most real columns have few, and a bump of noise has two.
_SEARCH_CHARGE = 0.1


def gain(counts: Floats) -> float:
    """Return the log likelihood that a table's rows gain over its total."""
    sizes = counts.sum(axis=1)
    # N I(T;Y) = -N H(Y|T) + N H(Y).
    within = xlogx(counts).sum() - xlogx(sizes).sum()
    pooled = xlogx(counts.sum(axis=0)).sum() - xlogx(sizes.sum())
    return max(0.0, float(within - pooled))


def charge(n_cuts: int, n_turns: int, n_candidates: int, n_labels: int) -> float:
    """Return how much of the gain of some cuts is put down to chance."""
    searches = _SEARCH_CHARGE * n_cuts + n_turns
    return n_cuts * (n_labels - 1) / 2 + searches * math.log(n_candidates)


def bins_differ(counts: Floats, n_candidates: int = 0) -> bool:
    """Tell whether bins differ by more than chance, given their cuts' candidates."""
    n_cuts = len(counts) - 1
    share = _FALSE_ALARMS
    if n_candidates > 1:
        # Bonferroni's bound, over all the sets of cuts that could have been chosen.
        n_choices = math.comb(n_candidates, n_cuts) * _CHOICES_PER_CANDIDATE**n_cuts
        share /= 2 * max(n_choices, 1)
    return 2 * gain(counts) > _critical(n_cuts * (_n_labels(counts) - 1), share)


def _critical(freedom: int, share: float) -> float:
    """Return the chi-squared statistic that this share of noise exceeds."""
    return float(chdtri(freedom, share)) if freedom > 0 else math.inf


def has_trend(counts: Floats) -> bool:
    """Tell whether the labels differ in their mean rank, by Kruskal and Wallis' test.

    It finds a weak and steady trend that no single cut would prove.
    """
    sizes, totals = counts.sum(axis=1), counts.sum(axis=0)
    # Each row's middle rank, as a share of the samples and centred on 0.
    ranks = (np.cumsum(sizes) - sizes / 2) / sizes.sum() - 0.5
    # The spread of the labels' mean ranks, over the variance, is chi-squared.
    between = ((ranks @ counts) ** 2 / np.maximum(totals, TINY)).sum()
    variance = sizes @ ranks**2 / sizes.sum()
    critical = _critical(_n_labels(counts) - 1, _FALSE_ALARMS / 2)
    return bool(between > variance * critical)


def levels_differ(counts: Floats, strength: float) -> bool:
    """Tell whether levels fit this shrinkage better than chance would make them.

    The gain over an infinite strength is the one that `fit_strength` maximises. For
    levels of one size it is (X - D - D log(X / D)) / 2, where X is Pearson's statistic
    and D the number of free shares in the table.
    """
    # A fold may lack a label, which would have no finite log gamma.
    counts = counts[:, counts.any(axis=0)]
    n_levels, n_labels = counts.shape
    if min(n_levels, n_labels) < 2 or math.isinf(strength):
        return False
    n_shares = n_levels * (n_labels - 1)
    # X / D at the critical value of X.
    ratio = _critical((n_levels - 1) * (n_labels - 1), _FALSE_ALARMS) / n_shares
    critical_gain = n_shares * (ratio - 1 - math.log(ratio)) / 2
    return likelihood_gain(counts, strength) > critical_gain


def levels_stand_out(counts: Floats) -> NDArray[np.bool_]:
    """Tell which levels differ from the whole by more than any would by chance.

    Shrinkage takes the levels to be alike in how far they stray. So it would flatten
    one, such as "blocked", that decides the label among many that say nothing.
    """
    sizes, prior = counts.sum(axis=1), normalize(counts.sum(axis=0))
    # Each level's log likelihood under its own P(Y|x), less that under P(Y).
    gains = xlogx(counts).sum(axis=1) - xlogx(sizes) - counts @ safe_log(prior)
    # Bonferroni's bound, over all the levels.
    share = _FALSE_STANDOUTS / max(int(np.count_nonzero(sizes)), 1)
    return 2 * gains > _critical(_n_labels(counts) - 1, share)


def _n_labels(counts: Floats) -> int:
    return int(np.count_nonzero(counts.sum(axis=0)))
