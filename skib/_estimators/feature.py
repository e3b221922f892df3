"""Group the columns of a count matrix by what they say about the label."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn import get_config
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skib._checks import Seed, check_count
from skib._estimators.base import View, input_names
from skib._estimators.grouping import BaseGrouper, group_name, members_by_group
from skib._information import Floats, Unit
from skib._joint import check_size
from skib._model.shrinkage import fit_strength, shrunk_table


class FeatureBottleneck(BaseGrouper):
    """Sum the columns of a count matrix in few groups that keep I(T;Y) >= I.

    This is the supervised sibling of `sklearn.cluster.FeatureAgglomeration`. X is
    here one counted item, such as a word, and Y is the label of its sample. Sparse
    input is never made dense. A column that is all zero in training goes to the group
    nearest the label prior.

    Parameters
    ----------
    I : float or None, default=0.9
        The relevance to keep. If it is out of reach, the fit warns and keeps the most
        that it can. None asks for that, with no warning.
    unit : {"fraction", "nat", "bit"}, default="fraction"
        The unit of `I`. "fraction" is a share of I(X;Y). Results are in bits for
        "bit", and else in nats.
    n_clusters : int or None, default=None
        The most groups.
    shrink : bool, default=False
        Whether rare columns first shrink toward the label prior, as the levels of
        `CategoryBottleneck` do. That helps on new samples where many words are rare.
        The threshold then applies to the shrunk table, not to the counts.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the search.

    Attributes
    ----------
    labels_ : ndarray of shape (n_features_in_,)
        The group of each column.
    n_clusters_ : int
        The number of groups.
    rate_, relevance_, max_relevance_ : float
        I(X;T), I(T;Y) and I(X;Y) of the table of columns against labels.
    shrinkage_ : float
        How many counts of the prior each column gets. It is 0 unless `shrink` is set.
    classes_ : ndarray of shape (n_classes,)
        The labels.
    n_features_in_ : int
        The number of input columns.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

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

    _counts: Floats
    _output: str | None = None

    def __init__(
        self,
        I: float | None = 0.9,
        *,
        unit: Unit = "fraction",
        n_clusters: int | None = None,
        shrink: bool = False,
        random_state: Seed = 0,
    ) -> None:
        self.I = I
        self.unit = unit
        self.n_clusters = n_clusters
        self.shrink = shrink
        self.random_state = random_state

    def transform(self, X: Any) -> Any:
        """Sum each group's counts.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            Counts that are not negative.

        Returns
        -------
        ndarray or sparse matrix of shape (n_samples, n_clusters_)
            Sparse if X is, unless `set_output` asks for a frame.
        """
        check_is_fitted(self)
        counts = self._check_input(X, reset=False)
        indicator = sparse.csr_array(
            (np.ones(len(self.labels_)), self.labels_, np.arange(len(self.labels_) + 1))
        )
        sums = counts @ indicator
        wants_frame = (self._output or get_config()["transform_output"]) != "default"
        return sums.toarray() if wants_frame and sparse.issparse(sums) else sums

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
            One name per group.
        """
        groups = enumerate(self._named_groups(input_features))
        return np.array([group_name("group", *group) for group in groups], dtype=object)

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
        members = members_by_group(self._grouping, self._counts.sum(axis=1))
        return [names[columns].tolist() for columns in members]

    def _check_input(self, X: Any, *, reset: bool) -> Any:
        counts = validate_data(self, X, accept_sparse="csr", reset=reset)
        if (counts.data if sparse.issparse(counts) else counts).min(initial=0) < 0:
            raise ValueError(
                "Negative values in data passed to FeatureBottleneck, which sums "
                "counts. Do not centre X first, and give HashingVectorizer "
                "alternate_sign=False."
            )
        return counts

    def _learn(self, X: Any, y: Any, sample_weight: Any, *, reset: bool) -> None:
        if not isinstance(self.shrink, bool | np.bool_):
            raise ValueError(f"shrink must be True or False; got {self.shrink!r}.")
        counts = self._check_input(X, reset=reset)
        n_samples = counts.shape[0]
        batch = self._read_batch(y, sample_weight, n_samples, reset=reset)
        n_classes = len(self.classes_)
        check_size(counts.shape[1], n_classes)
        by_class = sparse.csr_array(
            (batch.weights, (batch.labels, np.arange(n_samples))),
            shape=(n_classes, n_samples),
        )
        table = by_class @ counts
        table = (table.toarray() if sparse.issparse(table) else table).T
        if not reset:
            table[:, batch.earlier] += self._counts
        self._counts = np.ascontiguousarray(table)
        self.shrinkage_ = fit_strength(table) if self.shrink and table.any() else 0.0
        self._grouping = self._group(self._joint(), "X")
        self.labels_, self.n_clusters_ = self._grouping.labels, len(self._grouping.sums)
        amounts = self._grouping.amounts(self.unit)
        self.rate_, self.relevance_, self.max_relevance_ = amounts

    def _joint(self) -> Any:
        """Return the table to group. While there are no counts, columns are alike."""
        if not self._counts.any():
            return np.ones_like(self._counts)
        return shrunk_table(self._counts, self.shrinkage_)

    def _view(self, feature: int | str | None) -> View:
        return self._grouping.view(self._joint(), self.classes_, self.unit, None)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        return tags
