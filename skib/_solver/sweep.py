"""The GAS iteration at the cost of one pass over the rows, for use in a descent.

`balance` makes several passes to find the slope. Along a descent the slope moves
little, so it is predicted, and the error that is left is corrected to first order.
Most passes are in single precision. No result leaves a descent without `balance`.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from skib._information import Floats
from skib._joint import Table
from skib._solver.gas import balance, blocks_of

# The share of the slope that is corrected without another pass.
_CORRECTABLE = 2e-3
# Sweeps between two measurements of how P(T,Y) moves with the slope.
_REFRESH = 16


def precision(slope: float) -> Any:
    """Return the cheapest floating-point type whose rounding this slope can bear."""
    return np.float32 if 1.01 < slope < 64 else np.float64


@dataclass(slots=True)
class Point:
    """An iterate in square-root variables: `position` is sqrt(weight_j q_j(y))."""

    position: Floats
    lengths: Floats
    ratios: Floats
    slope: float
    bound: float
    # The square root of P(T,Y) under this encoder, where a plain step leads.
    target: Floats


class Sweeper:
    """Evaluates the points of one descent, in one floating-point type."""

    def __init__(self, table: Table, threshold: float, dtype: Any, width: int) -> None:
        self.table, self.threshold, self.dtype = table, threshold, dtype
        single = dtype == np.float32
        self.conditional = table.single if single else table.conditional
        self.mass = table.mass.astype(dtype)
        self.prior = table.prior.astype(dtype)
        self.blocks = blocks_of(table, width)
        # The floors keep products out of the slow subnormal numbers.
        self.floor, self.lowest = (1e-16, -36.0) if single else (1e-100, -200.0)
        self.rounding = float(np.finfo(dtype).eps)
        self.age = _REFRESH
        # How the mean lift and P(T,Y) move with the slope, as last measured.
        self.variance = 1.0
        self.growth: Floats
        # So many iterations with no lower bound mean that only rounding is left.
        self.patience = 200 if single else 20

    def noise(self, point: Point) -> float:
        """Return the rounding error to expect in a point's bound."""
        return 4 * self.rounding * point.slope * (self.threshold + self.threshold**0.5)

    def __call__(
        self, position: Floats, slope: float, near: Point | None = None
    ) -> Point | None:
        """Balance a position, or return None if it cannot meet the threshold."""
        position = np.abs(position, dtype=self.dtype)
        position += self.floor
        ratios = position * position
        if near is not None:
            # Every P(T,Y) sums to P(Y). Near slope 1, leaving that surface costs far
            # more than any move on it gains, which would keep the steps short.
            columns = self.prior / ratios.sum(axis=0)
            ratios *= columns
            position *= np.sqrt(columns)
        weights = ratios.sum(axis=1)
        ratios /= weights[:, None]
        ratios /= self.prior
        excess = (ratios - 1) @ self.prior
        np.log(ratios, out=ratios)
        ratios -= excess[:, None]
        lengths = np.sqrt(weights)
        if near is not None and self.age < _REFRESH:
            change = np.vdot(self.pull, ratios - near.ratios) + self.push @ (
                lengths / near.lengths - 1
            ).clip(-1, 1)
            slope -= max(-0.1 * slope, min(0.1 * slope, float(change) / self.variance))
        found = self._find_slope(np.log(weights / weights.sum()), ratios, slope)
        if found is None:
            self.age = _REFRESH
            decoder = np.square(position, dtype=np.float64)
            exact = decoder.sum(axis=1)
            state = balance(
                self.table, self.threshold, exact, decoder / exact[:, None], slope
            )
            if state is None:
                return None
            found = state.slope, state.bound, state.joint.astype(self.dtype)
        slope, bound, joint = found
        return Point(position, lengths, ratios, slope, bound, np.sqrt(joint))

    def _find_slope(
        self, log_weights: Floats, ratios: Floats, slope: float
    ) -> tuple[float, float, Floats] | None:
        """Return the slope, the bound and P(T,Y), unless the slope is far off."""
        self.age += 1
        joint, bound, miss = self._sweep(log_weights, ratios, slope)
        stale = self.age > _REFRESH
        for _ in range(5):
            step = 0.0 if self.age > _REFRESH else miss / self.variance
            if not stale and abs(step) <= _CORRECTABLE * slope:
                joint *= 1 + step * self.growth
                return slope + step, bound + step * miss / 2, joint
            size = min(max(abs(step) / slope, _CORRECTABLE / 2), 0.5)
            step = math.copysign(size * slope, miss)
            before, missed, slope, stale = joint, miss, slope + step, False
            joint, bound, miss = self._sweep(log_weights, ratios, slope)
            if not abs(missed - miss) > 100 * self.rounding * self.threshold:
                break
            self.variance, self.age = (missed - miss) / step, 0
            if not self.variance > 0:
                break
            change = (joint - before) / step
            most = 0.5 / (_CORRECTABLE * slope)
            self.growth = (change / (joint + self.floor**2)).clip(-most, most)
            # How the mean lift moves with the log ratios, and with the lengths.
            self.pull, self.push = joint + slope * change, 2 * change.sum(axis=1)
        return None

    def _sweep(
        self, log_weights: Floats, ratios: Floats, slope: float
    ) -> tuple[Floats, float, float]:
        """Return P(T,Y), the bound, and the threshold less the mean lift."""
        # A row of P(Y|x) sums to 1, so the product adds the log weight once.
        exponents = slope * ratios
        exponents += log_weights[:, None]
        joint, bound = np.zeros_like(ratios), slope * self.threshold
        for rows in self.blocks:
            conditional = self.conditional[rows]
            kernel = exponents @ conditional.T
            top = kernel.max(axis=0)
            kernel -= top
            np.exp(kernel.clip(self.lowest, 0, out=kernel), out=kernel)
            norm = kernel.sum(axis=0)
            bound -= float(self.table.mass[rows] @ (np.log(norm) + top))
            scale = self.mass[rows] / norm
            if len(kernel) < conditional.shape[1]:
                kernel *= scale
                joint += kernel @ conditional
            else:
                joint += kernel @ (conditional * scale[:, None])
        lift = np.einsum("jk,jk->j", joint, ratios).sum(dtype=np.float64)
        return joint, bound, self.threshold - float(lift)
