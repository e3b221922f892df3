"""Run GAS to a fixed point, extrapolating its steps with L-BFGS.

The variables are the square roots of weight_j q_j(y). In them a GAS step is a
gradient step on the bound with one length along each cluster's ray and another
across it, and a dying cluster is an ordinary minimum at zero.
"""

from dataclasses import dataclass, field

import numpy as np

from skib._information import Floats, normalize
from skib._joint import Table
from skib._solver.gas import Iterate, balance, gas_step
from skib._solver.sweep import Point, Sweeper, precision

_DEPTH = 20
# Progress is judged over this many iterations: one slow step proves little.
_WINDOW = 10
# Under this slope, moves along the table's main correlations are nearly free.
_SHALLOW_SLOPE = 2.0
# On fewer (row, cluster) pairs, single precision saves no time.
_SINGLE_CELLS = 3000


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

    def __init__(self, like: Floats) -> None:
        depth = max(3, min(_DEPTH, 4_000_000 // like.size))
        self.steps = np.zeros((depth, like.size), like.dtype)
        self.changes = np.zeros_like(self.steps)
        self.curvatures = np.zeros(depth, like.dtype)
        # The inverse of the triangle of step . change, in ring-buffer order.
        self.inverse = np.zeros((depth, depth), like.dtype)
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

    def direction(self, slant: "_Gradient", scale: float) -> Floats:
        used = slice(self.count)
        steps, changes = self.steps[used], self.changes[used]
        first = self.inverse[used, used] @ (steps @ slant.flat)
        base = slant.precondition(first @ changes - slant.flat, scale)
        second = self.curvatures[used] * first + changes @ base
        base -= second @ self.inverse[used, used] @ steps
        return base


class _Gradient:
    """The GAS step from a point, as the gradient of the bound."""

    def __init__(self, point: Point, modes: tuple[Floats, Floats] | None) -> None:
        self.slope, self.modes = point.slope, modes
        self.rays = point.position / point.lengths[:, None]
        # To first order this is the gradient. Unlike it, it stays bounded at zero.
        target = point.target
        along = np.einsum("jk,jk->j", target, self.rays)
        across = self.rays * along[:, None]
        across -= target
        along = point.lengths - np.sqrt(np.einsum("jk,jk->j", target, target))
        across += self.rays * (along / self.slope)[:, None]
        across *= 4 * self.slope
        self.flat = across.ravel()

    def precondition(self, vector: Floats, scale: float = 1.0) -> Floats:
        """Turn a gradient into the step that GAS would take for it."""
        rows = vector.reshape(self.rays.shape)
        along = np.einsum("jk,jk->j", rows, self.rays) * (self.slope - 1)
        step = along[:, None] * self.rays
        step += rows
        if self.modes is not None:
            squares, vectors = self.modes
            damping = 1 + max(self.slope - 1, 1e-4)
            step += (rows @ vectors * (squares / (damping - squares))) @ vectors.T
        step *= scale / (4 * self.slope)
        return step.ravel()


def _extrapolate(
    sweep: Sweeper, point: Point, direction: Floats, descent: float
) -> Point | None:
    """Search along a direction for a point with a lower bound."""
    direction = direction.reshape(point.position.shape)
    limit = point.bound + sweep.noise(point)
    for _ in range(4):
        after = sweep(point.position + direction, point.slope, point)
        if after is not None and after.bound > limit + 1e-4 * descent:
            # A long step leaves a curved valley, and a plain step leads back into it.
            after = sweep(after.target, after.slope, after)
        if after is not None and after.bound < limit + 1e-4 * descent:
            return after
        direction, descent = direction / 4, descent / 4
    return None


def _settled(gains: list[float], bound: float, tol: float, rival: float) -> bool:
    """Tell whether the bound falls by under `tol`, or too slowly to pass `rival`."""
    if gains[-1] <= 1e-15 * min(1.0, bound):
        return True
    recent = sum(gains[-3:]) if len(gains) >= 3 else np.inf
    if recent < tol / 30 or 5 * recent < bound - rival:
        return True
    window = _WINDOW if tol < 1e-7 * bound else _WINDOW // 2
    return len(gains) >= window and sum(gains[-window:]) <= tol


def _iterate(
    sweep: Sweeper, point: Point, tol: float, budget: Budget, rival: float
) -> tuple[Point, bool]:
    """Descend in one precision. Tell whether it settled before rounding took over."""
    memory, scale = _Memory(point.position), 1.0
    modes = None
    if point.slope < _SHALLOW_SLOPE:
        squares, vectors = sweep.table.modes
        modes = squares.astype(sweep.dtype), vectors.astype(sweep.dtype)
    gradient, gains = _Gradient(point, modes), []
    least, idle = point.bound, 0
    while not budget.spent:
        after = None
        if memory.count or scale > 1:
            direction = memory.direction(gradient, scale)
            if (descent := float(direction @ gradient.flat)) < 0:
                after = _extrapolate(sweep, point, direction, descent)
        if after is None:
            memory.count, scale = 0, 1.0
            after = sweep(point.target, point.slope, point) or point
        before, gradient = gradient, _Gradient(after, modes)
        step = (after.position - point.position).ravel()
        change = gradient.flat - before.flat
        curvature = float(step @ change)
        # The gradients still show a gain that rounding hides in the bounds.
        gain = -float(step @ before.flat) - curvature / 2
        if abs(point.bound - after.bound - gain) > sweep.noise(point):
            gain = point.bound - after.bound
        point = after
        gains.append(abs(gain))
        budget.history.append(point.bound)
        if _settled(gains, point.bound, tol, rival):
            return point, True
        if point.bound < least:
            least, idle = point.bound, 0
        elif (idle := idle + 1) > sweep.patience:
            break
        if curvature > 1e-30:
            memory.add(step, change, curvature)
            scale = max(0.1, curvature / float(change @ gradient.precondition(change)))
        else:
            scale = min(2 * scale, 1e8)
    return point, False


def descend_from(
    table: Table,
    threshold: float,
    sums: Floats,
    slope: float,
    tol: float,
    budget: Budget,
    rival: float = np.inf,
) -> tuple[Iterate | None, bool]:
    """Descend from weights times decoder rows, which need not be balanced."""
    position = np.sqrt(sums)
    large = len(sums) * len(table) > _SINGLE_CELLS
    dtype = (
        precision(slope) if large and tol > 1e-10 * min(1, threshold) else np.float64
    )
    while True:
        sweep = Sweeper(table, threshold, dtype, len(sums))
        point = sweep(position, slope)
        if point is None:
            return None, True
        point, settled = _iterate(sweep, point, tol, budget, rival)
        position, slope = point.position, point.slope
        if (
            dtype == np.float64
            or budget.spent
            or (settled and dtype == precision(slope))
        ):
            break
        dtype = np.float64
    # Where even double precision shows no more progress, there is none to be had.
    converged = settled or not budget.spent
    if point.bound > rival:
        return None, converged
    sums = np.square(position, dtype=np.float64)
    state = balance(table, threshold, sums.sum(axis=1), normalize(sums), point.slope)
    return state, converged


def descend(
    table: Table, threshold: float, state: Iterate, tol: float, budget: Budget
) -> tuple[Iterate, bool]:
    """Iterate until the bound stops falling. Also return whether it did stop."""
    after, converged = descend_from(
        table, threshold, state.joint, state.slope, tol, budget
    )
    return after if after and after.bound < state.bound else state, converged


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
