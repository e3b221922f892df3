"""Fit a classifier of the user's as the model of P(Y|x)."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import clone
from sklearn.dummy import DummyClassifier
from sklearn.pipeline import Pipeline
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import has_fit_parameter

from skib._data.samples import Samples
from skib._data.splits import Folds
from skib._data.tables import take
from skib._information import Floats, Indices
from skib._progress import Progress


def seeded_clone(estimator: Any, seed: int) -> Any:
    """Clone an estimator, and give `seed` to each part of it that has none."""
    copy = clone(estimator)
    unseeded = [
        name
        for name, value in copy.get_params().items()
        if name.rpartition("__")[2] == "random_state" and value is None
    ]
    return copy.set_params(**dict.fromkeys(unseeded, seed))


def _weight_arguments(estimator: Any) -> list[str]:
    """Return the arguments of `fit` that take weights, if its last step takes them."""
    if not isinstance(estimator, Pipeline):
        takes_weights = has_fit_parameter(estimator, "sample_weight")
        return ["sample_weight"] if takes_weights else []
    steps = [(name, step) for name, step in estimator.steps if hasattr(step, "fit")]
    if not _weight_arguments(steps[-1][1]):
        return []
    return [f"{name}__{own}" for name, step in steps for own in _weight_arguments(step)]


def fit_weighted(estimator: Any, X: Any, y: Any, weights: Floats) -> Any:
    """Fit a clone, with the weights unless they are all 1."""
    names = []
    if (weights != 1).any() and not (names := _weight_arguments(estimator)):
        warnings.warn(
            f"{type(estimator).__name__} takes no sample_weight, so it is fitted "
            "without. Use a classifier that does, or repeat the samples.",
            UserWarning,
            stacklevel=2,
        )
    if len(pd.unique(y)) == 1:
        # Many classifiers refuse one class, which a fold of a small sample can have.
        return DummyClassifier().fit(X, y)
    with config_context(enable_metadata_routing=False):
        return clone(estimator).fit(X, y, **dict.fromkeys(names, weights))


def class_scores(estimator: Any, X: Any, classes: Any) -> Floats:
    """Return `predict_proba` with a column for each of `classes`, seen or not."""
    predicted = np.asarray(estimator.predict_proba(X))
    if not (np.isfinite(predicted).all() and (predicted >= 0).all()):
        raise ValueError(
            f"{type(estimator).__name__}.predict_proba returned NaN, infinite or "
            "negative values. Check its input, or pass another estimator."
        )
    scores = np.zeros((len(predicted), len(classes)), dtype=np.float32)
    scores[:, pd.Index(classes).get_indexer(estimator.classes_)] = predicted
    return scores


def cross_fit(
    estimator: Any,
    samples: Samples,
    units: Indices,
    folds: Folds,
    n_jobs: int | None,
    progress: Progress,
) -> tuple[Any, Floats]:
    """Return the fit on all samples, and each unit's out-of-fold scores."""
    X, y, weights = samples.X, samples.classes[samples.labels], samples.weights
    with progress.task("estimator"):
        try:
            fitted = fit_weighted(estimator, X, y, weights)
        except (TypeError, ValueError) as error:
            error.add_note(
                "`estimator` gets X as it was given. If it cannot read X, put it in a "
                "Pipeline that prepares X, or pass estimator=None."
            )
            raise
    member = np.empty(units.max() + 1, dtype=np.intp)
    member[units] = np.arange(len(samples))
    taught = [fold for fold in range(len(folds)) if len(folds.train(fold))]
    tests = [np.flatnonzero(folds.of[member] == fold) for fold in taught]
    results = Parallel(n_jobs, return_as="generator")(
        delayed(_fold_scores)(
            estimator, X, y, weights, samples.classes, folds.train(fold), member[test]
        )
        for fold, test in zip(taught, tests, strict=True)
    )
    scores = np.zeros((len(member), len(samples.classes)), dtype=np.float32)
    parts = progress.collect("fold", results, len(tests))
    for test, part in zip(tests, parts, strict=True):
        scores[test] = part
    return fitted, scores


def _fold_scores(
    estimator: Any,
    X: Any,
    y: Any,
    weights: Floats,
    classes: Any,
    train: Indices,
    test: Indices,
) -> Floats:
    fitted = fit_weighted(estimator, take(X, train), y[train], weights[train])
    return class_scores(fitted, take(X, test), classes)
