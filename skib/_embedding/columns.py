"""Turn points into columns that are centred, uncorrelated, ordered and scaled."""

from dataclasses import dataclass

import numpy as np

from skib._embedding.encoder import Encoder
from skib._embedding.stack import Stack
from skib._utils.information import Floats
from skib._utils.records import stored_as

# A direction along which the logits vary less than this holds only rounding errors.
_LEAST_SPREAD = 1e-5
# The share of the relevance that a default logistic regression may pay for its penalty.
# Larger columns make it pay less, but its solver then needs more iterations.
_PENALTY_SHARE = 0.03
# The most that a column's standard deviation may grow to for that.
MOST_SPREAD = 4.0


@stored_as("Embedding")
@dataclass(frozen=True)
class Embedding:
    """The fitted map from stacked outputs to features.

    Attributes
    ----------
    centre : ndarray of shape (width,)
    rotation : ndarray of shape (width, n_components)
        The features of a point z are ``(z - centre) @ rotation``.
    """

    encoder: Encoder
    centre: Floats
    rotation: Floats

    def __call__(self, outputs: Floats) -> Floats:
        """Return features of shape (n_rows, n_components)."""
        return (self.encoder(outputs).T - self.centre) @ self.rotation


def make_embedding(
    encoder: Encoder, centre: Floats, covariance: Floats, evidence: float
) -> Embedding:
    """Take the principal components of the logits, given the moments of the points.

    `evidence` is the relevance in nats times the number of samples.
    """
    # Whiten the points, in the directions in which they vary.
    variances, axes = np.linalg.eigh(covariance)
    varies = variances > 1e-12 * variances.max(initial=0)
    axes = axes[:, varies]
    spreads = np.sqrt(variances[varies])
    slopes, importance = _slopes(encoder.stack, encoder.decoder @ axes * spreads)

    # Any rotation leaves white points uncorrelated. Put the most important axis first.
    sizes, turn = np.linalg.eigh(importance)
    kept = np.flatnonzero(sizes > _LEAST_SPREAD**2)[::-1]
    if not len(kept):
        # There is nothing to learn, so every row gets one zero.
        return Embedding(encoder, centre, np.zeros((encoder.width, 1)))
    turn = turn[:, kept]

    # For a given total variance, these spreads let a linear model's weights be least.
    scales = (sizes[kept] / sizes[-1]) ** 0.25
    slopes = slopes @ turn / scales  # (n_logits, n_components)
    scales *= _first_spread(slopes, evidence)
    # Each column rises with the logit that it moves most.
    most_moved = np.abs(slopes).argmax(axis=0)
    scales *= np.sign(slopes[most_moved, np.arange(len(kept))])
    return Embedding(encoder, centre, (axes / spreads) @ turn * scales)


def _slopes(stack: Stack, decoder: Floats) -> tuple[Floats, Floats]:
    """Return the weights that linear models need, and each direction's importance.

    `decoder` reads points of unit covariance. The importance is a matrix: the variance
    of the logits under P(y), with each target's total brought to about twice its nats.
    """
    width = decoder.shape[1]
    slopes = [np.empty((0, width))]
    importance = np.zeros((width, width))
    for start, size in zip(stack.starts, stack.sizes, strict=True):
        weights = decoder[start : start + size]  # (size, width)
        if size == 1:
            variance = weights.T @ weights
            # The variance of y is that of its mean, plus an error of 1. These are the
            # weights for y in standard deviations.
            slopes.append(weights / np.sqrt(1 + np.trace(variance)))
        else:
            prior = np.exp(stack.baseline[start : start + size])
            centred = weights - prior @ weights
            variance = (centred.T * prior) @ centred
            # A shift of all the logits changes nothing, and two classes need only one.
            if size == 2:
                slopes.append(weights[1:] - weights[:1])
            else:
                slopes.append(weights - weights.mean(axis=0))
        # A Gaussian signal with this variance, in noise of 1, holds log(1 + total) / 2.
        total = np.trace(variance)
        if total:
            importance += variance * (np.log1p(total) / total)
    return np.vstack(slopes), importance


def _first_spread(slopes: Floats, evidence: float) -> float:
    """Return the first column's standard deviation, given the weights if it were 1.

    It is the least at which a default logistic regression's penalty, half the sum of
    its squared weights, costs little. Weights under 1 gain nothing more.
    """
    squares = slopes**2
    # Columns of variance v divide the penalty by v. Solve for the v at which it is the
    # allowed share of the evidence.
    needed = squares.sum() / (2 * _PENALTY_SHARE * max(evidence, 1e-9))
    variance = min(needed, squares.mean())
    return float(np.clip(np.sqrt(variance), 1, MOST_SPREAD))
