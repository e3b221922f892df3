"""Solve a table at one threshold, and find the rule that encodes new rows."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from skib._blend.blas import limit_blas
from skib._clusters.codebook import DECODER_FLOOR, Codebook
from skib._clusters.learn import learn_mixture
from skib._clusters.mixture import LabelMixture
from skib._clusters.ordered import solve_ordered
from skib._clusters.sample import HeldOutSample
from skib._clusters.spread import first_logits, solve_spread, sure_rows
from skib._encoding.clusters import NARROW_TOL, solve_narrow
from skib._solver.optimize import Settings
from skib._utils.information import (
    Floats,
    Unit,
    entropy,
    mutual_information,
    nats_per,
    normalize,
    safe_log,
)
from skib._utils.joint import Joint, Table, sum_rows
from skib.result import Solution

# Stop early where rows determine labels: converging further merges classes, and that
# hurts accuracy.
_SPREAD_TOL = 1e-3
# The likeliest cluster is the code, unless it keeps under this share of what the most
# favoured cluster keeps.
_POOR_CODE = 0.5


@dataclass(frozen=True)
class Options:
    """The estimator's parameters of these names, and its seed."""

    n_clusters: int | None
    unit: Unit
    output: str
    tol: float | None
    max_iter: int
    seed: int


@dataclass(frozen=True)
class Problem:
    """All that the clusters at a threshold depend on.

    Attributes
    ----------
    mixes_labels : bool
        Whether a predicted row is encoded as a mixture of the labels' memberships. If
        not, it gets the solver's own rule. That suits a table whose rows look like
        predictions: the model's P(Y|x), or the labels of rows with many observations.
    looks_up : bool
        Whether a training row that is served again gets its row of the encoder.
    """

    joint: Joint
    sample: HeldOutSample
    mixes_labels: bool
    looks_up: bool = False

    def solve(self, threshold: float, options: Options) -> Codebook:
        """Solve at a threshold in nats, or as near to it as the table allows."""
        table = self.joint.merged
        # The solver need not make room for an encoder row per distinct training row.
        joint = replace(self.joint, rows=np.arange(len(table)))
        threshold = min(threshold, table.information)
        if not self.mixes_labels:
            settings = _settings(options, NARROW_TOL)
            codebook = Codebook(solve_narrow(joint, threshold, settings), None)
        elif self.sample.numbers is not None:
            centres = self.sample.numbers.centres
            codebook = _for_a_number(joint, threshold, options, centres)
        else:
            with limit_blas(*self.sample.predictions.shape):
                codebook = _for_classes(
                    joint, threshold, options, self.sample, self.looks_up
                )
        if options.output in ("onehot", "ordinal"):
            return _with_useful_codes(codebook, self.sample)
        return codebook


def has_one_label_per_row(table: Table) -> bool:
    """Tell whether most of a table's mass lies on rows with a single label."""
    has_one_label = np.count_nonzero(table.joint, axis=1) == 1
    return bool(table.mass[has_one_label].sum() > 0.5)


def _settings(options: Options, default_tol: float) -> Settings:
    tol = default_tol if options.tol is None else options.tol
    rng = np.random.default_rng(options.seed)
    return Settings(options.n_clusters, options.unit, tol, options.max_iter, rng)


def _for_a_number(
    joint: Joint, threshold: float, options: Options, centres: Floats
) -> Codebook:
    settings = _settings(options, _SPREAD_TOL)
    solution = solve_ordered(joint, threshold, settings, centres)
    solution = solution or solve_narrow(joint, threshold, settings)
    # Only a rule that is linear in P(Y|x) lets a linear model read the mean of y.
    return Codebook(solution, LabelMixture(_by_label(solution), 1.0))


def _for_classes(
    joint: Joint,
    threshold: float,
    options: Options,
    sample: HeldOutSample,
    looks_up: bool,
) -> Codebook:
    table = joint.merged
    prior = np.maximum(table.prior, 1e-100)
    is_determined = has_one_label_per_row(table)
    settings = _settings(options, _SPREAD_TOL if is_determined else NARROW_TOL)
    if is_determined and (
        found := solve_spread(joint, prior, threshold, settings, sample)
    ):
        return Codebook(*found)
    # The optimum is unique, or hard.
    solution = solve_narrow(joint, threshold, settings)
    by_label, kept = _by_label(solution), solution.relevance * nats_per(options.unit)
    if solution.n_clusters == 1 or kept <= 0:
        return Codebook(solution, LabelMixture(by_label, 1.0))
    if looks_up:
        # New rows must agree with the training rows, which get the solver's encoder.
        logits = safe_log(sure_rows(solution, table, prior))
        return Codebook(solution, learn_mixture(sample, prior, logits, None))
    logits = safe_log(by_label)
    if solution.n_clusters <= len(prior):
        logits = first_logits(sample, prior, solution.n_clusters, settings.rng)
    # Noisy rows blur the labels. Set apart again, they may keep the same share of their
    # entropy as the solution keeps of I(X;Y).
    most = max(kept, kept * entropy(prior) / table.information)
    mixture = learn_mixture(sample, prior, logits, (kept, most))
    # Each of the solver's clusters gets the column that is most like it.
    overlaps = by_label.T * prior @ mixture.memberships
    columns = linear_sum_assignment(overlaps, maximize=True)[1]
    memberships = mixture.memberships[:, columns]
    return Codebook(solution, replace(mixture, memberships=memberships))


def _by_label(solution: Solution) -> Floats:
    """Return P(T|Y), of shape (n_classes, n_clusters)."""
    return normalize(solution.decoder.T * solution.marginal)


def _with_useful_codes(codebook: Codebook, sample: HeldOutSample) -> Codebook:
    """Weigh the clusters, if nearly all new rows would get the same code.

    With soft clusters and a rare class, one cluster can be the likeliest even for the
    riskiest rows. The code is then the cluster that a row favours most, P(t|x) / P(t).
    """
    memberships = codebook.of_new_rows(sample.conditional, "membership")
    by_favour = 1 / np.maximum(sample.mass @ memberships, DECODER_FLOOR)

    def kept(scores: Floats) -> float:
        # What the model expects is steadier than what the few rare labels show.
        expected = sample.mass[:, None] * sample.conditional
        return mutual_information(sum_rows(expected, scores.argmax(axis=1)))

    is_poor = kept(memberships) < _POOR_CODE * kept(memberships * by_favour)
    return replace(codebook, code_weights=by_favour) if is_poor else codebook
