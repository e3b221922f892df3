"""The L-BFGS in NumPy finds the minima that closed forms and SciPy give."""

from itertools import pairwise

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import nnls, rosen, rosen_der

from skib._utils.descent import lbfgs_steps, minimize


def test_it_follows_a_curved_valley_downhill_to_its_end():
    path = list(lbfgs_steps(lambda x: (rosen(x), rosen_der(x)), np.array([-1.2, 1.0])))
    assert all(after <= before for (_, before), (_, after) in pairwise(path))
    assert len(path) < 80
    assert_allclose(path[-1][0], [1, 1], atol=1e-2)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 2**32 - 1), st.integers(1, 8))
def test_it_solves_least_squares_with_no_negative_weight(seed, size):
    rng = np.random.default_rng(seed)
    # The shared column makes the others alike, as the terms of a pool are.
    A = rng.normal(size=(30, size)) + 2 * rng.normal(size=(30, 1))
    b = rng.normal(size=30) + A @ rng.normal(size=size)

    def loss(x):
        return np.sum((A @ x - b) ** 2), 2 * A.T @ (A @ x - b)

    point, value = minimize(loss, np.ones(size), 100, n_positive=size)
    assert point.min() >= 0
    assert_allclose(value, nnls(A, b)[1] ** 2, rtol=1e-5)


def test_a_start_at_the_minimum_stays():
    point, value = minimize(lambda x: (x @ x, 2 * x), np.zeros(3), 10)
    assert (point.tolist(), value) == ([0, 0, 0], 0)
