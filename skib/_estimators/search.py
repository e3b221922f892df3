"""Choose the threshold by cross-validation, with one model of P(Y|x) per fold."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import rankdata
from sklearn import config_context
from sklearn.base import clone
from sklearn.callback import with_callbacks
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import check_scoring
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.parallel import Parallel, delayed

from skib._checks import Seed, check_number, check_thresholds, check_weights
from skib._data.labels import as_vector, check_labels
from skib._data.samples import Samples, read_samples
from skib._data.splits import list_splits, search_splitter
from skib._data.tables import take
from skib._estimators.base import check_input
from skib._estimators.base_bottleneck import BaseBottleneck, Output
from skib._estimators.evidence import Evidence
from skib._information import Floats, Indices, Unit, nats_per
from skib._model.given import fit_weighted, seeded_clone
from skib._progress import Progress
from skib._solver.threshold import MAX_ITER

_INNER_FOLDS = 5


class InformationBottleneckCV(BaseBottleneck):
    """An `InformationBottleneck` at the smallest threshold that scores near the best.

    The scores are those of a grid search over `I`, but the model of P(Y|x), which
    does not depend on `I`, is fitted only once per fold.

    Parameters
    ----------
    classifier : classifier or None, default=None
        Scored on the features at each threshold. None is a scaled logistic regression.
    thresholds : int or array-like, default=10
        The thresholds to try, in `unit`. An integer asks for that many, evenly spaced
        up to I(X;Y). One that is out of reach keeps the most that it can.
    scoring : str, callable or None, default=None
        One scikit-learn scorer. None is the classifier's own `score`.
    cv : int, splitter or iterable of splits, default=5
        The folds of the search. An integer gives stratified folds, which keep groups
        whole. Within each, samples are cross-fitted as with ``cv=5`` in
        `InformationBottleneck`.
    tolerance : float, default=0.01
        How far below the best mean score the chosen threshold's may be.
    unit, n_clusters, joint, output, estimator, tol, max_iter, random_state
        As for `InformationBottleneck`.
    n_jobs : int or None, default=None
        The folds to run at once.

    Attributes
    ----------
    I_ : float
        The chosen threshold, in `unit`.
    cv_results_ : dict of ndarray
        By rising threshold: "I", "mean_test_score", "std_test_score",
        "rank_test_score", "mean_n_clusters" and each "split<k>_test_score".
    rate_, relevance_, max_relevance_, n_clusters_, classes_, solution_, n_iter_, \\
estimator_, n_features_in_, feature_names_in_
        As for `InformationBottleneck`, from the refit on all samples.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skib import InformationBottleneckCV
    >>> X, y = load_iris(return_X_y=True)
    >>> search = InformationBottleneckCV(thresholds=[0.2, 1.0], random_state=0)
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
        estimator: Any = None,
        tol: float | None = None,
        max_iter: int = MAX_ITER,
        n_jobs: int | None = None,
        random_state: Seed = None,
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
        self.estimator = estimator
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state

    @with_callbacks
    def _fit(
        self, X: Any, y: Any, sample_weight: Any, groups: Any
    ) -> tuple[Any, Samples, Evidence]:
        given = check_thresholds(self.thresholds, self.unit)
        check_number("tolerance", self.tolerance)
        self._check_parameters()
        if isinstance(self.scoring, list | tuple | set | dict):
            raise ValueError("scoring must be one scorer, as it picks the threshold.")
        table = check_input(self, X, reset=True)
        samples = read_samples(table, y, sample_weight, groups)
        labels, classes = check_labels(y, table.shape[0])
        weights = check_weights(sample_weight, len(labels))
        groups = None if groups is None else np.asarray(as_vector(groups, "groups"))
        splits = list_splits(search_splitter(self.cv, labels, groups), table, y, groups)
        seed = self._seed()
        context = self._init_callback_context(max_subtasks=4)
        with Progress(self, context).running() as progress:
            evidence = self._gather(samples, _INNER_FOLDS, seed, progress)
            thresholds = self._grid(given, evidence)
            # Workers get the parameters alone, without callbacks or an earlier fit.
            score_fold = clone(self).set_callbacks()._score_fold
            data = (table, classes[labels], weights, groups)
            results = Parallel(self.n_jobs, return_as="generator")(
                delayed(score_fold)(*data, train, test, thresholds, seed)
                for train, test in splits
            )
            folds = np.array(progress.collect("fold", results, len(splits)))
            self._choose(thresholds, folds[..., 0], folds[..., 1])
            with progress.task("solve"):
                self._keep(evidence, self._solve(evidence, self.I_, seed))
        return table, samples, evidence

    def _grid(self, given: int | list[float], evidence: Evidence) -> Floats:
        if isinstance(given, list):
            return np.unique(given)
        most = evidence.joint.merged.information / nats_per(self.unit)
        shares = np.arange(1, given + 1) / given
        return shares if self.unit == "fraction" else shares * most

    def _score_fold(
        self,
        X: Any,
        y: Any,
        weights: Floats,
        groups: Any,
        train: Indices,
        test: Indices,
        thresholds: Floats,
        seed: int,
    ) -> list[tuple[float, int]]:
        """Return the score and the width at each threshold."""
        train, test = train[weights[train] > 0], test[weights[test] > 0]
        own_groups = None if groups is None else groups[train]
        if own_groups is not None and (own_groups == own_groups[0]).all():
            own_groups = None
        samples = read_samples(take(X, train), y[train], weights[train], own_groups)
        evidence = self._gather(samples, _INNER_FOLDS, seed, Progress())
        beliefs = evidence.beliefs(slice(None)), evidence.reader.beliefs(take(X, test))
        classifier = self.classifier
        if classifier is None:
            classifier = make_pipeline(
                StandardScaler(), LogisticRegression(max_iter=1000)
            )
        classifier = seeded_clone(classifier, seed)
        scorer = check_scoring(classifier, self.scoring)
        is_weighted = (weights[test] != 1).any()
        weighted = {"sample_weight": weights[test]} if is_weighted else {}
        results = []
        for threshold in thresholds:
            codebook = self._solve(evidence, threshold, seed)
            known, new = (codebook.features(part, self.output) for part in beliefs)
            fitted = fit_weighted(classifier, known, y[train], weights[train])
            with config_context(enable_metadata_routing=False):
                score = scorer(fitted, new, y[test], **weighted)
            results.append((score, known.shape[1]))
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
