import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import information, measure, random_counts
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy import sparse
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning

from skib import InformationBottleneck, solve, solve_curve
from skib.datasets import bernoulli, block, gaussian

REFERENCE = [
    (bernoulli, 0.0823, 0.173605, 2.1906),
    (bernoulli, 0.1308, 0.283003, 2.3299),
    (bernoulli, 0.1927, 0.435710, 2.6428),
    (gaussian, 0.1, 0.225131, 2.5687),
    (gaussian, 0.2, 0.538464, 3.9357),
    (gaussian, 0.3, 1.163320, 11.2435),
]


def iris_table():
    X, y = load_iris(return_X_y=True)
    return pd.crosstab(np.unique(X, axis=0, return_inverse=True)[1].ravel(), y)


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize(("model", "I", "rate", "slope"), REFERENCE)
def test_meets_the_reference_values(model, I, rate, slope, seed):
    solution = solve(model().joint, I, random_state=seed)
    assert model().rate(I) == approx(rate, abs=1e-6)
    assert solution.rate == approx(rate, abs=1e-6)
    assert solution.relevance >= I - 1e-9
    assert solution.slope == approx(slope, rel=1e-3)
    assert solution.converged


@pytest.mark.parametrize("share", [0, 1e-4, 0.3, 0.7, 0.9999, 1])
@pytest.mark.parametrize(("table", "n_labels"), [(block().joint, 2), (iris_table(), 3)])
def test_straight_curves_are_right_from_end_to_end(table, n_labels, share):
    I = share * np.log(n_labels)
    solution = solve(table, I)
    assert measure(table, solution.encoder) == approx((I, I), abs=1e-6)
    assert solution.slope == approx(1, rel=1e-3)


def test_every_attribute_is_that_of_the_encoder():
    table = random_counts(12, 4)
    solution = solve(table, 0.1)
    sums = solution.encoder.T @ table / table.sum()
    assert (solution.rate, solution.relevance) == approx(
        measure(table, solution.encoder)
    )
    assert solution.max_relevance == approx(information(table))
    assert_allclose(solution.encoder.sum(axis=1), 1)
    assert_allclose(solution.marginal, sums.sum(axis=1))
    assert_allclose(solution.decoder, sums / sums.sum(axis=1, keepdims=True))
    assert solution.history[-1] == approx(solution.rate, abs=1e-7)


@pytest.mark.parametrize("table", [random_counts(40, 3), gaussian().joint])
def test_no_dead_or_twin_clusters_come_back(table):
    solution = solve(table, 0.6, unit="fraction")
    distances = np.abs(solution.decoder[:, None] - solution.decoder).sum(axis=2)
    assert solution.marginal.min() > 1e-9
    assert distances[np.triu_indices(solution.n_clusters, 1)].min() > 1e-3


def test_units_convert():
    model = bernoulli()
    bits = solve(model.joint, 0.2, unit="bit")
    assert bits.relevance == approx(0.2)
    assert bits.rate == approx(model.rate(0.2 * np.log(2)) / np.log(2))
    half = solve(model.joint, 0.5, unit="fraction")
    assert half.rate == approx(model.rate(0.27043809 / 2))


@pytest.mark.parametrize(
    "form", [np.ndarray.tolist, pd.DataFrame, sparse.csr_matrix, sparse.coo_array]
)
def test_takes_a_table_in_any_form_and_leaves_it_alone(form):
    table = random_counts(8, 3)
    given = form(table.copy())
    before = pickle.dumps(given)
    assert solve(given, 0.05).rate == approx(solve(table, 0.05).rate)
    assert pickle.dumps(given) == before


def test_solution_is_immutable_after_pickling_too():
    solution = pickle.loads(pickle.dumps(solve(bernoulli().joint, 0.1)))
    with pytest.raises(dataclasses.FrozenInstanceError):
        solution.rate = 0
    with pytest.raises(ValueError, match="read-only"):
        solution.encoder[0] = 0


def test_empty_rows_and_columns_change_nothing():
    solution = solve(np.pad(bernoulli().joint, ((1, 1), (1, 0))), 0.1308)
    assert solution.rate == approx(0.283003, abs=1e-6)
    assert_array_equal(solution.encoder[0], solution.marginal)
    assert_array_equal(solution.decoder[:, 0], 0)


@pytest.mark.parametrize(
    "table", [[[5]], [[1, 2, 3]], [[1], [2]], np.outer([1, 2, 7], [3, 5])]
)
def test_a_table_with_no_information_gives_one_cluster(table):
    for solution in (solve(table, 0), solve(table, 0.5, unit="fraction")):
        assert (solution.rate, solution.n_clusters) == (0, 1)


@pytest.mark.parametrize(
    "table",
    [
        1e-300 * bernoulli().joint,
        1e308 * bernoulli().joint,
        (2e18 * bernoulli().joint).astype(np.int64),
        np.array([[0.85, 0.15, 0], [0.15, 0.85, 1e-300], [1e-300, 0, 1e-300]]),
    ],
)
def test_extreme_masses_change_nothing(table):
    assert solve(table, 0.1308).rate == approx(0.283003, abs=1e-6)
    assert solve(table, 1, unit="fraction").rate == approx(np.log(2))


def test_strict_numpy_settings_are_kept_and_not_tripped():
    with np.errstate(all="raise"):
        assert solve(gaussian().joint, 0.3).rate == approx(1.163320, abs=1e-6)
        assert np.geterr()["under"] == "raise"


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_weak_dependence_is_solved_as_accurately(share):
    model = bernoulli(0.4993)
    assert model.max_relevance < 1e-6
    I = share * model.max_relevance
    assert solve(model.joint, I).rate == approx(model.rate(I), abs=1e-6)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([[1, -1], [1, 1]], "negative"),
        ([[1, np.nan], [1, 1]], "NaN"),
        (sparse.csr_array([[1, np.inf]]), "infinite"),
        (np.empty((0, 2)), "not empty"),
        ([[0, 0], [0, 0]], "all zero"),
        ([1, 2], "2-D"),
        (np.ones((2, 2, 2)), "2-D"),
        ([[1, 2], [3]], "rectangular"),
        ([[1j, 2]], "complex"),
    ],
)
def test_bad_tables_are_refused(table, message):
    with pytest.raises(ValueError, match=message):
        solve(table, 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"I": -0.1}, "0 or more"),
        ({"I": np.nan}, "finite"),
        ({"I": 0.5}, r"0\.270438 nats"),
        ({"I": 1.5, "unit": "fraction"}, "from 0 to 1"),
        ({"unit": "bits"}, "unit must be"),
        ({"n_clusters": 0}, "n_clusters must be"),
        ({"max_iter": 0}, "max_iter must be"),
        ({"random_state": "x"}, "random_state must be"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        solve(bernoulli().joint, **{"I": 0.1, **arguments})


def test_a_cap_holds_and_names_the_most_that_it_keeps():
    solution = solve(np.eye(4), 0.6, n_clusters=2)
    assert (solution.n_clusters, solution.rate) == approx((2, 0.6))
    with pytest.raises(ValueError, match=r"n_clusters=2.*0\.693147 nats"):
        solve(np.eye(4), 0.7, n_clusters=2)


def test_running_out_of_iterations_warns_and_stays_feasible():
    table = gaussian().joint
    with pytest.warns(ConvergenceWarning):
        solution = solve(table, 0.2, max_iter=2)
    assert (solution.converged, solution.n_iter) == (False, 2)
    assert measure(table, solution.encoder)[1] >= 0.2 - 1e-9


def test_a_large_table_keeps_the_threshold_under_a_cap():
    table = np.random.default_rng(0).dirichlet(np.ones(4), 20_000)
    solution = solve(table, 0.5, unit="fraction", n_clusters=8)
    assert solution.n_clusters <= 8
    assert measure(table, solution.encoder)[1] == approx(information(table) / 2)


def test_a_problem_too_large_for_memory_is_refused():
    table = np.random.default_rng(0).random((100_000, 10))
    with pytest.raises(ValueError, match=r"memory limit.*n_clusters"):
        solve(table, 0.99, unit="fraction")


TILT = 2e-5 * np.array([1, -1, 2, -2])
WEAK = np.c_[1 + TILT, 1 - TILT]


def test_a_tiny_threshold_out_of_reach_is_refused_like_a_large_one():
    with pytest.raises(ValueError, match="out of reach"):
        solve(WEAK, 0.99, unit="fraction", n_clusters=2)
    with pytest.raises(ValueError, match="more than X holds"):
        solve(np.c_[1 + TILT / 100, 1 - TILT / 100], 1e-13)


@pytest.mark.parametrize("I", [1e-10, 1e-12, 1e-13, 1e-15, 1e-40])
@pytest.mark.parametrize("table", [WEAK, random_counts(9, 4), np.eye(3)])
def test_a_tiny_threshold_is_kept(table, I):
    solution = solve(table, I)
    # So near independence, I(T;Y) is half of chi squared, which does not cancel.
    sums = solution.encoder.T @ table / table.sum()
    product = np.outer(sums.sum(axis=1), sums.sum(axis=0))
    assert ((sums - product) ** 2 / product).sum() / 2 >= 0.999 * I
    assert solution.relevance >= I * (1 - 1e-7)
    assert solution.rate < 1e10 * max(I, 1e-14)


def test_a_warning_points_at_the_caller():
    step = InformationBottleneck(0.2, joint="smoothed", max_iter=1, random_state=0)
    with pytest.warns(ConvergenceWarning) as caught:
        step.fit(*load_iris(return_X_y=True))
        solve(gaussian().joint, 0.2, max_iter=1)
        solve_curve(gaussian().joint, [0.2], max_iter=1)
    assert [warning.filename for warning in caught] == 3 * [__file__]
