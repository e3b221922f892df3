"""Run the safe step of GAS to a fixed point, extrapolating it with L-BFGS.

The bound f of `gas.py` is minimised over the (clusters, labels) array

    v_jk = sqrt(weight_j q_j(y_k)).

Row j of v has the length sqrt(weight_j), and points along the unit *ray* u_j, which is
sqrt(q_j). No probability can turn negative in these variables, and a dying cluster is
an ordinary minimum at zero.

A safe step moves v to its *target* t = sqrt(P(T,Y)). To first order in t - v, the
gradient of f is

    g_j = 4 (v_j - t_j) along u_j,  and  4 slope (v_j - t_j) across u_j.

So the safe step is the gradient step -H g, where H is 1/4 along each ray and
1 / (4 slope) across it. L-BFGS takes H as its first guess of the inverse Hessian, and
learns the rest from its last steps. One iteration:

1. Form the L-BFGS direction from the gradient (`_Lbfgs.direction`).
2. Search along it for a lower bound (`_extrapolate`). If there is none, forget the
   past steps and take a safe step.
3. Stop if the recent gains are small (`_settled`). Otherwise remember the step.

`sweep.py` evaluates each point cheaply. The last one is balanced exactly.
"""

from dataclasses import dataclass, field

import numpy as np

from skib._solver import tuning
from skib._solver.gas import Iterate, balance_sums
from skib._solver.sweep import Point, Sweeper, precision
from skib._utils.information import Floats


@dataclass
class Budget:
    """The iterations that one solve may take, and the bound after each."""

    max_iter: int
    history: list[float] = field(default_factory=list)

    @property
    def spent(self) -> bool:
        """Whether no iteration is left."""
        return len(self.history) >= self.max_iter


class _Lbfgs:
    """The last steps S and changes of the gradient Y, each (depth, v.size).

    With R the upper triangle of S Y' and D its diagonal, the direction for a gradient g
    is L-BFGS's usual two loops, written as matrix products:

        a = inv(R) S g,    b = H (Y' a - g),    direction = b - S' inv(R)' (D a + Y b).
    """

    def __init__(self, like: Floats) -> None:
        depth = max(3, min(tuning.LBFGS_DEPTH, tuning.LBFGS_CELLS // like.size))
        self.steps, self.changes = np.empty((2, depth, like.size), like.dtype)
        self.curvatures = np.zeros(depth, like.dtype)  # D
        # inv(R). A new step overwrites the oldest, so rows and columns are in ring
        # order.
        self.inverse = np.zeros((depth, depth), like.dtype)
        self.count = 0

    def add(self, move: "_Move") -> None:
        """Remember a step. Only its own row and column of inv(R) change."""
        slot = self.count % len(self.steps)
        self.count += 1
        self.steps[slot] = move.step
        self.changes[slot] = move.change
        self.curvatures[slot] = move.curvature
        inverse = self.inverse[: self.count, : self.count]
        inverse[slot] = inverse[:, slot] = 0
        column = self.steps[: self.count] @ move.change
        inverse[:, slot] = inverse @ column / -move.curvature
        inverse[slot, slot] = 1 / move.curvature

    def direction(self, gradient: "_Gradient", scale: float) -> Floats:
        """Return the step to try, with H multiplied by `scale`."""
        used = slice(self.count)
        steps = self.steps[used]
        changes = self.changes[used]
        first = self.inverse[used, used] @ (steps @ gradient.flat)
        base = gradient.precondition(first @ changes - gradient.flat, scale)
        second = self.curvatures[used] * first + changes @ base
        base -= second @ self.inverse[used, used] @ steps
        return base


class _Gradient:
    """The gradient g at a point, and the preconditioner H there.

    `modes` is `Table.modes`, or None. Along a mode with squared correlation s, each
    safe step is s / slope times the last. All later steps thus add s / (slope - s)
    times the first, and H takes them at once.
    """

    def __init__(self, point: Point, modes: tuple[Floats, Floats] | None) -> None:
        self.point = point
        self.slope = point.slope
        self.modes = modes
        self.rays = point.position / point.lengths[:, None]
        # The exact gradient has logarithms, which are unbounded as an entry nears zero.
        target = point.target
        along = np.einsum("jk,jk->j", target, self.rays)
        across = self.rays * along[:, None]
        across -= target
        along = point.lengths - np.sqrt(np.einsum("jk,jk->j", target, target))
        across += self.rays * (along / self.slope)[:, None]
        across *= 4 * self.slope
        self.flat = across.ravel()
        if modes is not None:
            # At slope 1, a perfect correlation would get an infinite step.
            self.boosts = modes[0] / (max(self.slope, 1.0001) - modes[0])

    def precondition(self, vector: Floats, scale: float) -> Floats:
        """Return `scale` H `vector`."""
        rows = vector.reshape(self.rays.shape)
        along = np.einsum("jk,jk->j", rows, self.rays) * (self.slope - 1)
        step = along[:, None] * self.rays
        step += rows
        if self.modes is not None:
            step += (rows @ self.modes[1] * self.boosts) @ self.modes[1].T
        step *= scale / (4 * self.slope)
        return step.ravel()

    def square(self, vector: Floats) -> float:
        """Return `vector` H `vector`, at half the cost of `precondition`."""
        rows = vector.reshape(self.rays.shape)
        along = np.einsum("jk,jk->j", rows, self.rays)
        total = float(vector @ vector) + (self.slope - 1) * float(along @ along)
        if self.modes is not None:
            total += float((np.square(rows @ self.modes[1]) @ self.boosts).sum())
        return max(total / (4 * self.slope), 1e-300)


class _Move:
    """A step from one point to another, and how far it lowers the bound."""

    def __init__(self, start: _Gradient, end: Point, noise: float) -> None:
        self.end = _Gradient(end, start.modes)
        self.step = (end.position - start.point.position).ravel()
        self.change = self.end.flat - start.flat
        self.curvature = float(self.step @ self.change)
        # The trapezoid rule on the two gradients shows a gain that rounding hides in
        # the two bounds. The bounds are trusted where they disagree by more than noise.
        self.gain = -float(self.step @ start.flat) - self.curvature / 2
        fall = start.point.bound - end.bound
        if abs(fall - self.gain) > noise:
            self.gain = fall


def _extrapolate(sweep: Sweeper, start: _Gradient, direction: Floats) -> _Move | None:
    """Backtrack along a direction until the bound falls enough, or return None."""
    point = start.point
    noise = sweep.noise(start.point)
    promise = -float(direction @ start.flat)
    direction = direction.reshape(point.position.shape)
    if not promise > 0:
        return None
    for _ in range(tuning.LINE_TRIES):
        position: Floats = point.position + direction
        end = point
        # If the long step fails, safe steps from its end may still make it good.
        for _ in range(1 + tuning.VALLEY_STEPS):
            if (reached := sweep(position, end.slope, end)) is None:
                break
            end = reached
            position = reached.target
            if end.bound < point.bound + noise:
                move = _Move(start, end, noise)
                if move.gain > tuning.ARMIJO * promise:
                    return move
        direction = direction / tuning.LINE_SHRINK
        promise /= tuning.LINE_SHRINK
    return None


def _settled(gains: list[float], bound: float, tol: float, rival: float) -> bool:
    """Tell whether the bound falls by under `tol`, or too slowly to pass `rival`."""
    if gains[-1] <= 1e-15 * min(1.0, bound):
        return True
    short = tuning.SHORT_WINDOW
    recent = sum(gains[-short:]) if len(gains) >= short else np.inf
    outrun = tuning.RIVAL_WINDOWS * recent < bound - rival
    if outrun or recent < tol / tuning.STALL_FACTOR:
        return True
    window = tuning.WINDOW if tol < tuning.LOOSE_TOL * bound else tuning.WINDOW // 2
    return len(gains) >= window and sum(gains[-window:]) <= tol


def _descend_in_precision(
    sweep: Sweeper, point: Point, tol: float, budget: Budget, rival: float
) -> tuple[Point, bool]:
    """Descend in one precision. Tell whether it settled before rounding took over."""
    lbfgs = _Lbfgs(point.position)
    scale = 1.0
    modes = None
    most = min(tuning.MODES_PER_CLUSTER * len(point.lengths), tuning.MAX_MODES)
    if point.slope < tuning.SHALLOW_SLOPE and min(sweep.table.joint.shape) <= most:
        squares, vectors = sweep.table.modes
        modes = squares.astype(sweep.dtype), vectors.astype(sweep.dtype)
    gradient = _Gradient(point, modes)
    gains = []
    least = point.bound
    idle = 0
    while not budget.spent:
        move = None
        if lbfgs.count or scale > 1:
            move = _extrapolate(sweep, gradient, lbfgs.direction(gradient, scale))
        if move is None:
            lbfgs.count = 0
            scale = 1.0
            end = sweep(point.target, point.slope, point) or point
            move = _Move(gradient, end, sweep.noise(point))
        gradient = move.end
        point = move.end.point
        gains.append(abs(move.gain))
        budget.history.append(point.bound)
        if _settled(gains, point.bound, tol, rival):
            return point, True
        if point.bound < least:
            least = point.bound
            idle = 0
        else:
            idle += 1
            if idle > sweep.patience:
                break
        if move.curvature > 1e-30:
            lbfgs.add(move)
            # The usual scale of L-BFGS: s'y / y'Hy.
            scale = max(tuning.MIN_SCALE, move.curvature / gradient.square(move.change))
        else:
            # The bound is concave here, as when a cluster splits: lengthen the steps.
            scale = min(2 * scale, tuning.MAX_SCALE)
    return point, False


def descend_from(
    state: Iterate,
    start: tuple[Floats, float],
    tol: float,
    budget: Budget,
    rival: float = np.inf,
) -> tuple[Iterate | None, bool]:
    """Descend on an iterate's problem from other `sums` and a slope, balanced or not.

    Returns the end, and whether it came before the budget ran out. The end is None if
    the start cannot keep the threshold, or if its bound stays above `rival`.
    """
    table = state.table
    threshold = state.threshold
    sums, slope = start
    position = np.sqrt(sums)
    dtype: type[np.floating] = np.float64
    # Single precision cannot resolve a tolerance much under 1e-10.
    if len(sums) * table.work > tuning.SINGLE_WORK and tol > 1e-10 * min(1, threshold):
        dtype = precision(slope)
    # A descent in single precision goes on in double if it stalls or leaves its range.
    while True:
        sweep = Sweeper(table, threshold, dtype, len(sums))
        if (point := sweep(position, slope)) is None:
            return None, True
        point, settled = _descend_in_precision(sweep, point, tol, budget, rival)
        position = point.position
        slope = point.slope
        finished = settled and dtype == precision(slope)
        if finished or dtype == np.float64 or budget.spent:
            break
        dtype = np.float64
    # Where even double precision shows no more progress, there is none to be had.
    converged = settled or not budget.spent
    if point.bound > rival:
        return None, converged
    sums = np.square(position, dtype=np.float64)
    return balance_sums(table, threshold, sums, slope), converged


def descend(state: Iterate, tol: float, budget: Budget) -> tuple[Iterate, bool]:
    """Iterate until the bound stops falling. Also return whether it did stop."""
    after, converged = descend_from(state, (state.joint, state.slope), tol, budget)
    if after and after.bound < state.bound:
        return after, converged
    return state, converged
