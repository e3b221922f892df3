"""A pipeline of bins or groups and a regression, as a sum with a term per column."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import linear_model
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import check_is_fitted

from skib._utils.information import Floats
from skib.category import CategoryBottleneck
from skib.column import ColumnBottleneck
from skib.export._columns import ColumnTable, column_tables

# These are matched by their exact class, as a subclass may predict in another way.
_LOGISTIC = (linear_model.LogisticRegression, linear_model.LogisticRegressionCV)
_LINEAR = (
    linear_model.ARDRegression,
    linear_model.BayesianRidge,
    linear_model.ElasticNet,
    linear_model.ElasticNetCV,
    linear_model.HuberRegressor,
    linear_model.Lars,
    linear_model.LarsCV,
    linear_model.Lasso,
    linear_model.LassoCV,
    linear_model.LassoLars,
    linear_model.LassoLarsCV,
    linear_model.LassoLarsIC,
    linear_model.LinearRegression,
    linear_model.OrthogonalMatchingPursuit,
    linear_model.OrthogonalMatchingPursuitCV,
    linear_model.QuantileRegressor,
    linear_model.Ridge,
    linear_model.RidgeCV,
    linear_model.SGDRegressor,
    linear_model.TheilSenRegressor,
)


@dataclass(frozen=True)
class AdditiveModel:
    """A prediction as the intercept plus one term for each input column.

    Attributes
    ----------
    terms : list of ndarray
        For each of the `columns`, what each row of its `outputs` adds.
    is_logistic : bool
        Whether the sum is the log odds of ``classes_[1]``, and not a predicted number.
    """

    transformer: ColumnBottleneck | CategoryBottleneck
    columns: list[ColumnTable]
    terms: list[Floats]
    intercept: float
    is_logistic: bool


def steps_of(fitted: Any) -> list[Any]:
    """Return the estimators that a row passes through, without their wrappers."""
    if isinstance(fitted, FrozenEstimator):
        return steps_of(fitted.estimator)
    if not isinstance(fitted, Pipeline):
        return [fitted]
    return [
        inner
        for _, step in fitted.steps
        # A sampler of imbalanced-learn acts only during a fit.
        if step not in (None, "passthrough") and not hasattr(step, "fit_resample")
        for inner in steps_of(step)
    ]


def additive_model(steps: list[Any]) -> AdditiveModel:
    """Read the steps of a fitted pipeline, or raise if it is no such sum."""
    _check_steps(steps)
    transformer, *scalers, regression = steps
    columns = column_tables(transformer)
    widths = [column.outputs.shape[1] for column in columns]
    for step in steps[1:]:
        _check_width(step, sum(widths))
    slopes, intercept = _coefficients(regression)
    centres = np.zeros(len(slopes))
    for scaler in scalers:
        if scaler.with_mean:
            centres = scaler.mean_
        if scaler.with_std:
            slopes = slopes / scaler.scale_
    # The centres stay out of the intercept, where a large one would cost digits.
    starts = np.cumsum(widths)[:-1]
    parts = zip(
        columns, np.split(centres, starts), np.split(slopes, starts), strict=True
    )
    terms = [(column.outputs - centre) @ slope for column, centre, slope in parts]
    if not np.isfinite(np.concatenate([[intercept], *terms])).all():
        raise ValueError(
            f"The {type(regression).__name__} has coefficients that are NaN or "
            "infinite. Fit it again, with a StandardScaler before it or more penalty."
        )
    return AdditiveModel(
        transformer, columns, terms, intercept, _is_logistic(regression)
    )


def _is_logistic(model: Any) -> bool:
    if type(model) is linear_model.SGDClassifier:
        return bool(model.loss == "log_loss")
    return type(model) in _LOGISTIC


def _check_steps(steps: list[Any]) -> None:
    names = [type(step).__name__ for step in steps]
    if not steps:
        cause = "The pipeline has no step that acts on new rows"
    elif hasattr(steps[0], "best_estimator_"):
        cause = f"A {names[0]} only holds the fitted model, as its best_estimator_"
    elif not isinstance(steps[0], ColumnBottleneck | CategoryBottleneck):
        cause = f"{names[0]} does not put each column into bins or groups"
    elif len(steps) == 1:
        cause = f"The {names[0]} has no regression after it"
    elif hasattr(steps[-1], "best_estimator_"):
        cause = f"A {names[-1]} only holds the last step, as its best_estimator_"
    elif not (_is_logistic(steps[-1]) or type(steps[-1]) in _LINEAR):
        cause = f"The last step, {names[-1]}, is no logistic or linear regression"
    elif list(map(type, steps[1:-1])) not in ([], [StandardScaler]):
        cause = f"{' and '.join(names[1:-1])} cannot stand before the regression"
    else:
        return
    raise TypeError(
        f"{cause}. Pass a pipeline of a ColumnBottleneck or a CategoryBottleneck, then "
        "at most one StandardScaler, and last a regression of scikit-learn such as "
        "LogisticRegression or Ridge."
    )


def _check_width(step: Any, width: int) -> None:
    check_is_fitted(step)
    if step.n_features_in_ != width:
        raise ValueError(
            f"The {type(step).__name__} was fitted on {step.n_features_in_} columns, "
            f"but the bins or groups give {width}. Fit the whole pipeline again."
        )


def _coefficients(regression: Any) -> tuple[Floats, float]:
    """Return the slopes and the intercept of a regression with a single output."""
    name, slopes = type(regression).__name__, regression.coef_
    if _is_logistic(regression) and len(regression.classes_) != 2:
        raise ValueError(
            f"The {name} has {len(regression.classes_)} classes, but only two can be "
            "exported. Fit a pipeline for each class against the rest."
        )
    slopes = np.atleast_2d(slopes.toarray() if sparse.issparse(slopes) else slopes)
    if len(slopes) > 1:
        raise ValueError(
            f"The {name} predicts {len(slopes)} targets, but only one can be exported. "
            "Fit a pipeline for each."
        )
    return slopes[0].astype(np.float64), float(np.ravel(regression.intercept_)[0])
