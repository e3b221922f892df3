"""A start that gives every label its own point of the simplex of memberships.

Where rows determine labels, every encoder P(T|Y) that meets the threshold is optimal,
and most of them merge labels for good. GAS stays near its start, so the start decides.
"""

from itertools import chain

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax

from skib._solver.gas import Iterate
from skib._solver.hard.groups import best_groups
from skib._solver.start import soften
from skib._utils.descent import minimize
from skib._utils.information import (
    Floats,
    mutual_information,
    normalize,
    one_hot,
    safe_log,
)
from skib._utils.joint import Table

# How hard confused labels pull together, where all labels repel with a force of 1.
_ATTRACTION = 1.0
# The cost of missing the target relevance. It keeps the miss to about a percent.
_PENALTY = 100.0
# A layout aims this far above the threshold, so that a small miss still meets it.
_MARGIN = 1.02
# The steps by which a layout that keeps too little is sharpened, then made hard.
_POWERS = np.geomspace(1, 2, 15)
_SHARES = (*np.geomspace(0.01, 0.5, 8), *(1 - np.geomspace(0.4, 1e-4, 20)), 1)


def spread_start(
    table: Table,
    threshold: float,
    width: int,
    confusion: Floats,
    rng: np.random.Generator,
) -> Iterate | None:
    """Return a start with `width` clusters, or None if these keep too little.

    `confusion` is the joint table of true and predicted labels.
    """
    # P(Y,Y') for two labels of one row. It is diagonal where rows determine labels.
    pairs = table.conditional.T @ table.joint
    labels = Table(np.diag(table.prior))
    hard = one_hot(best_groups(labels, width, rng), width)
    if mutual_information(hard.T @ pairs) <= threshold:
        return None
    points: Floats = hard
    if width < len(hard):
        target = _MARGIN * threshold * labels.information / table.information
        points = spread_labels(table.prior, confusion, width, target, rng)
        hard = hard[:, linear_sum_assignment(points.T @ hard, maximize=True)[1]]
    # Points that keep too little are sharpened, which keeps their layout. Failing
    # that, they are drawn toward a hard grouping, only as far as the threshold needs.
    for encoder in chain(
        (normalize(points**power) for power in _POWERS),
        ((1 - share) * points + share * hard for share in _SHARES),
    ):
        joint = encoder.T @ pairs
        if mutual_information(joint) > threshold:
            break
    return soften(table, threshold, joint[joint.any(axis=1)])


def spread_labels(
    prior: Floats,
    confusion: Floats,
    width: int,
    target: float,
    rng: np.random.Generator,
    pull: float = _ATTRACTION,
) -> Floats:
    """Return a P(T|Y) that keeps about `target`, with its rows far apart.

    All labels repel each other, and labels that are confused attract. A row that
    the model is unsure of then lands between its candidates, not on a third label.
    """
    links = confusion + confusion.T
    np.fill_diagonal(links, 0)
    links /= max(links.sum(), 1e-12)
    charges = np.sqrt(np.outer(prior, prior))
    np.fill_diagonal(charges, 0)
    charges /= charges.sum()

    def energy(flat: Floats) -> tuple[float, Floats]:
        """Return log(repulsion) + attraction + penalty, and its gradient in the logits.

        With d the squared distance between two labels' points, the repulsion is a mean
        of 1 / d, and the attraction is the mean d of confused labels over that of all.
        """
        points = softmax(flat.reshape(-1, width), axis=1)
        centred = points - prior @ points
        norms = (centred**2).sum(axis=1)
        squares = np.maximum(norms[:, None] + norms - 2 * centred @ centred.T, 0)
        size = float(np.vdot(charges, squares))
        nearness = 1 / (squares + 1e-4 * target)
        repulsion = float(np.vdot(charges, nearness))
        attraction = pull * float(np.vdot(links, squares)) / size
        forces = (pull * links - attraction * charges) / size
        forces -= charges * nearness**2 / repulsion
        gradient = 4 * (forces.sum(axis=1)[:, None] * centred - forces @ centred)
        lift = prior[:, None] * (safe_log(points) - safe_log(prior @ points))
        miss = float(np.vdot(points, lift)) / target - 1
        gradient += 2 * _PENALTY * miss / target * lift
        gradient -= (gradient * points).sum(axis=1, keepdims=True)
        value = np.log(repulsion) + attraction + _PENALTY * miss**2
        return value, (gradient * points).ravel()

    # A step costs labels² times width, and the energy has many local minima.
    steps = int(np.clip(2e9 // (len(prior) ** 2 * width), 5, 60))
    n_starts = 4 if 2 * width < len(prior) <= 100 else 1
    profiles = np.sqrt(normalize(confusion + confusion.T))
    axes = np.linalg.eigh(np.cov(profiles))[1][:, -(width - 1) :]
    starts = (_first_logits(axes, prior, target, rng) for _ in range(n_starts))
    results = [minimize(energy, start.ravel(), steps) for start in starts]
    logits, _ = min(results, key=lambda result: result[1])
    return softmax(logits.reshape(-1, width), axis=1)


def _first_logits(
    axes: Floats, prior: Floats, target: float, rng: np.random.Generator
) -> Floats:
    """Place alike labels near, by the confusion's principal axes, turned at random."""
    count = axes.shape[1]
    axes = axes @ np.linalg.qr(rng.normal(size=(count, count)))[0]
    # Ranks, or one distinct label takes an axis and leaves the rest on a line.
    axes = axes.argsort(axis=0).argsort(axis=0) - (len(prior) - 1) / 2
    axes += 0.1 * rng.normal(size=axes.shape)
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    turn = rng.normal(size=(count + 1, count))
    logits = axes @ np.linalg.qr(turn - turn.mean(axis=0))[0].T
    for scale in np.geomspace(1e-6, 100, 60):
        points = softmax(scale * logits, axis=1)
        if mutual_information(prior[:, None] * points) > target:
            break
    return np.asarray(scale * logits)
