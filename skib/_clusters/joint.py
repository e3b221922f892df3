"""Build the table to solve, and decide once how rows become memberships.

There are two questions: whether a training row that is served again is looked up, and
which `Rule` encodes every other row.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy import sparse

from skib._clusters.lookup import determines_labels, lookup_is_free
from skib._clusters.quantize import quantize
from skib._crossfit.cross_fit import CrossFit
from skib._crossfit.predictor import Posteriors, Predictor, RowLookup
from skib._data.samples import Samples
from skib._data.tables import row_batches
from skib._utils.information import Floats, Indices, normalize
from skib._utils.joint import MAX_CELLS, Joint, Table, reduce_joint, sum_rows

# The (row, class) pairs of P(Y|x) that one step may hold as a dense array.
_DENSE_PAIRS = 1_000_000
# As many as are enough to choose between two rules, even with a rare class.
_JUDGED_PAIRS = 40_000


class Rule(Enum):
    """How a row whose P(Y|x) is predicted gets its memberships."""

    # The solver's own rule. It suits a table whose rows look like predictions: the
    # model's own P(Y|x), or the labels of rows with many observations each.
    SOLVER = auto()
    # A mixture of the labels' memberships, for a table whose rows mostly have one
    # label. Many encoders of such a table are optimal, so its labels are laid out.
    LABELS = auto()
    # The same mixture, for a table whose rows have a few noisy labels each. Its optimum
    # blurs the labels, so the mixture must set them apart again.
    NOISY_LABELS = auto()


@dataclass(frozen=True)
class JointEstimate:
    """The table to solve, and all else that a fit knows before the threshold.

    Attributes
    ----------
    joint : Joint
        Its rows are the distinct rows in order of appearance, or the smoothed cells.
    lookup : RowLookup or None
        The training rows, if a served row that equals one takes its labels.
    lookup_needs_room : bool
        Whether the lookup was chosen for the counted labels of the rows. It is then
        worth having only with enough clusters to tell those apart.
    """

    joint: Joint
    samples: Samples
    model: CrossFit
    rule: Rule
    lookup: RowLookup | None = None
    lookup_needs_room: bool = False

    @property
    def predictor(self) -> Predictor:
        """The source of P(Y|x) for served rows."""
        return replace(self.model.predictor, lookup=self.lookup)

    def for_few_clusters(self, width: int) -> "JointEstimate":
        """Return the estimate for `width` clusters, which do not exceed the classes.

        So few hard clusters would round the counted rows to a few values, where a
        mixture of the labels keeps all that the model predicts.
        """
        table = self.joint.merged
        if not self.lookup_needs_room or len(table) <= width:
            return self
        rule = _rule_of(table, self.samples, looks_up=False)
        return JointEstimate(self.joint, self.samples, self.model, rule)

    def training_posteriors(self, rows: Any) -> Posteriors:
        """Return P(Y|x) for some training samples, without their own labels."""
        conditional = self.model.of_samples(rows)
        is_counted = np.zeros(len(conditional), dtype=bool)
        if self.lookup is not None and self.lookup.recurs:
            counts = self._counts_of_other_folds[rows]
            is_counted = np.diff(counts.indptr) > 0
            conditional[is_counted] = normalize(counts[is_counted].toarray())
        return Posteriors(conditional, is_counted, np.full(len(is_counted), -1))

    @cached_property
    def _counts_of_other_folds(self) -> Any:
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

    @cached_property
    def held_out(self) -> tuple[Floats, Indices, Floats]:
        """Some out-of-fold P(Y|x), with their labels and weights of mean 1."""
        merged, n_classes = self.model.merged, len(self.samples.prior)
        # Merged samples are in random order, so the first ones are a random subset.
        chosen = merged.held_out[: _JUDGED_PAIRS // n_classes]
        labels = self.samples.target.labels[merged.firsts[chosen]]
        weights = len(chosen) * normalize(merged.weights[chosen])
        return self.model.of_merged(chosen), labels, weights

    @cached_property
    def confusion(self) -> Floats:
        """The joint table of true and predicted labels."""
        merged, n_classes = self.model.merged, len(self.samples.prior)
        labels = self.samples.target.labels[merged.firsts]
        confusion, mass = np.zeros((n_classes, n_classes)), normalize(merged.weights)
        for rows in row_batches(len(labels), n_classes):
            predicted = self.model.of_merged(rows) * mass[rows, None]
            confusion += sum_rows(predicted, labels[rows], n_classes)
        return confusion


def smoothed_joint(samples: Samples, model: CrossFit, seed: int) -> JointEstimate:
    """Build the table from the model's out-of-fold P(Y|x)."""
    merged, n_classes = model.merged, len(samples.prior)
    # Merged samples are in random order, so the first ones are a random subset.
    chosen = merged.held_out[: max(10 * n_classes, _DENSE_PAIRS // max(n_classes, 10))]
    mass = normalize(merged.weights[chosen])
    table = Table(model.of_merged(chosen) * mass[:, None])
    joint = reduce_joint(quantize(table, np.random.default_rng(seed)))
    return JointEstimate(joint, samples, model, Rule.SOLVER)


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
    rule = _rule_of(table, samples, looks_up=lookup)
    if not lookup:
        return JointEstimate(joint, samples, model, rule)
    recurs = bool(samples.observations.repeats.sum() > len(samples.keys))
    conditional = sparse.csr_array(table.conditional)
    rows = RowLookup(samples.keys, table_rows, conditional, recurs)
    return JointEstimate(joint, samples, model, rule, rows, needs_room)


def _rule_of(table: Table, samples: Samples, *, looks_up: bool) -> Rule:
    """Return the rule for predicted rows, given the table of counted labels."""
    has_one_label = np.count_nonzero(table.joint, axis=1) == 1
    if table.mass[has_one_label].sum() > 0.5:
        return Rule.LABELS
    if looks_up:
        return Rule.SOLVER
    # A continuous y is always laid out in its order.
    return Rule.NOISY_LABELS if samples.target.values is None else Rule.LABELS
