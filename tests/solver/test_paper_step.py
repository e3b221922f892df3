"""`solve(accelerate=False)` takes the step of Algorithm 1 in arXiv 2308.11296.

The equations are written out here in the paper's symbols, with the departures that
docs/method.md lists. Index i runs over the rows x, j over the clusters t, and k over
the labels y.
"""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq
from sklearn.exceptions import ConvergenceWarning

from skib import solve

COUNTS = np.array([[20, 3, 1], [9, 6, 2], [2, 14, 3], [1, 5, 6], [2, 1, 9], [4, 4, 4]])
I = 0.1
p = COUNTS.sum(axis=1) / COUNTS.sum()  # P(x_i)
q = COUNTS.sum(axis=0) / COUNTS.sum()  # P(y_k)
s = (COUNTS / COUNTS.sum(axis=1, keepdims=True)).T  # P(y_k|x_i), as (k, i)
I_HAT = I + q @ np.log(q)


def kernel(z, zeta):
    """Return Lambda_ij, at the paper's lambda_kj = -zeta."""
    return np.exp(-s.T @ (-zeta - zeta * np.log(z)))


def paper_step(encoder, decoder, zeta):
    """Return the next P(T|X) and slope, from an encoder and the P(Y|T) that made it."""
    # The same state in the paper's variables: w_ij = phi_i Lambda_ij psi_j.
    r = p @ encoder
    w = p[:, None] * encoder / r
    z = decoder.T * r
    scalings = w / kernel(z, zeta)
    phi, psi = scalings[:, 0], scalings[0] / scalings[0, 0]
    assert scalings == approx(np.outer(phi, psi))
    alpha, beta = -np.log(phi) - 1 / 2, -np.log(psi) - 1 / 2

    # Parts B and C update z and r, both from that state.
    terms = np.log(w) - zeta * s.T @ np.log(z) + alpha[:, None] + beta - zeta
    r_tilde = np.exp(-((w * terms).sum(axis=0) - beta) / zeta - 1)
    z, r = s @ (w * r), r_tilde / r_tilde.sum()

    # Part A scales the columns. It reads z as P(Y|T), whose scale psi absorbs.
    z /= z.sum(axis=0)
    psi = 1 / (phi @ kernel(z, zeta))

    def plan(zeta):
        """Return w_ij r_j, which is P(x_i, t_j)."""
        phi = p / (kernel(z, zeta) @ (psi * r))
        return phi[:, None] * kernel(z, zeta) * psi * r

    def G(zeta):
        # The paper's term r_j log r_j is inside log z_kj, since z is P(Y|T).
        return np.sum((s @ plan(zeta)) * np.log(z)) - I_HAT

    zeta = brentq(G, 0.1, 50, xtol=1e-13)
    return plan(zeta) / p[:, None], zeta


def after(n_iter):
    with pytest.warns(ConvergenceWarning):
        return solve(COUNTS, I, n_clusters=3, accelerate=False, max_iter=n_iter)


@pytest.mark.parametrize("n_iter", [2, 3, 5])
def test_a_plain_iteration_follows_the_equations_of_the_paper(n_iter):
    before, start, end = after(n_iter - 1), after(n_iter), after(n_iter + 1)
    encoder, slope = paper_step(start.encoder, before.decoder, start.slope)
    assert end.encoder == approx(encoder, abs=1e-9)
    assert end.slope == approx(slope, rel=1e-9)
