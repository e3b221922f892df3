"""What `InformationBottleneck` and its cross-validated form share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import ClassNamePrefixFeaturesOutMixin
from sklearn.callback import CallbackSupportMixin
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from skib._checks import (
    Seed,
    check_choice,
    check_count,
    check_number,
    check_weights,
    make_rng,
)
from skib._data.labels import check_labels
from skib._data.samples import Samples
from skib._data.splits import check_fold_count
from skib._data.tables import take
from skib._encoding.codebook import Codebook, make_codebook
from skib._estimators.base import (
    SupervisedTransformer,
    View,
    all_or_nothing,
    check_input,
)
from skib._estimators.evidence import Beliefs, Evidence, gather
from skib._estimators.forest import row_batches
from skib._information import Floats, Unit, mutual_information, nats_per, to_nats
from skib._joint import sum_rows
from skib._progress import Progress
from skib._solver.result import Solution, for_rows
from skib._solver.threshold import warn_unless_converged

Output = Literal["membership", "onehot", "divergence"]


class BaseBottleneck(
    CallbackSupportMixin, ClassNamePrefixFeaturesOutMixin, SupervisedTransformer, ABC
):
    """The steps of a fit and the use of its result. A subclass picks the threshold."""

    __metadata_request__fit: ClassVar = {"groups": True}

    unit: Unit
    n_clusters: int | Literal["auto"] | None
    joint: Literal["empirical", "smoothed"]
    output: Output
    estimator: Any
    cv: Any
    tol: float | None
    max_iter: int
    n_jobs: int | None
    random_state: Seed

    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Estimate the joint distribution of rows and labels, and solve it with GAS.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            Numbers, text, categories, booleans and dates. Values may be missing.
        y : array-like of shape (n_samples,)
            Class labels.
        sample_weight : array-like of shape (n_samples,), default=None
            What each sample counts for.
        groups : array-like of shape (n_samples,), default=None
            No sample's out-of-sample P(Y|x) is learnt from its own group.

        Returns
        -------
        self
            Fitted. If the fit fails, the estimator is left as it was.
        """
        with all_or_nothing(self):
            self._fit(X, y, sample_weight, groups)
        return self

    def fit_transform(
        self,
        X: Any,
        y: Any = None,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> Floats:
        """Fit, and encode each training sample without its own label.

        This differs from ``fit(X, y).transform(X)``, whose output is a function of
        each sample's label and would mislead the next step of a pipeline.

        Parameters
        ----------
        X, y, sample_weight, groups
            As for `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_clusters_)
            The features that `output` asks for.
        """
        with all_or_nothing(self):
            table, samples, evidence = self._fit(X, y, sample_weight, groups)
            features = self._encode(evidence.beliefs, len(samples))
            if samples.present.all():
                return features
            result = np.empty((table.shape[0], self.n_clusters_))
            result[samples.present] = features
            result[~samples.present] = self._transform(
                take(table, np.flatnonzero(~samples.present))
            )
            return result

    def transform(self, X: Any) -> Floats:
        """Encode rows, in batches.

        With the empirical joint, a row seen in training gets its exact P(T|x). Any
        other row goes through the model of P(Y|x).

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            Rows with the columns seen in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_clusters_)
            The features that `output` asks for.
        """
        check_is_fitted(self)
        return self._transform(check_input(self, X, reset=False))

    def score(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> float:
        """Return I(T;Y) on these rows, for T drawn from their memberships.

        Parameters
        ----------
        X, y, sample_weight
            As for `fit`.

        Returns
        -------
        float
            In bits if `unit` is "bit", else in nats. `output` has no effect on it.
        """
        check_is_fitted(self)
        table = check_input(self, X, reset=False)
        labels, classes = check_labels(y, table.shape[0], to_learn=False)
        weights = check_weights(sample_weight, len(labels))
        joint = np.zeros((len(classes), self.n_clusters_))
        for rows in self._batches(len(labels)):
            beliefs = self._reader.beliefs(take(table, rows))
            shares = self._codebook.features(beliefs, "membership")
            joint += sum_rows(weights[rows, None] * shares, labels[rows], len(classes))
        return mutual_information(joint) / nats_per(self._codebook.solution.unit)

    @property
    def solution_(self) -> Solution:
        """The solver's result. It is built on access, as its encoder can be large."""
        check_is_fitted(self)
        return for_rows(self._codebook.solution, self._table_rows)

    @property
    def _n_features_out(self) -> int:
        return self.n_clusters_

    @abstractmethod
    def _fit(
        self, X: Any, y: Any, sample_weight: Any, groups: Any
    ) -> tuple[Any, Samples, Evidence]:
        """Fit, and return the checked X with what was learnt from it."""

    def _check_parameters(self) -> None:
        check_count("n_clusters", self.n_clusters, also=("auto", None))
        check_choice("joint", self.joint, ("empirical", "smoothed"))
        check_choice("output", self.output, ("membership", "onehot", "divergence"))
        check_count("max_iter", self.max_iter)
        check_fold_count(self.cv)
        if self.tol is not None:
            check_number("tol", self.tol)
        if self.estimator is not None and not hasattr(self.estimator, "predict_proba"):
            raise ValueError(
                f"estimator must be a classifier with predict_proba; got "
                f"{self.estimator!r}. Wrap it in CalibratedClassifierCV, or pass None."
            )

    def _seed(self) -> int:
        return int(make_rng(self.random_state).integers(2**31))

    def _gather(
        self, samples: Samples, splits: Any, seed: int, progress: Progress
    ) -> Evidence:
        return gather(
            samples,
            estimator=self.estimator,
            splits=splits,
            smoothed=self.joint == "smoothed",
            n_jobs=self.n_jobs,
            seed=seed,
            progress=progress,
        )

    def _solve(self, evidence: Evidence, I: float | None, seed: int) -> Codebook:
        most = evidence.joint.merged.information
        return make_codebook(
            evidence,
            most if I is None else to_nats(I, self.unit, most),
            n_clusters=None if isinstance(self.n_clusters, str) else self.n_clusters,
            unit=self.unit,
            tol=self.tol,
            max_iter=self.max_iter,
            seed=seed,
        )

    def _keep(self, evidence: Evidence, codebook: Codebook) -> None:
        solution = codebook.solution
        self._reader, self._codebook = evidence.reader, codebook
        self._table_rows = evidence.joint.rows.astype(np.int32)
        self._table = sparse.csr_array(evidence.joint.merged.joint)
        self.rate_, self.relevance_ = solution.rate, solution.relevance
        self.max_relevance_ = solution.max_relevance
        self.n_clusters_, self.n_iter_ = solution.n_clusters, solution.n_iter
        self.classes_ = evidence.reader.classes
        self.estimator_ = evidence.reader.estimator
        warn_unless_converged(solution)

    def _batches(self, n_rows: int) -> Iterator[slice]:
        width = max(
            len(self.classes_), self.n_clusters_, min(self.n_features_in_, 2048)
        )
        return row_batches(n_rows, width)

    def _encode(self, beliefs_of: Callable[[slice], Beliefs], n_rows: int) -> Floats:
        result = np.empty((n_rows, self.n_clusters_))
        for rows in self._batches(n_rows):
            result[rows] = self._codebook.features(beliefs_of(rows), self.output)
        return result

    def _transform(self, table: Any) -> Floats:
        return self._encode(
            lambda rows: self._reader.beliefs(take(table, rows)), table.shape[0]
        )

    def _view(self, feature: int | str | None) -> View:
        solution = self._codebook.solution
        scale = nats_per(solution.unit)
        sums = solution.marginal[:, None] * solution.decoder
        point = solution.rate * scale, solution.relevance * scale
        return View(self._table, sums, *point, self.classes_, solution.unit)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.string = tags.input_tags.sparse = True
        tags.input_tags.allow_nan = True
        if hasattr(self.estimator, "__sklearn_tags__"):
            own = get_tags(self.estimator).input_tags
            tags.input_tags.string, tags.input_tags.sparse = own.string, own.sparse
            tags.input_tags.allow_nan = own.allow_nan
        return tags
