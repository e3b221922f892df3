"""What the two estimators that group the rows of a table of counts share."""

from collections.abc import Iterable
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skib._data.batch import Batch, first_batch, later_batch
from skib._data.folds.splits import check_fold_count
from skib._data.folds.table import TableSamples
from skib._data.targets import TARGET_TYPES, TargetType
from skib._encoding.grouping import Goal, Grouping, read_cap
from skib._encoding.names import safe_names
from skib._estimators.base import SupervisedTransformer, View, check_input
from skib._utils.checks import Seed, check_choice, check_threshold
from skib._utils.information import Floats, Unit


class BaseGrouper(SupervisedTransformer):
    """Reads batches of samples. A subclass counts them in its `_fit`, and groups."""

    I: float | None
    unit: Unit
    n_clusters: int | Literal["auto"] | None
    target_type: TargetType = "auto"
    cv: Any
    random_state: Seed
    classes_: NDArray[Any]
    # The edges of the bins of a continuous y, and the labels of an ordered one.
    _edges: Floats | None = None
    _order: NDArray[Any] | None = None
    # A model from format 1 keeps the names that the steps after it were fitted on.
    _keeps_raw_names = False

    def partial_fit(
        self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Add the samples to the counts so far, and find the groups anew.

        The groups are those of one `fit` on all the samples, so the output columns
        can change with each call. A batch may bring new classes. The bins of a
        continuous y stay as the first batch cut them.

        Parameters
        ----------
        X, y, sample_weight
            As for `fit`.

        Returns
        -------
        self
            Fitted. If the call fails, the estimator is left as it was.
        """
        is_first = not hasattr(self, "classes_")
        with self._fitting():
            self._fit(X, y, sample_weight, None, reset=is_first)
        return self

    def _fit(
        self, X: Any, y: Any, sample_weight: Any, groups: Any, *, reset: bool = True
    ) -> tuple[Any, TableSamples]:
        """Count a batch and group anew. Return the checked X, and its samples."""
        raise NotImplementedError

    def _read_batch(
        self, X: Any, y: Any, sample_weight: Any, *, reset: bool
    ) -> tuple[Any, Batch]:
        """Check the input, and record what y is. `reset` forgets earlier batches."""
        check_threshold(self.I, self.unit, optional=True)
        check_choice("target_type", self.target_type, TARGET_TYPES)
        check_fold_count(self.cv)
        table = check_input(self, X, reset=reset)
        n_rows = table.shape[0]
        if reset:
            batch = first_batch(y, sample_weight, n_rows, self.target_type)
            self._keeps_raw_names = False
        else:
            batch = later_batch(
                y, sample_weight, n_rows, self.classes_, self._edges, self._order
            )
        self.classes_ = batch.target.classes
        self._edges = batch.target.edges
        self._order = batch.target.order
        return table, batch

    def _goal(self, *, soft: bool = False) -> Goal:
        cap = read_cap(self.n_clusters)
        return Goal(self.I, self.unit, cap, self.random_state, soft)

    def _names(self, names: Iterable[str]) -> NDArray[Any]:
        names = list(names) if self._keeps_raw_names else safe_names(names)
        return np.array(names, dtype=object)

    def _view_of(self, grouping: Grouping, table: Floats, name: str | None) -> View:
        return View(
            joint=table,
            sums=grouping.sums,
            rate=grouping.rate,
            relevance=grouping.relevance,
            classes=self.classes_,
            bin_edges=self._edges,
            unit=self.unit,
            name=name,
        )
