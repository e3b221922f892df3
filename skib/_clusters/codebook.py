"""The clusters at one threshold, and the features that they give to rows."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from skib._clusters.joint import JointEstimate, Rule
from skib._clusters.mixture import LabelMixture, make_mixture
from skib._clusters.ordered import in_order_of_y, solve_ordered
from skib._crossfit.predictor import Posteriors
from skib._data.tables import row_batches
from skib._data.targets import Target
from skib._encoding.clusters import NARROW_TOL, SPREAD_TOL, solve_narrow, solve_spread
from skib._solver.gas import encode
from skib._solver.optimize import Settings
from skib._utils.information import (
    Floats,
    mutual_information,
    nats_per,
    normalize,
    one_hot,
    xlogx,
)
from skib._utils.joint import sum_rows
from skib._utils.records import stored_as
from skib.result import Solution

# With this floor under P(y|t), no divergence is above 27.7 nats.
DECODER_FLOOR = 1e-12
# The likeliest cluster is the code, unless it keeps under this share of what the most
# favoured cluster keeps.
_POOR_CODE = 0.5
# The out-of-fold samples that measure what new rows keep, to a few millinats.
_MEASURED_SAMPLES = 100_000


@stored_as("MixtureCodebook")
@dataclass(frozen=True)
class Codebook:
    """A solution with one encoder row per merged row, and its rule for other rows.

    Attributes
    ----------
    mixture : LabelMixture or None
        The rule for a row whose P(Y|x) is predicted. None is the solver's own rule,
        P(t|x) ∝ P(t) exp(-slope KL(P(Y|x) || P(Y|t))).
    code_weights : ndarray of shape (n_clusters,), or None
        A row's one-hot code is the cluster with the largest weight times P(t|x). None
        is 1 for all, which gives the likeliest cluster.
    """

    solution: Solution
    mixture: LabelMixture | None
    code_weights: Floats | None = None

    def features(self, posteriors: Posteriors, output: str) -> Floats:
        """Return memberships, one-hot codes or divergences."""
        solution, conditional = self.solution, posteriors.conditional
        if output == "divergence":
            logs = np.log(np.maximum(solution.decoder, DECODER_FLOOR))
            nats = xlogx(conditional).sum(axis=1, keepdims=True) - conditional @ logs.T
            return np.maximum(nats, 0) / nats_per(solution.unit)
        # A row is looked up, or predicted, or counted in the other folds of a fit.
        is_known = posteriors.table_rows >= 0
        result = np.empty((len(conditional), solution.n_clusters))
        result[is_known] = solution.encoder[posteriors.table_rows[is_known]]
        by_rule = ~is_known
        if self.mixture is not None:
            is_predicted = ~posteriors.is_counted
            result[is_predicted] = self.mixture(conditional[is_predicted])
            by_rule &= ~is_predicted
        result[by_rule] = encode(
            conditional[by_rule], solution.marginal, solution.decoder, solution.slope
        )
        if output == "onehot":
            if self.code_weights is not None:
                result *= self.code_weights
            return one_hot(result.argmax(axis=1), solution.n_clusters)
        return result


def make_codebook(
    estimate: JointEstimate,
    threshold: float,
    *,
    n_clusters: int | None,
    unit: str,
    tol: float | None,
    max_iter: int,
    seed: int,
) -> Codebook:
    """Solve the table at a threshold in nats, or as near to it as the table allows."""
    target, has_layout = estimate.samples.target, estimate.rule is Rule.LABELS
    # The solver need not make room for an encoder row per distinct training row.
    joint = replace(estimate.joint, rows=np.arange(len(estimate.joint.merged)))
    if tol is None:
        tol = SPREAD_TOL if has_layout else NARROW_TOL
    settings = Settings(n_clusters, unit, tol, max_iter, np.random.default_rng(seed))
    problem = joint, min(threshold, joint.merged.information), settings
    solution = None
    if has_layout and target.values is None:
        solution = solve_spread(*problem, estimate.confusion)
    elif has_layout:
        solution = solve_ordered(*problem, target.classes)
    solution = _in_order_of_classes(solution or solve_narrow(*problem), target)
    if estimate.rule is Rule.SOLVER:
        return Codebook(solution, None)
    return Codebook(solution, make_mixture(solution, estimate, settings.rng))


def _in_order_of_classes(solution: Solution, target: Target) -> Solution:
    """Sort the clusters by what they say of y, so that refits agree on the columns."""
    if target.values is not None:
        return in_order_of_y(solution, target.classes)
    if target.order is not None:
        return in_order_of_y(solution, target.ranks.astype(float))
    # P(t|y), of shape (n_clusters, n_classes). The class that favours a cluster most
    # is its owner, and clusters of one owner stand in the order of their mean class.
    by_class = normalize(solution.decoder.T * solution.marginal).T
    owners = by_class.argmax(axis=1)
    if solution.n_clusters <= len(target.classes):
        # There are classes enough for each cluster to have an owner to itself.
        owners = linear_sum_assignment(by_class, maximize=True)[1]
    order = np.lexsort((solution.decoder @ np.arange(len(target.classes)), owners))
    return replace(
        solution,
        encoder=solution.encoder[:, order],
        marginal=solution.marginal[order],
        decoder=solution.decoder[order],
    )


def with_useful_codes(codebook: Codebook, estimate: JointEstimate) -> Codebook:
    """Weigh the clusters, if nearly all new rows would get the same one-hot code.

    With soft clusters and a rare class, one cluster can be the likeliest even for the
    riskiest rows. The code is then the cluster that a row favours most, P(t|x) / P(t).
    """
    conditional, labels, weights = estimate.held_out
    new = Posteriors(conditional, np.zeros(len(labels), bool), np.full(len(labels), -1))
    memberships = codebook.features(new, "membership")
    by_favour = 1 / np.maximum(weights @ memberships / len(weights), DECODER_FLOOR)

    def kept(scores: Floats) -> float:
        # What the model expects is steadier than what the few rare labels show.
        expected = weights[:, None] * conditional
        return mutual_information(sum_rows(expected, scores.argmax(axis=1)))

    is_poor = kept(memberships) < _POOR_CODE * kept(memberships * by_favour)
    return replace(codebook, code_weights=by_favour) if is_poor else codebook


def held_out_table(codebook: Codebook, estimate: JointEstimate, output: str) -> Floats:
    """Return P(T,Y) of the training samples, each encoded without its own label."""
    merged, labels = estimate.model.merged, estimate.samples.target.labels
    n_clusters, n_classes = codebook.solution.decoder.shape
    # Merged samples are in random order, so the first ones are a random subset.
    measured = merged.held_out[:_MEASURED_SAMPLES]
    samples, mass = merged.firsts[measured], normalize(merged.weights[measured])
    table = np.zeros((n_classes, n_clusters))
    for rows in row_batches(len(samples), max(n_classes, n_clusters)):
        shares = codebook.features(estimate.training_posteriors(samples[rows]), output)
        table += sum_rows(shares * mass[rows, None], labels[samples[rows]], n_classes)
    return table.T


def looked_up_table(codebook: Codebook, estimate: JointEstimate, output: str) -> Floats:
    """Return P(T,Y) of the training samples, each with its row's exact encoder."""
    table = estimate.joint.merged
    rows = Posteriors(
        table.conditional, np.ones(len(table), bool), np.arange(len(table))
    )
    return codebook.features(rows, output).T @ table.joint
