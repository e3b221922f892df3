"""An estimator of the user's, converted by skl2onnx and copied into the graph."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from onnx import ModelProto, checker
from skl2onnx import convert_sklearn
from skl2onnx.common.data_types import (
    BooleanTensorType,
    DoubleTensorType,
    FloatTensorType,
    Int64TensorType,
    StringTensorType,
)
from sklearn.base import BaseEstimator
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import (
    ExtraTreesClassifier,
    ExtraTreesRegressor,
    HistGradientBoostingClassifier,
    HistGradientBoostingRegressor,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.pipeline import Pipeline
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from skib._utils.information import Indices
from skib._utils.warnings import warn
from skib.export.onnx._graph import ML, Graph, Tensor, refuse
from skib.export.onnx._inputs import Column, as_matrix
from skib.export.onnx._nesting import copy_into
from skib.export.onnx._trial import Trial, open_session

_TYPES = {
    np.dtype(bool): BooleanTensorType,
    np.dtype(np.float32): FloatTensorType,
    np.dtype(np.float64): DoubleTensorType,
    np.dtype(object): StringTensorType,
}
# The operators of the domain ai.onnx.ml that do no arithmetic in float32.
_EXACT_OPERATORS = {"ArrayFeatureExtractor", "LabelEncoder", "OneHotEncoder"}
_TREES = (
    *(DecisionTreeClassifier, ExtraTreesClassifier, RandomForestClassifier),
    *(DecisionTreeRegressor, ExtraTreesRegressor, RandomForestRegressor),
)
_COMPARE = "Compare the outputs on your own rows, or fit with estimator=None."


def given_predictions(
    estimator: BaseEstimator, class_columns: Indices | None, columns: list[Column]
) -> Tensor:
    """Translate `skib._crossfit.given.predict_given`. A mean of y is a column."""
    graph = columns[0].tensor.graph
    steps = _steps(estimator)
    if isinstance(steps[0], ColumnTransformer) or _are_mixed(columns):
        inputs = [_alone(column) for column in columns]
    else:
        inputs = [_joined(columns)]
    _warn_of_rounded_splits(steps[-1])
    if len(steps) > 1:
        prepared = _embed(graph, _pipeline(steps[:-1]), "transform", inputs)[0]
        width: Any = getattr(steps[-1], "n_features_in_", None)
        inputs = [Column("X", prepared, 0, width, is_input=False)]
    method = "predict" if class_columns is None else "predict_proba"
    outputs = _embed(graph, steps[-1], method, inputs)
    if class_columns is None:
        return outputs[0].astype(np.float64).reshape(-1, 1)
    # Python keeps these probabilities in float32.
    shares: Any = outputs[1].astype(np.float32).astype(np.float64)
    return np.maximum(shares, 0).columns(class_columns) * (class_columns >= 0)


def _warn_of_rounded_splits(estimator: BaseEstimator) -> None:
    """Warn of a fault that touches too few rows for a trial to be sure to find it."""
    for part in (estimator, *estimator.get_params().values()):
        if isinstance(
            part, HistGradientBoostingClassifier | HistGradientBoostingRegressor
        ):
            warn(
                f"`estimator` holds a {type(part).__name__}, and skl2onnx rounds its "
                f"splits to float32, so a value on one can change sides. {_COMPARE}"
            )


def _steps(estimator: BaseEstimator) -> list[BaseEstimator]:
    if isinstance(estimator, FrozenEstimator):
        return _steps(estimator.estimator)
    if isinstance(estimator, GridSearchCV | RandomizedSearchCV):
        return _steps(estimator.best_estimator_)
    if not isinstance(estimator, Pipeline):
        return [estimator]
    used = [step for _, step in estimator.steps if step not in (None, "passthrough")]
    return [inner for step in used for inner in _steps(step)]


def _pipeline(steps: list[BaseEstimator]) -> Pipeline:
    return Pipeline([(f"step{at}", step) for at, step in enumerate(steps)])


def _are_mixed(columns: list[Column]) -> bool:
    return len({column.is_text for column in columns}) > 1


def _alone(column: Column) -> Column:
    cells = column.cells()
    if cells.dtype not in _TYPES:
        cells = cells.astype(np.int64)
    return replace(column, tensor=cells, place=0, width=1)


def _joined(columns: list[Column]) -> Column:
    """Return one matrix, in the dtype that scikit-learn would compute in."""
    dtype = np.result_type(*{column.tensor.dtype for column in columns})
    if dtype not in (object, np.float32):
        dtype = np.dtype(np.float64)
    return Column("X", as_matrix(columns, dtype), 0, len(columns), is_input=False)


def _embed(
    graph: Graph, step: BaseEstimator, method: str, inputs: list[Column]
) -> list[Tensor]:
    """Add the nodes that compute a method of a step, and return their outputs."""
    is_last = method != "transform"
    # Calibration takes the logarithm of small probabilities, so their digits count.
    model, inputs = _most_precise(graph, step, inputs, widen=is_last)
    _route_missing_values(step, model)
    trial = Trial(step, method, model, inputs)
    agrees = trial.agrees()
    agrees_on_gaps = trial.agrees(with_gaps=True)
    if is_last and agrees and not agrees_on_gaps and len(inputs) == 1:
        inputs = [_without_gaps(inputs[0])]
    elif False in (agrees, agrees_on_gaps):
        warn(
            f"In `estimator`, skl2onnx's graph of {step!r} differs from its {method} "
            f"on made-up rows{' that hold NaN' if agrees else ''}. {_COMPARE}"
        )
    return copy_into(graph, model, inputs)


def _most_precise(
    graph: Graph, step: BaseEstimator, inputs: list[Column], *, widen: bool
) -> tuple[ModelProto, list[Column]]:
    """Convert a step in doubles, if it has or wants them and can take them.

    Also return its inputs. Trees always get float32, as scikit-learn's compare in it.
    """
    has_doubles = any(column.tensor.dtype == np.float64 for column in inputs)
    floats = _cast(inputs, np.float32)
    single = _convert_step(graph, step, floats)
    rough = _ml_operators(single) - _EXACT_OPERATORS
    trees = {name for name in rough if name.startswith("TreeEnsemble")}
    # Not every converter takes doubles. That of trees never ends if one split on NaN.
    with suppress(Exception):
        if (widen or has_doubles) and not trees:
            doubles = _cast(inputs, np.float64)
            model = _convert_step(graph, step, doubles)
            checker.check_model(model, full_check=True)
            open_session(model)
            if _ml_operators(model) <= _EXACT_OPERATORS:
                return model, doubles
    is_trees = bool(trees) and rough == trees
    # The runtime's float32 logistic function loses the digits of small probabilities.
    if (has_doubles and not is_trees) or "LinearClassifier" in rough:
        warn(
            f"In `estimator`, {step!r} runs in ONNX only in float32, so the graph is "
            f"less precise than Python. {_COMPARE}"
        )
    return single, floats


def _route_missing_values(step: BaseEstimator, model: ModelProto) -> None:
    """Send NaN down a tree or a forest as Python does. skl2onnx always goes right."""
    if not isinstance(step, _TREES):
        return
    trees = [tree.tree_ for tree in getattr(step, "estimators_", [step])]
    for node in model.graph.node:
        lists = {attribute.name: attribute.ints for attribute in node.attribute}
        if "nodes_missing_value_tracks_true" in lists:
            places = zip(lists["nodes_treeids"], lists["nodes_nodeids"], strict=True)
            sides = [tree.missing_go_to_left.tolist() for tree in trees]
            lists["nodes_missing_value_tracks_true"][:] = [
                sides[tree][at] for tree, at in places
            ]


def _without_gaps(column: Column) -> Column:
    """Stop the run at NaN, for a step that refuses it or whose graph misreads it."""
    cells: Any = column.tensor
    if cells.dtype.kind != "f":
        return column
    message = "X contains NaN but the graph of estimator cannot take it"
    return replace(column, tensor=refuse(np.isnan(cells), cells, message))


def _cast(inputs: list[Column], dtype: type[np.floating]) -> list[Column]:
    return [
        replace(column, tensor=column.tensor.astype(dtype))
        if column.tensor.dtype.kind == "f"
        else column
        for column in inputs
    ]


def _ml_operators(model: ModelProto) -> set[str]:
    return {node.op_type for node in model.graph.node if node.domain == ML}


def _convert_step(
    graph: Graph, estimator: BaseEstimator, inputs: list[Column]
) -> ModelProto:
    types = []
    for column in inputs:
        tensor_type = _TYPES.get(column.tensor.dtype, Int64TensorType)
        types.append((column.name, tensor_type([None, column.width])))
    # Options by class or by id apply here too. Those by name are for the outer model.
    given = graph.container.options or {}
    options = {key: value for key, value in given.items() if not isinstance(key, str)}
    # The transformers of skib have classes too.
    if hasattr(estimator, "predict_proba"):
        options[id(estimator)] = {**options.get(id(estimator), {}), "zipmap": False}
    opsets = graph.container.target_opset_all
    try:
        model = convert_sklearn(estimator, None, types, "", opsets, options=options)
    except Exception as error:
        raise ValueError(
            f"skl2onnx cannot convert `estimator`, at {estimator!r}: {error}\nRegister "
            "a converter for it, or fit with estimator=None."
        ) from error
    if model.functions:
        raise ValueError(
            f"skl2onnx converts {estimator!r} to local functions, which cannot be "
            "nested. Move that step out of `estimator`, to before the bottleneck."
        )
    return model
