"""What `InformationBottleneck` and its cross-validated form share."""

from collections.abc import Iterator
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn.base import ClassNamePrefixFeaturesOutMixin
from sklearn.callback import CallbackSupportMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skib._clusters.advice import (
    changes_to_try,
    predicts_nothing,
    warn_if_poor,
    warn_of_no_signal,
)
from skib._clusters.codebook import Codebook
from skib._clusters.figures import (
    held_out_table,
    linear_curve,
    looked_up_table,
    relevance_of_output,
)
from skib._clusters.joint import (
    JointEstimate,
    empirical_joint,
    refuse_oversized_table,
    smoothed_joint,
)
from skib._clusters.problem import Options, Problem
from skib._clusters.sample import HeldOutSample
from skib._crossfit.cross_fit import CrossFit
from skib._crossfit.given import refuse_unmatched_classes
from skib._crossfit.predictor import Posteriors
from skib._data.folds.splits import check_fold_count
from skib._data.samples import Samples, read_samples
from skib._data.tables import n_rows, row_batches, take
from skib._data.targets import TARGET_TYPES, TargetType, read_later_target
from skib._encoding.output import dense_output
from skib._estimators.base import (
    SupervisedTransformer,
    View,
    serve_in_batches,
    warn_if_short,
)
from skib._estimators.modelling import check_model_input, is_blended, with_input_tags
from skib._estimators.profile import ProfileMixin
from skib._estimators.summary import describe_target, rows_of_output
from skib._solver.threshold import warn_unless_converged
from skib._utils.checks import (
    check_choice,
    check_count,
    check_number,
    check_weights,
)
from skib._utils.information import (
    Floats,
    Indices,
    Unit,
    allow_underflow,
    exceeds,
    mutual_information,
    nats_per,
    to_nats,
)
from skib._utils.joint import reduce_joint, sum_rows
from skib.result import Solution, for_rows

Output = Literal["membership", "onehot", "ordinal", "divergence"]


class BaseBottleneck(
    ProfileMixin,
    CallbackSupportMixin,
    ClassNamePrefixFeaturesOutMixin,
    SupervisedTransformer,
):
    """The stages of a fit and the use of its result. A subclass picks the threshold."""

    unit: Unit
    n_clusters: int | Literal["auto"] | None
    joint: Literal["empirical", "smoothed"]
    output: Output
    lookup: bool | Literal["auto"]
    target_type: TargetType
    estimator: Any
    estimator_: Any
    n_jobs: int | None
    cv: Any
    tol: float | None
    max_iter: int
    # P(T,Y) of the clusters as they are served. Formats 1 to 3 do not hold it.
    _sums: Floats | None = None
    # Formats 1 to 4 do not hold it.
    _sample: HeldOutSample | None = None

    @allow_underflow()
    def transform(self, X: Any) -> Floats:
        """Encode rows, in batches.

        If `lookup_` is True, a row that was seen in training gets its exact P(T|x).
        Every other row goes through the model of P(Y|x).

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            Rows with the columns seen in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_clusters_)
            The features that `output` asks for. "ordinal" has one column.
        """
        check_is_fitted(self)
        X = check_model_input(self, self.estimator_, X, reset=False)
        result = self._empty_output(X)
        for rows, posteriors in self._posteriors(X):
            result[rows] = self._codebook.features(posteriors, self.output)
        return result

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
        X = check_model_input(self, self.estimator_, X, reset=False)
        if not n_rows(X):
            raise ValueError("X has no rows, so there is nothing to score.")
        target = read_later_target(y, n_rows(X), self.classes_, self.bin_edges_)
        weights = check_weights(sample_weight, n_rows(X))
        n_classes = len(target.classes)
        joint = np.zeros((n_classes, self.n_clusters_))
        with allow_underflow():
            for rows, posteriors in self._posteriors(X):
                shares = self._codebook.features(posteriors, "membership")
                shares *= weights[rows, None]
                joint += sum_rows(shares, target.labels[rows], n_classes)
        return mutual_information(joint) / nats_per(self._codebook.solution.unit)

    def summary(self, feature: int | str | None = None) -> pd.DataFrame:
        """Describe every cluster, for a report.

        The figures are those of the training samples, encoded as served rows are: out
        of fold, unless `lookup_` is True.

        Parameters
        ----------
        feature : str, int or None, default=None
            The name or position of one output column. None is for all of them.

        Returns
        -------
        DataFrame
            A row per cluster, with "cluster", "name" (that of its output column) and
            "share" (of the rows, by weight). For classes, a column "P(<label>)" per
            label holds its share of the cluster. For a continuous y, "y_mean" holds the
            cluster's mean, and "y_low" and "y_high" its 10th and 90th percentiles.
        """
        check_is_fitted(self)
        sums = self._served_sums()
        clusters = {
            "cluster": np.arange(self.n_clusters_),
            "name": self._cluster_names(),
            "share": sums.sum(axis=1),
        }
        target = describe_target(sums, self.classes_, self.bin_edges_)
        return rows_of_output(pd.DataFrame(clusters).join(target), feature)

    @property
    def solution_(self) -> Solution:
        """The solver's result. It is built on access, as its encoder can be large."""
        check_is_fitted(self)
        return for_rows(self._codebook.solution, self._table_rows)

    @property
    def lookup_(self) -> bool:
        """Whether a served row that equals a training row gets that row's encoder."""
        check_is_fitted(self)
        return self._predictor.lookup is not None

    @property
    def _n_features_out(self) -> int:
        return 1 if self.output == "ordinal" else self.n_clusters_

    def _cluster_names(self) -> NDArray[Any]:
        """Return the name of each cluster's output column."""
        names = self.get_feature_names_out()
        return np.repeat(names, self.n_clusters_) if self.output == "ordinal" else names

    def _likeliest_clusters(self, X: Any) -> Indices:
        X = check_model_input(self, self.estimator_, X, reset=False)
        result = np.empty(n_rows(X), dtype=np.intp)
        for rows, posteriors in self._posteriors(X):
            result[rows] = self._codebook.features(posteriors, "ordinal")[:, 0]
        return result

    def _fit_transform(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> Floats:
        X, estimate = self._fit(X, y, sample_weight, groups)
        result = self._empty_output(X)
        present = np.flatnonzero(estimate.samples.present)
        for rows in row_batches(len(present), self._widest):
            posteriors = estimate.training_posteriors(rows)
            result[present[rows]] = self._codebook.features(posteriors, self.output)
        # The model for new rows has not seen the samples without a weight.
        absent = np.flatnonzero(~estimate.samples.present)
        for rows in row_batches(len(absent), self._widest):
            posteriors = self._predictor.posteriors(take(X, absent[rows]), self.n_jobs)
            result[absent[rows]] = self._codebook.features(posteriors, self.output)
        return result

    def _check_parameters(self) -> None:
        check_count("n_clusters", self.n_clusters, also=("auto", None))
        check_choice("joint", self.joint, ("empirical", "smoothed"))
        check_choice("output", self.output, get_args(Output))
        check_choice("target_type", self.target_type, TARGET_TYPES)
        check_count("max_iter", self.max_iter)
        check_fold_count(self.cv)
        if self.tol is not None:
            check_number("tol", self.tol)
        if not isinstance(self.lookup, bool | np.bool_):
            if not isinstance(self.lookup, str) or self.lookup != "auto":
                raise ValueError(
                    f'lookup must be "auto", True or False; got {self.lookup!r}.'
                )
        elif self.lookup and self.joint == "smoothed":
            raise ValueError(
                'lookup=True needs joint="empirical", as the smoothed table holds no '
                'training rows. Change the joint, or pass lookup="auto".'
            )

    def _read_samples(
        self, X: Any, y: Any, sample_weight: Any, groups: Any, target_type: str
    ) -> Samples:
        any_input = not is_blended(self.estimator)
        samples = read_samples(
            X, y, sample_weight, groups, target_type=target_type, any_input=any_input
        )
        if self.joint == "empirical":
            refuse_oversized_table(samples)
        return samples

    def _estimate_joint(
        self, samples: Samples, model: CrossFit, seed: int
    ) -> JointEstimate:
        if self.joint == "smoothed":
            return smoothed_joint(samples, model, seed)
        return empirical_joint(samples, model, self.lookup)

    def _options(self, seed: int) -> Options:
        cap = None if self.n_clusters in ("auto", None) else int(self.n_clusters)
        return Options(cap, self.unit, self.output, self.tol, self.max_iter, seed)

    def _keep(self, estimate: JointEstimate, codebook: Codebook) -> None:
        solution, target = codebook.solution, estimate.samples.target
        if (columns := estimate.predictor.class_columns) is not None:
            refuse_unmatched_classes(self.estimator_, columns, target.classes)
        self._predictor, self._codebook = estimate.predictor, codebook
        self._table_rows = estimate.problem.joint.rows.astype(np.int32)
        self._table = sparse.csr_array(estimate.problem.joint.merged.joint)
        self.rate_, self.relevance_ = solution.rate, solution.relevance
        self.max_relevance_ = solution.max_relevance
        self.n_clusters_, self.n_iter_ = solution.n_clusters, solution.n_iter
        self.classes_, self.bin_edges_ = target.classes, target.edges
        self.target_type_ = target.kind
        self._sample = sample = estimate.problem.sample
        self.model_relevance_ = sample.model_relevance
        self.linear_relevance_ = relevance_of_output(codebook, sample, self.output)
        sums = held_out_table(codebook, estimate, "membership")
        self.held_out_relevance_ = mutual_information(sums) / nats_per(self.unit)
        # The summary describes the clusters as `transform` fills them.
        output = "onehot" if self.output in ("onehot", "ordinal") else "membership"
        if estimate.lookup is not None:
            sums = looked_up_table(codebook, estimate, output)
        elif output == "onehot":
            sums = held_out_table(codebook, estimate, output)
        self._sums = sums
        warn_unless_converged(solution)

    def _advise(
        self,
        estimate: JointEstimate,
        I: float | None,
        seed: int,
        *,
        is_chosen: bool = False,
    ) -> None:
        """Warn of a fit at `I` that falls short, or whose features are poor.

        A threshold that a search has chosen, by the user's own score, gets no advice.
        """
        sample, options = estimate.problem.sample, self._options(seed)
        most = estimate.problem.joint.merged.information
        threshold = None if I is None or is_chosen else to_nats(I, self.unit, most)
        if predicts_nothing(sample) and len(self.classes_) > 1:
            is_out_of_reach = threshold is not None and exceeds(threshold, most)
            warn_of_no_signal(sample, is_out_of_reach=is_out_of_reach)
            return
        # Whether more clusters would serve new rows is tried below.
        kept = self.relevance_ * nats_per(self.unit)
        warn_if_short(threshold, kept, most, self.unit, cap_helps=False)
        changes = changes_to_try(threshold, most, self.unit, options.n_clusters)
        warn_if_poor(self.linear_relevance_, estimate, I, options, changes)

    def _empty_output(self, X: Any) -> NDArray[Any]:
        if self.output == "ordinal":
            return np.empty((n_rows(X), 1), np.int64)
        shape, dtype = (n_rows(X), self.n_clusters_), self._output_dtype(X)
        if self.output != "onehot":
            return np.empty(shape, dtype)
        way_out = "Lower I, set n_clusters, or transform fewer rows at a time"
        return dense_output(*shape, way_out, dtype=dtype)

    @property
    def _widest(self) -> int:
        """The most numbers that a row has on its way, as P(Y|x) or as P(T|x)."""
        return max(len(self.classes_), self.n_clusters_)

    def _posteriors(self, X: Any) -> Iterator[tuple[slice, Posteriors]]:
        def predict(batch: Any) -> tuple[Posteriors, Any]:
            posteriors = self._predictor.posteriors(batch, self.n_jobs)
            return posteriors, posteriors.unfamiliar

        return serve_in_batches(self, X, self._widest, predict)

    def _view(self, feature: int | str | None) -> View:
        solution = self._codebook.solution
        scale = nats_per(solution.unit)
        point = solution.rate * scale, solution.relevance * scale
        target = self.classes_, self.bin_edges_
        return View(self._table, self._served_sums(), *point, *target, solution.unit)

    def _kept_on_new_rows(self) -> tuple[Floats, Floats] | None:
        """Return rates, and the `linear_relevance_` at each, all in nats."""
        if self._sample is None:
            return None
        mixes_labels = self._codebook.mixture is not None
        problem = Problem(
            reduce_joint(self._table), self._sample, mixes_labels, self.lookup_
        )
        return linear_curve(problem, self._options(seed=0))

    def _served_sums(self) -> Floats:
        if self._sums is not None:
            return self._sums
        solution = self._codebook.solution
        return solution.marginal[:, None] * solution.decoder

    def __sklearn_tags__(self) -> Tags:
        tags = with_input_tags(super().__sklearn_tags__(), self.estimator)
        floats = [] if self.output == "ordinal" else ["float64", "float32"]
        tags.transformer_tags.preserves_dtype = floats
        return tags
