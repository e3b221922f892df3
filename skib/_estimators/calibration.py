"""Map a classifier's scores to probabilities that hold on new rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from skib._information import Floats, normalize, safe_log

_MAX_CELLS = 500_000


def _curves(scores: Floats) -> tuple[Floats, ...]:
    """Return three rising functions of a score, from steep at zero to straight."""
    return np.log(scores + 1e-6), np.log(scores + 0.02), scores


@dataclass(frozen=True)
class Calibration:
    """A softmax over a rising function of each score, plus an offset per class.

    One temperature cannot fit a forest's votes, which are too timid near 1 and too
    sure at 0. Three weights can, and still give P(Y) when they are all zero.
    """

    weights: Floats
    offsets: Floats

    def __call__(self, scores: Floats) -> Floats:
        logits = np.zeros(scores.shape) + self.offsets
        for weight, curve in zip(self.weights, _curves(scores), strict=True):
            logits += weight * curve
        return softmax(logits, axis=1)


def calibrate(scores: Floats, counts: Any, rng: np.random.Generator) -> Calibration:
    """Maximise the likelihood of sparse label counts, given out-of-sample scores."""
    prior = normalize(counts.sum(axis=0))
    size = max(2000, _MAX_CELLS // len(prior))
    if len(scores) > size:
        rows = np.sort(rng.choice(len(scores), size, replace=False))
        scores, counts = scores[rows], counts[rows]
    ridge = 1 / counts.nnz
    joint = counts.toarray() / counts.sum()
    mass = joint.sum(axis=1, keepdims=True)
    centres = np.array(_curves(prior))
    curves = np.array(_curves(scores.astype(np.float64))) - centres[:, None]

    def loss(parameters: Floats) -> tuple[float, Floats]:
        weights, shifts = parameters[:3], parameters[3:]
        logits = np.tensordot(weights, curves, 1) + safe_log(prior) + shifts
        logs = log_softmax(logits, axis=1)
        error = mass * np.exp(logs) - joint
        # The light penalty on the weights keeps them finite on separable data.
        penalty = ridge * np.concatenate([0.002 * weights, shifts])
        gradient = np.concatenate([np.tensordot(curves, error, 2), error.sum(axis=0)])
        return float(penalty @ parameters / 2 - np.vdot(joint, logs)), gradient + penalty

    best = minimize(
        loss,
        np.concatenate([[0, 1, 0], np.zeros(len(prior))]),
        jac=True,
        method="L-BFGS-B",
        bounds=[(0, None)] * 3 + [(None, None)] * len(prior),
        options={"maxiter": 60, "ftol": 1e-7},
    ).x
    return Calibration(best[:3], safe_log(prior) + best[3:] - best[:3] @ centres)
