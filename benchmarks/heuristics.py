"""What each heuristic of the solver is worth, for whoever means to remove one.

Each row runs the same seeded problems twice, the second time with one heuristic
switched off. Work is counted in (row, cluster) pairs that are scored, not in seconds.
A search among local optima helps on only some tables. The seeds were chosen to name
such tables, so a row shows the most that a heuristic gains, and not its usual gain.
"""

import warnings
from collections import Counter
from contextlib import ExitStack
from functools import cache
from unittest import mock

import numpy as np
from scipy.linalg import block_diag
from sklearn.exceptions import ConvergenceWarning

from benchmarks.measure import show
from skib import blahut_arimoto, certify, partition, solve, solve_curve
from skib._solver import accelerate, curve, gas, sweep, tuning
from skib._solver.hard import deterministic, moves, split
from skib._solver.search import improve, peaks
from skib._utils.joint import Table
from skib.datasets import gaussian

NEVER = 10**9


def rows(seed, n_rows, n_labels, spread=0.5):
    return np.random.default_rng(seed).dirichlet(np.full(n_labels, spread), n_rows)


def nearly_determined(n_rows, n_labels, seed):
    """Return counts with one heavy cell a row, and a few strays."""
    rng = np.random.default_rng(seed)
    table = rng.poisson(0.5, (n_rows, n_labels)).astype(float)
    heavy = rng.integers(1, 10, n_rows) * 10.0 ** rng.integers(1, 7)
    table[np.arange(n_rows), np.arange(n_rows) % n_labels] += heavy
    return table


def as_table(counts):
    return Table(counts / counts.sum())


def rate_at(counts, share=0.5, **options):
    return solve(counts, share, unit="fraction", **options).rate


# ---- Problems. Each takes a seed, and returns a number that should be low. ----


def normal(seed):
    return solve(gaussian().joint, 0.05 * (seed + 1)).rate


def small(seed):
    return rate_at(rows(seed, 30, 5))


def tall(seed):
    return rate_at(rows(seed, 400, 5))


def many_labels(seed):
    return rate_at(rows(seed, 300, 10))


def confusion(seed):
    return rate_at(nearly_determined(16, 8, seed))


def long(seed):
    return rate_at(rows(seed, 40_000, 5), n_clusters=12)


def capped(seed):
    return rate_at(rows(seed, 20, 6), 0.3, n_clusters=3)


def capped_sparse(seed):
    return rate_at(rows(seed, 60, 20, 0.2), 0.3, n_clusters=6)


def near_the_cap(counts, cap, share):
    most = partition(counts, n_clusters=cap).relevance
    return solve(counts, share * most, n_clusters=cap).rate


def tight(seed):
    return near_the_cap(rows(seed, 100, 10), 6, 0.97)


def tight_sparse(seed):
    return near_the_cap(rows(seed, 40, 12, 0.2), 5, 0.95)


def within_a_rate(seed):
    return -solve(rows(seed, 30, 5), rate=0.7, n_clusters=4).relevance


def near_thresholds(seed):
    shares = np.linspace(0.4, 0.5, 4)
    return solve_curve(rows(seed, 300, 4), shares, unit="fraction").rate.mean()


def grouping(seed):
    return -partition(rows(seed, 40, 10), n_clusters=5).relevance


def long_grouping(seed):
    return -partition(rows(seed, 1500, 6), n_clusters=6).relevance


def number_of_groups(seed):
    return partition(rows(seed, 60, 10), 0.7, unit="fraction").n_clusters


def splits_of(counts, n_groups):
    table = as_table(counts)
    labels = split.divide(table, n_groups, np.random.default_rng(0))
    return -split.relevance_of(table, labels)


def few_sweeps(seed):
    table = as_table(rows(seed, 4000, 8))
    start = split.divide(table, 10, np.random.default_rng(0))
    return -split.relevance_of(table, moves.move_rows(table, start, 4, 0))


def sparse_splits(seed):
    return splits_of(nearly_determined(200, 50, seed), 16)


def unequal_splits(seed):
    """The second block has eight kinds of rows, and splitting a kind gains nothing."""
    kinds = np.tile(np.eye(8), (10, 1)) + 1e-3 * rows(seed, 80, 8)
    return splits_of(block_diag(rows(seed, 100, 20), kinds), 24)


def hard_cost(seed):
    solution = blahut_arimoto(rows(seed, 40, 6), 5, alpha=0)
    return solution.entropy - 5 * solution.relevance


def cost_with_zeros(seed):
    """Under slope 1 the best encoder keeps nothing, but no two rows share a label."""
    solution = blahut_arimoto(np.diag(rows(seed, 1, 4, 5)[0]), 0.5)
    return solution.rate - 0.5 * solution.relevance


def proof_gap(seed):
    counts = rows(seed, 40, 3)
    return certify(counts, solve(counts, 0.9, unit="fraction")).gap


def proof_gap_with_light_rows(seed):
    rng = np.random.default_rng(seed)
    counts = rng.dirichlet(np.full(3, 0.3), 100) * rng.lognormal(0, 5, (100, 1))
    return certify(counts, solve(counts, 0.99, unit="fraction")).gap


# ---- Switches. Each turns one heuristic off, by patch(owner, name, value). ----


def tuned(**numbers):
    return lambda patch: [patch(tuning, *item) for item in numbers.items()]


def replaced(owner, name, stand_in):
    return lambda patch: patch(owner, name, stand_in)


def without_warm_starts(patch):
    optimize = curve.optimize
    patch(curve, "optimize", lambda *arguments: optimize(*arguments[:3]))


def without_gains_from_gradients(patch):
    move = accelerate._Move
    patch(accelerate, "_Move", lambda start, end, noise: move(start, end, 0))


def no_proposals(state, *_):
    return state.joint[:0]


def unmoved(search, labels):
    return labels


def count_work(patch):
    """Count the pairs that are scored, by the method that scores them."""
    pairs = Counter()

    def count(owner, name, scored):
        method = getattr(owner, name)

        def counted(self, *arguments):
            pairs[name] += scored(self, *arguments)
            return method(self, *arguments)

        patch(owner, name, counted)

    count(sweep.Sweeper, "_sweep", lambda self, t, *_: len(t) * len(self.table))
    count(gas._KernelBlock, "moments", lambda self, *_: self.gaps.size)
    count(peaks._Climber, "step", lambda self, q, _: len(q) * len(self.rows))
    count(moves._Movers, "move", lambda self, _, t, __: len(t) * len(self.rows))
    return pairs


@cache
def outcome(problem, seed, switch_off=None):
    """Return a problem's result and its work."""
    with ExitStack() as patches:

        def patch(owner, name, value):
            patches.enter_context(mock.patch.object(owner, name, value))

        pairs = count_work(patch)
        if switch_off:
            switch_off(patch)
        return problem(seed), pairs.total()


def mean_outcome(problem, seeds, switch_off=None):
    return np.mean([outcome(problem, seed, switch_off) for seed in seeds], axis=0)


# The problem, its seeds, and the switch.
SAVES_WORK = {
    "extrapolation": (small, range(2), tuned(LINE_TRIES=0)),
    "rescuing a long step": (confusion, (10, 17), tuned(VALLEY_STEPS=0)),
    "longer steps where concave": (confusion, (10, 17), tuned(MAX_SCALE=1)),
    "gains from gradients": (normal, [2], without_gains_from_gradients),
    "predicting the slope": (normal, range(6), tuned(MAX_PREDICTION=0)),
    "correcting the slope": (small, range(2), tuned(SECANT_STEPS=0)),
    "stopping at a stall": (small, range(3), tuned(STALL_FACTOR=np.inf)),
    "half windows": (tall, range(3), tuned(LOOSE_TOL=np.inf)),
    "dropping a losing trial": (capped, [11], tuned(RIVAL_WINDOWS=1e300)),
    "giving up on trials": (capped, [0], tuned(PATIENCE=NEVER)),
    "a loose first descent": (tall, [0], tuned(FIRST_TOL=0)),
    "merging between rounds": (
        tall,
        range(2),
        replaced(improve, "_thinned", lambda state, _: state.joint),
    ),
    "quick searches": (tall, (1, 6), tuned(QUICK_STAGES=None)),
    "solving a sample first": (long, [0], tuned(SAMPLE_ROWS=NEVER)),
    "warm starts": (near_thresholds, [0], without_warm_starts),
    "guessing the threshold": (within_a_rate, [6], tuned(GUESS_STEPS=1)),
    "one search per rate": (within_a_rate, [6], tuned(NEAR_THRESHOLD=0)),
    "grouping cells first": (long_grouping, [0], tuned(CELLS_PER_GROUP=NEVER)),
    "momentum in climbs": (tall, range(3), tuned(MOMENTUM=0)),
    "giving up on climbs": (tall, range(3), tuned(STEPS_CREDITED=NEVER)),
}

FINDS_BETTER = {
    "backtracking": (confusion, (5, 10, 19), tuned(LINE_TRIES=1)),
    "steps along correlations": (confusion, (10, 19), tuned(SHALLOW_SLOPE=0)),
    "new clusters": (many_labels, [0], replaced(improve, "_proposals", no_proposals)),
    "screening starts": (capped, [11], tuned(SCREENED=0)),
    "regrowing": (capped_sparse, (1, 21), tuned(RESTART_EVERY=1)),
    "fresh starts": (capped_sparse, (1, 21), tuned(RESTART_EVERY=NEVER)),
    "noise in merging": (capped_sparse, (1, 21), tuned(PRUNE_NOISE=0)),
    "repairing a start": (tight_sparse, [28], tuned(REPAIR_WORK=0)),
    "a margin in the start": (tight, [8], tuned(START_MARGIN=1)),
    "many attempts": (grouping, [1], tuned(MAX_ATTEMPTS=1)),
    "attempts afresh": (grouping, (1, 10), tuned(AFRESH_EVERY=NEVER)),
    "random groupings": (grouping, [2], tuned(RANDOM_STARTS=0)),
    "splitting, then merging": (grouping, (9, 10), tuned(MERGE_WORK=0)),
    "exact moves": (grouping, [1], tuned(EXACT_SWEEP_WORK=0)),
    "trying one group fewer": (number_of_groups, [8], tuned(FEWER_TRIES=0)),
    "a second cut": (sparse_splits, range(3), tuned(UNEVEN=1e-300)),
    "putting off poor splits": (unequal_splits, [0], tuned(SPLIT_WAIT=np.inf)),
    "blending a start": (cost_with_zeros, [0], tuned(PRIOR_SHARE=0)),
    "shaking hard groups": (hard_cost, [8], tuned(MAX_SHAKES=0)),
    "moving hard rows": (
        hard_cost,
        (3, 12),
        replaced(deterministic._Grouper, "move_rows", unmoved),
    ),
    "merging hard groups": (
        hard_cost,
        [8],
        replaced(deterministic._Grouper, "merge", unmoved),
    ),
    "flattening peaks": (proof_gap_with_light_rows, (2, 8), tuned(FLATTEN_ROUNDS=1)),
    "polishing a proof": (proof_gap, [2], tuned(POLISH_STEPS=0, POLISH_SAFE_STEPS=0)),
    "a wider last search": (many_labels, range(2), tuned(LAST_SEARCH_WORK=0)),
    "sweeping the border": (few_sweeps, [0], tuned(BORDER_SWEEPS=0)),
}


def compare(name, problem, seeds, switch_off):
    result, work = mean_outcome(problem, seeds)
    result_without, work_without = mean_outcome(problem, seeds, switch_off)
    return {
        "Heuristic": name,
        "Problem": problem.__name__,
        "Work without it, as a multiple": work_without / work if work else "-",
        "Result is worse without it by": result_without - result,
    }


def main():
    tables = {"save work": SAVES_WORK, "find a better result": FINDS_BETTER}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        for aim, cases in tables.items():
            results = [compare(name, *case) for name, case in cases.items()]
            show(f"Heuristics that are there to {aim}", results)
