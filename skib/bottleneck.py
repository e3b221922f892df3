"""The information bottleneck as a transformer of labelled samples."""

from typing import Any, Literal

from sklearn.callback import with_callbacks

from skib._clusters.joint import JointEstimate
from skib._clusters.width import solve_clusters
from skib._crossfit.cache import open_cache
from skib._data.folds.splits import read_cv
from skib._data.targets import TargetType
from skib._estimators.base_bottleneck import BaseBottleneck, Output
from skib._estimators.modelling import check_model_input, fit_model
from skib._solver.threshold import MAX_ITER
from skib._utils.checks import Seed, check_threshold, draw_seed
from skib._utils.information import Unit
from skib._utils.progress import Progress


class InformationBottleneck(BaseBottleneck):
    """Compress rows to a few soft clusters T that keep I(T;Y) >= I.

    A fit builds a joint table of rows and labels, and GAS finds clusters of a low rate
    I(X;T): the least there is, where rows determine labels. A served row gets P(Y|x)
    from a model, and from that its memberships. X may be an array, a frame or a sparse
    matrix, of numbers, text, categories, booleans and dates, with missing values.

    Parameters
    ----------
    I : float or None, default=0.5
        The relevance I(T;Y) to keep, on the table that is solved. If it is out of
        reach, the fit warns and keeps the most that `n_clusters` allows. None asks for
        the most, with no warning.
    unit : {"nat", "bit", "fraction"}, default="nat"
        The unit of `I`. "fraction" is a share of `max_relevance_`. Results are in
        bits for "bit", and else in nats, but for the two that are always in nats.
    n_clusters : int or "auto", default="auto"
        The most columns to return. With "auto", or None, the threshold sets the width,
        and one that is out of reach of the empirical joint gives at most as many
        columns as classes.
    joint : {"empirical", "smoothed"}, default="empirical"
        "empirical" makes each distinct row a symbol, with its labels as counted.
        "smoothed" solves the table of calibrated out-of-sample P(Y|x), so that the
        threshold holds on new rows.
    output : {"membership", "onehot", "ordinal", "divergence"}, default="membership"
        P(T|x); an indicator of the likeliest cluster; its number, in one column; or
        KL(P(Y|x) || P(Y|t)) for each cluster. If one cluster is the likeliest for
        nearly all rows, as with a rare class and a low threshold, "onehot" and
        "ordinal" mark the cluster with the largest P(t|x) / P(t).
    lookup : "auto" or bool, default="auto"
        Whether a served row that equals a training row gets that row's exact P(T|x),
        which follows from its training labels. "auto" does so only where that changes
        little: if the model nearly determines the label out of fold, or if rows have
        enough separate observations to predict as well as the model. True needs the
        empirical joint.
    target_type : {"auto", "classes", "continuous", "unclipped"}, default="auto"
        "auto" takes floats that are not all whole for continuous. A continuous y is
        cut into about 32 bins by its quantiles, and the columns follow its order.
        A few wild values, such as 9999, are clipped with a warning. "unclipped" is
        "continuous" without that.
    estimator : classifier, regressor or None, default=None
        The model of P(Y|x). None is a `BlendedClassifier`, or for a continuous y a
        `BlendedRegressor`. Any other gets X as it was given, and is calibrated on its
        out-of-fold predictions. A classifier needs `predict_proba`. A frozen one is
        not fitted again, so it must not have seen these samples.
    cv : int, splitter or iterable of splits, default=5
        The folds that keep each sample's label from its own P(Y|x). The default model
        joins them into fewer, to save time.
    tol : float or None, default=None
        GAS stops when it gains less, in nats. None is 1e-3 if most rows determine
        their label, as converging further would merge classes, and else 1e-7.
    max_iter : int, default=10000
        The most iterations of GAS.
    n_jobs : int or None, default=None
        The jobs that fit and apply the model of P(Y|x).
    random_state : int, RandomState, Generator or None, default=0
        Seeds the folds, the model and the solver.
    memory : str, path, joblib.Memory or None, default=None
        A folder in which to cache the model of P(Y|x). A search over `I`, `n_clusters`
        or `output` then fits that model once for each training set. With
        ``random_state=None``, the first model that was fitted is used again. An edit to
        the code of your own `estimator` fits it anew.

    Attributes
    ----------
    model_relevance_ : float
        The log loss that the model saves over a constant guess, out of fold and in
        nats. For a continuous y it is -log(1 - R^2) / 2.
    linear_relevance_ : float
        The same for a default logistic or linear regression on the features, which
        tells what a pipeline gets on new rows. "ordinal" is read as "onehot".
    rate_ : float
        I(X;T) on the table that was solved.
    relevance_ : float
        I(T;Y) on that table.
    max_relevance_ : float
        I(X;Y) of that table.
    held_out_relevance_ : float
        I(T;Y) of one cluster drawn from the out-of-fold memberships, which estimates
        `score` on new rows. On noisy data it is far under `linear_relevance_`.
    n_clusters_ : int
        The number of clusters. Each has an output column, unless that is "ordinal".
    lookup_ : bool
        Whether training rows are looked up. If not, every row goes through the model.
    classes_ : ndarray of shape (n_classes,)
        The labels, in the order of the decoder's columns. For a continuous y, its mean
        in each bin.
    target_type_ : {"classes", "continuous"}
        What y was taken for.
    bin_edges_ : ndarray of shape (n_classes + 1,), or None
        The bounds of the bins of a continuous y.
    solution_ : Solution
        Its encoder has a row per distinct training row, in order of appearance, or
        per cell of the smoothed joint.
    n_iter_ : int
        The iterations that GAS took.
    estimator_ : classifier or regressor
        The fitted model of P(Y|x).
    n_features_in_ : int
        The number of input columns.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    See Also
    --------
    InformationBottleneckCV : Chooses the threshold by cross-validation.
    EmbeddingBottleneck : Fewer columns for many classes, or for several targets.
    ColumnBottleneck : Readable bins for each column on its own.
    solve : The same problem for a table of counts.

    References
    ----------
    .. [1] N. Tishby, F. C. Pereira and W. Bialek, "The information bottleneck
       method", 1999. arXiv:physics/0004057.
    .. [2] L. Chen et al., "Information Bottleneck Revisited: Posterior Probability
       Perspective with Optimal Transport", 2023. arXiv:2308.11296.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skib import InformationBottleneck
    >>> X, y = load_iris(return_X_y=True)
    >>> bottleneck = InformationBottleneck(I=0.5).fit(X, y)
    >>> round(bottleneck.rate_, 6), round(bottleneck.relevance_, 6)
    (0.5, 0.5)
    >>> bottleneck.transform(X).shape
    (150, 3)
    """

    def __init__(
        self,
        I: float | None = 0.5,
        *,
        unit: Unit = "nat",
        n_clusters: int | Literal["auto"] | None = "auto",
        joint: Literal["empirical", "smoothed"] = "empirical",
        output: Output = "membership",
        lookup: bool | Literal["auto"] = "auto",
        target_type: TargetType = "auto",
        estimator: Any = None,
        cv: Any = 5,
        tol: float | None = None,
        max_iter: int = MAX_ITER,
        n_jobs: int | None = None,
        random_state: Seed = 0,
        memory: Any = None,
    ) -> None:
        self.I = I
        self.unit = unit
        self.n_clusters = n_clusters
        self.joint = joint
        self.output = output
        self.lookup = lookup
        self.target_type = target_type
        self.estimator = estimator
        self.cv = cv
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.memory = memory

    @with_callbacks
    def _fit(
        self, X: Any, y: Any, sample_weight: Any, groups: Any
    ) -> tuple[Any, JointEstimate]:
        check_threshold(self.I, self.unit, optional=True)
        self._check_parameters()
        X = check_model_input(self, self.estimator, X, reset=True)
        samples = self._read_samples(X, y, sample_weight, groups, self.target_type)
        cv = read_cv(self.cv, X, y, samples.strata, groups)
        seed, smoothed = draw_seed(self.random_state), self.joint == "smoothed"
        cache = open_cache(self.memory, self.estimator)
        context = self._init_callback_context(max_subtasks=2)
        with Progress(self, context).running() as progress:
            # Cross-fit P(Y|x), build the joint table from it, and solve that table.
            model, self.estimator_ = fit_model(
                self, samples, cv, seed, progress, cache, smoothed=smoothed
            )
            estimate = self._estimate_joint(samples, model, seed)
            with progress.task("solve"):
                served, codebook = solve_clusters(estimate, self.I, self._options(seed))
                self._keep(served, codebook)
        self._advise(estimate, self.I, seed)
        return X, served
