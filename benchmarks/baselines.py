"""Ways to reach a threshold without accelerated GAS. Each returns rate and relevance.

The last three use skib's own inner loops, which are not public.
"""

import warnings

import numpy as np
from scipy.optimize import brentq
from sklearn.exceptions import ConvergenceWarning

import skib
from benchmarks.measure import information
from skib._solver.blahut_arimoto import iterate
from skib._solver.plain import finish_plainly
from skib._solver.search.improve import Settings
from skib._solver.start import soften
from skib._utils.joint import check_joint

COST_TOL = 1e-10
MAX_ITER = 5000


def textbook_ba(joint, beta, n_clusters):
    """Run vectorised Blahut-Arimoto on the whole table, from a random encoder."""
    mass, prior = joint.sum(axis=1), joint.sum(axis=0)
    conditional = joint / mass[:, None]
    encoder = np.random.default_rng(0).dirichlet(np.ones(n_clusters), len(joint))
    last = np.inf
    for _ in range(MAX_ITER):
        sums = encoder.T @ joint + 1e-150
        marginal = sums.sum(axis=1)
        logits = beta * (conditional @ np.log(sums / marginal[:, None] / prior).T)
        logits += np.log(marginal)
        top = logits.max(axis=1)
        # The floor keeps exp out of the slow subnormal numbers.
        encoder = np.exp(np.maximum(logits - top[:, None], -300))
        norm = encoder.sum(axis=1)
        encoder /= norm[:, None]
        cost = -mass @ (np.log(norm) + top)
        if abs(last - cost) < COST_TOL:
            break
        last = cost
    return information(mass[:, None] * encoder), information(encoder.T @ joint)


def skib_ba(joint, beta, n_clusters):
    """Run `skib.blahut_arimoto`, which first drops negligible rows and columns."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        solution = skib.blahut_arimoto(joint, beta, n_clusters=n_clusters)
    return solution.rate, solution.relevance


def bisect(ba, joint, threshold, n_clusters):
    """Bisect the slope on [1, 50] until the relevance is within 1e-6."""
    low, high = 1.0, 50.0
    for _ in range(50):
        beta = (low + high) / 2
        rate, relevance = ba(joint, beta, n_clusters)
        if abs(relevance - threshold) < 1e-6:
            break
        low, high = (beta, high) if relevance < threshold else (low, beta)
    return rate, relevance


def brent(joint, threshold):
    """Find the slope by Brent's method, each trial warm from the nearest higher one."""
    table = check_joint(joint).core
    solved = {np.inf: 0.9 * table.joint + 0.1 * np.outer(table.mass, table.prior)}

    def miss(beta):
        # Clusters that have merged at a lower slope would never part again.
        start = solved[min(slope for slope in solved if slope >= beta)]
        solved[beta] = iterate(table, beta, start, COST_TOL, MAX_ITER)[0]
        error = information(solved[beta]) - threshold
        return 0.0 if abs(error) < 1e-6 else error

    beta = brentq(miss, 50.0, 1.0)
    sums, costs, _ = iterate(table, beta, solved[beta], COST_TOL, 1)
    return costs[-1] + beta * information(sums), information(sums)


def plain_gas(joint, threshold):
    """Take the paper's steps from skib's start, with no extrapolation."""
    checked = check_joint(joint)
    state = soften(checked.core, threshold, checked.core.joint)
    settings = Settings(None, "nat", COST_TOL, MAX_ITER, np.random.default_rng(0))
    solution = finish_plainly(checked, state, settings)
    return solution.rate, solution.relevance


def annealed(joint, slopes, tol):
    """Run Blahut-Arimoto down the slopes, from a cluster per row, each from the last.

    A slope stops when its cost falls by under `tol`. Dead clusters are dropped.
    Returns the rates and relevances, in the order of the slopes.
    """
    table = check_joint(joint).core
    sums = 0.999 * table.joint + 0.001 * np.outer(table.mass, table.prior)
    points = {}
    for beta in sorted(slopes, reverse=True):
        sums = iterate(table, beta, sums, tol, 10 * MAX_ITER)[0]
        sums, costs, _ = iterate(table, beta, sums[sums.sum(axis=1) > 1e-9], tol, 1)
        relevance = information(sums)
        points[beta] = costs[-1] + beta * relevance, relevance
    return np.transpose([points[beta] for beta in slopes])
