"""Foresee what a default logistic regression, as the next step, reads from features.

scikit-learn's own takes milliseconds to check its input, which a search would pay
several times for each threshold. On a few columns, Newton's method is far quicker.
"""

import numpy as np
from scipy.linalg import helmert

from skib._utils.information import Floats, Indices, safe_log

# Newton's method needs about eight steps to promise less than this many nats a row.
_MOST_STEPS, _TOLERANCE = 30, 1e-6


def loss_saved(features: Floats, labels: Indices, weights: Floats) -> float:
    """Return the total log loss that the regression saves on the rows it is fitted to.

    It minimises that total plus half the sum of its squared slopes.
    """
    classes, labels = np.unique(labels, return_inverse=True)
    if len(classes) == 1:
        return 0.0
    # Logits are `basis @ scores`, with one score fewer than classes, as a shift of all
    # the logits changes nothing. For two classes the score is the log odds.
    basis = helmert(len(classes)).T if len(classes) > 2 else np.array([[-0.5], [0.5]])
    n_scores = basis.shape[1]
    inputs = np.vstack([features.T, np.ones(len(labels))])  # (n_inputs, n_rows)
    ridge = np.tile(np.append(np.ones(features.shape[1]), 1e-9), n_scores)
    wanted = basis[labels].T * weights @ inputs.T
    parameters = np.zeros(n_scores * len(inputs))
    for _ in range(_MOST_STEPS):
        logits = basis @ parameters.reshape(n_scores, -1) @ inputs
        chances = np.exp(logits - logits.max(axis=0))
        chances /= chances.sum(axis=0)
        # Under these chances, each row's mean of the basis, and its covariance.
        mean = basis.T @ chances
        covariance = (
            np.einsum("ka,kb->abk", basis, basis) @ chances - mean[:, None] * mean
        )
        gradient = (mean * weights @ inputs.T - wanted).ravel() + ridge * parameters
        blocks = (covariance * weights)[:, :, None] * inputs @ inputs.T
        hessian = blocks.swapaxes(1, 2).reshape(len(ridge), -1) + np.diag(ridge)
        step = np.linalg.solve(hessian, gradient)
        if gradient @ step < _TOLERANCE * weights.sum():
            break
        parameters -= step
    blind = np.bincount(labels, weights)[labels] / weights.sum()
    fitted = chances[labels, np.arange(len(labels))]
    return float(weights @ (safe_log(fitted) - safe_log(blind)))
