"""Group the levels of categorical columns by what they say about the label."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skib._data.cells.columns import columns_of
from skib._data.cells.read import naming, naming_column
from skib._data.folds.deal import warn_of_small_folds
from skib._data.folds.table import TableSamples, table_folds
from skib._data.targets import Target, TargetType
from skib._data.unfamiliar import warn_if_unfamiliar
from skib._encoding.grouping import Goal, Grouping
from skib._encoding.names import group_name
from skib._encoding.output import OutputForm
from skib._estimators.base import View, check_input, input_names
from skib._estimators.base_grouper import BaseGrouper
from skib._estimators.per_column import (
    Kept,
    check_output,
    chosen_positions,
    first_of,
    refuse_sparse,
    warn_of_short_columns,
)
from skib._estimators.summary import describe_target
from skib._groups.grouped_column import GroupedColumn, Placement, group_levels
from skib._groups.levels import CountedCells, LevelCounts, count_levels
from skib._groups.measurements import are_measurements
from skib._utils.checks import Seed
from skib._utils.information import Unit, nats_per
from skib._utils.warnings import warn


class CategoryBottleneck(BaseGrouper):
    """Merge each categorical column's levels into few groups that keep I(T;Y) >= I.

    Each column is grouped on its own. Rare levels first shrink toward the label
    prior, and the threshold applies to that shrunk table. Missing is a level, and a
    level not seen in training goes to the group nearest the prior. A column of
    measurements gets a warning: `ColumnBottleneck` is made for those.

    In `fit_transform`, each level joins the fitted group that is nearest its counts in
    the other folds, so the output columns keep their meaning.

    Parameters
    ----------
    I : float or None, default=0.9
        The relevance to keep of each column. If it is out of reach, the fit warns and
        keeps the most that it can. None asks for that, with no warning.
    unit : {"fraction", "nat", "bit"}, default="fraction"
        The unit of `I`. "fraction" is a share of the column's I(X;Y). Results are in
        bits for "bit", and else in nats.
    n_clusters : int or "auto", default="auto"
        The most groups per column. "auto" or None leaves their number to `I`.
    output : {"onehot", "ordinal", "membership"}, default="onehot"
        A column per group; one integer column per input column; or a column per soft
        cluster, found by GAS.
    sparse_output : bool, default=False
        Whether "onehot" output is a sparse CSR matrix. A dense output of over 4 GB is
        refused.
    target_type : {"auto", "classes", "continuous", "unclipped"}, default="auto"
        "auto" takes floats that are not all whole for continuous. A continuous y is
        cut into about 8 bins by its quantiles. A few wild values are first clipped,
        with a warning, unless the type is "unclipped".
    cv : int, splitter or iterable of splits, default=5
        The folds of `fit_transform`.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the folds and the search.

    Attributes
    ----------
    groups_ : list of list of list
        ``groups_[column][group]`` lists the levels, commonest first, with NaN for
        missing. Groups rise with their mean position in `classes_`, or in the order
        of an ordered categorical y. For a continuous y they are ranges of the levels'
        mean of y.
    n_clusters_ : ndarray of shape (n_features_in_,)
        The number of groups of each column.
    rate_, relevance_, max_relevance_ : ndarray of shape (n_features_in_,)
        I(X;T), I(T;Y) and I(X;Y) of each column's shrunk table. For a continuous y,
        I(X;Y) is what up to 64 narrow ranges of the levels' mean keep.
    shrinkage_ : ndarray of shape (n_features_in_,)
        How many samples of the prior each level gets. It is infinite, and the column
        one group, if the levels show no sign of differing.
    classes_ : ndarray of shape (n_classes,)
        The labels, or the mean of a continuous y in each of its bins.
    target_type_ : {"classes", "continuous"}
        What y was taken for.
    bin_edges_ : ndarray of shape (n_classes + 1,), or None
        The bounds of the bins of a continuous y.
    n_features_in_ : int
        The number of input columns.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    See Also
    --------
    ColumnBottleneck : Also cuts numbers and dates into intervals.
    FeatureBottleneck : Groups the columns of a count matrix, such as words.
    InformationBottleneck : Compresses whole rows, not each column on its own.
    partition : Groups the rows of a table of counts.
    sklearn.preprocessing.TargetEncoder : Gives each level its own mean of y.

    References
    ----------
    N. Tishby, F. C. Pereira and W. Bialek, "The Information Bottleneck Method",
    Proc. 37th Allerton Conference, 1999.

    D. Strouse and D. J. Schwab, "The Deterministic Information Bottleneck", Neural
    Computation 29(6), 2017.

    Examples
    --------
    >>> import pandas as pd
    >>> from skib import CategoryBottleneck
    >>> X = pd.DataFrame({"pet": ["cat", "hen", "dog", "duck"] * 10})
    >>> y = ["fur", "feathers"] * 20
    >>> grouper = CategoryBottleneck().fit(X, y)
    >>> grouper.groups_
    [[['duck', 'hen'], ['cat', 'dog']]]
    >>> grouper.get_feature_names_out().tolist()
    ['pet_0_duck|hen', 'pet_1_cat|dog']
    """

    _levels: list[LevelCounts]
    # A model from format 4 or earlier goes on in `partial_fit` with the columns that it
    # would have had, though some may be in proportion.
    _keeps_twins = True

    def __init__(
        self,
        I: float | None = 0.9,
        *,
        unit: Unit = "fraction",
        n_clusters: int | Literal["auto"] | None = "auto",
        output: Literal["onehot", "ordinal", "membership"] = "onehot",
        sparse_output: bool = False,
        target_type: TargetType = "auto",
        cv: Any = 5,
        random_state: Seed = 0,
    ) -> None:
        self.I = I
        self.unit = unit
        self.n_clusters = n_clusters
        self.output = output
        self.sparse_output = sparse_output
        self.target_type = target_type
        self.cv = cv
        self.random_state = random_state

    def transform(self, X: Any) -> Any:
        """Replace each level by its group.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Rows with the columns seen in `fit`.

        Returns
        -------
        ndarray or sparse matrix of shape (n_samples, n_features_out)
            The features that `output` asks for. Floats are float32 if all of X is, and
            else float64.
        """
        check_is_fitted(self)
        table = check_input(self, X, reset=False)
        refuse_sparse(table)
        form = self._form(table)
        result, parts = form.blank(table.shape[0], self.n_clusters_)
        unfamiliar = np.zeros(len(parts), dtype=np.intp)
        for position, column in enumerate(columns_of(table)):
            grouped = self._column(position)
            with naming_column(table, position):
                placed = grouped.place(column)
            parts[position][:] = self._encode(grouped.grouping, placed)
            if self.n_clusters_[position] > 1 and not grouped.levels.is_open_ended:
                unfamiliar[position] = np.count_nonzero(placed.is_new[placed.codes])
        warn_if_unfamiliar(table, unfamiliar)
        return form.finish(result, self.n_clusters_)

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[Any]:
        """Name each output column by its input column, group and commonest levels.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The input names. They must match those seen in `fit`, if any.

        Returns
        -------
        ndarray of str
            For "ordinal" output, the input names. Characters that LightGBM or XGBoost
            refuse are replaced.
        """
        names = input_names(self, input_features)
        if self.output == "ordinal":
            return self._names(names)
        return self._names(
            group_name(name, number, levels)
            for name, groups in zip(names, self.groups_, strict=True)
            for number, levels in enumerate(groups)
        )

    def summary(self, feature: int | str | None = None) -> pd.DataFrame:
        """Describe every group, for a report.

        Parameters
        ----------
        feature : str, int or None, default=None
            The name or position of one input column. None is for all of them.

        Returns
        -------
        DataFrame
            A row per group, with "feature", "group", "n_levels", "size" (its samples,
            by weight) and "levels". For classes, a column "P(<label>)" per label
            holds its share of the group's training samples. For a continuous y,
            "y_mean" holds their mean, and "y_low" and "y_high" their 10th and 90th
            percentiles, all estimated from the bins of y.
        """
        names = list(input_names(self))
        positions = chosen_positions(feature, names)
        sums = np.vstack([self._column(at).group_counts() for at in positions])
        records = [
            (names[at], number, len(levels), levels)
            for at in positions
            for number, levels in enumerate(self.groups_[at])
        ]
        frame = pd.DataFrame(
            records, columns=["feature", "group", "n_levels", "levels"]
        )
        frame.insert(3, "size", sums.sum(axis=1))
        return frame.join(describe_target(sums, self.classes_, self._edges))

    def _column(self, position: int) -> GroupedColumn:
        return GroupedColumn(self._levels[position], self._groupings[position])

    def _fit(
        self, X: Any, y: Any, sample_weight: Any, groups: Any, *, reset: bool = True
    ) -> tuple[Any, TableSamples]:
        goal = self._checked_goal(reset=reset)
        table, batch = self._read_batch(X, y, sample_weight, reset=reset)
        refuse_sparse(table)
        if not table.shape[0]:
            raise ValueError("X has no rows. Skip an empty batch.")
        columns, measured = [], []
        # codes[column, sample] is the level of a cell, for the folds to count.
        codes = np.empty(table.shape[::-1], dtype=np.intp)
        for position, column in enumerate(columns_of(table)):
            earlier = None if reset else self._levels[position]
            with naming_column(table, position):
                levels, codes[position] = count_levels(column, batch, earlier)
                columns.append(group_levels(levels, goal, batch.target))
            measured.append(reset and are_measurements(column, levels))
        self._keep(columns, batch.target, goal, measured)
        return table, TableSamples(codes.T, batch.target, batch.weights)

    def _fit_counted(self, counted: list[CountedCells]) -> None:
        """Fit to rows that an engine has counted, once `_read_batch` has seen y."""
        goal, target = self._checked_goal(), counted[0].batch.target
        self.classes_, self._edges = target.classes, target.edges
        columns, measured = [], []
        for name, cells in zip(input_names(self), counted, strict=True):
            with naming(f"column {name!r}"):
                levels = cells.levels()
                columns.append(group_levels(levels, goal, target))
            measured.append(are_measurements(cells.values, levels))
        self._keep(columns, target, goal, measured)

    def _checked_goal(self, *, reset: bool = True) -> Goal:
        outputs = "onehot", "ordinal", "membership"
        check_output(self.output, outputs, self.sparse_output)
        goal = self._goal(soft=self.output == "membership")
        return replace(goal, keeps_twins=self._keeps_twins and not reset)

    def _keep(
        self,
        columns: list[GroupedColumn],
        target: Target,
        goal: Goal,
        measured: list[bool],
    ) -> None:
        """Set the fitted attributes. `measured` marks the columns of measurements."""
        names = input_names(self)
        self._keeps_twins = goal.keeps_twins
        kept = [
            Kept(name, grouped.grouping.relevance, grouped.grouping.max_relevance)
            for name, grouped in zip(names, columns, strict=True)
        ]
        warn_of_short_columns(goal, kept)
        _warn_of_measurements(names[measured].tolist())
        self._levels = [grouped.levels for grouped in columns]
        self._groupings = [grouped.grouping for grouped in columns]
        self.target_type_, self.bin_edges_ = target.kind, target.edges
        self.groups_ = [grouped.groups() for grouped in columns]
        self.n_clusters_ = np.array([len(groups) for groups in self.groups_])
        self.shrinkage_ = np.array([levels.strength for levels in self._levels])
        nats = np.column_stack([grouping.amounts() for grouping in self._groupings])
        self.rate_, self.relevance_, self.max_relevance_ = nats / nats_per(self.unit)

    def _fit_transform(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> Any:
        table, samples = self._fit(X, y, sample_weight, groups)
        folds = table_folds(samples, self.cv, table, y, groups, self.random_state)
        if self.output == "membership":
            warn_of_small_folds(folds.folds, samples.observations)
        form = self._form(table)
        result, parts = form.blank(table.shape[0], self.n_clusters_)
        for test, weights in folds:
            for position, codes in enumerate(samples.matrix.T):
                grouped = self._column(position)
                placed = grouped.place_in_fold(codes, test, samples.target, weights)
                parts[position][test] = self._encode(grouped.grouping, placed)
        return form.finish(result, self.n_clusters_)

    def _form(self, table: Any) -> OutputForm:
        return OutputForm(self.output, self.sparse_output, self._output_dtype(table))

    def _encode(self, grouping: Grouping, placed: Placement) -> Any:
        """Return the memberships or the groups of the cells of one column."""
        if self.output == "membership":
            return grouping.memberships(placed.conditional, placed.labels)[placed.codes]
        return placed.labels[placed.codes]

    def _view(self, feature: int | str | None) -> View:
        names = list(input_names(self))
        at = chosen_positions(feature, names)[0]
        return self._view_of(self._groupings[at], self._levels[at].joint(), names[at])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.string = True
        tags.input_tags.allow_nan = True
        floats = [] if self.output == "ordinal" else ["float64", "float32"]
        tags.transformer_tags.preserves_dtype = floats
        return tags


def _warn_of_measurements(names: list[str]) -> None:
    if not names:
        return
    warn(
        f"Column {first_of(names[0], len(names))} seems to hold measurements, but "
        "CategoryBottleneck takes each value for a level and ignores their order. Use "
        "ColumnBottleneck, which cuts numbers and dates into intervals. If the values "
        'are codes, give the column the dtype "category".'
    )
