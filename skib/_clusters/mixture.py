"""Encode a predicted row as a mixture of the labels' memberships, and learn that rule.

The rule is fitted together with its reader, so that a linear model can read as much as
possible from the memberships of out-of-fold rows.
"""

from dataclasses import dataclass

import numpy as np

from skib._clusters.reader import class_scales, descend_until_flat, start_reader
from skib._clusters.sample import HeldOutSample
from skib._utils.information import (
    TINY,
    Floats,
    mutual_information,
    normalize,
    safe_log,
)
from skib._utils.records import stored_as

# The rule averages the labels' cube roots. A plain mean would crowd unsure rows into
# the middle of the simplex, where they kept a percent less of a noisy model.
_ROOT = 3
# The exponent starts here, and stays within this factor of it, so that the shares of a
# row never all underflow.
_FIRST_EXPONENT, _EXPONENT_RANGE = 0.7, 6.0
# The reader has this share of the default ridge. Under the whole of it, labels that a
# small table cannot tell apart would be merged, which a scaler could not undo.
_RIDGE_SHARE = 0.15
# Under this relevance the memberships differ little, and need a scaler in any case. So
# the ridge and the steps shrink with them.
_SMALL_RELEVANCE = 0.5
# Labels repel each other with this force, over the rows per class. With few rows, the
# reader cannot see every pair of labels that would collide.
_REPULSION = 0.3
# A nat that one drawn cluster keeps is worth this many of the reader's. Without it, the
# rule would buy a little log loss with ever softer memberships, and lower `score`.
_WORTH_OF_DRAWN = 0.06
# The cost in nats of keeping twice the relevance that was asked. It holds the miss to a
# few percent. A stiffer one slows the descent.
_PENALTY = 2.0


@stored_as("LabelMixture")
@dataclass(frozen=True)
class LabelMixture:
    """A weighted mean of the labels' memberships, which gives a sure row its label's.

    P(t|x) ∝ (sum over y of w(y|x) P(t|y) ** (1 / root)) ** root, where the weights
    w(y|x) are proportional to P(y|x) ** exponent * label_weights[y].

    Attributes
    ----------
    memberships : ndarray of shape (n_classes, n_clusters)
        P(T|Y).
    label_weights : ndarray of shape (n_classes,), or None
        The weight of each label. None is 1 for all.
    """

    memberships: Floats
    exponent: float
    label_weights: Floats | None = None
    root: int = 1

    def __call__(self, conditional: Floats) -> Floats:
        shares = conditional**self.exponent
        if self.label_weights is not None:
            shares = shares * self.label_weights
        mean = normalize(shares) @ self.memberships ** (1 / self.root)
        return mean if self.root == 1 else normalize(mean**self.root)


def learn_mixture(
    sample: HeldOutSample,
    prior: Floats,
    logits: Floats,
    bounds: tuple[float, float] | None,
) -> LabelMixture:
    """Return the mixture that its reader gains most from.

    `logits`, of shape (n_classes, n_clusters), gives the direction in which each label
    starts. A penalty holds I(T;Y) of the memberships within `bounds`, in nats. With
    None, the memberships stay the softmax of `logits`.
    """
    n_classes, width = logits.shape
    logs = np.ascontiguousarray(safe_log(sample.conditional).T)
    scales = class_scales(prior)
    if bounds is None:
        least = most = max(mutual_information(_softmax(logits.T) * prior), TINY)
    else:
        least, most = bounds
        # Hard memberships have no gradient, so start no harder than is needed.
        logits = _sharpened(logits, prior, np.clip(np.log(width) / 2, least, most))
    size = min(most / _SMALL_RELEVANCE, 1)
    ridge = _RIDGE_SHARE * size / sample.n_observations
    logit_scales = scales * np.sqrt(size) * (bounds is not None)
    force = _REPULSION * n_classes / len(sample.mass) if width < n_classes else 0
    first = LabelMixture(_softmax(logits.T).T, _FIRST_EXPONENT, None, _ROOT)
    first_features = first(sample.conditional).T
    reader, reader_start = start_reader(sample, first_features, ridge)
    # The parameters: the exponent's, the labels' log weights, logits, and the reader's.
    ends = np.cumsum([1, n_classes, n_classes * width])

    def unpack(flat: Floats) -> tuple[float, Floats, Floats]:
        exponent = _FIRST_EXPONENT * _EXPONENT_RANGE ** np.tanh(flat[0] / 2)
        log_weights = flat[1 : ends[1]] * scales
        memberships = _softmax(
            logits.T + flat[ends[1] : ends[2]].reshape(width, -1) * logit_scales
        )
        return float(exponent), log_weights, memberships

    def loss(flat: Floats) -> tuple[float, Floats]:
        exponent, log_weights, memberships = unpack(flat)
        shares = _softmax(exponent * logs + log_weights[:, None])
        roots = memberships ** (1 / _ROOT)
        means = np.maximum(roots @ shares, TINY)
        features = _softmax(_ROOT * np.log(means))
        value, by_reader, by_features = reader.loss(flat[ends[2] :], features)
        penalty, by_log_memberships = _penalty(memberships, prior, least, most)
        if force:
            crowding, by_memberships = _crowding(memberships, most)
            penalty += force * crowding
            by_log_memberships += force * by_memberships * memberships
        drawn, lifts = _relevance(features @ sample.targets.T)
        # Each `by_` is a gradient. The chain rule carries it back through each step.
        by_features -= _WORTH_OF_DRAWN * lifts @ sample.targets
        by_means = _ROOT * _through_softmax(by_features, features) / means
        by_log_memberships += by_means @ shares.T * roots / _ROOT
        by_logits = by_log_memberships - memberships * by_log_memberships.sum(axis=0)
        by_scores = _through_softmax(roots.T @ by_means, shares)
        growth = exponent * np.log(_EXPONENT_RANGE) / 2 / np.cosh(flat[0] / 2) ** 2
        gradient = (
            [np.vdot(by_scores, logs) * growth],
            by_scores.sum(axis=1) * scales,
            (by_logits * logit_scales).ravel(),
            by_reader,
        )
        return value + penalty - _WORTH_OF_DRAWN * drawn, np.concatenate(gradient)

    start = np.concatenate([np.zeros(ends[2]), reader_start])
    exponent, log_weights, memberships = unpack(descend_until_flat(loss, start, sample))
    weights = np.exp(log_weights - log_weights.max())
    return LabelMixture(np.ascontiguousarray(memberships.T), exponent, weights, _ROOT)


def _sharpened(logits: Floats, prior: Floats, relevance: float) -> Floats:
    """Scale the labels' logits, so that their memberships keep just over `relevance`.

    Labels whose logits favour the same cluster may keep less at any scale.
    """
    low, high = np.log(1e-7), np.log(8.0)
    for _ in range(14):
        middle = (low + high) / 2
        memberships = _softmax(np.exp(middle) * logits.T)
        if mutual_information(memberships * prior) > relevance:
            high = middle
        else:
            low = middle
    return np.asarray(np.exp(high) * logits)


def _penalty(
    memberships: Floats, prior: Floats, least: float, most: float
) -> tuple[float, Floats]:
    """Return the cost of an I(T;Y) out of bounds, and its gradient in log P(T|Y)."""
    joint = memberships * prior
    relevance, lifts = _relevance(joint)
    bound = min(max(relevance, least), most)
    miss = relevance / bound - 1
    return _PENALTY * miss**2, 2 * _PENALTY * miss / bound * lifts * joint


def _crowding(memberships: Floats, relevance: float) -> tuple[float, Floats]:
    """Return the log of the sum of 1 / d^2 over pairs of labels, and its gradient."""
    centred = memberships - memberships.mean(axis=1, keepdims=True)
    norms = (centred**2).sum(axis=0)
    squares = np.maximum(norms[:, None] + norms - 2 * centred.T @ centred, 0)
    # The floor keeps two labels at one point from pushing without bound.
    nearness = 1 / (squares + 1e-4 * relevance)
    np.fill_diagonal(nearness, 0)
    total = nearness.sum()
    pushes = nearness**2 / total
    return float(np.log(total)), 4 * (centred @ pushes - centred * pushes.sum(axis=0))


def _relevance(joint: Floats) -> tuple[float, Floats]:
    """Return I(T;Y) of a P(T,Y), and each log P(t,y) / P(t) P(y), its gradient."""
    lifts = safe_log(joint) - safe_log(np.outer(joint.sum(axis=1), joint.sum(axis=0)))
    return float(np.vdot(joint, lifts)), lifts


def _softmax(scores: Floats) -> Floats:
    """Return the softmax of each column."""
    shares = np.exp(scores - scores.max(axis=0))
    shares /= shares.sum(axis=0)
    return shares


def _through_softmax(gradient: Floats, shares: Floats) -> Floats:
    """Turn a gradient in the output of `_softmax` into one in its input."""
    return shares * (gradient - np.einsum("ij,ij->j", gradient, shares))
