"""The default model, as a classifier and as a regressor of its own."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.exceptions import DataConversionWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skib._blend.fit import MEMBERS
from skib._blend.model import BlendOptions, FittedBlend, fit_table
from skib._data.folds.merged import merge_samples, sample_folds
from skib._data.folds.splits import check_fold_count, read_cv
from skib._data.samples import Samples, read_samples
from skib._data.tables import check_table
from skib._estimators.base import all_or_nothing, check_input, serve_in_batches
from skib._storage.state import PlainStateMixin
from skib._utils.checks import Seed, check_choice, draw_seed
from skib._utils.information import Floats, Indices, allow_underflow
from skib._utils.progress import Progress
from skib._utils.warnings import warn


class BaseBlended(PlainStateMixin, BaseEstimator):
    """Fits the blend on any table, and predicts in batches."""

    __metadata_request__fit: ClassVar = {"groups": True}

    def __init__(
        self,
        members: Literal["auto"] | Sequence[str] = "auto",
        *,
        integer_codes: bool = True,
        cv: Any = 5,
        n_jobs: int | None = None,
        random_state: Seed = 0,
    ) -> None:
        self.members = members
        self.integer_codes = integer_codes
        self.cv = cv
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit the members, and weigh them by their out-of-sample predictions.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            Numbers, text, categories, booleans and dates. Values may be missing.
        y : array-like of shape (n_samples,)
            The target.
        sample_weight : array-like of shape (n_samples,), default=None
            What each sample counts for.
        groups : array-like of shape (n_samples,), default=None
            The members are judged on groups that they have not seen.

        Returns
        -------
        self
            Fitted. If the fit fails, the estimator is left as it was.
        """
        check_fold_count(self.cv)
        if getattr(y, "ndim", 1) == 2 and y.shape[1] == 1:
            warn(
                "A column-vector y was passed when a 1d array was expected. Ravel it.",
                DataConversionWarning,
            )
        with all_or_nothing(self):
            table = check_table(X)
            samples = self._read_samples(table, y, sample_weight, groups)
            samples.warn_of_ids()
            cv = read_cv(self.cv, table, y, samples.strata, groups)
            # Separate streams, so that dealing the folds cannot reorder the samples.
            rng = np.random.default_rng(draw_seed(self.random_state))
            fold_rng, order_rng = rng.spawn(2)
            options = self._options()
            merged = merge_samples(
                samples, sample_folds(samples, cv, fold_rng), order_rng
            )
            fitted, _ = fit_table(
                options, samples, merged, False, self.n_jobs, Progress()
            )
            return self._keep(fitted, samples)

    @property
    def integer_codes_(self) -> Indices:
        """The positions of the columns of whole numbers that were read as codes."""
        check_is_fitted(self)
        return self._model.integer_codes

    def _options(self) -> BlendOptions:
        if not isinstance(self.integer_codes, bool | np.bool_):
            raise ValueError(
                f"integer_codes must be True or False; got {self.integer_codes!r}. To "
                "make a column a code, give it a categorical dtype."
            )
        seed = draw_seed(self.random_state)
        return BlendOptions(self._check_members(), seed, bool(self.integer_codes))

    def _read_samples(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> Samples:
        raise NotImplementedError

    def _keep(self, fitted: FittedBlend, samples: Samples) -> Self:
        """Become the estimator of a blend that was fitted on these samples."""
        validate_data(self, samples.X, skip_check_array=True)
        self._model, self.weights_ = fitted, dict(fitted.blend.weights)
        if samples.target.values is None:
            self.classes_ = samples.target.classes
        return self

    def _check_members(self) -> tuple[str, ...] | None:
        if isinstance(self.members, str) and self.members == "auto":
            return None
        names = np.atleast_1d(np.array(self.members, dtype=object)).tolist()
        if not names or any(name not in MEMBERS for name in names):
            raise ValueError(
                f'members must be "auto", or some of {list(MEMBERS)}; got '
                f"{self.members!r}."
            )
        return tuple(name for name in MEMBERS if name in names)

    @allow_underflow()
    def _predict(self, X: Any, shape: tuple[int, ...]) -> Floats:
        table = check_input(self, X, reset=False)

        def predict(batch: Any) -> tuple[Floats, Any]:
            cells = self._model.read(batch)
            unfamiliar = self._model.count_unfamiliar(cells)
            return self._model.predict(cells, self.n_jobs), unfamiliar

        result = np.empty((table.shape[0], *shape))
        for rows, predicted in serve_in_batches(self, table, math.prod(shape), predict):
            result[rows] = predicted
        return result

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.string = True
        tags.input_tags.allow_nan = True
        return tags


class BlendedClassifier(ClassifierMixin, BaseBlended):
    """A few cheap classifiers, weighed and calibrated by their out-of-sample scores.

    This is the `estimator_` of an `InformationBottleneck` for classes, unless another
    is given. It takes any table that the transformer takes.

    Parameters
    ----------
    members : "auto" or sequence of str, default="auto"
        Some of "linear", "kernel", "forest" and "boosting". "auto" tries those that
        suit the size and the kind of the table. Fewer are faster and smaller.
    integer_codes : bool, default=True
        Whether a column of whole numbers may be read as codes, such as postcodes, if
        neighbouring values differ in y as much as distant ones. False keeps every
        number an amount. A categorical column is always read as levels.
    cv : int, splitter or iterable of splits, default=5
        The folds that judge the members. Folds that each train on all the others are
        joined into 3: a tiny table keeps up to 5, and a huge one gets 2. As the
        `estimator` of a bottleneck, it follows the bottleneck's folds, and an
        `EmbeddingBottleneck` of many classes keeps up to 5.
    n_jobs : int or None, default=None
        The threads to use on a large table. The result does not depend on it.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the folds and the members.

    Attributes
    ----------
    weights_ : dict of float
        Each member's share of the blend. A member with none is not stored.
    integer_codes_ : ndarray of int
        The positions of the columns of whole numbers that were read as codes.
    classes_ : ndarray of shape (n_classes,)
        The labels.
    n_features_in_ : int
        The number of input columns.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    See Also
    --------
    BlendedRegressor : The same blend for a continuous target.
    InformationBottleneck : Uses this model by default.

    References
    ----------
    .. [1] D. H. Wolpert, "Stacked generalization", Neural Networks 5(2), 1992.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skib import BlendedClassifier
    >>> X, y = load_iris(return_X_y=True)
    >>> model = BlendedClassifier(["linear", "kernel"]).fit(X, y)
    >>> sorted(model.weights_), model.predict(X[[0, 50, 100]])
    (['kernel', 'linear'], array([0, 1, 2]))
    """

    def _read_samples(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> Samples:
        samples = read_samples(X, y, sample_weight, groups, target_type="auto")
        if samples.target.values is not None:
            raise ValueError(
                "Unknown label type: y is continuous. Use BlendedRegressor, or give "
                "the classes as integers or text."
            )
        return samples

    def predict_proba(self, X: Any) -> Floats:
        """Return P(Y|x).

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            Rows with the columns seen in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            A column for each class in `classes_`.
        """
        check_is_fitted(self)
        return self._predict(X, self.classes_.shape)

    def predict(self, X: Any) -> NDArray[Any]:
        """Return the likeliest class of each row.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            Rows with the columns seen in `fit`.

        Returns
        -------
        ndarray of shape (n_samples,)
            Labels from `classes_`.
        """
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]


class BlendedRegressor(RegressorMixin, BaseBlended):
    """A few cheap regressors, weighed by their out-of-sample predictions.

    This is the `estimator_` of an `InformationBottleneck` for a continuous y, unless
    another is given. It takes any table that the transformer takes.

    Parameters
    ----------
    members, integer_codes, cv, n_jobs, random_state
        As for `BlendedClassifier`.
    target_type : {"continuous", "unclipped"}, default="continuous"
        "continuous" clips a few wild values of y, with a warning, and "unclipped" keeps
        them. As the `estimator` of a bottleneck, it follows the bottleneck's choice.

    Attributes
    ----------
    weights_, integer_codes_, n_features_in_, feature_names_in_
        As for `BlendedClassifier`.

    See Also
    --------
    BlendedClassifier : The same blend for classes.
    InformationBottleneck : Uses this model by default for a continuous target.

    References
    ----------
    .. [1] L. Breiman, "Stacked regressions", Machine Learning 24(1), 1996.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skib import BlendedRegressor
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = BlendedRegressor().fit(X[:300], y[:300])
    >>> round(model.score(X[300:], y[300:]), 1)
    0.5
    """

    def __init__(
        self,
        members: Literal["auto"] | Sequence[str] = "auto",
        *,
        target_type: Literal["continuous", "unclipped"] = "continuous",
        integer_codes: bool = True,
        cv: Any = 5,
        n_jobs: int | None = None,
        random_state: Seed = 0,
    ) -> None:
        super().__init__(
            members,
            integer_codes=integer_codes,
            cv=cv,
            n_jobs=n_jobs,
            random_state=random_state,
        )
        self.target_type = target_type

    def _read_samples(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> Samples:
        check_choice("target_type", self.target_type, ("continuous", "unclipped"))
        return read_samples(X, y, sample_weight, groups, target_type=self.target_type)

    def predict(self, X: Any) -> Floats:
        """Return the mean of y for each row.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            Rows with the columns seen in `fit`.

        Returns
        -------
        ndarray of shape (n_samples,)
            In the unit of y.
        """
        check_is_fitted(self)
        return self._predict(X, ())
