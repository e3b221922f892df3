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
# Finding them costs the cube of the table's shorter side.
_MAX_MODES = 2000
# On less work a pass, single precision saves no time.
_SINGLE_WORK = 3000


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
        self.steps = np.empty((depth, like.size), like.dtype)
        self.changes = np.empty_like(self.steps)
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
        self.point, self.slope, self.modes = point, point.slope, modes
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

    def precondition(self, vector: Floats, scale: float) -> Floats:
        """Turn a gradient into the step that GAS would take for it."""
        rows = vector.reshape(self.rays.shape)
        along = np.einsum("jk,jk->j", rows, self.rays) * (self.slope - 1)
        step = along[:, None] * self.rays
        step += rows
        if self.modes is not None:
            squares, vectors = self.modes
            step += (rows @ vectors * self._boosts(squares)) @ vectors.T
        step *= scale / (4 * self.slope)
        return step.ravel()

    def square(self, vector: Floats) -> float:
        """Return `vector @ precondition(vector)`, at half the cost."""
        rows = vector.reshape(self.rays.shape)
        along = np.einsum("jk,jk->j", rows, self.rays)
        total = float(vector @ vector) + (self.slope - 1) * float(along @ along)
        if self.modes is not None:
            squares, vectors = self.modes
            total += float((np.square(rows @ vectors) @ self._boosts(squares)).sum())
        return max(total / (4 * self.slope), 1e-300)

    def _boosts(self, squares: Floats) -> Floats:
        """Return the sum of all later plain steps along each mode, over the first."""
        return squares / (max(self.slope, 1.0001) - squares)


class _Move:
    """A step from one point to another, and what it gains."""

    def __init__(self, start: _Gradient, end: Point, noise: float) -> None:
        self.end = _Gradient(end, start.modes)
        self.step = (end.position - start.point.position).ravel()
        self.change = self.end.flat - start.flat
        self.curvature = float(self.step @ self.change)
        # The gradients still show a gain that rounding hides in the bounds.
        self.gain = -float(self.step @ start.flat) - self.curvature / 2
        fall = start.point.bound - end.bound
        if abs(fall - self.gain) > noise:
            self.gain = fall


def _extrapolate(sweep: Sweeper, start: _Gradient, direction: Floats) -> _Move | None:
    """Search along a direction for a point with a lower bound."""
    point, noise = start.point, sweep.noise(start.point)
    promise = -float(direction @ start.flat)
    direction = direction.reshape(point.position.shape)
    for _ in range(4 if promise > 0 else 0):
        end = sweep(point.position + direction, point.slope, point)
        # A long step leaves a curved valley, and a plain step leads back into it.
        for last in (False, True):
            if end is None:
                break
            if end.bound < point.bound + noise:
                move = _Move(start, end, noise)
                if move.gain > 1e-4 * promise:
                    return move
            end = None if last else sweep(end.target, end.slope, end)
        direction, promise = direction / 4, promise / 4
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
    affordable = min(sweep.table.joint.shape) <= min(
        100 * len(point.lengths), _MAX_MODES
    )
    if point.slope < _SHALLOW_SLOPE and affordable:
        squares, vectors = sweep.table.modes
        modes = squares.astype(sweep.dtype), vectors.astype(sweep.dtype)
    gradient, gains = _Gradient(point, modes), []
    least, idle = point.bound, 0
    while not budget.spent:
        move = None
        if memory.count or scale > 1:
            move = _extrapolate(sweep, gradient, memory.direction(gradient, scale))
        if move is None:
            memory.count, scale = 0, 1.0
            end = sweep(point.target, point.slope, point) or point
            move = _Move(gradient, end, sweep.noise(point))
        gradient, point = move.end, move.end.point
        gains.append(abs(move.gain))
        budget.history.append(point.bound)
        if _settled(gains, point.bound, tol, rival):
            return point, True
        if point.bound < least:
            least, idle = point.bound, 0
        elif (idle := idle + 1) > sweep.patience:
            break
        if move.curvature > 1e-30:
            memory.add(move.step, move.change, move.curvature)
            scale = max(0.1, move.curvature / gradient.square(move.change))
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
    large = len(sums) * table.work > _SINGLE_WORK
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
