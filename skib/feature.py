"""Group the columns of a count matrix by what they say about the label."""

from collections.abc import Mapping
from functools import partial
from types import MappingProxyType
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from sklearn import get_config
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skib._counts.shrinkage import is_worth_shrinking, shrink, shrunk_table
from skib._counts.tally import Tally, tally
from skib._data.cells.notation import Notation
from skib._data.count_matrix import learn_notations, read_counts
from skib._data.folds.advice import warn_of_counted_row_numbers
from skib._data.folds.table import TableSamples, table_folds
from skib._data.targets import Target, TargetType
from skib._encoding.grouping import group_table
from skib._encoding.names import group_name
from skib._estimators.base import View, check_input, input_names, warn_if_short
from skib._estimators.base_grouper import BaseGrouper
from skib._estimators.summary import describe_target
from skib._utils.checks import Seed, check_count, check_feature
from skib._utils.columns import position_of
from skib._utils.information import Floats, Indices, Unit, nats_per, normalize
from skib._utils.joint import check_size, sum_rows

# In `fit_transform`, some very common columns keep their fitted group in every fold.
# Each leaks about as much as one more column for the next step would, so they are
# limited to twice the output's width, and to a tenth of the samples.
_FIXED_PER_GROUP = 2
_SAMPLES_PER_FIXED = 10


class FeatureBottleneck(BaseGrouper):
    """Sum the columns of a count matrix in few groups that keep I(T;Y) >= I.

    This is the supervised sibling of `sklearn.cluster.FeatureAgglomeration`. X is
    here one counted item, such as a word, and Y is the label of its sample. Sparse
    input is never made dense. A column that is all zero in training goes to the group
    nearest the label prior.

    In `fit_transform`, each column joins the fitted group that is nearest its counts in
    the other folds, so the output columns keep their meaning.

    Parameters
    ----------
    I : float or None, default=0.9
        The relevance to keep. If it is out of reach, the fit warns and keeps the most
        that it can. None asks for that, with no warning.
    unit : {"fraction", "nat", "bit"}, default="fraction"
        The unit of `I`. "fraction" is a share of I(X;Y). Results are in bits for
        "bit", and else in nats.
    n_clusters : int or "auto", default="auto"
        The most groups. "auto" or None leaves their number to `I`.
    shrink : "auto" or bool, default="auto"
        Whether rare columns first shrink toward the label prior, as the levels of
        `CategoryBottleneck` do. The threshold then applies to the shrunk table, not
        to the counts. "auto" shrinks if most columns are rare, as in a vocabulary,
        where that helps on new samples.
    cv : int, splitter or iterable of splits, default=10
        The folds of `fit_transform`.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the folds and the search.

    Attributes
    ----------
    labels_ : ndarray of shape (n_features_in_,)
        The group of each column.
    n_clusters_ : int
        The number of groups.
    rate_, relevance_, max_relevance_ : float
        I(X;T), I(T;Y) and I(X;Y) of the table of columns against labels.
    shrinkage_ : float
        How many counts of the prior each column gets. It is 0 if they were not shrunk.
    classes_ : ndarray of shape (n_classes,)
        The labels.
    target_type_ : {"classes"}
        What y was taken for. A continuous y is refused.
    n_features_in_ : int
        The number of input columns.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    See Also
    --------
    CategoryBottleneck : Groups the levels of categorical columns.
    partition : Groups the rows of a table of counts.
    sklearn.cluster.FeatureAgglomeration : Groups columns without using labels.

    References
    ----------
    N. Tishby, F. C. Pereira and W. Bialek, "The Information Bottleneck Method",
    Proc. 37th Allerton Conference, 1999.

    N. Slonim, "The Information Bottleneck: Theory and Applications", Ph.D. thesis,
    Hebrew University of Jerusalem, 2002.

    Examples
    --------
    >>> from skib import FeatureBottleneck
    >>> X = [[3, 0, 1, 0], [2, 0, 2, 0], [0, 1, 0, 4]]
    >>> grouper = FeatureBottleneck().fit(X, ["sport", "sport", "food"])
    >>> grouper.top_features(2, ["goal", "salt", "team", "soup"])
    [['soup', 'salt'], ['goal', 'team']]
    >>> grouper.transform([[1, 1, 2, 0]])
    array([[1., 3.]])
    """

    _tally: Tally
    _output: str | None = None
    # How columns of text write their amounts. Format 4 and earlier have none.
    _notations: Mapping[int, Notation] = MappingProxyType({})

    def __init__(
        self,
        I: float | None = 0.9,
        *,
        unit: Unit = "fraction",
        n_clusters: int | Literal["auto"] | None = "auto",
        shrink: bool | Literal["auto"] = "auto",
        cv: Any = 10,
        random_state: Seed = 0,
    ) -> None:
        self.I = I
        self.unit = unit
        self.n_clusters = n_clusters
        self.shrink = shrink
        self.cv = cv
        self.random_state = random_state

    @property
    def target_type_(self) -> TargetType:
        """What y was taken for."""
        check_is_fitted(self)
        return "classes"

    def transform(self, X: Any) -> Any:
        """Sum each group's counts.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            Counts that are not negative.

        Returns
        -------
        ndarray or sparse matrix of shape (n_samples, n_clusters_)
            Sparse if X is, unless `set_output` asks for a frame. It is float32 if all
            of X is, and else float64.
        """
        check_is_fitted(self)
        table = check_input(self, X, reset=False)
        counts = read_counts(table, self._notations)
        return self._as_output(self._sum(counts, self.labels_), table)

    def summary(self, feature: int | str | None = None) -> pd.DataFrame:
        """Describe every group, for a report.

        Parameters
        ----------
        feature : str, int or None, default=None
            The name or position of one input column, for just the group that holds it.
            None is for all the groups.

        Returns
        -------
        DataFrame
            A row per group, with "group", "n_features", "size" (its training counts, by
            weight) and "features" (their names, commonest first). A column "P(<label>)"
            per label holds its share of the group's counts.
        """
        check_feature(feature)
        members = self._named_groups(None)
        sums = sum_rows(self._tally.counts, self.labels_, self.n_clusters_)
        frame = pd.DataFrame(
            {
                "group": np.arange(self.n_clusters_),
                "n_features": list(map(len, members)),
                "size": sums.sum(axis=1),
                "features": members,
            }
        ).join(describe_target(sums, self.classes_, self._edges))
        if feature is None:
            return frame
        position = position_of(feature, list(input_names(self)), "feature")
        return frame.iloc[[self.labels_[position]]].reset_index(drop=True)

    def top_features(self, n: int = 10, input_features: Any = None) -> list[list[str]]:
        """List the columns with the highest counts in each group.

        Parameters
        ----------
        n : int, default=10
            The most names per group.
        input_features : array-like of str, default=None
            The column names, such as a vectorizer's `get_feature_names_out()`.

        Returns
        -------
        list of list of str
            One list per group.
        """
        check_count("n", n)
        return [names[:n] for names in self._named_groups(input_features)]

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[Any]:
        """Name each output column by its group's number and commonest columns.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The input names. They must match those seen in `fit`, if any.

        Returns
        -------
        ndarray of str
            One name per group. Characters that LightGBM or XGBoost refuse are replaced.
        """
        groups = enumerate(self._named_groups(input_features))
        return self._names(group_name("group", *group) for group in groups)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Set the container that `transform` returns.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"} or None, default=None
            None changes nothing. A frame is dense, even for sparse input.

        Returns
        -------
        self
            This estimator.
        """
        # scikit-learn has no public way to read this back, and cannot wrap sparse sums.
        self._output = transform or self._output
        return super().set_output(transform=transform)

    def __sklearn_clone__(self) -> Self:
        return super().__sklearn_clone__().set_output(transform=self._output)

    def _named_groups(self, input_features: Any) -> list[list[str]]:
        names = input_names(self, input_features)
        return [names[at].tolist() for at in self._grouping.members(self._tally.counts)]

    def _fit(
        self, X: Any, y: Any, sample_weight: Any, groups: Any, *, reset: bool = True
    ) -> tuple[Any, TableSamples]:
        is_auto = isinstance(self.shrink, str) and self.shrink == "auto"
        if not (is_auto or isinstance(self.shrink, bool | np.bool_)):
            raise ValueError(
                f'shrink must be True or False, or "auto"; got {self.shrink!r}.'
            )
        goal = self._goal()
        table, batch = self._read_batch(X, y, sample_weight, reset=reset)
        if batch.target.values is not None:
            raise ValueError(
                "Unknown label type: y is continuous, but FeatureBottleneck needs "
                "classes. Bin it first, for example with pandas.qcut."
            )
        self._notations = learn_notations(table, {} if reset else self._notations)
        counts = read_counts(table, self._notations)
        if reset:
            warn_of_counted_row_numbers(table, counts)
        n_words = table.shape[1]
        check_size(n_words, len(self.classes_))
        counted = tally(partial(_by_class, counts, batch.target), batch.weights)
        if not reset:
            counted = counted.plus(self._tally, np.arange(n_words), batch.earlier)
        self._tally = counted
        self.shrinkage_ = self._strength(counted)
        grouping = self._grouping = group_table(self._joint(), goal, batch.target)
        most = grouping.max_relevance
        warn_if_short(goal.nats(most), grouping.relevance, most, self.unit)
        self.labels_ = grouping.labels
        self.n_clusters_ = len(grouping.sums)
        amounts = (grouping.amounts() / nats_per(self.unit)).tolist()
        self.rate_, self.relevance_, self.max_relevance_ = amounts
        return table, TableSamples(counts, batch.target, batch.weights)

    def _strength(self, counted: Tally) -> float:
        """Return how many counts of the prior each column gets."""
        if not (self.shrink and counted.counts.any()):
            return 0.0
        strength = counted.strength()
        if self.shrink == "auto" and not is_worth_shrinking(counted.counts, strength):
            return 0.0
        return strength

    def _fit_transform(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> Any:
        table, samples = self._fit(X, y, sample_weight, groups)
        folds = table_folds(samples, self.cv, table, y, groups, self.random_state)
        counts = samples.matrix
        prior = normalize(self._joint().sum(axis=0))
        may_move = self._may_move(counts, samples.weights)
        tests, parts = [], []
        for test, weights in folds:
            rows = counts[test]
            # Only the columns that the fold's own samples use need a group.
            used = np.flatnonzero(np.ravel(rows.sum(axis=0)) * may_move)
            by_class = _by_class(counts, samples.target, weights)
            # Give the classes their fitted shares. Else every word would lean away
            # from the class that was held out, which tells its label.
            totals = by_class.sum(axis=0)
            divisors = np.where(totals > 0, totals, 1)
            by_class = by_class[used] * prior * totals.sum() / divisors
            conditional = shrink(by_class, prior, self.shrinkage_)
            conditional[~by_class.any(axis=1)] = prior
            labels = self.labels_.copy()
            labels[used] = self._grouping.nearest(conditional)
            tests.append(test)
            parts.append(self._sum(rows, labels))
        stack: Any = sparse.vstack if sparse.issparse(counts) else np.vstack
        # The parts come fold by fold, so the samples are put back in their order.
        order = np.argsort(np.concatenate(tests))
        return self._as_output(stack(parts)[order], table)

    def _may_move(self, counts: Any, weights: Floats) -> NDArray[np.bool_]:
        """Mark the columns that each fold places anew: all but the commonest few.

        If a column that most samples share changed its group from fold to fold, the
        sums of the folds would not be alike, and the next step would learn less.
        """
        n_samples = np.count_nonzero(weights)
        n_uses = (counts > 0).T @ np.sign(weights)
        most = min(_FIXED_PER_GROUP * self.n_clusters_, n_samples // _SAMPLES_PER_FIXED)
        may_move = np.ones(len(n_uses), dtype=bool)
        may_move[np.argsort(-n_uses, kind="stable")[:most]] = False
        return may_move | (n_uses <= n_samples / 2)

    def _sum(self, counts: Any, labels: Indices) -> Any:
        """Add up the columns that have the same label."""
        # A CSR matrix of shape (n_features, n_clusters), with a single 1 in each row.
        starts = np.arange(len(labels) + 1, dtype=np.int32)
        indicator = np.ones(len(labels)), labels.astype(np.int32), starts
        return counts @ sparse.csr_array(indicator, (len(labels), self.n_clusters_))

    def _as_output(self, sums: Any, table: Any) -> Any:
        """Give the sums of a table's columns the dtype and the form of the output."""
        sums = sums.astype(self._output_dtype(table), copy=False)
        if not sparse.issparse(sums):
            return sums
        if (self._output or get_config()["transform_output"]) != "default":
            return sums.toarray()
        # liblinear and the trees of scikit-learn take only 32-bit indices.
        if sums.nnz < 2**31:
            sums.indices = sums.indices.astype(np.int32, copy=False)
            sums.indptr = sums.indptr.astype(np.int32, copy=False)
        return sums

    def _joint(self) -> Any:
        """Return the table to group. With no counts yet, all its rows are equal."""
        counts = self._tally.counts
        if not counts.any():
            return np.ones_like(counts)
        return shrunk_table(counts, self.shrinkage_)

    def _view(self, feature: int | str | None) -> View:
        return self._view_of(self._grouping, self._joint(), None)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _by_class(counts: Any, target: Target, weights: Floats) -> Floats:
    """Return the weighted total of each column in each class."""
    samples = np.arange(len(weights))
    shape = len(target.classes), len(weights)
    table = sparse.csr_array((weights, (target.labels, samples)), shape=shape) @ counts
    return (table.toarray() if sparse.issparse(table) else table).T.copy()
