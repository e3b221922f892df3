"""The fewest columns from which a linear model reads one target or several."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import ClassNamePrefixFeaturesOutMixin
from sklearn.callback import CallbackSupportMixin, with_callbacks
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skib._blend.tuning import FEW_CLASSES
from skib._crossfit.cache import open_cache
from skib._crossfit.given import refuse_unmatched_classes
from skib._crossfit.metadata import is_prefit
from skib._crossfit.target_model import (
    HeldOut,
    OutOfFold,
    TargetModel,
    hold_out,
    join_targets,
    stack_outputs,
)
from skib._data.folds.splits import check_fold_count, read_cv
from skib._data.samples import read_samples
from skib._data.several_targets import TargetTable, read_targets
from skib._data.tables import n_rows, row_batches
from skib._data.targets import TargetType
from skib._embedding.relevance import loss_totals, nats_saved
from skib._embedding.search import Search, search_width
from skib._embedding.stack import Stack
from skib._estimators.base import SupervisedTransformer, serve_in_batches, warn_if_short
from skib._estimators.modelling import (
    check_model_input,
    fit_model,
    is_blended,
    with_input_tags,
)
from skib._estimators.summary import rows_of_output
from skib._utils.checks import (
    Seed,
    check_count,
    check_threshold,
    check_weights,
    draw_seed,
)
from skib._utils.information import (
    Floats,
    Unit,
    allow_underflow,
    nats_per,
    to_nats,
)
from skib._utils.progress import Progress


class EmbeddingBottleneck(
    CallbackSupportMixin, ClassNamePrefixFeaturesOutMixin, SupervisedTransformer
):
    """Compress rows to the fewest columns from which a linear model reads `I`.

    A model predicts P(Y|x). Each row then gets the point z that minimises
    KL(P(Y|x) || softmax(W z + b)), for a decoder (W, b) that is fitted to out-of-fold
    predictions. Several targets share z, and their losses add up. A number's loss is
    that of a Gaussian around its decoded mean.

    The columns are centred, uncorrelated and in order of importance, and need no
    scaler. Two classes give one column: the calibrated log odds, shifted and scaled.

    X is as for `InformationBottleneck`. y may have a column for each of several
    targets, in an array, a frame or a sparse matrix. A missing entry is left out for
    its target.

    Parameters
    ----------
    I : float or None, default=0.95
        The relevance to keep: the log loss that a linear model on the columns saves
        over a constant guess, summed over the targets. If the data or `n_components`
        do not allow it, the fit warns and keeps the most that it can. None asks for
        that, with no warning.
    unit : {"fraction", "nat", "bit"}, default="fraction"
        The unit of `I`. "fraction" is a share of `max_relevance_`. Results are in
        bits for "bit", and else in nats.
    n_components : int or None, default=None
        The most columns to return. There are never more than hold the predictions
        exactly: one per number, and one fewer than the classes of each other target.
    target_type : str, list or dict, default="auto"
        "classes", "continuous", or "auto", which takes a column of floats that are not
        all whole for continuous. A few wild values of a number are clipped, with a
        warning, unless it is "unclipped". A list has an entry per column of y, and a
        dict has one for some, by name.
    estimator : classifier, regressor or None, default=None
        The model of P(Y|x), as for `InformationBottleneck`. Each target gets a clone.
        None is a `BlendedClassifier` for classes and a `BlendedRegressor` for a number.
    cv : int, splitter or iterable of splits, default=5
        The folds that keep each sample's labels from its own predictions. A splitter
        of scikit-learn's that stratifies does so by the first target.
    memory : str, path, joblib.Memory or None, default=None
        Where to cache the fitted models, as for `InformationBottleneck`.
    n_jobs : int or None, default=None
        The jobs that fit and apply the model of P(Y|x).
    random_state : int, RandomState, Generator or None, default=0
        Seeds the folds and the model.

    Attributes
    ----------
    n_components_ : int
        The number of output columns.
    relevance_ : float
        What the columns keep on new rows, as estimated out of fold.
    max_relevance_ : float
        What the model's own predictions keep, estimated in the same way.
    curve_ : dict of ndarray
        Each "n_components" that was tried, in rising order, and its "relevance". The
        last holds the predictions exactly.
    estimator_ : classifier or regressor
        The fitted model of P(Y|x). With several targets, this and the next two are
        lists with an entry per target.
    target_type_ : {"classes", "continuous"}
        What y was taken for.
    classes_ : ndarray of shape (n_classes,), or None
        The labels, or None for a number.
    n_features_in_ : int
        The number of input columns.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    See Also
    --------
    InformationBottleneck : Soft clusters of rows, with the least rate I(X;T).
    CurveDisplay : Draws the relevance against the width.

    References
    ----------
    .. [1] A. Globerson and N. Tishby, "Sufficient Dimensionality Reduction", Journal
       of Machine Learning Research 3, 2003.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from skib import EmbeddingBottleneck
    >>> X, y = load_digits(return_X_y=True)
    >>> embedding = EmbeddingBottleneck()
    >>> embedding.fit_transform(X, y).shape
    (1797, 2)
    >>> embedding.relevance_ / embedding.max_relevance_ > 0.95
    True
    """

    estimator_: Any

    def __init__(
        self,
        I: float | None = 0.95,
        *,
        unit: Unit = "fraction",
        n_components: int | None = None,
        target_type: (
            TargetType | Sequence[TargetType] | Mapping[Any, TargetType]
        ) = "auto",
        estimator: Any = None,
        cv: Any = 5,
        memory: Any = None,
        n_jobs: int | None = None,
        random_state: Seed = 0,
    ) -> None:
        self.I = I
        self.unit = unit
        self.n_components = n_components
        self.target_type = target_type
        self.estimator = estimator
        self.cv = cv
        self.memory = memory
        self.n_jobs = n_jobs
        self.random_state = random_state

    @allow_underflow()
    def transform(self, X: Any) -> Floats:
        """Encode rows, in batches. Every row goes through the model, seen or not.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            Rows with the columns seen in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_components_)
            A row's features do not depend on the other rows.
        """
        check_is_fitted(self)
        X = self._check_served(X)
        result = np.empty((n_rows(X), self.n_components_), self._output_dtype(X))
        for rows, outputs in self._outputs(X):
            result[rows] = self._embedding(outputs)
        return result

    @allow_underflow()
    def score(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> float:
        """Return the log loss that the fitted linear decoder saves on these rows.

        It is saved over the classes' shares, or the number's mean, in training. Nothing
        is saved on a class that is new.

        Parameters
        ----------
        X, y, sample_weight
            As for `fit`.

        Returns
        -------
        float
            In the unit of `relevance_`, and summed over the targets. It is negative if
            the columns mislead.
        """
        check_is_fitted(self)
        X = self._check_served(X)
        if not n_rows(X):
            raise ValueError("X has no rows, so there is nothing to score.")
        weights = check_weights(sample_weight, n_rows(X))
        labels, encoder = self._read_labels(y, n_rows(X)), self._embedding.encoder
        totals = np.zeros((3, len(labels)))
        for rows, outputs in self._outputs(X):
            logits = encoder.stack.normalised(encoder.logits(encoder(outputs)))
            totals += loss_totals(encoder.stack, logits, labels[:, rows], weights[rows])
        return nats_saved(encoder.stack, totals) / nats_per(self._unit)

    def summary(self, feature: int | str | None = None) -> pd.DataFrame:
        """Describe what each output column says about the targets, for a report.

        Parameters
        ----------
        feature : str, int or None, default=None
            The name or position of one output column. None is for all of them.

        Returns
        -------
        DataFrame
            A row per output column, with "component" and "name". The other columns hold
            what a rise of 1 in it adds: "logit(<label>)" to a class's logit, less the
            mean over the classes, and "y_mean" to a number. With several targets, their
            names start with the target's name or position and a colon.
        """
        check_is_fitted(self)
        embedding = self._embedding
        # Shape: (n_outputs, n_components).
        slopes = embedding.encoder.decoder @ np.linalg.pinv(embedding.rotation).T
        ends = np.cumsum([len(model.baseline) for model in self._models])
        parts = [
            model.describe(part)
            for model, part in zip(self._models, np.split(slopes, ends), strict=False)
        ]
        if len(parts) > 1:
            names = self._target_names or range(len(parts))
            pairs = zip(names, parts, strict=True)
            parts = [part.add_prefix(f"{name}: ") for name, part in pairs]
        columns = {
            "component": np.arange(self.n_components_),
            "name": self.get_feature_names_out(),
        }
        summary = pd.concat([pd.DataFrame(columns), *parts], axis=1)
        return rows_of_output(summary, feature)

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    @with_callbacks
    def _fit(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> OutOfFold:
        check_threshold(self.I, self.unit, optional=True)
        check_count("n_components", self.n_components, also=(None,))
        check_fold_count(self.cv)
        X = check_model_input(self, self.estimator, X, reset=True)
        weights = check_weights(sample_weight, n_rows(X))
        table = read_targets(y, n_rows(X))
        context = self._init_callback_context(max_subtasks=len(table) + 1)
        with Progress(self, context).running() as progress:
            # Cross-fit each target, and search for the width on the predictions.
            fits = self._fit_targets(X, y, table, weights, groups, progress)
            estimators, models, held_out = map(list, zip(*fits, strict=True))
            with progress.task("solve"):
                rows = join_targets(held_out, weights)
                search = search_width(
                    _stack(models), rows, self.I, self.unit, self.n_components
                )
                self._target_names = table.names
                self._keep(estimators, models, search)
        if self.I is not None:
            most = search.max_relevance
            threshold = to_nats(self.I, self.unit, most)
            warn_if_short(
                threshold,
                search.relevance,
                most,
                self.unit,
                of="the model",
                verb="finds",
                cap="n_components",
            )
        return rows

    def _fit_transform(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> Floats:
        held_out = self._fit(X, y, sample_weight, groups)
        shape = held_out.n_given, self.n_components_
        result = np.empty(shape, self._output_dtype(X))
        for rows in row_batches(len(result), self._n_outputs):
            result[rows] = self._embedding(held_out.sample_outputs(rows))
        return result

    def _fit_targets(
        self,
        X: Any,
        y: Any,
        table: TargetTable,
        weights: Floats,
        groups: Any,
        progress: Progress,
    ) -> Iterator[tuple[Any, TargetModel, HeldOut]]:
        """Cross-fit one target at a time, on the samples that have a label for it."""
        if len(table) > 1 and self.estimator is not None and is_prefit(self.estimator):
            raise ValueError(
                f"A frozen estimator predicts one target, but y has {len(table)}. Pass "
                "an estimator that can be fitted to each, or None."
            )
        cv, seed = None, draw_seed(self.random_state)
        cache = open_cache(self.memory, self.estimator)
        for place, kind in enumerate(table.kinds(self.target_type)):
            with table.naming(place):
                column = table[place]
                if not (known_weights := weights * column.is_known).any():
                    raise ValueError(
                        "y contains only NaN or other missing labels, among the "
                        "samples with a weight. Label some, or drop this target."
                    )
                samples = read_samples(
                    X,
                    column.values,
                    known_weights,
                    groups,
                    target_type=kind,
                    any_input=not is_blended(self.estimator),
                )
                cv = cv or read_cv(self.cv, X, y, samples.strata, groups)
                # Many classes leave each few rows, so the blend gains from more folds.
                target = samples.target
                has_many = target.values is None and len(target.classes) > FEW_CLASSES
                fit, estimator = fit_model(
                    self, samples, cv, seed, progress, cache, is_thorough=has_many
                )
                if (columns := fit.predictor.class_columns) is not None:
                    refuse_unmatched_classes(estimator, columns, target.classes)
                yield estimator, *hold_out(X, weights, samples, fit, self.n_jobs)

    def _keep(
        self, estimators: list[Any], models: list[TargetModel], search: Search
    ) -> None:
        self._models, self._embedding, self._unit = models, search.embedding, self.unit
        kinds = ["continuous" if model.line else "classes" for model in models]
        classes = [None if model.line else model.classes for model in models]
        self.estimator_, self.target_type_, self.classes_ = (
            each if len(models) > 1 else each[0]
            for each in (estimators, kinds, classes)
        )
        scale, widths = nats_per(self.unit), sorted(search.curve)
        self.n_components_ = search.embedding.rotation.shape[1]
        self.relevance_ = search.relevance / scale
        self.max_relevance_ = search.max_relevance / scale
        self.curve_ = {
            "n_components": np.array(widths),
            "relevance": np.array([search.curve[width] / scale for width in widths]),
        }

    def _width_view(self) -> dict[str, Any]:
        """Return the arguments of a `CurveDisplay`."""
        widths, relevance = self.curve_["n_components"], self.curve_["relevance"]
        # The full width was not searched for. If it is far off, its line stands for it.
        is_near = (widths < widths[-1]) | (widths <= 2 * self.n_components_ + 1)
        return {
            "rate": widths[is_near],
            "relevance": relevance[is_near],
            "point": (self.n_components_, self.relevance_),
            "unit": "bit" if self._unit == "bit" else "nat",
            "max_relevance": self.max_relevance_,
        }

    def _check_served(self, X: Any) -> Any:
        estimator = self.estimator_[0] if len(self._models) > 1 else self.estimator_
        return check_model_input(self, estimator, X, reset=False)

    @property
    def _n_outputs(self) -> int:
        """The number of predictions that a row gets, for all the targets together."""
        return len(self._embedding.encoder.bias)

    def _outputs(self, X: Any) -> Iterator[tuple[slice, Floats]]:
        """Yield the stacked predictions by batch."""

        def predict(batch: Any) -> tuple[Floats, Any]:
            results = [model.predict(batch, self.n_jobs) for model in self._models]
            outputs, unfamiliar = zip(*results, strict=True)
            # A target with few labels has seen few levels, which is no fault of X.
            return stack_outputs(outputs), np.min(unfamiliar, axis=0)

        return serve_in_batches(self, X, self._n_outputs, predict)

    def _read_labels(self, y: Any, n_samples: int) -> Floats:
        """Return a row of labels for each target with outputs, NaN where missing."""
        table = read_targets(y, n_samples)
        places = table.places_of(len(self._models), self._target_names)
        labels = np.full((len(places), n_samples), np.nan)
        for row, model, place in zip(labels, self._models, places, strict=True):
            with table.naming(place):
                column = table[place]
                if column.is_known.any():
                    row[column.is_known] = model.read_labels(
                        column.values[column.is_known]
                    )
        if np.isnan(labels).all():
            raise ValueError("y contains only NaN, so there is nothing to score.")
        return labels[[len(model.baseline) > 0 for model in self._models]]

    def __sklearn_tags__(self) -> Tags:
        tags = with_input_tags(super().__sklearn_tags__(), self.estimator)
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        tags.target_tags.multi_output = True
        return tags


def _stack(models: list[TargetModel]) -> Stack:
    baselines = [model.baseline for model in models]
    sizes = tuple(len(baseline) for baseline in baselines if len(baseline))
    return Stack(sizes, np.concatenate(baselines))
