"""The iterates themselves, and what `history` reports of them."""

import numpy as np
import pytest
from helpers import measure, random_counts
from pytest import approx
from sklearn.exceptions import ConvergenceWarning

from skib import solve
from skib._solver import gas
from skib._solver.accelerate import Budget, descend
from skib._solver.start import soften
from skib._utils.joint import Table
from skib.datasets import gaussian

COUNTS, THRESHOLD = random_counts(20, 4), 0.1


def first_iterate(counts, threshold):
    table = Table(counts / counts.sum())
    return soften(table, threshold, table.joint)


@pytest.mark.parametrize("step", [gas.safe_step, gas.gas_step])
def test_every_iterate_keeps_the_threshold_at_a_rate_under_its_falling_bound(step):
    state = first_iterate(COUNTS, THRESHOLD)
    for _ in range(30):
        before, state = state, step(state)
        rows = state.table.conditional
        encoder = gas.encode(rows, state.weights, state.decoder, state.slope)
        rate, relevance = measure(COUNTS, encoder)
        assert relevance >= THRESHOLD - 1e-11
        assert rate <= state.bound + 1e-11
        assert state.bound < before.bound


def test_the_safe_step_updates_the_marginal_and_the_joint_in_closed_form():
    joint, state = COUNTS / COUNTS.sum(), first_iterate(COUNTS, THRESHOLD)
    rows = joint / joint.sum(axis=1, keepdims=True)
    kernel = state.weights * np.exp(state.slope * rows @ np.log(state.decoder).T)
    encoder = kernel / kernel.sum(axis=1, keepdims=True)
    after = gas.safe_step(state)
    assert after.weights == approx(joint.sum(axis=1) @ encoder)
    assert after.weights[:, None] * after.decoder == approx(encoder.T @ joint)


def test_the_raw_bounds_of_an_accelerated_descent_fall_to_the_closed_form():
    model, budget = gaussian(), Budget(1000)
    # This tolerance keeps the descent in double precision.
    descend(first_iterate(model.joint, 0.2), 1e-12, budget)
    errors = np.array(budget.history) - model.rate(0.2)
    assert errors[0] > 1e-6
    assert np.diff(errors).max() < 1e-9
    assert errors[-1] == approx(0, abs=1e-8)


def test_the_history_bounds_the_rate_of_a_solve_that_stops_at_that_iteration():
    history, rates = solve(COUNTS, THRESHOLD).history, []
    for n_iter in (1, 2, 4, 8):
        with pytest.warns(ConvergenceWarning):
            stopped = solve(COUNTS, THRESHOLD, max_iter=n_iter)
        rates.append(measure(COUNTS, stopped.encoder)[0])
        assert history[n_iter] - 1e-3 < rates[-1] <= history[n_iter - 1] + 1e-7
    assert (np.diff(rates) < 0).all()
