"""The *reader*: a default logistic regression, as the next step after the features.

scikit-learn's own cannot hand back the gradient of its features, and a search would pay
for its checks at every threshold. Arrays here have a column per row, as sums over a
few classes are then several times faster.
"""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from skib._clusters.sample import LEAST_CHANCE, HeldOutSample, nats_of_regression
from skib._utils.descent import Loss, lbfgs_steps
from skib._utils.information import Floats

# A reader's target is half a row's label, and half its P(Y|x).
LABEL_SHARE = 0.5
# A descent takes at most this many steps. More gained next to nothing on noisy tables.
_MOST_STEPS = 100
# Its steps may visit this many pairs of a row and a class in all. That cuts a descent
# short beyond 250 classes, and keeps it to a second or two.
_MOST_PAIRS = 50_000_000
# It ends once so many steps have gained under this share of what the model saves.
_WINDOW, _LEAST_GAIN = 5, 0.0003
# A reader seems better on the rows that it was fitted to: by about this many nats in
# all for each free slope. It was measured on tables with up to 128 columns.
_FLATTERY = 0.125


@dataclass(frozen=True)
class Reader:
    """The loss of a logistic regression, in parameters that L-BFGS finds easy.

    A vector of parameters stands for a table with a row per class, which holds its
    slopes and then its intercept. Both are scaled so that the loss curves about equally
    in every direction.

    Attributes
    ----------
    targets : ndarray of shape (n_classes, n_rows)
        From `HeldOutSample.targets`.
    ridge : float
        The loss is the mean log loss, plus half this times the squared slopes.
    centre : ndarray of shape (n_features, 1)
        The mean of the features that it started with.
    scales : ndarray of shape (n_classes, n_features + 1)
    """

    targets: Floats
    mass: Floats
    ridge: float
    centre: Floats
    scales: Floats

    def loss(self, flat: Floats, features: Floats) -> tuple[float, Floats, Floats]:
        """Return the loss, and its gradients in the parameters and in the features."""
        slopes, centred = self._slopes(flat), features - self.centre
        logits = self._logits(flat, centred)
        logits -= logits.max(axis=0)
        errors = np.exp(logits)
        totals = errors.sum(axis=0)
        value = self.mass @ np.log(totals) - np.vdot(self.targets, logits)
        # The gradient in the logits is the predicted mass less the target's.
        errors *= self.mass / totals
        errors -= self.targets
        gradient = np.empty_like(self.scales)
        gradient[:, :-1] = errors @ centred.T + self.ridge * slopes
        gradient[:, -1] = errors.sum(axis=1)
        value += self.ridge_cost(flat)
        return float(value), (gradient * self.scales).ravel(), slopes.T @ errors

    def ridge_cost(self, flat: Floats) -> float:
        """Return the part of the loss that is owed to the ridge."""
        return self.ridge * float(np.sum(self._slopes(flat) ** 2)) / 2

    def freedoms(self, flat: Floats, features: Floats) -> Floats:
        """Return for each slope how far it follows the data, and not the ridge: 0 to 1.

        The slopes are taken along the principal axes of the features.
        """
        centred = features - self.centre
        chances = softmax(self._logits(flat, centred), axis=0)
        axes = np.linalg.eigh(centred * self.mass @ centred.T)[1]
        curvatures = chances * (1 - chances) * self.mass @ (centred.T @ axes) ** 2
        return curvatures / (curvatures + self.ridge)

    def _slopes(self, flat: Floats) -> Floats:
        return flat.reshape(self.scales.shape)[:, :-1] * self.scales[:, :-1]

    def _logits(self, flat: Floats, centred: Floats) -> Floats:
        intercepts = flat.reshape(self.scales.shape)[:, -1:] * self.scales[:, -1:]
        return self._slopes(flat) @ centred + intercepts


def start_reader(
    sample: HeldOutSample, label_share: float, features: Floats, ridge: float
) -> tuple[Reader, Floats]:
    """Return a reader of (n_features, n_rows) features, and its first parameters.

    They are a linear discriminant's, with more noise, so as not to start too sure.
    """
    targets, mass = sample.targets(label_share), sample.mass
    prior = targets.sum(axis=1) + LEAST_CHANCE
    centre = (features @ mass)[:, None]
    centred = features - centre
    means = targets @ centred.T / prior[:, None]
    covariance = centred * mass @ centred.T
    within = covariance - means.T * prior @ means
    damping = len(prior) * ridge
    noise = within + covariance + damping * np.eye(len(features))
    slopes = np.linalg.solve(noise, means.T).T
    intercepts = np.log(prior) - (slopes * means).sum(axis=1) / 2
    spread = np.sqrt(np.trace(covariance) / max(len(features) - 1, 1) + damping)
    scales = np.outer(class_scales(prior), [*[1 / spread] * len(features), 1])
    start = np.column_stack([slopes, intercepts]) / scales
    return Reader(targets, mass, ridge, centre, scales), start.ravel()


def class_scales(prior: Floats) -> Floats:
    """Return how far a step should move each class. A rare one bends the loss less."""
    return (prior + 0.2 / len(prior)) ** -0.25


def descend_until_flat(loss: Loss, start: Floats, sample: HeldOutSample) -> Floats:
    """Return the point at which further steps are not worth their time."""
    most_steps = min(
        _MOST_STEPS, max(_MOST_PAIRS // sample.predictions.size, 2 * _WINDOW)
    )
    values: deque[float] = deque(maxlen=_WINDOW + 1)
    for step, (point, value) in enumerate(lbfgs_steps(loss, start)):
        values.append(value)
        is_flat = values[0] - value < _LEAST_GAIN * sample.model_relevance
        if step == most_steps or (step >= _WINDOW and is_flat):
            return point
    return point


def linear_relevance(features: Floats, sample: HeldOutSample) -> float:
    """Return the nats that a linear model saves on new rows, from such features.

    The sample shows how much less than the model the reader saves. That gap is far
    steadier than either figure, as both see the same luck.
    """
    if sample.numbers is not None:
        values, mass = sample.numbers.values, sample.mass
        modelled = nats_of_regression(sample.numbers.predicted[:, None], values, mass)
        gap = modelled - nats_of_regression(features, values, mass)
        return max(sample.model_relevance - gap, 0.0)
    columns = np.ascontiguousarray(features.T)
    reader, best = fit_default_reader(columns, sample)
    on_labels = replace(reader, targets=sample.targets(label_share=1))
    loss = on_labels.loss(best, columns)[0] - reader.ridge_cost(best)
    logs = np.log(np.maximum(sample.conditional.T, LEAST_CHANCE))
    gap = loss + float(np.vdot(on_labels.targets, logs))
    # The next step learns from labels alone, and each free slope picks up their noise.
    free = reader.freedoms(best, columns)
    gap += float(np.sum(free**2)) / (2 * sample.n_observations)
    gap += _FLATTERY * float(np.sum(free * (2 - free))) / len(sample.mass)
    return max(sample.model_relevance - gap, 0.0)


def fit_default_reader(
    features: Floats, sample: HeldOutSample
) -> tuple[Reader, Floats]:
    """Return a reader with the default ridge, and its best parameters."""
    # A default `LogisticRegression` adds half its squared slopes to the total log loss.
    # For two classes it has one slope, which is the difference of the reader's two.
    penalty = 2 if sample.predictions.shape[1] == 2 else 1
    reader, start = start_reader(
        sample, LABEL_SHARE, features, penalty / sample.n_observations
    )
    best = descend_until_flat(lambda x: reader.loss(x, features)[:2], start, sample)
    return reader, best
