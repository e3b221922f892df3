"""The most relevance within a rate: the inverse of R(I).

Any set of clusters has a slope at which its encoder spends a given rate, and the
relevance at that slope is a lower bound on the answer. R is convex, so its tangent at
a solved threshold gives an upper bound. Thresholds are solved until the two meet. The
gap is of second order in the distance to the answer, so one or two solves close it.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from skib._solver import tuning
from skib._solver.gas import bracketed
from skib._solver.hard.split import divide, group_sums
from skib._solver.search.improve import Settings, tol_scale
from skib._utils.information import (
    Floats,
    entropy,
    mutual_information,
    nats_per,
    normalize,
    safe_log,
)
from skib._utils.joint import MAX_CELLS, Joint, Table
from skib.result import Solution, make_solution

# `optimize` or `optimize_plainly`.
Solver = Callable[[Joint, float, Settings, Solution | None], Solution]


def optimize_rate(
    joint: Joint, rate: float, settings: Settings, solver: Solver
) -> Solution:
    """Return the most relevant solution found whose rate is at most `rate` nats."""
    table = joint.merged
    scale = nats_per(settings.unit)
    if rate <= tuning.LEAST_NATS:
        return solver(joint, 0.0, settings, None)
    cap = settings.cap(table)
    # No encoder spends more than H(X), or than the logarithm of its clusters.
    if rate >= min(entropy(table.mass), math.log(cap)) * (1 - 1e-13):
        threshold = table.information
        slope = 1.0
    else:
        threshold, slope = _guess(joint, rate, cap, settings.rng)
    # The answer lies between `low`, which `best` keeps, and `high`. `whole` is False if
    # the last solution's clusters turned hard before they could spend the whole rate.
    low = 0.0
    high = table.information
    best: Solution | None = None
    warm = None
    whole = False
    history = []
    tried: list[float] = []
    for _ in range(tuning.MAX_SOLVES):
        near = tuning.NEAR_THRESHOLD * min(low, table.information - low)
        polish = whole and abs(threshold - tried[-1]) < near
        start = best if polish else warm
        solved = solver(joint, threshold, replace(settings, polish=polish), start)
        tried.append(threshold)
        history.append(solved.history)
        kept = solved.relevance * scale
        spare = rate - solved.rate * scale
        if threshold == table.information and spare >= -1e-13 * rate:
            if best is None or kept > low - 1e-12:
                best = solved
            break
        # A hard solution's slope is nominal, and far too steep to search from.
        if 0 < solved.slope < 100 * slope:
            slope = solved.slope
        respent, whole = _respend(joint, solved, rate, slope, settings.unit)
        if best is None or respent.relevance > best.relevance:
            best = respent
        # The tangent lowers `high`. A threshold that the cap put out of reach has none.
        low = max(low, best.relevance * scale)
        if threshold < table.information and kept >= threshold * (1 - 1e-9):
            high = min(high, kept + spare / max(solved.slope, 1.0))
        else:
            high = min(high, kept)
        enough = tuning.LEAST_GAIN * settings.tol * tol_scale(low) + 1e-15
        # A cap may leave the top of the curve within the rate.
        try_top = not whole and cap < len(table) and table.information not in tried
        if not solved.converged or (high - low <= enough and not try_top):
            break
        # `low` is usually the nearer to the answer, so every other solve is there. If
        # the answer needs other clusters, `high` is nearer. Bisection is the last
        # resort.
        if try_top:
            threshold = table.information
            warm = None
            high = table.information
        elif whole and len(tried) % 2 and low > threshold + enough:
            threshold = low
            warm = best
        elif len(tried) < 4 and min(abs(high - old) for old in tried) > enough:
            threshold = high
            warm = None
        else:
            threshold = (low + high) / 2
            warm = None
        if not try_top and min(abs(threshold - old) for old in tried) <= enough / 4:
            break
    assert best is not None
    best = replace(best, threshold=best.relevance, converged=solved.converged)
    return replace(best, history=np.concatenate(history))


def _guess(joint: Joint, rate: float, cap: int, rng: Generator) -> tuple[float, float]:
    """Estimate the answer and its slope by Blahut-Arimoto steps at the rate."""
    table = joint.core
    # Spending the rate takes exp(rate) hard clusters, or several times more soft ones.
    ample = int(2 * tuning.FIRST_GROUPS + 4 * math.exp(rate))
    width = len(table) if len(table) <= tuning.FEW_ROWS else ample
    width = min(width, cap, max(2, MAX_CELLS // max(table.joint.shape)))
    sums = group_sums(table, divide(table, width, rng))
    # A zero in a decoder row would stay zero, so the start is blended with P(Y).
    # Near the top, more than a trace of it would send rows to each other's clusters.
    blend = tuning.PRIOR_SHARE * max(0.0, 1 - rate / entropy(table.mass)) ** 4 + 1e-12
    sums += blend * (np.outer(sums.sum(axis=1), table.prior) - sums)
    kept = 0.0
    slope = 1.0
    for _ in range(tuning.GUESS_STEPS):
        encoder, next_slope, whole = _spend(table, sums, rate, slope, 1e-6)
        sums = encoder @ table.joint
        if whole:
            slope = next_slope
        before = kept
        kept = mutual_information(sums)
        to_an_end = min(kept, 10 * (table.information - kept))
        if kept - before <= tuning.GUESS_TOL * to_an_end + 1e-15:
            break
    return min(kept, joint.merged.information), slope


def _respend(
    joint: Joint, solution: Solution, rate: float, slope: float, unit: str
) -> tuple[Solution, bool]:
    """Move a solution to the rate, with its clusters. Tell whether it got there."""
    table = joint.merged
    sums = solution.marginal[:, None] * solution.decoder
    encoder, slope, whole = _spend(table, sums, rate, slope, 1e-11)
    if whole:
        # A second round lets the decoder rows follow the new encoder.
        encoder, slope, whole = _spend(table, encoder @ table.joint, rate, slope, 1e-11)
    encoder = np.ascontiguousarray(encoder.T)
    return make_solution(joint, encoder, slope=slope, unit=unit), whole


def _spend(
    table: Table, sums: Floats, rate: float, slope: float, precision: float
) -> tuple[Floats, float, bool]:
    """Find the slope at which the clusters of a P(T,Y) spend just under the rate.

    This is a bracketed Newton search from `slope`. It returns the (clusters, rows)
    encoder, its slope, and False if the encoder turned hard before it spent the rate.
    """
    weights = np.maximum(sums.sum(axis=1), tuning.MIN_WEIGHT)
    gaps = (safe_log(normalize(sums)) - table.log_prior) @ table.conditional.T
    gaps -= gaps.max(axis=0)
    # From this slope on, every row is in its best cluster alone.
    hard = tuning.MIN_EXPONENT / float(gaps.max(where=gaps < -1e-100, initial=-1e100))
    slack = precision * rate + 4e-16
    low = 0.0
    high = math.inf
    last = tuning.MAX_NEWTON_STEPS - 1
    for step in range(last + 2):
        encoder = np.exp(np.maximum(slope * gaps, tuning.MIN_EXPONENT))
        encoder *= weights[:, None]
        norm = encoder.sum(axis=0)
        encoder /= norm
        moment = encoder * gaps
        mean = moment.sum(axis=0)
        marginal = encoder @ table.mass
        drift = safe_log(marginal / weights)
        # I(X;T) = E log(P(t|x) / weight) - KL(P(T) || weights).
        used = table.mass @ (slope * mean - np.log(norm)) - marginal @ drift
        miss = rate - slack - float(used)
        if abs(miss) <= slack or (miss > 0 and step >= last):
            break
        if miss > 0 and slope >= hard:
            return encoder, slope, False
        if miss > 0:
            low = slope
        else:
            high = slope
        variance = table.mass @ (np.einsum("ji,ji->i", moment, gaps) - mean * mean)
        shift = moment @ table.mass - encoder @ (mean * table.mass)
        derivative = float(slope * variance - shift @ drift)
        proposal = slope + miss / derivative if derivative > 1e-300 else math.inf
        # Out of steps, fall back on a slope that is known to be within the rate.
        slope = low if step == last else bracketed(proposal, low, high, slope)
    return encoder, slope, True
