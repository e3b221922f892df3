"""Group the levels of categorical columns by what they say about the label."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skib._checks import Seed, check_choice, make_rng
from skib._contingency import count_pairs
from skib._data.splits import (
    Folds,
    check_fold_count,
    deal,
    read_cv,
    splitter_folds,
)
from skib._data.tables import column_of
from skib._estimators.base import View, all_or_nothing, check_input, input_names
from skib._estimators.grouping import (
    BaseGrouper,
    Batch,
    Grouping,
    group_name,
    members_by_group,
)
from skib._estimators.levels import Levels, count_levels
from skib._information import Floats, Indices, Unit, normalize, one_hot
from skib._joint import sum_rows


class CategoryBottleneck(BaseGrouper):
    """Merge each categorical column's levels into few groups that keep I(T;Y) >= I.

    Each column is grouped on its own. Rare levels first shrink toward the label
    prior, and the threshold applies to that shrunk table. Missing is a level, and a
    level not seen in training goes to the group nearest the prior.

    Parameters
    ----------
    I : float or None, default=0.9
        The relevance to keep of each column. If it is out of reach, the fit warns and
        keeps the most that it can. None asks for that, with no warning.
    unit : {"fraction", "nat", "bit"}, default="fraction"
        The unit of `I`. "fraction" is a share of the column's I(X;Y). Results are in
        bits for "bit", and else in nats.
    n_clusters : int or None, default=None
        The most groups per column.
    output : {"onehot", "ordinal", "membership"}, default="onehot"
        A column per group; one integer column per input column; or a column per soft
        cluster, found by GAS.
    cv : int, splitter or iterable of splits, default=5
        The folds of `fit_transform`.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the folds and the search.

    Attributes
    ----------
    groups_ : list of list of list
        ``groups_[column][group]`` lists the levels, commonest first, with NaN for
        missing. Groups are in order of their mean position in `classes_`.
    n_clusters_ : ndarray of shape (n_features_in_,)
        The number of groups of each column.
    rate_, relevance_, max_relevance_ : ndarray of shape (n_features_in_,)
        I(X;T), I(T;Y) and I(X;Y) of each column's shrunk table.
    shrinkage_ : ndarray of shape (n_features_in_,)
        How many samples of the prior each level gets. It is infinite, and the column
        one group, if the levels show no sign of differing.
    classes_ : ndarray of shape (n_classes,)
        The labels.
    n_features_in_ : int
        The number of input columns.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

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

    _levels: list[Levels]

    def __init__(
        self,
        I: float | None = 0.9,
        *,
        unit: Unit = "fraction",
        n_clusters: int | None = None,
        output: Literal["onehot", "ordinal", "membership"] = "onehot",
        cv: Any = 5,
        random_state: Seed = 0,
    ) -> None:
        self.I = I
        self.unit = unit
        self.n_clusters = n_clusters
        self.output = output
        self.cv = cv
        self.random_state = random_state

    def fit_transform(
        self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Any:
        """Fit, and encode each sample by its level's counts in the other folds.

        The groups are the fitted ones in every fold, so the columns keep their
        meaning. Unlike ``fit(X, y).transform(X)``, no sample's own label picks its
        group.

        Parameters
        ----------
        X, y, sample_weight
            As for `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_features_out)
            The features that `output` asks for.
        """
        with all_or_nothing(self):
            table, batch, all_codes = self._learn(X, y, sample_weight, reset=True)
            rng = make_rng(self.random_state)
            if isinstance(splits := read_cv(self.cv, table, y, None), list):
                everyone = np.ones(len(batch.labels), dtype=bool)
                folds = splitter_folds(splits, everyone, None, rng)
            else:
                folds = Folds(deal(batch.labels, splits, rng))
            result, parts = self._blank(table.shape[0])
            for fold in range(len(folds)):
                train, test = folds.train(fold), folds.of == fold
                for levels, grouping, codes, part in zip(
                    self._levels, self._groupings, all_codes, parts, strict=True
                ):
                    counts = count_pairs(
                        codes[train] + 1,
                        batch.labels[train],
                        batch.weights[train],
                        (len(levels.counts) + 1, len(self.classes_)),
                    )
                    conditional = levels.conditional(counts)
                    nearest = grouping.nearest(conditional)
                    rows = codes[test] + 1
                    part[test] = self._encode(grouping, conditional, nearest, rows)
            return result

    def transform(self, X: Any) -> Any:
        """Replace each level by its group.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Rows with the columns seen in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_features_out)
            The features that `output` asks for.
        """
        check_is_fitted(self)
        table = self._check_input(X, reset=False)
        result, parts = self._blank(table.shape[0])
        for position, part in enumerate(parts):
            levels, grouping = self._levels[position], self._groupings[position]
            # An unseen level has code -1: the last row, which has no counts.
            conditional = levels.conditional(np.pad(levels.counts, ((0, 1), (0, 0))))
            labels = np.append(grouping.labels, grouping.nearest(conditional[-1]))
            codes = levels.codes(column_of(table, position))
            part[:] = self._encode(grouping, conditional, labels, codes)
        return result

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[Any]:
        """Name each output column by its input column, group and commonest levels.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The input names. They must match those seen in `fit`, if any.

        Returns
        -------
        ndarray of str
            For "ordinal" output, the input names.
        """
        names = input_names(self, input_features)
        if self.output == "ordinal":
            return names
        return np.array(
            [
                group_name(name, number, levels)
                for name, groups in zip(names, self.groups_, strict=True)
                for number, levels in enumerate(groups)
            ],
            dtype=object,
        )

    def summary(self) -> pd.DataFrame:
        """Describe every group, for a report.

        Returns
        -------
        DataFrame
            A row per group, with "feature", "group", "n_levels", "size" (its samples,
            by weight), "levels", and a column "P(<label>)" per label with its share
            of the group's training samples.
        """
        records = []
        for position, name in enumerate(input_names(self)):
            groups = self.groups_[position]
            counts = self._levels[position].counts
            sums = sum_rows(counts, self._groupings[position].labels, len(groups))
            records += [
                (name, number, len(levels), row.sum(), levels, *normalize(row))
                for number, (levels, row) in enumerate(zip(groups, sums, strict=True))
            ]
        shares = [f"P({label})" for label in self.classes_]
        return pd.DataFrame(
            records, columns=["feature", "group", "n_levels", "size", "levels", *shares]
        )

    def _check_input(self, X: Any, *, reset: bool) -> Any:
        if sparse.issparse(X):
            raise TypeError(
                "Sparse X is not supported: pass the categorical columns as a frame. "
                "To group the columns of a count matrix, use FeatureBottleneck."
            )
        return check_input(self, X, reset=reset)

    def _learn(
        self, X: Any, y: Any, sample_weight: Any, *, reset: bool
    ) -> tuple[Any, Batch, list[Indices]]:
        check_choice("output", self.output, ("onehot", "ordinal", "membership"))
        check_fold_count(self.cv)
        table = self._check_input(X, reset=reset)
        batch = self._read_batch(y, sample_weight, table.shape[0], reset=reset)
        columns, groupings, all_codes = [], [], []
        for position, name in enumerate(input_names(self)):
            earlier = None if reset else self._levels[position]
            levels, codes = count_levels(
                column_of(table, position), batch, len(self.classes_), earlier
            )
            soft = self.output == "membership"
            groupings.append(self._group(levels.joint(), f"column {name!r}", soft=soft))
            columns.append(levels)
            all_codes.append(codes)
        self._levels, self._groupings = columns, groupings
        self.groups_ = [
            [
                levels.values[members].tolist()
                for members in members_by_group(grouping, levels.counts.sum(axis=1))
            ]
            for levels, grouping in zip(columns, groupings, strict=True)
        ]
        self.n_clusters_ = np.array([len(groups) for groups in self.groups_])
        self.shrinkage_ = np.array([levels.strength for levels in columns])
        amounts = np.array([grouping.amounts(self.unit) for grouping in groupings])
        self.rate_, self.relevance_, self.max_relevance_ = amounts.T
        return table, batch, all_codes

    def _blank(self, n_rows: int) -> tuple[Any, list[Any]]:
        """Return an empty output, and a view of it for each input column."""
        if self.output == "ordinal":
            codes = np.empty((n_rows, self.n_features_in_), dtype=np.int64)
            return codes, list(codes.T)
        result = np.empty((n_rows, self.n_clusters_.sum()))
        return result, np.hsplit(result, np.cumsum(self.n_clusters_)[:-1])

    def _encode(
        self, grouping: Grouping, conditional: Floats, labels: Indices, codes: Indices
    ) -> Any:
        """Encode samples, from each level's P(Y|x) and group and their level codes."""
        if self.output == "ordinal":
            return labels[codes]
        if self.output == "onehot" or grouping.slope is None:
            return one_hot(labels[codes], len(grouping.sums))
        return grouping.memberships(conditional)[codes]

    def _view(self, feature: int | str | None) -> View:
        names = list(input_names(self))
        position = names.index(feature) if feature in names else feature or 0
        if position not in range(len(names)):
            raise ValueError(
                f"feature must be a position or one of {names}; got {feature!r}."
            )
        position = int(position)
        joint, grouping = self._levels[position].joint(), self._groupings[position]
        return grouping.view(joint, self.classes_, self.unit, names[position])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.allow_nan = True
        if self.output == "ordinal":
            tags.transformer_tags.preserves_dtype = []
        return tags
