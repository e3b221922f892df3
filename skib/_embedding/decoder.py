"""Fit the decoder of one width to a sample of out-of-fold predictions.

1. Spread the outputs over a sphere, as a start (`_first_weights`).
2. Fit the decoder and the rows' points together, by Adam (`_optimise`).
3. Build the encoder, which finds the point of any row for that decoder (`_encoder`).
4. Drop those of its steps that gain next to nothing (`_shortened`).

`weights` is [W, b], of shape (n_outputs, width + 1), and `points` is (width, n_rows).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.stats import rankdata

from skib._embedding import columns
from skib._embedding.encoder import Encoder
from skib._embedding.relevance import cross_entropy
from skib._embedding.stack import Stack
from skib._solver.product import product
from skib._utils.information import Floats, normalize, xlogx

# The penalty on the squares of points and weights, which keeps confident rows finite.
# It is for predictions that hold a nat or more, and shrinks with weaker ones.
_RIDGE = 1e-3
# Adam passes over about this many outputs in all, within these bounds on its passes.
_WORK = 30_000_000
_PASSES = (40, 200)
# A block of this many outputs stays in the CPU's cache.
_BLOCK_CELLS = 2**17
# Adam's first steps are about this long.
_ADAM_RATE = 0.4
# How fast Adam forgets the gradient and its square.
_FORGET_MEAN = 0.1
_FORGET_SQUARE = 0.05
# The encoder takes as few steps as lose this share of the information against the most,
# on this many rows. Each step costs about a third of a linear model's prediction.
_MOST_STEPS = 8
_STEP_LOSS = 0.002
_STEP_ROWS = 1000
# The ridge of the encoder's first guess, as a share of the mean variance of an output.
_GUESS_RIDGE = 1e-3


@dataclass(frozen=True)
class _Block:
    """The rows of one step of Adam. The arrays are float32, for speed."""

    rows: slice
    outputs: Floats
    # It sums to about 1, so that the block stands for all rows.
    mass: Floats


@dataclass(frozen=True)
class DecoderProblem:
    """Outputs of shape (n_outputs, n_rows), and the rows' mass, which sums to 1.

    What does not depend on the width is computed once.
    """

    stack: Stack
    outputs: Floats
    mass: Floats
    n_samples: float

    def solve(self, width: int) -> Encoder:
        """Return an encoder with a decoder of this width."""
        weights, points = self._optimise(self._first_weights(width))
        encoder = self._encoder(weights.astype(float), points)
        return self._shortened(encoder)

    @cached_property
    def _mean(self) -> Floats:
        return self.outputs @ self.mass

    @cached_property
    def _information(self) -> float:
        """The nats that the predictions hold, if they are calibrated."""
        is_number = self.stack.is_number
        # Classes hold H(Y) - H(Y|X).
        nats = (xlogx(self.outputs[~is_number]) @ self.mass).sum()
        nats -= xlogx(self._mean[~is_number]).sum()
        # A number, whose error is 1, holds log(1 + the variance of its output) / 2.
        nats += np.log1p(self.outputs[is_number] ** 2 @ self.mass).sum() / 2
        return max(float(nats), 1e-6)

    def _covariance(self, values: Floats) -> Floats:
        centred = (values - (values @ self.mass)[:, None]) * np.sqrt(self.mass)
        return centred @ centred.T

    @cached_property
    def _axes(self) -> Floats:
        """The principal axes of the outputs as columns, the longest first."""
        is_number = self.stack.is_number
        # Between the points 2 sqrt(p), a squared distance is about twice the KL
        # divergence (Hellinger). So the variance of classes is about twice their nats.
        roots = self.outputs.copy()
        roots[~is_number] = 2 * np.sqrt(roots[~is_number])
        # Each number is scaled so that the same holds for it.
        variances = roots[is_number] ** 2 @ self.mass + 1e-12
        roots[is_number] *= np.sqrt(np.log1p(variances) / variances)[:, None]
        _, axes = np.linalg.eigh(self._covariance(roots))
        return axes[:, ::-1]

    def _first_weights(self, width: int) -> Floats:
        """Return a W that spreads the outputs over a sphere, the confused ones close.

        A class inside the others' hull could never win. Ranks keep a few distinct
        classes from crowding all the rest into one spot. The problem is not convex, but
        two more starts at random gained under 0.01 of the information on real data.
        """
        middle_rank = (len(self._axes) + 1) / 2
        ranks = rankdata(self._axes[:, :width], axis=0) - middle_rank
        return 2 * ranks / (np.linalg.norm(ranks, axis=1, keepdims=True) + 1e-9)

    @cached_property
    def _blocks(self) -> list[_Block]:
        count = min(self.outputs.size // _BLOCK_CELLS + 1, len(self.mass))
        blocks = []
        for first in range(count):
            # The rows are sorted by class, so a block takes them at even steps.
            rows = slice(first, None, count)
            outputs = self.outputs[:, rows].astype(np.float32, order="C")
            mass = (count * self.mass[rows]).astype(np.float32)
            blocks.append(_Block(rows, outputs, mass))
        return blocks

    def _optimise(self, first_weights: Floats) -> tuple[Floats, Floats]:
        """Return [W, b] and the rows' points, fitted together by Adam.

        Adam scales each coordinate by its own gradient, so confident rows and rare
        classes move as fast as the rest. A step takes one block of rows.
        """
        weights = np.column_stack([first_weights, self.stack.baseline])
        weights = weights.astype(np.float32)
        # A point starts toward the weights of its likely classes. The division keeps
        # the points' root mean square under 2, however large a number's output is.
        points = first_weights.T @ (self.outputs - self._mean[:, None])
        points /= np.sqrt(1 + (points**2 @ self.mass).sum() / 4)
        weight_adam = _Adam(weights)
        point_adams = [
            _Adam(points[:, block.rows].astype(np.float32)) for block in self._blocks
        ]
        n_passes = int(np.clip(_WORK // self.outputs.size, *_PASSES))
        for n_done in range(n_passes):
            # The rate falls to zero over the second half, so that the values settle.
            rate = _ADAM_RATE * min(1, 2 * (1 - n_done / n_passes))
            # In a pass, a point takes one step and the weights take one per block.
            weight_rate = rate / len(self._blocks) ** 0.5
            point_ridge, weight_ridge = self._ridges(weights[:, :-1], points)
            for block, adam in zip(self._blocks, point_adams, strict=True):
                by_points, by_weights = self._gradients(weights, adam.values, block)
                # The bias, in the last column, has no penalty.
                by_weights[:, :-1] += weight_ridge * weights[:, :-1]
                adam.step(by_points + point_ridge * adam.values, rate)
                weight_adam.step(by_weights, weight_rate)
                points[:, block.rows] = adam.values
        return weights, points

    def _gradients(
        self, weights: Floats, points: Floats, block: _Block
    ) -> tuple[Floats, Floats]:
        """Return the gradients of a block's loss by its points, and by [W, b]."""
        is_number = self.stack.is_number
        # With a row of ones under the points, one product gives W z + b.
        padded = np.vstack([points, np.ones_like(block.mass)])
        # The gradient by the logits is the decoded outputs less the model's.
        errors = self.stack.activate(product(weights, padded))
        errors -= block.outputs
        if is_number.any():
            # A number's loss is log(1 + its mean squared error) / 2.
            errors[is_number] /= 1 + (errors[is_number] ** 2 @ block.mass)[:, None]
        by_points = product(weights[:, :-1].T, errors)
        by_weights = product(errors, (padded * block.mass).T)
        return by_points, by_weights

    def _ridges(self, decoder: Floats, points: Floats) -> tuple[float, Floats]:
        """Return the penalties on the squares of points, and of each output's weights.

        A default logistic regression pays |W|^2 / 2 for all the samples, with W scaled
        to columns of the largest spread. The decoder pays that too, so it does not pack
        classes closer than such a model can tell apart.
        """
        is_class = ~self.stack.is_number
        # Per sample, that penalty is price |W|^2 mean(|z|^2) / 2. So each of its two
        # factors sets the ridge of the other.
        price = 1 / (self.n_samples * columns.MOST_SPREAD**2 * len(points))
        weight_squares = float((decoder[is_class] ** 2).sum())
        point_squares = float((points**2).sum(axis=0) @ self.mass)
        least = _RIDGE * min(self._information, 1)
        on_points = least + price * weight_squares
        on_weights = least / len(decoder) + price * point_squares * is_class
        return on_points, on_weights[:, None]

    @cached_property
    def _inverse_covariance(self) -> Floats:
        """That of the outputs, with a ridge, for the regression of points on them."""
        covariance = self._covariance(self.outputs)
        # A number can vary thousands of times more than a probability.
        variances = np.minimum(np.diag(covariance), 1)
        ridge = _GUESS_RIDGE * variances.mean() + 1e-10
        return np.linalg.inv(covariance + ridge * np.eye(len(covariance)))

    def _encoder(self, weights: Floats, points: Floats) -> Encoder:
        """Return the encoder for [W, b], in axes where its steps go straight."""
        stack = self.stack
        mass = self.mass
        decoder = weights[:, :-1]
        bias = weights[:, -1]
        decoded = stack.activate(decoder @ points + bias[:, None])
        # Near its fitted error e, a number's loss log(1 + e) / 2 is a squared error
        # with the precision 1 / (1 + e).
        errors = (decoded - self.outputs) ** 2 @ mass
        precision = np.where(stack.is_number, 1 / (1 + errors), 1)

        # Turn and scale the axes, so that the mean Hessian becomes the identity.
        curvatures, axes = np.linalg.eigh(self._hessian(decoder, decoded, precision))
        ridge, _ = self._ridges(decoder, points)
        scales = np.sqrt(curvatures.clip(0) + ridge)
        points = (axes * scales).T @ points

        # The first guess at a point is a linear regression on the row's outputs.
        centre = points @ mass
        moments = self.outputs @ ((points - centre[:, None]) * mass).T
        guess = (self._inverse_covariance @ moments).T  # (width, n_outputs)
        return Encoder(
            stack=stack,
            decoder=decoder @ axes / scales,
            bias=bias.copy(),
            start=guess,
            offset=centre - guess @ self._mean,
            precision=precision,
            ridge=ridge / scales**2,
            n_steps=_MOST_STEPS,
        )

    def _hessian(self, decoder: Floats, decoded: Floats, precision: Floats) -> Floats:
        """Return the mean Hessian of a row's loss by its point, without the ridge.

        It is W' (diag(q) - q q') W for classes that are decoded as q, and precision w'w
        for a number.
        """
        stack = self.stack
        diagonal = np.where(stack.is_number, precision, decoded @ self.mass)
        hessian = (decoder.T * diagonal) @ decoder
        for start, size in zip(stack.starts, stack.sizes, strict=True):
            if size > 1:
                classes = slice(start, start + size)
                means = decoder[classes].T @ decoded[classes]  # W'q: (width, n_rows)
                hessian -= (means * self.mass) @ means.T
        return hessian

    def _shortened(self, encoder: Encoder) -> Encoder:
        """Return the encoder without its last steps, if they gain next to nothing."""
        rows = slice(None, None, len(self.mass) // _STEP_ROWS + 1)
        outputs = self.outputs[:, rows]
        mass = normalize(self.mass[rows])
        losses = []
        for points in encoder.iterates(outputs):
            logits = self.stack.normalised(encoder.logits(points))
            penalty = encoder.ridge @ points**2 @ mass / 2
            losses.append(cross_entropy(self.stack, logits, outputs, mass) + penalty)
        # Stop at the first step that comes close to the best.
        is_close = np.array(losses) <= min(losses) + _STEP_LOSS * self._information
        return replace(encoder, n_steps=int(is_close.argmax()) + 1)


class _Adam:
    """Kingma and Ba's method, which changes one array in place."""

    def __init__(self, values: Floats) -> None:
        self.values = values
        self.n_steps = 0
        # The running means of the gradient and of its square.
        self.mean = np.zeros_like(values)
        self.square = np.zeros_like(values)

    def step(self, gradient: Floats, rate: float) -> None:
        self.n_steps += 1
        self.mean += _FORGET_MEAN * (gradient - self.mean)
        self.square += _FORGET_SQUARE * (gradient**2 - self.square)
        # Both averages start from zero, which this corrects.
        rate *= (1 - (1 - _FORGET_SQUARE) ** self.n_steps) ** 0.5
        rate /= 1 - (1 - _FORGET_MEAN) ** self.n_steps
        self.values -= rate * self.mean / (np.sqrt(self.square) + 1e-10)
