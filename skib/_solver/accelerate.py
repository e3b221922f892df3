"""Run GAS to a fixed point, extrapolating its steps with L-BFGS.

The variables are the square roots of weight_j q_j(y). In them a GAS step is a
gradient step on the bound with one length along each cluster's ray and another
across it, and a dying cluster is an ordinary minimum at zero.
"""

from dataclasses import dataclass, field

import numpy as np

from skib._information import Floats
from skib._joint import Table
from skib._solver.gas import Iterate, balance, decoder_of, gas_step, safe_step

_DEPTH = 20
# Progress is judged over this many iterations: one slow step proves little.
_WINDOW = 10


@dataclass
class Budget:
    """The iterations that one solve may take, and the bound after each."""

    max_iter: int
    history: list[float] = field(default_factory=list)

    @property
    def spent(self) -> bool:
        """Whether no iteration is left."""
        return len(self.history) >= self.max_iter


class _Memory:
    """The last steps and gradient changes, in L-BFGS's compact form."""

    def __init__(self, size: int) -> None:
        depth = max(3, min(_DEPTH, 4_000_000 // size))
        self.steps = np.zeros((depth, size))
        self.changes = np.zeros((depth, size))
        self.curvatures = np.zeros(depth)
        # The inverse of the triangle of step . change, in ring-buffer order.
        self.inverse = np.zeros((depth, depth))
        self.count = 0

    def add(self, step: Floats, change: Floats, curvature: float) -> None:
        slot = self.count % len(self.steps)
        self.count += 1
        self.steps[slot], self.changes[slot] = step, change
        self.curvatures[slot] = curvature
        inverse = self.inverse[: self.count, : self.count]
        inverse[slot] = inverse[:, slot] = 0
        inverse[:, slot] = inverse @ (self.steps[: self.count] @ change) / -curvature
        inverse[slot, slot] = 1 / curvature

    def clear(self) -> None:
        self.count = 0

    def direction(self, point: "_Point", scale: float) -> Floats:
        used = slice(self.count)
        steps, changes = self.steps[used], self.changes[used]
        first = self.inverse[used, used] @ (steps @ point.gradient)
        base = scale * point.precondition(point.gradient - first @ changes)
        second = self.curvatures[used] * first - changes @ base
        return -(base + second @ self.inverse[used, used] @ steps)


class _Point:
    """An iterate in square-root variables, with the GAS step as its gradient."""

    def __init__(self, state: Iterate) -> None:
        self.state = state
        self.rays = np.sqrt(state.decoder)
        lengths = np.sqrt(state.weights)
        self.position = (lengths[:, None] * self.rays).ravel()
        # To first order this is the gradient. Unlike it, it stays bounded at zero.
        next_lengths = np.sqrt(state.joint.sum(axis=1))
        along = 4 * (lengths - next_lengths)
        across = self.rays - np.sqrt(decoder_of(state))
        across -= self.rays * np.einsum("jk,jk->j", across, self.rays)[:, None]
        across *= (4 * state.slope * next_lengths)[:, None]
        self.gradient = (along[:, None] * self.rays + across).ravel()

    def precondition(self, vector: Floats) -> Floats:
        """Turn a gradient into the step that GAS would take for it."""
        rows = vector.reshape(self.rays.shape)
        along = np.einsum("jk,jk->j", rows, self.rays) * (self.state.slope - 1)
        return (rows + along[:, None] * self.rays).ravel() / (4 * self.state.slope)


def _extrapolate(
    table: Table, threshold: float, point: _Point, direction: Floats
) -> Iterate | None:
    """Search along a direction for an iterate with a lower bound."""
    state = point.state
    descent = float(direction @ point.gradient)
    if not descent < 0:
        return None
    length = 1.0
    for _ in range(4):
        squares = (point.position + length * direction).reshape(point.rays.shape) ** 2
        squares += 1e-200
        weights = squares.sum(axis=1)
        decoder = squares / weights[:, None]
        after = balance(table, threshold, weights, decoder, state.slope)
        if after is not None and after.bound < state.bound + 1e-4 * length * descent:
            return after
        length /= 4
    return None


def descend(
    table: Table, threshold: float, state: Iterate, tol: float, budget: Budget
) -> tuple[Iterate, bool]:
    """Iterate until the bound stops falling. Also return whether it did stop."""
    memory = _Memory(state.joint.size)
    point, scale = _Point(state), 1.0
    bounds = [state.bound]
    while not budget.spent:
        after = None
        if memory.count or scale > 1:
            after = _extrapolate(
                table, threshold, point, memory.direction(point, scale)
            )
        if after is None:
            memory.clear()
            scale = 1.0
            # The paper's r update moves the weights only 1 / slope of the way, too
            # little to recover from a failed extrapolation.
            step_once = gas_step if len(bounds) == 1 else safe_step
            after = step_once(table, threshold, point.state)
        budget.history.append(after.bound)
        bounds.append(after.bound)
        if bounds[-2] - after.bound <= 1e-15 * min(1.0, after.bound) or (
            len(bounds) > _WINDOW and bounds[-1 - _WINDOW] - after.bound <= tol
        ):
            return after, True
        previous, point = point, _Point(after)
        step = point.position - previous.position
        change = point.gradient - previous.gradient
        curvature = float(step @ change)
        if curvature > 1e-30:
            memory.add(step, change, curvature)
            scale = max(1.0, curvature / float(change @ point.precondition(change)))
        else:
            scale = min(2 * scale, 1e6)
    return point.state, False


def descend_plainly(
    table: Table, threshold: float, state: Iterate, tol: float, budget: Budget
) -> tuple[Iterate, bool]:
    """Take plain GAS steps until one gains less than `tol`."""
    while not budget.spent:
        before, state = state, gas_step(table, threshold, state)
        budget.history.append(state.bound)
        if before.bound - state.bound <= tol:
            return state, True
    return state, False
