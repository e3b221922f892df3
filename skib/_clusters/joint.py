"""Build the table to solve, and decide once how rows become memberships.

There are two questions: whether a training row that is served again is looked up, and
which rule encodes every other row.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse

from skib._clusters.lookup import determines_labels, lookup_is_free
from skib._clusters.problem import Problem, has_one_label_per_row
from skib._clusters.quantize import quantize
from skib._clusters.sample import draw_sample
from skib._crossfit.cross_fit import CrossFit
from skib._crossfit.predictor import Posteriors, Predictor, RowLookup
from skib._data.samples import Samples
from skib._utils.information import Indices, normalize
from skib._utils.joint import MAX_CELLS, Table, reduce_joint

# The (row, class) pairs of P(Y|x) that one step may hold as a dense array.
_DENSE_PAIRS = 1_000_000


@dataclass(frozen=True)
class JointEstimate:
    """The table to solve, and all else that a fit knows before the threshold.

    Attributes
    ----------
    problem : Problem
        The rows of its joint are the distinct rows in order of appearance, or the
        smoothed cells.
    lookup : RowLookup or None
        The training rows, if a served row that equals one takes its labels.
    lookup_needs_room : bool
        Whether the lookup was chosen for the counted labels of the rows. It is then
        worth having only with enough clusters to tell those apart.
    is_smoothed : bool
        Whether the table holds the model's P(Y|x), and not counted labels.
    """

    problem: Problem
    samples: Samples
    model: CrossFit
    lookup: RowLookup | None = None
    lookup_needs_room: bool = False
    is_smoothed: bool = False

    @property
    def predictor(self) -> Predictor:
        """The source of P(Y|x) for served rows."""
        return replace(self.model.predictor, lookup=self.lookup)

    def for_few_clusters(self, width: int) -> "JointEstimate":
        """Return the estimate for `width` clusters, which do not exceed the classes.

        So few hard clusters would round the counted rows to a few values, where a
        mixture of the labels keeps all that the model predicts.
        """
        if not self.lookup_needs_room or len(self.problem.joint.merged) <= width:
            return self
        problem = replace(self.problem, mixes_labels=True, looks_up=False)
        return JointEstimate(problem, self.samples, self.model)

    def training_posteriors(self, rows: Indices | slice) -> Posteriors:
        """Return P(Y|x) for some training samples, without their own labels."""
        conditional = self.model.of_samples(rows)
        is_counted = np.zeros(len(conditional), dtype=bool)
        if self.lookup is not None and self.lookup.recurs:
            counts = self._counts_of_other_folds[rows]
            is_counted = np.diff(counts.indptr) > 0
            conditional[is_counted] = normalize(counts[is_counted].toarray())
        return Posteriors(conditional, is_counted, np.full(len(is_counted), -1))

    @cached_property
    def _counts_of_other_folds(self) -> sparse.csr_array:
        """Each sample's label counts among its equal rows, as a sparse array.

        They are counted by folds, as leaving out one sample would give its label away.
        """
        samples, folds = self.samples, self.model.folds
        tests, parts = [], []
        for fold in range(len(folds)):
            counts = samples.counts(*folds.training_set(fold, samples.weights))
            tests.append(folds.test(fold))
            parts.append(counts[samples.rows[tests[-1]]])
        return sparse.vstack(parts, format="csr")[np.argsort(np.concatenate(tests))]


def smoothed_joint(samples: Samples, model: CrossFit, seed: int) -> JointEstimate:
    """Build the table from the model's out-of-fold P(Y|x)."""
    merged, n_classes = model.merged, len(samples.prior)
    # Merged samples are in random order, so the first ones are a random subset.
    chosen = merged.held_out[: max(10 * n_classes, _DENSE_PAIRS // max(n_classes, 10))]
    mass = normalize(merged.weights[chosen])
    table = Table(model.of_merged(chosen) * mass[:, None])
    joint = reduce_joint(quantize(table, np.random.default_rng(seed)))
    problem = Problem(joint, draw_sample(samples, model), mixes_labels=False)
    return JointEstimate(problem, samples, model, is_smoothed=True)


def refuse_oversized_table(samples: Samples) -> None:
    """Raise now what `empirical_joint` would raise once the model has been fitted."""
    # Rows with the same P(Y|x) are merged, so a larger table may still fit.
    if len(samples.keys) * len(samples.prior) > MAX_CELLS:
        reduce_joint(samples.counts(slice(None), samples.weights))


def empirical_joint(
    samples: Samples, model: CrossFit, lookup: bool | Literal["auto"]
) -> JointEstimate:
    """Build the table from each distinct row's labels, as counted."""
    counts = samples.counts(slice(None), samples.weights)
    joint = reduce_joint(counts)
    table, table_rows = joint.merged, joint.rows.astype(np.int32)
    joint = replace(joint, rows=joint.rows[np.argsort(samples.firsts)])
    needs_room = False
    if lookup == "auto":
        is_determined = determines_labels(samples, model)
        lookup = lookup_is_free(counts, samples, model, is_determined)
        needs_room = not is_determined
    mixes_labels = not lookup or has_one_label_per_row(table)
    problem = Problem(joint, draw_sample(samples, model), mixes_labels, bool(lookup))
    if not lookup:
        return JointEstimate(problem, samples, model)
    recurs = bool(samples.observations.repeats.sum() > len(samples.keys))
    conditional = sparse.csr_array(table.conditional)
    rows = RowLookup(samples.keys, table_rows, conditional, recurs)
    return JointEstimate(problem, samples, model, rows, needs_room)
