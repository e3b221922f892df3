"""Map a classifier's scores to probabilities that hold on new rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from skib._information import Floats, normalize, safe_log

_MAX_CELLS = 200_000
_MAX_COUPLED_CLASSES = 64


def _curves(scores: Floats) -> tuple[Floats, ...]:
    """Return three rising functions of a score, from steep at zero to straight."""
    return np.log(scores + 1e-6), np.log(scores + 0.02), scores


@dataclass(frozen=True)
class Calibration:
    """A softmax over a rising function of each score, plus an offset per class.

    One temperature cannot fit a forest's votes, which are too timid near 1 and too
    sure at 0. Three weights can, and still give P(Y) when they are all zero.
    `coupling` lets a vote for one class count for others, as with ordered classes.
    """

    weights: Floats
    offsets: Floats
    coupling: Floats | None

    def __call__(self, scores: Floats) -> Floats:
        logits = np.zeros(scores.shape) + self.offsets
        for weight, curve in zip(self.weights, _curves(scores), strict=True):
            logits += weight * curve
        if self.coupling is not None:
            logits += np.sqrt(scores, dtype=np.float64) @ self.coupling
        return softmax(logits, axis=1)


def calibrate(
    scores: Floats, counts: Any, rng: np.random.Generator, *, may_couple: bool
) -> Calibration:
    """Maximise the likelihood of sparse label counts, given out-of-sample scores."""
    prior = normalize(counts.sum(axis=0))
    rows = rng.permutation(len(scores))[: max(2000, _MAX_CELLS // len(prior))]
    scores, joint = scores[rows].astype(np.float64), counts[rows].toarray()
    couple = may_couple and 2 < len(prior) <= _MAX_COUPLED_CLASSES and len(rows) >= 200
    return _fit(scores, joint, prior, couple and _coupling_helps(scores, joint, prior))


def _coupling_helps(scores: Floats, joint: Floats, prior: Floats) -> bool:
    """Tell whether coupling wins clearly on held-out halves, not by memorising."""
    gains = np.empty(len(scores))
    for train, test in (np.s_[::2, 1::2], np.s_[1::2, ::2]):
        plain, coupled = (
            safe_log(_fit(scores[train], joint[train], prior, couple)(scores[test]))
            for couple in (False, True)
        )
        gains[test] = (normalize(joint[test]) * (coupled - plain)).sum(axis=1)
    return bool(gains.mean() > 2 * gains.std() / np.sqrt(len(gains)))


def _fit(scores: Floats, joint: Floats, prior: Floats, couple: bool) -> Calibration:
    ridge = 1 / np.count_nonzero(joint)
    joint = joint / joint.sum()
    mass = joint.sum(axis=1, keepdims=True)
    centres = np.array(_curves(prior))
    curves = np.array(_curves(scores)) - centres[:, None]
    # Each class has a weight on each of these: a constant, and any coupled scores.
    inputs = np.ones((len(scores), 1))
    if couple:
        roots = np.sqrt(scores)
        inputs = np.hstack([inputs, roots - roots.mean(axis=0)])

    def loss(parameters: Floats) -> tuple[float, Floats]:
        weights, shifts = parameters[:3], parameters[3:]
        logits = np.tensordot(weights, curves, 1) + safe_log(prior)
        logs = log_softmax(logits + inputs @ shifts.reshape(-1, len(prior)), axis=1)
        error = mass * np.exp(logs) - joint
        # The light penalty on the weights keeps them finite on separable data.
        penalty = ridge * np.concatenate([0.002 * weights, shifts])
        gradient = np.append(np.tensordot(curves, error, 2), inputs.T @ error)
        value = penalty @ parameters / 2 - np.vdot(joint, logs)
        return float(value), gradient + penalty

    n_shifts = inputs.shape[1] * len(prior)
    best = minimize(
        loss,
        np.concatenate([[0, 1, 0], np.zeros(n_shifts)]),
        jac=True,
        method="L-BFGS-B",
        bounds=[(0, None)] * 3 + [(None, None)] * n_shifts,
        options={"maxiter": 100, "ftol": 1e-7},
    ).x
    weights, shifts = best[:3], best[3:].reshape(-1, len(prior))
    offsets = safe_log(prior) + shifts[0] - weights @ centres
    if not couple:
        return Calibration(weights, offsets, None)
    return Calibration(weights, offsets - roots.mean(axis=0) @ shifts[1:], shifts[1:])
