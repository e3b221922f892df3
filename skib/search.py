"""Choose the threshold by cross-validation, with one model of P(Y|x) per fold."""

from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import rankdata
from sklearn.base import clone
from sklearn.callback import with_callbacks

from skib._clusters.joint import JointEstimate
from skib._clusters.scorer import FeatureScorer, make_scorer
from skib._clusters.width import solve_clusters
from skib._crossfit.cache import Cache, open_cache
from skib._crossfit.given import take_sample_columns
from skib._crossfit.metadata import is_pairwise
from skib._crossfit.predictor import Posteriors
from skib._data.folds.splits import Splits, list_splits, search_splitter
from skib._data.folds.splitter import inner_time_splits, keeps_time_order
from skib._data.tables import take
from skib._data.targets import Target, TargetType
from skib._estimators.base_bottleneck import BaseBottleneck, Output
from skib._estimators.modelling import check_model_input, fit_model
from skib._solver.threshold import MAX_ITER
from skib._utils.checks import Seed, check_number, check_thresholds, draw_seed
from skib._utils.information import Floats, Indices, Unit, nats_per
from skib._utils.parallel import run_jobs
from skib._utils.progress import Progress

# The default `cv` of `InformationBottleneck`, so the scores are a grid search's.
_INNER_FOLDS = 5


class InformationBottleneckCV(BaseBottleneck):
    """An `InformationBottleneck` at the smallest threshold that scores near the best.

    The scores are those of a grid search over `I`, but the model of P(Y|x), which
    does not depend on `I`, is fitted only once per fold.

    Parameters
    ----------
    classifier : classifier, regressor or None, default=None
        Scored on the features at each threshold: a regressor, if y is continuous. None
        is a scaled logistic regression, or a scaled ridge regression.
    thresholds : int or array-like, default=10
        The thresholds to try, in `unit`. An integer asks for that many, evenly spaced
        up to I(X;Y). One that is out of reach keeps the most that it can.
    scoring : str, callable or None, default=None
        One scikit-learn scorer. None is the classifier's own `score`.
    cv : int, splitter or iterable of splits, default=5
        The folds of the search. An integer gives folds that keep groups whole, and
        are stratified by class. Within each, samples are cross-fitted as with ``cv=5``
        in `InformationBottleneck`, or in time order if the splitter keeps it.
    tolerance : float, default=0.01
        How far below the best mean score the chosen threshold's may be.
    unit, n_clusters, joint, output, lookup, target_type, estimator, tol, max_iter
        As for `InformationBottleneck`.
    n_jobs : int or None, default=None
        The folds to run at once.
    random_state, memory
        As for `InformationBottleneck`.

    Attributes
    ----------
    I_ : float
        The chosen threshold, in `unit`.
    cv_results_ : dict of ndarray
        By rising threshold: "I", "mean_test_score", "std_test_score",
        "rank_test_score", "mean_n_clusters" and each "split<k>_test_score".
    rate_, relevance_, max_relevance_, held_out_relevance_, n_clusters_, solution_
        As for `InformationBottleneck`, from the refit on all samples.
    model_relevance_, linear_relevance_, n_iter_, estimator_
        Likewise.
    lookup_, classes_, target_type_, bin_edges_, n_features_in_, feature_names_in_
        As for `InformationBottleneck`.

    See Also
    --------
    InformationBottleneck : The transformer at a threshold that you give.
    ThresholdDisplay : Draws the scores of the thresholds.

    References
    ----------
    .. [1] N. Tishby, F. C. Pereira and W. Bialek, "The information bottleneck
       method", 1999. arXiv:physics/0004057.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skib import InformationBottleneckCV
    >>> X, y = load_iris(return_X_y=True)
    >>> search = InformationBottleneckCV(thresholds=[0.2, 1.0])
    >>> search.fit(X, y).I_
    0.2
    """

    def __init__(
        self,
        classifier: Any = None,
        *,
        thresholds: int | ArrayLike = 10,
        scoring: Any = None,
        cv: Any = 5,
        tolerance: float = 0.01,
        unit: Unit = "nat",
        n_clusters: int | Literal["auto"] | None = "auto",
        joint: Literal["empirical", "smoothed"] = "empirical",
        output: Output = "membership",
        lookup: bool | Literal["auto"] = "auto",
        target_type: TargetType = "auto",
        estimator: Any = None,
        tol: float | None = None,
        max_iter: int = MAX_ITER,
        n_jobs: int | None = None,
        random_state: Seed = 0,
        memory: Any = None,
    ) -> None:
        self.classifier = classifier
        self.thresholds = thresholds
        self.scoring = scoring
        self.cv = cv
        self.tolerance = tolerance
        self.unit = unit
        self.n_clusters = n_clusters
        self.joint = joint
        self.output = output
        self.lookup = lookup
        self.target_type = target_type
        self.estimator = estimator
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.memory = memory

    @with_callbacks
    def _fit(
        self, X: Any, y: Any, sample_weight: Any, groups: Any
    ) -> tuple[Any, JointEstimate]:
        if isinstance(self.classifier, Real):
            raise TypeError(
                f"The first argument is a classifier; got {self.classifier}. "
                f"To try that threshold, pass thresholds=[{self.classifier}]."
            )
        given = check_thresholds(self.thresholds, self.unit)
        check_number("tolerance", self.tolerance)
        self._check_parameters()
        X = check_model_input(self, self.estimator, X, reset=True)
        samples = self._read_samples(X, y, sample_weight, groups, self.target_type)
        seed = draw_seed(self.random_state)
        scorer = make_scorer(self.classifier, self.scoring, samples, seed)
        splitter = search_splitter(self.cv, samples.target, groups)
        all_splits = list_splits(splitter, X, y, samples.strata, groups)
        splits = samples.among(all_splits)
        cv: int | Splits = _INNER_FOLDS
        inner_cvs = [cv] * len(splits)
        # One split is a held-out set, which says nothing of time.
        if len(splits) > 1 and keeps_time_order(splits, len(samples)):
            cv = all_splits
            inner_cvs = [
                inner_time_splits(splits, train, len(samples)) for train, _ in splits
            ]
        cache = open_cache(self.memory, self.estimator)
        context = self._init_callback_context(max_subtasks=3)
        with Progress(self, context).running() as progress:
            model, self.estimator_ = fit_model(
                self,
                samples,
                cv,
                seed,
                progress,
                cache,
                smoothed=self.joint == "smoothed",
            )
            estimate = self._estimate_joint(samples, model, seed)
            thresholds = self._grid(given, estimate)
            rows = samples.X
            if is_pairwise(self.estimator):
                rows = take_sample_columns(rows, np.flatnonzero(samples.present))
            data = rows, samples.target, samples.weights, samples.groups
            score_fold = self._worker()._score_fold
            jobs = (
                partial(
                    score_fold, *data, *split, inner, scorer, thresholds, seed, cache
                )
                for split, inner in zip(splits, inner_cvs, strict=True)
            )
            results = run_jobs(jobs, self.n_jobs)
            folds = np.array(progress.collect("fold", results, len(splits)))
            self._choose(thresholds, folds[..., 0], folds[..., 1])
            with progress.task("solve"):
                options = self._options(seed)
                served, codebook = solve_clusters(estimate, self.I_, options)
                self._keep(served, codebook)
        self._advise(estimate, self.I_, seed, is_chosen=True)
        return X, served

    def _worker(self) -> "InformationBottleneckCV":
        """Return a copy for other processes: no fit, no callbacks and no generator."""
        parameters: Any = {**self.get_params(deep=False), "cv": None, "n_jobs": 1}
        return clone(InformationBottleneckCV(**parameters))

    def _grid(self, given: int | list[float], estimate: JointEstimate) -> Floats:
        if isinstance(given, list):
            return np.unique(given)
        most = estimate.problem.joint.merged.information / nats_per(self.unit)
        shares = np.arange(1, given + 1) / given
        return shares if self.unit == "fraction" else shares * most

    def _score_fold(
        self,
        X: Any,
        target: Target,
        weights: Floats,
        groups: Indices | None,
        train: Indices,
        test: Indices,
        cv: int | Splits,
        scorer: FeatureScorer,
        thresholds: Floats,
        seed: int,
        cache: Cache | None,
    ) -> list[tuple[float, int]]:
        """Return the score and the width at each threshold."""
        y = target.y
        train_groups = None
        if groups is not None and np.ptp(groups[train]):
            train_groups = groups[train]
        X = take_sample_columns(X, train) if is_pairwise(self.estimator) else X
        samples = self._read_samples(
            take(X, train), y[train], weights[train], train_groups, target.settled_type
        )
        # The fit on all the samples has warned of what a fold could warn of.
        samples = replace(samples, is_fold=True)
        smoothed = self.joint == "smoothed"
        model, _ = fit_model(
            self, samples, cv, seed, Progress(), cache, smoothed=smoothed
        )
        estimate = self._estimate_joint(samples, model, seed)
        posteriors: dict[bool, tuple[Posteriors, Posteriors]] = {}
        # The number of a cluster is a name, which the classifier reads as a category.
        output = "onehot" if self.output == "ordinal" else self.output
        results = []
        for threshold in thresholds:
            served, codebook = solve_clusters(estimate, threshold, self._options(seed))
            # P(Y|x) depends on the threshold only by whether rows are looked up.
            looks_up = served.lookup is not None
            if looks_up not in posteriors:
                posteriors[looks_up] = (
                    served.training_posteriors(slice(None)),
                    served.predictor.posteriors(take(X, test)),
                )
            known, new = (
                codebook.features(part, output) for part in posteriors[looks_up]
            )
            fitted = scorer.fit(known, y[train], weights[train], train_groups)
            score = scorer.score(fitted, new, y[test], weights[test])
            results.append((score, codebook.solution.n_clusters))
        return results

    def _choose(self, thresholds: Floats, scores: Floats, widths: Floats) -> None:
        if not np.isfinite(scores).all():
            raise ValueError(
                f"scoring={self.scoring!r} is not finite on some folds, so no "
                "threshold can be chosen. Use fewer folds, each with every class."
            )
        means = scores.mean(axis=0)
        self.I_ = float(thresholds[np.argmax(means >= means.max() - self.tolerance)])
        self.cv_results_ = {
            "I": thresholds,
            "mean_test_score": means,
            "std_test_score": scores.std(axis=0),
            "rank_test_score": rankdata(-means, method="min"),
            "mean_n_clusters": widths.mean(axis=0),
            **{f"split{fold}_test_score": row for fold, row in enumerate(scores)},
        }
