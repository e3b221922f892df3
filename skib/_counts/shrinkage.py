"""Shrink the label counts of rare levels toward the label prior."""

from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln

from skib._utils.information import Floats, normalize

# The strengths that are tried first, as logarithms: from 6e-6 samples, which is no
# shrinkage, to a million, past which the differences of log gamma lose their digits.
_LOG_STRENGTHS = np.arange(-12.0, 15.0)
# A finite strength must raise the log likelihood by Akaike's price of one parameter.
_MIN_GAIN = 1.0


def shrink(
    sums: Floats, prior: Any, strength: Any, sizes: Floats | None = None
) -> Floats:
    """Return the means ``sums / sizes``, with `strength` samples of the prior added.

    Without `sizes`, each row of `sums` holds label counts, and its means are P(Y|x).
    """
    if np.isinf(strength).any():
        return np.full(sums.shape, prior)
    mixed = sums + strength * prior
    return normalize(mixed) if sizes is None else mixed / (sizes + strength)


def shrunk_table(counts: Floats, strength: float) -> Floats:
    """Return a table with the same row totals, and each row's P(Y|x) shrunk."""
    if not strength:
        return counts
    prior = normalize(counts.sum(axis=0))
    sizes = counts.sum(axis=1, keepdims=True)
    return sizes * shrink(counts, prior, strength)


def is_worth_shrinking(counts: Floats, strength: float) -> bool:
    """Tell whether the prior outweighs the own counts of most words, but not of all.

    That is when shrinking tends to help on new texts: see docs/benchmarks/groups.md.
    A prior that outweighs even the commonest word would leave next to no information.
    Values that vary less than counts do, such as TF-IDF, get such a strength.
    """
    totals = counts.sum(axis=1)
    return bool(np.median(totals[totals > 0]) < strength < totals.max())


def fit_strength(counts: Floats) -> float:
    """Return the likeliest strength, if each level's P(Y|x) is a Dirichlet draw.

    With strength s and prior p, a row of counts n with total N has the log likelihood

        sum_y log[ G(s p_y + n_y) / G(s p_y) ] - log[ G(s + N) / G(s) ],

    where G is the gamma function. The result is infinite if no finite strength fits
    clearly better. The levels then show no sign of differing, as with IDs.
    """
    totals = counts.sum(axis=0)
    shares = np.append(normalize(totals), 1.0)
    # A row's total is a term like those of its cells, with p = 1 and the other sign.
    # Most counts are small and recur, so each distinct term is computed once.
    columns = *counts.T, counts.sum(axis=1)
    pooled = [np.unique(column[column > 0], return_counts=True) for column in columns]
    sizes, repeats = (np.concatenate(part) for part in zip(*pooled, strict=True))
    which = np.repeat(np.arange(len(pooled)), [len(part[0]) for part in pooled])
    repeats = np.where(which == len(totals), -repeats, repeats)

    def loss(log_strength: float) -> float:
        """Return the log likelihood of an infinite strength, minus this one's."""
        return -float(repeats @ _log_rise(np.exp(log_strength) * shares[which], sizes))

    centre = min(_LOG_STRENGTHS, key=loss)
    best = minimize_scalar(loss, bounds=(centre - 1, centre + 1), method="bounded")
    # Rounding keeps the order in which the counts were summed out of the result.
    return float(np.exp(round(best.x, 2))) if -best.fun > _MIN_GAIN else np.inf


def likelihood_gain(counts: Floats, strength: float) -> float:
    """Return what `fit_strength` maximises. Each label must have some count."""
    cells = _log_rise(strength * normalize(counts.sum(axis=0)), counts)
    return float(cells.sum() - _log_rise(strength, counts.sum(axis=1)).sum())


def _log_rise(start: Any, steps: Floats) -> Floats:
    """Return log[ G(start + steps) / G(start) / start^steps ], which tends to 0."""
    return gammaln(start + steps) - gammaln(start) - steps * np.log(start)
