"""Each heuristic of the solver saves work, or finds a better result.

Most tests run the same seeded problems twice, the second time with one heuristic
switched off. Work is counted in (row, cluster) pairs that are scored, not in seconds.
"""

from collections import Counter
from functools import cache

import numpy as np
import pytest
from helpers import nearly_determined
from scipy.linalg import block_diag

from skib import blahut_arimoto, certify, partition, solve, solve_curve
from skib._solver import accelerate, curve, gas, sweep, tuning
from skib._solver.hard import deterministic, moves, split
from skib._solver.search import clusters, improve, peaks
from skib._solver.start import soften, start_from_groups
from skib._utils.joint import Table
from skib.datasets import gaussian

NEVER = 10**9


def rows(seed, n_rows, n_labels, spread=0.5):
    return np.random.default_rng(seed).dirichlet(np.full(n_labels, spread), n_rows)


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


# ---- Switches. Each is a function that switches one heuristic off. ----


def tuned(**numbers):
    return lambda patch: [patch.setattr(tuning, *item) for item in numbers.items()]


def replaced(owner, name, stand_in):
    return lambda patch: patch.setattr(owner, name, stand_in)


def without_warm_starts(patch):
    optimize = curve.optimize
    patch.setattr(curve, "optimize", lambda *arguments: optimize(*arguments[:3]))


def without_gains_from_gradients(patch):
    move = accelerate._Move
    patch.setattr(accelerate, "_Move", lambda start, end, noise: move(start, end, 0))


def no_proposals(state, *_):
    return state.joint[:0]


def unmoved(search, labels):
    return labels


def count_work(monkeypatch):
    """Count the pairs that are scored, by the floating-point type that scores them."""
    pairs = Counter()

    def count(owner, name, scored):
        method = getattr(owner, name)

        def counted(self, *arguments):
            dtype = np.dtype(getattr(self, "dtype", float))
            pairs[dtype.name] += scored(self, *arguments)
            return method(self, *arguments)

        monkeypatch.setattr(owner, name, counted)

    count(sweep.Sweeper, "_sweep", lambda self, t, *_: len(t) * len(self.table))
    count(gas._KernelBlock, "moments", lambda self, *_: self.gaps.size)
    count(peaks._Climber, "step", lambda self, q, _: len(q) * len(self.rows))
    count(moves._Movers, "move", lambda self, _, t, __: len(t) * len(self.rows))
    return pairs


@pytest.fixture
def work(monkeypatch):
    return count_work(monkeypatch)


@cache
def outcome(problem, seed, switch_off=None):
    """Return a problem's result and its work. Tests share the runs with no switch."""
    with pytest.MonkeyPatch.context() as patch:
        pairs = count_work(patch)
        if switch_off:
            switch_off(patch)
        return problem(seed), pairs.total()


def mean_outcome(problem, seeds, switch_off=None):
    return np.mean([outcome(problem, seed, switch_off) for seed in seeds], axis=0)


# The problem, its seeds, the switch, and the least factor by which the work then grows.
SAVES_WORK = {
    "extrapolation": (small, range(2), tuned(LINE_TRIES=0), 2),
    "rescuing a long step": (confusion, (10, 17), tuned(VALLEY_STEPS=0), 1.1),
    "longer steps where concave": (confusion, (10, 17), tuned(MAX_SCALE=1), 1.1),
    "gains from gradients": (normal, [2], without_gains_from_gradients, 3),
    "predicting the slope": (normal, range(6), tuned(MAX_PREDICTION=0), 1.02),
    "correcting the slope": (small, range(2), tuned(SECANT_STEPS=0), 1.5),
    "stopping at a stall": (small, range(3), tuned(STALL_FACTOR=np.inf), 1.02),
    "half windows": (tall, range(3), tuned(LOOSE_TOL=np.inf), 1.01),
    "dropping a losing trial": (capped, [11], tuned(RIVAL_WINDOWS=1e300), 1.1),
    "giving up on trials": (capped, [0], tuned(PATIENCE=NEVER), 1.5),
    "a loose first descent": (tall, [0], tuned(FIRST_TOL=0), 1.2),
    "merging between rounds": (
        tall, range(2), replaced(improve, "_thinned", lambda state, _: state.joint), 1.2
    ),
    "quick searches": (tall, (1, 6), tuned(QUICK_STAGES=None), 1.1),
    "solving a sample first": (long, [0], tuned(SAMPLE_ROWS=NEVER), 1.2),
    "warm starts": (near_thresholds, [0], without_warm_starts, 1.2),
    "guessing the threshold": (within_a_rate, [6], tuned(GUESS_STEPS=1), 1.3),
    "one search per rate": (within_a_rate, [6], tuned(NEAR_THRESHOLD=0), 1.3),
    "grouping cells first": (long_grouping, [0], tuned(CELLS_PER_GROUP=NEVER), 1.5),
}  # fmt: skip

# The problem, its seeds, the switch, and the least by which the mean result then rises.
# A search among local optima helps on only some tables, and the seeds name such tables.
FINDS_BETTER = {
    "backtracking": (confusion, (5, 10, 19), tuned(LINE_TRIES=1), 1e-8),
    "steps along correlations": (confusion, (10, 19), tuned(SHALLOW_SLOPE=0), 1e-8),
    "new clusters": (
        many_labels, [0], replaced(improve, "_proposals", no_proposals), 1e-3
    ),
    "screening starts": (capped, [11], tuned(SCREENED=0), 1e-3),
    "regrowing": (capped_sparse, (1, 21), tuned(RESTART_EVERY=1), 1e-4),
    "fresh starts": (capped_sparse, (1, 21), tuned(RESTART_EVERY=NEVER), 1e-3),
    "noise in merging": (capped_sparse, (1, 21), tuned(PRUNE_NOISE=0), 1e-3),
    "repairing a start": (tight_sparse, [28], tuned(REPAIR_WORK=0), 1e-4),
    "a margin in the start": (tight, [8], tuned(START_MARGIN=1), 1e-3),
    "many attempts": (grouping, [1], tuned(MAX_ATTEMPTS=1), 1e-3),
    "attempts afresh": (grouping, (1, 10), tuned(AFRESH_EVERY=NEVER), 1e-3),
    "random groupings": (grouping, [2], tuned(RANDOM_STARTS=0), 1e-4),
    "splitting, then merging": (grouping, (9, 10), tuned(MERGE_WORK=0), 1e-4),
    "exact moves": (grouping, [1], tuned(EXACT_SWEEP_WORK=0), 1e-3),
    "trying one group fewer": (number_of_groups, [8], tuned(FEWER_TRIES=0), 0.4),
    "a second cut": (sparse_splits, range(3), tuned(UNEVEN=1e-300), 0.1),
    "putting off poor splits": (unequal_splits, [0], tuned(SPLIT_WAIT=np.inf), 1e-2),
    "blending a start": (cost_with_zeros, [0], tuned(PRIOR_SHARE=0), 1e-3),
    "shaking hard groups": (hard_cost, [8], tuned(MAX_SHAKES=0), 1e-3),
    "moving hard rows": (
        hard_cost, (3, 12), replaced(deterministic._Grouper, "move_rows", unmoved), 1e-3
    ),
    "merging hard groups": (
        hard_cost, [8], replaced(deterministic._Grouper, "merge", unmoved), 1e-3
    ),
    "flattening peaks": (
        proof_gap_with_light_rows, (2, 8), tuned(FLATTEN_ROUNDS=1), 1e-3
    ),
    "polishing a proof": (
        proof_gap, [2], tuned(POLISH_STEPS=0, POLISH_SAFE_STEPS=0), 1e-8
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", SAVES_WORK)
def test_a_heuristic_saves_work(name):
    problem, seeds, switch_off, factor = SAVES_WORK[name]
    result, spent = mean_outcome(problem, seeds)
    result_without, spent_without = mean_outcome(problem, seeds, switch_off)
    assert result < result_without + 1e-3
    assert spent_without > factor * spent


@pytest.mark.parametrize("name", FINDS_BETTER)
def test_a_heuristic_finds_a_better_result(name):
    problem, seeds, switch_off, margin = FINDS_BETTER[name]
    result = mean_outcome(problem, seeds)[0]
    assert mean_outcome(problem, seeds, switch_off)[0] > result + margin


def test_most_of_a_large_solve_runs_in_single_precision(work):
    rate_at(rows(0, 400, 10))
    assert work["float32"] > 5 * work["float64"]


def test_a_trial_point_is_scaled_back_to_the_true_label_frequencies():
    state = unfinished(rows(0, 30, 4), 6)
    sweeper = sweep.Sweeper(state.table, state.threshold, np.float64, 6)
    start = sweeper(np.sqrt(state.joint), state.slope)
    trial = sweeper(start.position * [1.1, 1, 0.9, 1], start.slope, start)
    np.testing.assert_allclose(np.square(trial.position).sum(axis=0), state.table.prior)


def test_extra_sweeps_of_the_border_gain_more_for_their_work(work, monkeypatch):
    table = as_table(rows(0, 4000, 8))
    start = split.divide(table, 10, np.random.default_rng(0))
    kept = split.relevance_of(table, moves.move_rows(table, start, 4, 0))
    sweeps = -(-work.total() // (10 * len(table)))
    monkeypatch.setattr(tuning, "BORDER_SWEEPS", 0)
    assert kept > split.relevance_of(table, moves.move_rows(table, start, sweeps, 0))


# ---- The search for new clusters, apart from the solve around it. ----


def unfinished(counts, width, share=0.7, tol=1e-9):
    """Return the end of a descent with few clusters, where more would help."""
    table = as_table(counts)
    labels = split.divide(table, width, np.random.default_rng(0))
    state = start_from_groups(table, share * split.relevance_of(table, labels), labels)
    return accelerate.descend(state, tol, accelerate.Budget(1000))[0]


def test_momentum_takes_a_climb_higher_in_as_many_steps(monkeypatch):
    state = unfinished(rows(0, 400, 5), 12)
    starts = state.table.single[:50] + 0.01
    heights = peaks._Climber(state).climb(starts, 6)[1]
    monkeypatch.setattr(tuning, "MOMENTUM", 0)
    plain = peaks._Climber(state).climb(starts, 6)[1]
    assert np.mean(heights > plain) > 0.7


def test_hopeless_climbs_are_given_up(work, monkeypatch):
    state = unfinished(rows(0, 400, 5), 12)
    work.clear()
    peaks.find_peaks(state, 100, np.random.default_rng(0), 1e-3, quick=False)
    spent = work.total()
    work.clear()
    monkeypatch.setattr(tuning, "STEPS_CREDITED", NEVER)
    peaks.find_peaks(state, 100, np.random.default_rng(0), 1e-3, quick=False)
    assert work.total() > 1.05 * spent


def test_the_wider_last_search_proposes_higher_peaks(monkeypatch):
    state = unfinished(rows(0, 300, 40), 4, tol=1e-5)

    def total_height():
        sums = improve._proposals(state, 1e-7, True, np.random.default_rng(0))
        decoder = sums / sums.sum(axis=1, keepdims=True)
        return gas.log_column_sums(state, gas.log_ratios(state.table, decoder)).sum()

    wider = total_height()
    monkeypatch.setattr(tuning, "LAST_SEARCH_WORK", 0)
    assert wider > 1.03 * total_height()


def test_climbs_start_more_often_from_the_rows_that_are_served_worst():
    state = unfinished(rows(0, 2000, 5), 12)
    rows_of_table = state.table.conditional
    served = state.log_norm - state.slope * state.table.divergences
    starts = peaks._starts(state, 80, np.random.default_rng(0))[:80]
    nearest = np.abs(starts[:, None] - rows_of_table).sum(axis=2).argmin(axis=1)
    assert np.mean(served[nearest] < np.quantile(served, 1 / 8)) > 0.4


def test_a_cluster_that_has_not_settled_is_not_proposed_again():
    state = unfinished(rows(0, 400, 5), 12, tol=1e-2)
    heights = gas.log_column_sums(state, gas.log_ratios(state.table, state.decoder))
    assert heights.max() > 1e-4
    assert not len(clusters.new_clusters(state, state.decoder, 12, 1e-12))


def test_no_merge_on_a_straight_curve_gives_up_the_threshold():
    """At slope 1 these merges save as much rate as they lose relevance."""
    table = as_table(np.diag([4.0, 3, 2, 1]))
    state = soften(table, 1e-5, table.joint)
    assert not clusters.free_merges(state, 1e-7, tuning.DEAD_MASS)
