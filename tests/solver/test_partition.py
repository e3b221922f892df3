import itertools

import numpy as np
import pytest
from helpers import information, measure, random_counts
from numpy.testing import assert_array_equal
from pytest import approx

from skib import partition
from skib._clusters.quantize import quantize
from skib._utils.joint import Table


def brute_force(table, n_groups):
    return max(
        information(np.eye(n_groups)[[0, *labels]].T @ table)
        for labels in itertools.product(range(n_groups), repeat=len(table) - 1)
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("n_labels", [2, 4])
def test_matches_brute_force(n_labels, seed):
    table = random_counts(7, n_labels, seed)
    best = {n_groups: brute_force(table, n_groups) for n_groups in (2, 3)}
    for n_groups, relevance in best.items():
        assert partition(table, n_clusters=n_groups).relevance == approx(relevance)
        assert partition(table, relevance - 1e-9).n_clusters == n_groups
    assert partition(table, best[2] + 1e-6).n_clusters == 3


def test_the_encoder_is_one_hot_for_empty_rows_too():
    table = np.pad(random_counts(30, 5), ((1, 0), (0, 0)))
    solution = partition(table, 0.8, unit="fraction")
    assert_array_equal(np.sort(solution.encoder)[:, -2:], [[0, 1]] * 31)
    assert (solution.rate, solution.relevance) == approx(
        measure(table, solution.encoder)
    )
    assert solution.relevance >= 0.8 * information(table)


def test_no_single_move_helps():
    table = np.random.default_rng(0).poisson(0.7, (150, 6)) + np.eye(150, 6)
    encoder = partition(table, n_clusters=5).encoder
    for row, group in itertools.product(range(150), range(5)):
        moved = encoder.copy()
        moved[row] = np.eye(5)[group]
        assert information(moved.T @ table) <= information(encoder.T @ table) + 1e-12


def test_finds_planted_groups_in_a_large_table():
    rng = np.random.default_rng(0)
    planted = np.arange(3000) % 6
    table = rng.poisson(30 * np.eye(6, 12)[planted] + 2)
    labels = partition(table, n_clusters=6).encoder.argmax(axis=1)
    assert_array_equal(labels, labels[planted])
    assert len(set(labels)) == 6


def test_needs_a_goal_that_it_can_reach():
    with pytest.raises(ValueError, match="Give I"):
        partition(np.eye(4))
    with pytest.raises(ValueError, match=r"0\.693147 nats"):
        partition(np.eye(4), 1.0, n_clusters=2)


@pytest.mark.parametrize("n_labels", [26, 200])
def test_quantising_keeps_confident_classes_apart(n_labels):
    rng, rows = np.random.default_rng(0), np.arange(4000)
    table = 0.01 * rng.dirichlet(np.full(n_labels, 0.02), len(rows))
    table[rows, rows % n_labels] += 0.99
    cells = quantize(Table(table / len(rows)), rng)
    assert information(cells) >= 0.995 * information(table)
