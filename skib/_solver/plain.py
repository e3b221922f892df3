"""The paper's own iteration: plain GAS steps from one start."""

from dataclasses import replace

from numpy.random import Generator

from skib._solver import tuning
from skib._solver.gas import Iterate, gas_step
from skib._solver.hard.groups import best_groups
from skib._solver.hard.split import divide, group_sums, relevance_of
from skib._solver.optimize import finish, optimize
from skib._solver.search.improve import Run, Settings, tol_scale
from skib._solver.start import soften
from skib._utils.information import Floats, Indices, exceeds, mutual_information
from skib._utils.joint import Joint, Table
from skib.result import Solution


def optimize_plainly(
    joint: Joint, threshold: float, settings: Settings, warm: Solution | None = None
) -> Solution:
    """Stand in for `optimize`, with a fixed set of clusters and no use for `warm`."""
    table = joint.core
    state = None
    if threshold > tuning.LEAST_NATS and exceeds(table.information, threshold):
        labels = _groups(joint, threshold, settings)
        if exceeds(relevance_of(table, labels), threshold):
            sums = _random_start(table, threshold, labels, settings.rng)
            state = soften(table, threshold, sums)
    if state is None:
        # The ends of the curve, and what lies beyond a cap, need no iteration.
        return optimize(joint, threshold, settings)
    # `tol` is the gain of a window of iterations, and a plain descent judges just one.
    tol = settings.tol / tuning.WINDOW * tol_scale(threshold)
    return finish_plainly(joint, state, replace(settings, tol=tol))


def finish_plainly(joint: Joint, state: Iterate, settings: Settings) -> Solution:
    """Take plain steps until one gains under `tol`, and encode the rows."""
    history: list[float] = []
    converged = False
    while not converged and len(history) < settings.max_iter:
        before = state
        state = gas_step(state)
        history.append(state.bound)
        converged = before.bound - state.bound <= settings.tol
    return finish(joint, state.threshold, Run(state, history, converged), settings.unit)


def _groups(joint: Joint, threshold: float, settings: Settings) -> Indices:
    """Return a group per cluster. Together they keep the threshold, if they can."""
    table = joint.core
    rng = settings.rng
    cap = min(settings.cap(table), max(1, joint.max_clusters))
    enough = threshold * (1 + 1e-6)
    labels = divide(table, min(settings.n_clusters or tuning.FEW_ROWS, cap), rng)
    labels = divide(table, cap, rng, labels=labels, enough=enough)
    if exceeds(relevance_of(table, labels), threshold):
        return labels
    return best_groups(table, cap, rng, enough=enough)


def _random_start(
    table: Table, threshold: float, labels: Indices, rng: Generator
) -> Floats:
    """Return the P(T,Y) of a grouping with noise, which breaks any symmetry."""
    hard = group_sums(table, labels)
    mass = hard.sum(axis=1)
    # Each group leaks to the others in proportion to their mass, times a random factor.
    leaks = rng.exponential(size=(len(hard), 1)) * mass[:, None]
    shares = rng.random((len(hard), 1))
    for _ in range(40):
        leaked = shares * hard
        sums = hard - leaked + leaks / leaks.sum() * leaked.sum(axis=0)
        if exceeds(mutual_information(sums), threshold):
            return sums
        shares /= 2
    return hard
