"""Solve a table whose rows mostly determine their class, with the labels kept apart.

Every encoder P(T|Y) that meets the threshold is then optimal, and most of them merge
labels for good. GAS stays near its start, so it starts from the learned memberships.
"""

from dataclasses import replace
from itertools import chain

import numpy as np
from scipy.linalg import helmert
from scipy.optimize import linear_sum_assignment
from scipy.stats import rankdata

from skib._clusters.learn import learn_mixture
from skib._clusters.mixture import LabelMixture
from skib._clusters.reader import LABEL_SHARE
from skib._clusters.sample import HeldOutSample
from skib._encoding.clusters import NO_THRESHOLD, roomy_width
from skib._solver.gas import encode
from skib._solver.optimize import Settings
from skib._solver.plain import finish_plainly
from skib._solver.start import soften
from skib._utils.information import (
    Floats,
    entropy,
    exceeds,
    mutual_information,
    normalize,
    one_hot,
)
from skib._utils.joint import Joint, Table
from skib.result import Solution

# The steps by which memberships that keep too little are sharpened, then made hard.
_POWERS = np.geomspace(1, 2, 15)
_SHARES = (*np.geomspace(0.01, 0.5, 8), *(1 - np.geomspace(0.4, 1e-4, 20)), 1)
# When labels are compared, chances under this one are all alike.
_SMALL_CHANCE = 1e-3


def solve_spread(
    joint: Joint,
    prior: Floats,
    threshold: float,
    settings: Settings,
    sample: HeldOutSample,
) -> tuple[Solution, LabelMixture] | None:
    """Return a solution and its rule, or None if groups of labels keep too little."""
    table = joint.core
    width = settings.n_clusters or _spread_width(table.prior, threshold)
    width = min(width, len(table.prior))
    if min(width, len(table)) < 2 or not NO_THRESHOLD < threshold < table.information:
        return None
    # P(Y,Y') for two labels of one row. It is diagonal where rows determine labels.
    pairs = table.conditional.T @ table.joint
    hard = _even_groups(table.prior, width)
    if mutual_information(hard.T @ pairs) <= threshold:
        return None
    # Rows with mixed labels blur the memberships, so the labels must keep more.
    wanted = threshold * entropy(table.prior) / table.information
    logits = first_logits(sample, prior, width, settings.rng)
    mixture = learn_mixture(sample, prior, logits, (wanted, wanted))
    sums = _meet(threshold, mixture.memberships[joint.core_columns], hard, pairs)
    state = soften(table, threshold, sums[sums.any(axis=1)])
    if state is None:
        return None
    solution = finish_plainly(joint, state, settings)
    # A new row that is sure of its label then gets what a training row has.
    memberships = sure_rows(solution, joint.merged, prior)
    return solution, replace(mixture, memberships=memberships)


def _spread_width(prior: Floats, threshold: float) -> int:
    """Return the roomy width, or more if the labels are too unequal to fill it."""
    for width in range(roomy_width(threshold), len(prior)):
        if exceeds(entropy(prior @ _even_groups(prior, width)), threshold):
            return width
    return len(prior)


def _even_groups(prior: Floats, width: int) -> Floats:
    """Return a hard P(T|Y) with groups of about equal mass, which keep the most."""
    groups, masses = np.empty(len(prior), dtype=np.intp), np.zeros(width)
    # Each label in turn, heaviest first, joins the lightest group.
    for label in np.argsort(-prior, kind="stable"):
        groups[label] = masses.argmin()
        masses[groups[label]] += prior[label]
    return one_hot(groups, width)


def first_logits(
    sample: HeldOutSample, prior: Floats, width: int, rng: np.random.Generator
) -> Floats:
    """Give each label a direction among the clusters, and alike labels near ones."""
    if width == len(prior):
        return np.eye(width)
    # A label's profile is the mean log P(Y|x) of the rows that may have it.
    logs = np.log(sample.conditional + _SMALL_CHANCE)
    profiles = normalize(sample.targets(LABEL_SHARE)) @ logs
    profiles -= prior @ profiles
    profiles -= (profiles @ prior)[:, None]
    # The noise settles ties, as between classes that the model never confuses.
    profiles += 1e-3 * rng.normal(size=profiles.shape)
    profiles *= np.sqrt(np.outer(prior, prior))
    axes = np.linalg.eigh(profiles @ profiles.T)[1][:, -(width - 1) :]
    # The sign of an axis depends on the machine, so fix it.
    axes *= np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(width - 1)])
    # By ranks, or one distinct label takes an axis and leaves the rest on a line.
    axes = rankdata(axes / np.sqrt(prior)[:, None], axis=0) - (len(prior) + 1) / 2
    if width > 2:
        # On a sphere no label lies between others, where it would never be likeliest.
        axes /= np.maximum(np.linalg.norm(axes, axis=1, keepdims=True), 1e-100)
    return np.asarray(axes @ helmert(width))


def _meet(threshold: float, memberships: Floats, hard: Floats, pairs: Floats) -> Floats:
    """Return a P(T,Y) that keeps more than the threshold, near these memberships.

    If they keep too little, they are sharpened. Failing that, they are drawn toward the
    hard grouping, only as far as the threshold needs.
    """
    hard = hard[:, linear_sum_assignment(memberships.T @ hard, maximize=True)[1]]
    for encoder in chain(
        (normalize(memberships**power) for power in _POWERS),
        ((1 - share) * memberships + share * hard for share in _SHARES),
    ):
        sums = encoder.T @ pairs
        if mutual_information(sums) > threshold:
            break
    return sums


def sure_rows(solution: Solution, table: Table, prior: Floats) -> Floats:
    """Return for each label the memberships of a row that is sure of it.

    P(T|Y) itself would blur the labels, where rows with mixed labels share clusters.
    """
    sure = (1 - 1e-6) * np.eye(len(prior)) + 1e-6 * prior
    memberships = encode(sure, solution.marginal, solution.decoder, solution.slope)
    # Where the table has such a row, its exact encoder is known.
    rows, labels = np.nonzero(table.conditional == 1)
    memberships[labels] = solution.encoder[rows]
    return memberships
