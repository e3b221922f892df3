"""What the solver promises, on tables where a simple search would break the promise.

`python -m benchmarks heuristics` shows which part of the search each table needs.
"""

from itertools import combinations

import numpy as np
import pytest
from helpers import information, measure
from pytest import approx
from scipy.stats import entropy

from skib import blahut_arimoto, certify, partition, solve


def rows(seed, n_rows, n_labels, spread=0.5):
    return np.random.default_rng(seed).dirichlet(np.full(n_labels, spread), n_rows)


def test_a_table_that_needs_many_clusters_ends_near_its_lower_bound():
    counts = rows(0, 100, 10)
    assert certify(counts, solve(counts, 0.5, unit="fraction")).gap < 1e-4


@pytest.mark.parametrize(
    ("counts", "cap", "share"),
    [
        (rows(11, 20, 6), 3, 0.6),
        (rows(1, 60, 20, 0.2), 6, 0.7),
        (rows(28, 40, 12, 0.2), 5, 0.95),
    ],
)
def test_under_a_cap_the_default_seed_is_within_half_a_percent_of_others(
    counts, cap, share
):
    I = share * partition(counts, n_clusters=cap).relevance
    others = [solve(counts, I, n_clusters=cap, random_state=seed) for seed in (1, 2, 3)]
    best = min(other.rate for other in others)
    assert solve(counts, I, n_clusters=cap).rate < 1.005 * best


def test_a_partition_has_no_group_to_spare():
    counts = rows(8, 60, 10)
    found = partition(counts, 0.7, unit="fraction")
    fewer = partition(counts, n_clusters=found.n_clusters - 1)
    assert fewer.relevance < 0.7 * information(counts) <= found.relevance


@pytest.mark.parametrize("seed", [3, 8, 12])
def test_no_move_or_merge_lowers_the_cost_of_a_deterministic_bottleneck(seed):
    counts, beta = rows(seed, 40, 6), 5

    def cost(labels):
        sums = np.eye(labels.max() + 1)[labels].T @ counts
        return entropy(sums.sum(axis=1)) - beta * information(sums)

    labels = blahut_arimoto(counts, beta, alpha=0).encoder.argmax(axis=1)
    groups, places = np.unique(labels), np.arange(len(counts))
    moved = [np.where(places == row, to, labels) for row in places for to in groups]
    merged = [np.where(labels == a, b, labels) for a, b in combinations(groups, 2)]
    assert min(map(cost, moved + merged)) > cost(labels) - 1e-9


def test_under_a_slope_of_one_nothing_is_kept_though_no_rows_share_a_label():
    assert blahut_arimoto(np.diag([4, 3, 2, 1]), 0.5).rate == approx(0, abs=1e-6)


def test_a_tiny_threshold_is_kept_on_a_straight_curve():
    # At slope 1 a merge of two clusters saves as much rate as it loses relevance.
    counts = np.diag([4.0, 3, 2, 1])
    assert measure(counts, solve(counts, 1e-5).encoder) == approx(
        (1e-5, 1e-5), rel=1e-3
    )


@pytest.mark.parametrize("seed", [2, 8])
def test_rows_of_almost_no_mass_do_not_spoil_a_proof(seed):
    rng = np.random.default_rng(seed)
    counts = rng.dirichlet(np.full(3, 0.3), 100) * rng.lognormal(0, 5, (100, 1))
    certificate = certify(counts, solve(counts, 0.99, unit="fraction"))
    assert certificate.gap < 1e-5
