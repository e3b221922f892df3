"""Learn the `LabelMixture` from which a linear model reads the most, out of fold.

The rule and its reader are fitted together by L-BFGS. As in `reader.py`, arrays have a
column per row or per label. A name that starts with `by_` is a gradient of the loss.
"""

from dataclasses import dataclass

import numpy as np

from skib._clusters.mixture import LabelMixture
from skib._clusters.reader import (
    LABEL_SHARE,
    Reader,
    class_scales,
    descend_until_flat,
    start_reader,
)
from skib._clusters.sample import HeldOutSample
from skib._utils.information import TINY, Floats, mutual_information, safe_log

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
# Labels get half their usual share of the targets if the model saves this many nats on
# the whole sample. A weak signal in few rows would otherwise be lost in their noise.
_ENOUGH_EVIDENCE = 100.0
# A nat that one drawn cluster keeps is worth this many of the reader's. Without it, the
# rule would buy a little log loss with ever softer memberships, and lower `score`.
_WORTH_OF_DRAWN = 0.06
# The cost in nats of keeping twice the relevance that was asked. It holds the miss to a
# few percent. A stiffer one slows the descent.
_PENALTY = 2.0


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
    may_move = bounds is not None
    if bounds is None:
        kept = mutual_information(_softmax(logits.T) * prior)
        bounds = kept, kept
    else:
        # Hard memberships have no gradient, so start no harder than is needed.
        halfway = np.log(logits.shape[1]) / 2
        logits = _sharpened(logits, prior, np.clip(halfway, *bounds))
    size = min(bounds[1] / _SMALL_RELEVANCE, 1)
    first = LabelMixture(_softmax(logits.T).T, _FIRST_EXPONENT, None, _ROOT)
    ridge = _RIDGE_SHARE * size / sample.n_observations
    features = first(sample.conditional).T
    reader, reader_start = start_reader(sample, _label_share(sample), features, ridge)
    objective = _Objective(
        reader=reader,
        logs=np.ascontiguousarray(safe_log(sample.conditional).T),
        prior=prior,
        bounds=bounds,
        first_logits=logits.T,
        weight_scales=class_scales(prior),
        logit_scales=class_scales(prior) * np.sqrt(size) * may_move,
    )
    start = np.concatenate([np.zeros(objective.n_rule_parameters), reader_start])
    best = descend_until_flat(objective.loss, start, sample)
    exponent, log_weights, memberships = objective.rule(best)
    weights = np.exp(log_weights - log_weights.max())
    return LabelMixture(np.ascontiguousarray(memberships.T), exponent, weights, _ROOT)


@dataclass(frozen=True)
class _Objective:
    """The loss of a rule and its reader, in one vector of parameters.

    That vector holds a number for the exponent, a log weight per label, the moves of
    the labels' logits, and then the reader's parameters. The scales say how far a unit
    of each label's parameters moves it.

    Attributes
    ----------
    logs : ndarray of shape (n_classes, n_rows)
        log P(Y|x) of the sample.
    first_logits : ndarray of shape (n_clusters, n_classes)
    """

    reader: Reader
    logs: Floats
    prior: Floats
    bounds: tuple[float, float]
    first_logits: Floats
    weight_scales: Floats
    logit_scales: Floats

    @property
    def n_rule_parameters(self) -> int:
        return 1 + len(self.prior) + self.first_logits.size

    def rule(self, flat: Floats) -> tuple[float, Floats, Floats]:
        """Return the exponent, the labels' log weights and their memberships."""
        n_classes = len(self.prior)
        exponent = _FIRST_EXPONENT * _EXPONENT_RANGE ** np.tanh(flat[0] / 2)
        log_weights = flat[1 : 1 + n_classes] * self.weight_scales
        moves = flat[1 + n_classes : self.n_rule_parameters].reshape(-1, n_classes)
        memberships = _softmax(self.first_logits + moves * self.logit_scales)
        return float(exponent), log_weights, memberships

    def loss(self, flat: Floats) -> tuple[float, Floats]:
        """Return the loss and its gradient."""
        # Apply the rule, as `LabelMixture` does.
        exponent, log_weights, memberships = self.rule(flat)
        shares = _softmax(exponent * self.logs + log_weights[:, None])
        roots = memberships ** (1 / _ROOT)
        means = np.maximum(roots @ shares, TINY)
        features = _softmax(_ROOT * np.log(means))

        # Add up the four terms.
        of_reader, targets = flat[self.n_rule_parameters :], self.reader.targets
        value, by_reader, by_features = self.reader.loss(of_reader, features)
        drawn, lifts = _relevance(features @ targets.T)
        penalty, by_log_memberships = _penalty(memberships, self.prior, *self.bounds)
        crowding, by_memberships = _crowding(memberships, self.bounds[1])
        force = _REPULSION * len(self.prior) / targets.shape[1]
        value += penalty + force * crowding - _WORTH_OF_DRAWN * drawn

        # Carry the gradients back through each step, by the chain rule.
        by_features -= _WORTH_OF_DRAWN * lifts @ targets
        by_means = _ROOT * _through_softmax(by_features, features) / means
        by_log_memberships += force * by_memberships * memberships
        by_log_memberships += by_means @ shares.T * roots / _ROOT
        by_logits = by_log_memberships - memberships * by_log_memberships.sum(axis=0)
        by_scores = _through_softmax(roots.T @ by_means, shares)
        growth = (
            exponent * np.log(_EXPONENT_RANGE) * (1 - np.tanh(flat[0] / 2) ** 2) / 2
        )
        gradient = (
            [np.vdot(by_scores, self.logs) * growth],
            by_scores.sum(axis=1) * self.weight_scales,
            (by_logits * self.logit_scales).ravel(),
            by_reader,
        )
        return value, np.concatenate(gradient)


def _label_share(sample: HeldOutSample) -> float:
    n_equal_rows = 1 / float(sample.mass @ sample.mass)
    evidence = n_equal_rows * sample.model_relevance
    return LABEL_SHARE * evidence / (evidence + _ENOUGH_EVIDENCE)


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
