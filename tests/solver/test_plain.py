import numpy as np
import pytest
from helpers import information, measure, random_counts
from pytest import approx
from sklearn.exceptions import ConvergenceWarning

from skib import solve
from skib.datasets import bernoulli, block, gaussian


@pytest.mark.parametrize(
    ("model", "I"), [(bernoulli(), 0.0823), (bernoulli(), 0.1927), (gaussian(), 0.3)]
)
def test_plain_steps_descend_to_the_closed_form(model, I):
    solution = solve(model.joint, I, accelerate=False)
    errors = solution.history - model.rate(I)
    assert errors[0] > 1e-6 > errors[:1000].min()
    assert (np.diff(errors) <= 1e-14).all()
    assert measure(model.joint, solution.encoder) == approx(
        (model.rate(I), I), abs=1e-6
    )


@pytest.mark.parametrize("share", [0, 1e-6, 0.5, 1])
def test_plain_steps_reach_all_of_a_straight_curve(share):
    solution = solve(block(3).joint, share, unit="fraction", accelerate=False)
    assert (solution.rate, solution.relevance) == approx([share * np.log(3)] * 2)


def test_no_cluster_is_added_or_merged():
    table = random_counts(12, 3)
    options = {"unit": "fraction", "accelerate": False, "tol": 1e-5}
    assert solve(table, 0.1, **options).n_clusters == 12
    assert solve(table, 0.1, n_clusters=5, **options).n_clusters == 5


def test_more_clusters_than_usual_are_taken_if_the_threshold_needs_them():
    solution = solve(np.eye(210), np.log(205), accelerate=False, tol=1e-2)
    assert solution.relevance >= np.log(205) - 1e-9


def test_an_early_stop_keeps_the_threshold():
    table = random_counts(30, 5)
    with pytest.warns(ConvergenceWarning):
        solution = solve(table, 0.5, unit="fraction", accelerate=False, max_iter=3)
    assert solution.n_iter == 3
    assert measure(table, solution.encoder)[1] >= information(table) / 2


def test_plain_steps_take_a_rate():
    model = bernoulli()
    solution = solve(model.joint, rate=model.rate(0.15), accelerate=False)
    assert solution.relevance == approx(0.15, abs=1e-6)


def test_bad_options_are_refused():
    with pytest.raises(ValueError, match="out of reach"):
        solve(np.eye(4), 1.0, n_clusters=2, accelerate=False)
    with pytest.raises(ValueError, match="True or False"):
        solve(np.eye(4), 1.0, accelerate="no")
