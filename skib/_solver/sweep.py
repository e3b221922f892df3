"""Evaluate a point of a descent at the cost of about one pass over the rows.

`balance` makes several passes to find the slope. Along a descent the slope moves
little, so a `Sweeper` saves all but one of them:

1. Predict the slope from how far the point has moved since the last one.
2. Make one pass. It gives P(T,Y), the bound, and the *miss*: the threshold less the
   mean lift.
3. If step = miss / variance is small, correct the slope, the bound and P(T,Y) by it to
   first order. Otherwise take secant steps, which also measure the derivatives anew.
4. If those fail, fall back on `balance`.

Most passes are in single precision. No result leaves a descent without `balance`.
"""

import math
from dataclasses import dataclass

import numpy as np

from skib._solver import tuning
from skib._solver.gas import balance_sums, blocks_of
from skib._solver.product import product
from skib._utils.information import Floats
from skib._utils.joint import Table


def precision(slope: float) -> type[np.floating]:
    """Return the cheapest floating-point type whose rounding this slope can bear."""
    lowest, highest = tuning.SINGLE_SLOPES
    return np.float32 if lowest < slope < highest else np.float64


@dataclass(slots=True)
class Point:
    """An iterate in square-root variables: `position` is sqrt(weight_j q_j(y))."""

    position: Floats  # (clusters, labels)
    lengths: Floats  # (clusters,): sqrt(weight_j)
    ratios: Floats  # (clusters, labels): log(q_j(y) / P(y))
    slope: float
    bound: float
    # The square root of P(T,Y) under this encoder, where a plain step leads.
    target: Floats


class Sweeper:
    """Evaluates the points of one descent, in one floating-point type."""

    def __init__(
        self, table: Table, threshold: float, dtype: type[np.floating], width: int
    ) -> None:
        self.table = table
        self.threshold = threshold
        self.dtype = dtype
        single = dtype == np.float32
        self.conditional = table.single if single else table.conditional
        self.mass = table.mass.astype(dtype)
        self.prior = table.prior.astype(dtype)
        self.blocks = blocks_of(table, width)
        # The floors keep products out of the slow subnormal numbers.
        self.floor, self.lowest = (1e-16, -36.0) if single else (1e-100, -200.0)
        self.rounding = float(np.finfo(dtype).eps)
        # The passes since the derivatives below were measured. They start out stale.
        self.age = tuning.REFRESH
        # d mean lift / d slope, and d log P(T,Y) / d slope.
        self.variance = 1.0
        self.growth: Floats
        self.patience = tuning.SINGLE_PATIENCE if single else tuning.DOUBLE_PATIENCE

    def noise(self, point: Point) -> float:
        """Return the rounding error to expect in a point's bound."""
        return 4 * self.rounding * point.slope * (self.threshold + self.threshold**0.5)

    def __call__(
        self, position: Floats, slope: float, near: Point | None = None
    ) -> Point | None:
        """Balance a position, or return None if it cannot meet the threshold.

        `near` is the point from which this one was reached.
        """
        position = np.abs(position, dtype=self.dtype)
        position += self.floor
        ratios = position * position
        if near is not None:
            # Scale the columns to sum to P(Y), as those of any P(T,Y) do. Near slope 1,
            # an error there costs more than the step gains, and would keep all steps
            # short.
            columns = self.prior / ratios.sum(axis=0)
            ratios *= columns
            position *= np.sqrt(columns)
        # This is `gas.log_ratios`, in place.
        weights = ratios.sum(axis=1)
        ratios /= weights[:, None]
        ratios /= self.prior
        excess = (ratios - 1) @ self.prior
        np.log(ratios, out=ratios)
        ratios -= excess[:, None]
        lengths = np.sqrt(weights)
        if near is not None and self.age < tuning.REFRESH:
            stretch = (lengths / near.lengths - 1).clip(-1, 1)
            change = np.vdot(self.pull, ratios - near.ratios) + self.push @ stretch
            most = tuning.MAX_PREDICTION * slope
            slope -= max(-most, min(most, float(change) / self.variance))
        balanced = self._find_slope(np.log(weights / weights.sum()), ratios, slope)
        if balanced is None:
            self.age = tuning.REFRESH
            sums = np.square(position, dtype=np.float64)
            if (state := balance_sums(self.table, self.threshold, sums, slope)) is None:
                return None
            balanced = state.slope, state.bound, state.joint.astype(self.dtype)
        slope, bound, joint = balanced
        return Point(position, lengths, ratios, slope, bound, np.sqrt(joint))

    def _find_slope(
        self, log_weights: Floats, ratios: Floats, slope: float
    ) -> tuple[float, float, Floats] | None:
        """Return the slope, the bound and P(T,Y), unless the slope is far off."""
        self.age += 1
        joint, bound, miss = self._sweep(log_weights, ratios, slope)
        stale = self.age > tuning.REFRESH
        for _ in range(tuning.SECANT_STEPS):
            step = 0.0 if self.age > tuning.REFRESH else miss / self.variance
            if not stale and abs(step) <= tuning.CORRECTABLE * slope:
                joint *= 1 + step * self.growth
                return slope + step, bound + step * miss / 2, joint
            # A secant step: long enough to measure by, and at most half the slope.
            size = min(max(abs(step) / slope, tuning.CORRECTABLE / 2), 0.5)
            step = math.copysign(size * slope, miss)
            before = joint
            missed = miss
            slope = slope + step
            stale = False
            joint, bound, miss = self._sweep(log_weights, ratios, slope)
            if not abs(missed - miss) > 100 * self.rounding * self.threshold:
                break
            self.variance = (missed - miss) / step
            self.age = 0
            if not self.variance > 0:
                break
            change = (joint - before) / step
            # With this limit, no correction can turn an entry of P(T,Y) negative.
            most = 0.5 / (tuning.CORRECTABLE * slope)
            self.growth = (change / (joint + self.floor**2)).clip(-most, most)
            # The mean lift's derivatives in the log ratios, and in the log lengths.
            self.pull = joint + slope * change
            self.push = 2 * change.sum(axis=1)
        return None

    def _sweep(
        self, log_weights: Floats, ratios: Floats, slope: float
    ) -> tuple[Floats, float, float]:
        """Return P(T,Y), the bound, and the threshold less the mean lift."""
        # A row of P(Y|x) sums to 1, so the product adds the log weight once.
        exponents = slope * ratios
        exponents += log_weights[:, None]
        joint = np.zeros_like(ratios)
        bound = slope * self.threshold
        for rows in self.blocks:
            conditional = self.conditional[rows]
            kernel = product(exponents, conditional.T)
            top = kernel.max(axis=0)
            kernel -= top
            np.exp(kernel.clip(self.lowest, 0, out=kernel), out=kernel)
            norm = kernel.sum(axis=0)
            bound -= float(self.table.mass[rows] @ (np.log(norm) + top))
            scale = self.mass[rows] / norm
            # The row scaling goes on whichever factor is the smaller array.
            if len(kernel) < conditional.shape[1]:
                kernel *= scale
                joint += product(kernel, conditional)
            else:
                joint += product(kernel, conditional * scale[:, None])
        lift = np.einsum("jk,jk->j", joint, ratios).sum(dtype=np.float64)
        return joint, bound, self.threshold - float(lift)
