"""Calibrate out-of-fold predictions: classes by a softmax, and a number by a line."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from skib._blend import tuning
from skib._data.wild_targets import bulk_of
from skib._utils.descent import minimize
from skib._utils.information import Floats, Indices, normalize, safe_log
from skib._utils.records import stored_as


def calibration_rows(n_outputs: int) -> int:
    """Return how many rows are enough to fit a pool with so many scores a row."""
    return int(np.clip(tuning.POOL_ENTRIES // n_outputs, *tuning.POOL_ROWS))


def fit_line(predicted: Floats, y: Floats, mass: Floats) -> tuple[float, float]:
    """Return the offset and the slope that take predictions closest to y.

    Both should be standardised, and `mass` sums to 1. Useless predictions give the
    mean of y.
    """
    centred = predicted - mass @ predicted
    covariance = max(float(mass @ (centred * y)), 0)
    # A few rows in heavy tails can cancel the slope by chance. That of the bulk is far
    # less noisy and, as clipping only flattens it, a floor.
    if (bulk := bulk_of(y, mass)) is not None:
        covariance = max(covariance, float(mass @ (centred * bulk)))
    slope = covariance / max(float(mass @ centred**2), 1e-12)
    return float(mass @ y - slope * (mass @ predicted)), slope


def curves(scores: Floats) -> list[Floats]:
    """Return three rising functions of a probability, from steep at zero to straight.

    One temperature cannot fit a forest's votes, which are too timid near 1 and too
    sure at 0. A weight on each of these can. Stored models depend on both constants.
    """
    return [np.log(scores + 1e-6), np.log(scores + 0.02), scores]


@stored_as("SoftmaxPool")
@dataclass(frozen=True)
class SoftmaxPool:
    """A softmax over a weighted sum of scores, plus an offset per class.

    With z = offsets + sum_t weights[t] terms[t], it returns softmax(z), or with a
    coupling softmax(z + sqrt(softmax(z)) @ coupling). That matrix, of shape (n_classes,
    n_classes), lets a vote for one class count for others, as with ordered classes.
    """

    weights: Floats
    offsets: Floats
    coupling: Floats | None

    def __call__(self, terms: Sequence[Floats], n_rows: int) -> Floats:
        logits = np.tile(self.offsets, (n_rows, 1))
        for weight, term in zip(self.weights, terms, strict=True):
            if weight:
                logits += weight * term
        if self.coupling is not None:
            logits += np.sqrt(softmax(logits, axis=1)) @ self.coupling
        return np.asarray(softmax(logits, axis=1))


@stored_as("Calibration")
@dataclass(frozen=True)
class Calibration:
    """A map from one classifier's probabilities to better ones."""

    pool: SoftmaxPool

    def __call__(self, scores: Floats) -> Floats:
        return self.pool(curves(np.asarray(scores, dtype=np.float64)), len(scores))


def calibrate(
    scores: Floats,
    labels: Indices,
    weights: Floats,
    rng: np.random.Generator,
    *,
    may_couple: bool,
) -> Calibration:
    """Maximise the likelihood of labels, given out-of-sample probabilities."""
    prior = normalize(np.bincount(labels, weights, scores.shape[1]).astype(float))
    rows = rng.permutation(len(scores))[: calibration_rows(len(prior))]
    terms = curves(scores[rows].astype(np.float64))
    pool = fit_softmax_pool(terms, labels[rows], weights[rows], prior, len(rows))
    if may_couple:
        pool = couple(pool, terms, labels[rows], weights[rows])
    return Calibration(pool)


def fit_softmax_pool(
    terms: Sequence[Floats],
    labels: Indices,
    weights: Floats,
    prior: Floats,
    n_observations: float,
) -> SoftmaxPool:
    """Return the likeliest pool with no negative weight. Zero weights give `prior`."""
    if not len(terms) or not len(labels):
        return SoftmaxPool(np.zeros(len(terms)), safe_log(prior), None)
    mass, count = weights / weights.sum(), len(terms)
    # Shape: (n_terms, n_classes, n_rows), as sums over a short last axis are slow.
    # Each term is centred and scaled, so that one penalty and one start suit them all.
    stacked = np.array([term.T for term in terms], order="C")
    centres = stacked @ mass
    stacked -= centres[:, :, None]
    stacked -= stacked.mean(axis=1, keepdims=True)
    sizes = np.sqrt((stacked**2).sum(axis=1) @ mass) + 1e-6
    flat = stacked.reshape(count, -1) / sizes[:, None]
    # The parameters are a weight per term, then an offset per class from its log prior.
    base = safe_log(prior)

    def loss(parameters: Floats) -> tuple[float, Floats]:
        logits = (parameters[:count] @ flat).reshape(len(prior), -1)
        logits += (base + parameters[count:])[:, None]
        value, error = log_loss(logits, labels, mass)
        gradient = np.append(flat @ error.ravel(), error.sum(axis=1))
        penalty, slope = _penalty(parameters[:count], parameters[count:], prior)
        return value + penalty / n_observations, gradient + slope / n_observations

    start = np.append(np.full(count, 2 / count), np.zeros(len(prior)))
    best, _ = minimize(loss, start, tuning.POOL_STEPS, n_positive=count)
    slopes = best[:count] / sizes
    return SoftmaxPool(slopes, base + best[count:] - slopes @ centres, None)


def _penalty(weights: Floats, offsets: Floats, prior: Floats) -> tuple[float, Floats]:
    """Return minus the log prior of a pool's parameters, and its gradient.

    The offsets are standard normal. The weights w cost |w|^2 / 2 times the ridge
    light + firm max(prior)^2 / (1 + (sum(w) / total)^2). So the firm part acts where
    one class dominates, and for large weights it depends only on their proportions.
    """
    size = weights.sum() / tuning.FIRM_POOL_TOTAL
    firm = tuning.FIRM_POOL_RIDGE * prior.max() ** 2 / (1 + size**2)
    ridge, squares = tuning.POOL_RIDGE + firm, weights @ weights
    fading = squares * firm * size / (1 + size**2) / tuning.FIRM_POOL_TOTAL
    value = (ridge * squares + offsets @ offsets) / 2
    return float(value), np.append(ridge * weights - fading, offsets)


def couple(
    pool: SoftmaxPool, terms: Sequence[Floats], labels: Indices, weights: Floats
) -> SoftmaxPool:
    """Add a coupling if one fitted on half of the rows clearly helps the rest."""
    has_few_classes = 2 < len(pool.offsets) <= tuning.COUPLING_CLASSES
    if not has_few_classes or len(labels) < tuning.COUPLING_ROWS:
        return pool
    plain = pool(terms, len(labels))
    logs, roots = safe_log(plain), np.sqrt(plain)
    gains = np.empty(len(labels))
    for train, test in (np.s_[::2, 1::2], np.s_[1::2, ::2]):
        coupling = _fit_coupling(plain[train], labels[train], weights[train])
        coupled = softmax(logs[test] + roots[test] @ coupling, axis=1)
        gain = np.take_along_axis(safe_log(coupled) - logs[test], labels[test, None], 1)
        gains[test] = weights[test] * gain[:, 0]
    if gains.mean() <= tuning.COUPLING_Z_SCORE * gains.std() / np.sqrt(len(gains)):
        return pool
    return replace(pool, coupling=_fit_coupling(plain, labels, weights))


def _fit_coupling(plain: Floats, labels: Indices, weights: Floats) -> Floats:
    """Return the likeliest coupling under a standard normal prior on its entries."""
    logs, roots, size = safe_log(plain).T.copy(), np.sqrt(plain), plain.shape[1]
    mass = weights / weights.sum()

    def loss(flat: Floats) -> tuple[float, Floats]:
        logits = logs + flat.reshape(size, size).T @ roots.T
        value, error = log_loss(logits, labels, mass)
        penalty = flat / len(labels)
        return float(value + penalty @ flat / 2), (error @ roots).T.ravel() + penalty

    return minimize(loss, np.zeros(size**2), tuning.POOL_STEPS)[0].reshape(size, size)


def log_loss(logits: Floats, labels: Indices, mass: Floats) -> tuple[float, Floats]:
    """Return the mean log loss of logits, and overwrite them with its gradient.

    `logits` has the shape (n_classes, n_rows), and the rows' `mass` sums to 1.
    """
    true = labels, np.arange(len(labels))
    logits -= logits.max(axis=0)
    value = -mass @ logits[true]
    # The floor avoids subnormal numbers, which are slow.
    error = np.exp(np.maximum(logits, -80, out=logits), out=logits)
    totals = error.sum(axis=0)
    error *= mass / totals
    error[true] -= mass
    return float(value + mass @ np.log(totals)), error
