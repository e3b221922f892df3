"""The clusters at one threshold, and the features that they give to rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from skib._clusters.mixture import LabelMixture
from skib._clusters.ordered import order_by_mean
from skib._crossfit.predictor import Posteriors
from skib._data.targets import Target
from skib._solver.gas import encode
from skib._utils.information import (
    Floats,
    Indices,
    nats_per,
    normalize,
    one_hot,
    xlogx,
)
from skib._utils.records import stored_as
from skib.result import Solution

# With this floor under P(y|t), no divergence is above 27.7 nats.
DECODER_FLOOR = 1e-12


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
        A row's code is the cluster with the largest weight times P(t|x). None
        is 1 for all, which gives the likeliest cluster.
    """

    solution: Solution
    mixture: LabelMixture | None
    code_weights: Floats | None = None

    def features(self, posteriors: Posteriors, output: str) -> NDArray[Any]:
        """Return memberships, codes or divergences, as `output` asks."""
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
        if output == "membership":
            return result
        if self.code_weights is not None:
            result *= self.code_weights
        codes = result.argmax(axis=1)
        if output == "ordinal":
            return codes[:, None]
        return one_hot(codes, solution.n_clusters)

    def of_new_rows(self, conditional: Floats, output: str) -> Floats:
        """Return the features of rows whose P(Y|x) was predicted."""
        is_counted = np.zeros(len(conditional), dtype=bool)
        no_rows = np.full(len(conditional), -1)
        return self.features(Posteriors(conditional, is_counted, no_rows), output)

    def in_order_of(self, target: Target) -> "Codebook":
        """Sort the clusters by what they say of y, so that refits agree on columns."""
        solution, mixture, weights = self.solution, self.mixture, self.code_weights
        order = _order_of_clusters(solution, target)
        solution = replace(
            solution,
            encoder=solution.encoder[:, order],
            marginal=solution.marginal[order],
            decoder=solution.decoder[order],
        )
        if mixture is not None:
            mixture = replace(mixture, memberships=mixture.memberships[:, order])
        return Codebook(solution, mixture, None if weights is None else weights[order])


def _order_of_clusters(solution: Solution, target: Target) -> Indices:
    if target.values is not None:
        return order_by_mean(solution, target.classes)
    if target.order is not None:
        return order_by_mean(solution, target.ranks.astype(float))
    # P(t|y), of shape (n_clusters, n_classes). The class that favours a cluster most
    # is its owner, and clusters of one owner stand in the order of their mean class.
    by_class = normalize(solution.decoder.T * solution.marginal).T
    owners = by_class.argmax(axis=1)
    if solution.n_clusters <= len(target.classes):
        # There are classes enough for each cluster to have an owner to itself.
        owners = linear_sum_assignment(by_class, maximize=True)[1]
    return np.lexsort((solution.decoder @ np.arange(len(target.classes)), owners))
