"""A classifier or a regressor of the user's as the model of P(Y|x)."""

from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import is_classifier
from sklearn.dummy import DummyClassifier
from sklearn.utils import check_array

from skib._crossfit.metadata import (
    fit_clone,
    is_pairwise,
    is_prefit,
    names_labels,
    warn_if_weights_are_lost,
)
from skib._data.cells.levels import index_levels
from skib._data.folds.deal import Folds
from skib._data.folds.merged import MergedSamples
from skib._data.samples import Samples
from skib._data.tables import n_rows, row_batches, take
from skib._data.targets import Target
from skib._utils.information import Floats, Indices
from skib._utils.parallel import Job, run_jobs
from skib._utils.progress import Progress


def predict_given(estimator: Any, class_columns: Indices | None, X: Any) -> Floats:
    """Return each row's mean, or a score for each class of y, seen or not."""
    if class_columns is None:
        predicted = np.asarray(estimator.predict(X), dtype=np.float64).ravel()
        is_valid, fault = np.isfinite(predicted), "predict returned NaN or infinite"
    else:
        require_probabilities(estimator)
        predicted = np.asarray(estimator.predict_proba(X))
        is_valid = np.isfinite(predicted) & (predicted >= 0)
        fault = "predict_proba returned NaN, infinite or negative"
    if not is_valid.all():
        raise ValueError(
            f"{type(estimator).__name__}.{fault} values. Check its input, or pass "
            "another estimator."
        )
    if class_columns is None:
        return predicted
    return predicted[:, class_columns].astype(np.float32) * (class_columns >= 0)


def sample_columns(estimator: Any, samples: Samples) -> Indices | None:
    """Return the columns of a precomputed matrix whose samples have a weight.

    None means all columns.
    """
    if samples.present.all() or not is_pairwise(estimator) or is_prefit(estimator):
        return None
    return np.flatnonzero(samples.present)


def take_sample_columns(X: Any, columns: Indices | None) -> Any:
    """Return some columns of a precomputed matrix, or for None, X as it is."""
    return X if columns is None else check_array(X, "csr")[:, columns]


def require_regressor(name: str, estimator: Any) -> None:
    """Refuse a classifier, or something that cannot predict, for a continuous y."""
    has_tags = hasattr(estimator, "__sklearn_tags__")
    if not hasattr(estimator, "predict") or (has_tags and is_classifier(estimator)):
        raise ValueError(
            f"{name} must be a regressor, as y is continuous; got {estimator!r}. If y "
            'holds classes, pass target_type="classes".'
        )


def require_probabilities(classifier: Any) -> None:
    """Refuse a classifier that gives no probabilities."""
    if not hasattr(classifier, "predict_proba"):
        raise ValueError(
            f"estimator must be a classifier with predict_proba; got {classifier!r}. "
            "Wrap it in CalibratedClassifierCV, or pass None. If y is a number and not "
            'a class, pass target_type="continuous".'
        )


def refuse_unmatched_classes(
    estimator: Any, columns: Indices, classes: NDArray[Any]
) -> None:
    """Raise if a prefit classifier predicts a class that y does not have."""
    if len(unmatched := np.delete(estimator.classes_, columns[columns >= 0])):
        raise ValueError(
            f"estimator predicts the classes {unmatched[:10].tolist()}, which are not "
            f"among those of y, {classes[:10].tolist()}. Give y the labels that it was "
            "trained on, with a sample of each."
        )


def cross_fit_given(
    estimator: Any,
    samples: Samples,
    folds: Folds,
    merged: MergedSamples,
    n_jobs: int | None,
    progress: Progress,
) -> tuple[Any, Indices | None, Floats]:
    """Return the fit on all samples, its class columns, and out-of-fold predictions.

    There is a prediction for each merged sample. A prefit estimator is taken to have
    seen none of the samples.
    """
    if is_prefit(estimator):
        with progress.task("model"):
            model = estimator, _class_columns(estimator, samples.target)
            return *model, predict_in_batches(*model, take(samples.X, merged.firsts))
    warn_if_weights_are_lost(estimator, samples.weights)
    X = take_sample_columns(samples.X, sample_columns(estimator, samples))
    data, merged_folds = (X, samples.target, samples.groups), merged.folds.of
    numbers = np.unique(merged_folds[merged.is_predicted])
    tests = [np.flatnonzero(merged_folds == fold) for fold in numbers]
    fold_job = partial(_predict_fold, estimator, *data, samples.weights, folds)
    jobs: list[Job[Any]] = [partial(_fit_all, estimator, *data, samples.weights)]
    for fold, test in zip(numbers, tests, strict=True):
        jobs.append(partial(fold_job, fold, merged.firsts[test]))
    with progress.task("model", 2) as steps, closing(run_jobs(jobs, n_jobs)) as results:
        with steps.task("estimator"):
            fitted, columns = next(results)
        parts = steps.collect("fold", results, len(tests))
    if samples.target.values is None:
        predictions = np.tile(samples.prior.astype(np.float32), (len(merged_folds), 1))
    else:
        predictions = np.full(len(merged_folds), samples.target.values[0])
    for test, part in zip(tests, parts, strict=True):
        predictions[test] = part
    return fitted, columns, predictions


def _fit_all(
    estimator: Any, X: Any, target: Target, groups: Indices | None, weights: Floats
) -> tuple[Any, Indices | None]:
    """Fit the model for new rows. It comes first, so it meets any fault in X."""
    try:
        return fit_given(estimator, X, target, groups, weights)
    except (TypeError, ValueError) as error:
        error.add_note(
            "`estimator` gets X as it was given. If it cannot read X, put it in a "
            "Pipeline that prepares X, or pass estimator=None."
        )
        raise


def fit_given(
    estimator: Any, X: Any, target: Target, groups: Indices | None, weights: Floats
) -> tuple[Any, Indices | None]:
    """Fit a clone on samples that may lack some classes. Also return its columns."""
    used, codes = np.unique(target.labels, return_inverse=True)
    if target.values is None and len(used) == 1:
        # Many classifiers refuse one class, which a fold of a small sample can have.
        return DummyClassifier().fit(X, target.y), columns_by_class(
            used, len(target.classes)
        )
    try:
        fitted = fit_clone(estimator, X, target.y, weights, groups)
    except ValueError as error:
        # XGBoost takes only the labels 0, 1, ... Other numbers must not be tried if a
        # parameter names the labels, as it would then apply to other classes.
        is_numbered = target.classes[used].tolist() == list(range(len(used)))
        if (
            target.values is not None
            or is_numbered
            or names_labels(estimator, target.classes)
        ):
            raise
        try:
            fitted = fit_clone(estimator, X, codes, weights, groups)
        except ValueError:
            raise error from None
        return fitted, columns_by_class(used, len(target.classes))
    return fitted, _class_columns(fitted, target)


def _class_columns(fitted: Any, target: Target) -> Indices | None:
    """Return the column of `predict_proba` that holds each class of y, or -1."""
    if target.values is not None:
        return None
    if not hasattr(fitted, "classes_"):
        raise ValueError(
            f"{type(fitted).__name__} has no classes_, so its probabilities cannot be "
            "matched to y. Give it that attribute, or if it is frozen, fit it first."
        )
    places = index_levels(target.classes)[0].find(np.asarray(fitted.classes_))
    return columns_by_class(places, len(target.classes))


def _predict_fold(
    estimator: Any,
    X: Any,
    target: Target,
    groups: Indices | None,
    weights: Floats,
    folds: Folds,
    fold: int,
    test: Indices,
) -> Floats:
    """Fit a clone of the estimator on a fold's training samples, and predict others."""
    train, weights = folds.training_set(fold, weights)
    groups = None if groups is None else groups[train]
    known, new = take(X, train), take(X, test)
    if is_pairwise(estimator):
        known, new = take_sample_columns(known, train), take_sample_columns(new, train)
    model = fit_given(estimator, known, target.take(train), groups, weights)
    return predict_in_batches(*model, new)


def predict_in_batches(estimator: Any, columns: Indices | None, X: Any) -> Floats:
    """Call `predict_given` on a few rows at a time, to bound the memory."""
    batches = row_batches(n_rows(X), 1 if columns is None else len(columns))
    parts = [predict_given(estimator, columns, take(X, rows)) for rows in batches]
    return np.concatenate(parts)


def columns_by_class(places: Indices, n_classes: int) -> Indices:
    """Return each class's column, given each column's class. Both use -1 for none."""
    columns = np.full(n_classes + 1, -1)
    columns[places] = np.arange(len(places))
    return columns[:-1]
