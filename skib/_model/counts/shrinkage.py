"""Shrink the label counts of rare levels toward the label prior."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln

from skib._information import Floats, normalize


def shrink(counts: Floats, prior: Floats, strength: float) -> Floats:
    """Return each level's P(Y|x), with `strength` samples of the prior added."""
    if np.isinf(strength):
        return np.tile(prior, (len(counts), 1))
    return normalize(counts + strength * prior)


def shrunk_table(counts: Floats, strength: float) -> Floats:
    """Return a table with the same row totals, and each row's P(Y|x) shrunk."""
    if not strength:
        return counts
    prior = normalize(counts.sum(axis=0))
    return counts.sum(axis=1, keepdims=True) * shrink(counts, prior, strength)


def fit_strength(counts: Floats) -> float:
    """Return the likeliest strength, if each level's P(Y|x) is a Dirichlet draw.

    It is infinite if no finite strength raises the log likelihood by 1, the usual
    price of a parameter. The levels then show no sign of differing, as with IDs.
    """
    totals = counts.sum(axis=0)
    shares = np.append(normalize(totals), 1.0)
    # The likelihood has a term per cell, less one per row. Equal terms are pooled.
    pooled = [
        np.unique(column[column > 0], return_counts=True)
        for column in (*counts.T, counts.sum(axis=1))
    ]
    sizes, repeats = (np.concatenate(part) for part in zip(*pooled, strict=True))
    which = np.repeat(np.arange(len(pooled)), [len(part[0]) for part in pooled])
    repeats = np.where(which == len(totals), -repeats, repeats)

    def loss(log_strength: float) -> float:
        """Return the log likelihood that an infinite strength has over this one."""
        start = np.exp(log_strength) * shares[which]
        terms = gammaln(start + sizes) - gammaln(start) - sizes * np.log(start)
        return -float(repeats @ terms)

    grid = np.linspace(-12, 14, 27)
    centre = grid[np.argmin([loss(point) for point in grid])]
    best = minimize_scalar(loss, bounds=(centre - 1, centre + 1), method="bounded")
    # Rounding keeps the order in which the counts were summed out of the result.
    return float(np.exp(round(best.x, 2))) if best.fun < -1 else np.inf
