"""Encode a predicted row as a mixture of the memberships of the labels."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from skib._clusters.joint import JointEstimate, Rule
from skib._clusters.reader import loss_saved
from skib._encoding.layout import spread_labels
from skib._solver.gas import encode
from skib._utils.information import Floats, entropy, normalize
from skib._utils.records import stored_as
from skib.result import Solution

# Up to this many classes, even two or three columns keep the classes apart.
_FEW_CLASSES = 4
# The share of a label's memberships that stays with the clusters of its noisy rows, so
# that no column is constant.
_NOISY_SHARE = 0.02
# Labels stay well apart while their points keep up to this share of log(width).
_ROOMY = 0.5
# A threshold that asks for over this share needs the solver's nearly hard clusters.
_HARD = 0.9
# Noisy labels are all confused a little, so they attract each other less than usual.
_NOISY_ATTRACTION = 0.4
# With more classes than columns, a blend of several labels could land on the point of
# another one. A power of P(y|x) moves the row toward its likeliest label. Noisy labels
# have flatter probabilities, and need a higher one.
_POWER, _NOISY_POWER = 2.0, 3.0
# With few classes, the exponents that are tried. The lowest makes memberships nearly
# linear in the log odds.
_EXPONENTS = 1.0, 0.7, 0.5
# A lower exponent also makes them softer, which lowers `score`. For each unit that it
# falls, it must save this share more.
_COST_OF_SOFTNESS = 0.02


@stored_as("LabelMixture")
@dataclass(frozen=True)
class LabelMixture:
    """P(T|x) = sum over y of w(y|x) P(T|y), with w(y|x) ∝ P(y|x) ** exponent * weight.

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

    def __call__(self, conditional: Floats) -> Floats:
        shares = conditional**self.exponent
        if self.label_weights is not None:
            shares = shares * self.label_weights
        return normalize(shares) @ self.memberships


def make_mixture(
    solution: Solution, estimate: JointEstimate, rng: np.random.Generator
) -> LabelMixture:
    """Return the rule for rows whose P(Y|x) is predicted."""
    prior = np.maximum(estimate.samples.prior, 1e-100)
    memberships = normalize(solution.decoder.T * solution.marginal)
    if estimate.samples.target.values is not None:
        # Only a rule that is linear in P(Y|x) lets a linear model read the mean of y.
        return LabelMixture(memberships, 1.0)
    is_noisy = estimate.rule is Rule.NOISY_LABELS
    points = _sure_rows(solution, estimate)
    if is_noisy:
        points = _labels_apart(points, solution, estimate, rng)
    memberships = (1 - _NOISY_SHARE) * points + _NOISY_SHARE * memberships
    if len(prior) > max(solution.n_clusters, _FEW_CLASSES):
        return LabelMixture(memberships, _NOISY_POWER if is_noisy else _POWER)
    if len(prior) > _FEW_CLASSES:
        return LabelMixture(memberships, 1.0)
    return _easiest_to_read(memberships, prior, estimate)


def _easiest_to_read(
    memberships: Floats, prior: Floats, estimate: JointEstimate
) -> LabelMixture:
    """Return the mixture from which a logistic regression gains most, out of fold."""
    conditional, labels, weights = estimate.held_out
    # The features lie on as few axes as there are classes, which is faster to fit.
    axes = np.linalg.svd(memberships, full_matrices=False)[2].T

    def worth(mixture: LabelMixture) -> float:
        saved = loss_saved(mixture(conditional) @ axes, labels, weights)
        return saved / (1 + _COST_OF_SOFTNESS * (1 - mixture.exponent))

    # Dividing P(y|x) by P(y) spreads out the rows, which would all lie near a common
    # class. Dividing by its root leaves more room for the rows of a rare class.
    mixtures = [
        LabelMixture(memberships, exponent, prior ** -(exponent * power))
        for exponent in _EXPONENTS
        for power in (1, 0.5)
    ]
    return max(mixtures, key=worth)


def _sure_rows(solution: Solution, estimate: JointEstimate) -> Floats:
    """Return for each label the memberships of a row that is sure of it.

    P(T|Y) itself would blur the labels, where rows with mixed labels share clusters.
    """
    prior, table = estimate.samples.prior, estimate.joint.merged
    sure = (1 - 1e-6) * np.eye(len(prior)) + 1e-6 * prior
    points = encode(sure, solution.marginal, solution.decoder, solution.slope)
    # Where the table has such a row, its exact encoder is known.
    rows, labels = np.nonzero(table.conditional == 1)
    points[labels] = solution.encoder[rows]
    return points


def _labels_apart(
    points: Floats,
    solution: Solution,
    estimate: JointEstimate,
    rng: np.random.Generator,
) -> Floats:
    """Move the labels' points apart, as the optimum of a noisy table merges labels."""
    prior, width = estimate.samples.prior, solution.n_clusters
    if width == len(prior) and len(set(points.argmax(axis=1))) < width:
        # Two labels lean to one cluster, though each could have a cluster to itself.
        by_class = normalize(solution.decoder.T * solution.marginal)
        return np.eye(width)[linear_sum_assignment(by_class, maximize=True)[1]]
    if not 1 < width < len(prior):
        return points
    # They keep the same share of their entropy as the solution keeps of I(X;Y).
    target = entropy(prior) * solution.relevance / solution.max_relevance
    if not 0 < target < _HARD * np.log(width):
        return points
    target = min(target, _ROOMY * np.log(width))
    spread = spread_labels(
        prior, estimate.confusion, width, target, rng, _NOISY_ATTRACTION
    )
    return spread[:, linear_sum_assignment(points.T @ spread, maximize=True)[1]]
