"""Try skl2onnx's graph of a user's estimator against the estimator itself.

Some of its converters ignore a parameter, or NaN, and say nothing. A fitted model keeps
no training rows, so the trial makes up rows from the values that the graph holds.
"""

import warnings

import numpy as np
import onnxruntime
import pandas as pd
from numpy.typing import NDArray
from onnx import ModelProto, TensorProto, helper, numpy_helper
from scipy import sparse
from sklearn.base import BaseEstimator

from skib._utils.information import Floats
from skib.export.onnx._inputs import Column

_N_ROWS = 200
# Made-up rows can lie far from any real one, where float32 rounds more. So the trial
# looks for another formula, and allows for more than rounding.
_TOLERANCE = 1e-3
# The share of the numbers that are NaN, in a trial of missing values.
_GAP_SHARE = 0.3
# Larger constants stand for infinity, and their squares would overflow a float32.
_LARGEST = 1e18
_FATAL_ONLY = 4


def open_session(model: ModelProto) -> onnxruntime.InferenceSession:
    """Load a graph into ONNX Runtime, which raises if it lacks an operator."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, _FATAL_ONLY
    return onnxruntime.InferenceSession(
        model.SerializeToString(), options, providers=["CPUExecutionProvider"]
    )


class Trial:
    """Runs a step and its graph on the same made-up rows."""

    def __init__(
        self, step: BaseEstimator, method: str, model: ModelProto, inputs: list[Column]
    ) -> None:
        self._step, self._method, self._inputs = step, method, inputs
        self._session = open_session(model)
        self._numbers, self._texts = _values_in(model)

    def agrees(self, *, with_gaps: bool = False) -> bool | None:
        """Tell whether the two agree. None means that the step refuses the rows."""
        rng = np.random.default_rng(0)
        parts = [self._cells(column, rng, with_gaps) for column in self._inputs]
        names = [value.name for value in self._session.get_inputs()]
        try:
            expected = self._in_python(parts)
        except (ValueError, TypeError, IndexError):
            return None
        try:
            result = self._session.run(None, dict(zip(names, parts, strict=True)))[-1]
        except Exception:  # The runtime's errors have no other base in common.
            return False
        return result.size == expected.size and np.allclose(
            result.ravel(), expected.ravel(), _TOLERANCE, _TOLERANCE, equal_nan=True
        )

    def _cells(
        self, column: Column, rng: np.random.Generator, with_gaps: bool
    ) -> np.ndarray:
        shape = _N_ROWS, column.width
        dtype = column.tensor.dtype
        if column.is_text:
            return rng.choice(self._texts, shape)
        # Half of the rows suit scaled columns. The rest lie on splits, means and edges.
        cells = rng.normal(size=shape)
        cells[::2] = rng.choice(self._numbers, cells[::2].shape)
        if with_gaps and dtype.kind == "f":
            cells[rng.random(shape) < _GAP_SHARE] = np.nan
        return cells > 0 if dtype.kind == "b" else cells.astype(dtype)

    def _in_python(self, parts: list[np.ndarray]) -> Floats:
        X = pd.concat(map(pd.DataFrame, parts), axis=1, ignore_index=True)
        names = getattr(self._step, "feature_names_in_", None)
        X = X.to_numpy() if names is None else X.set_axis(names, axis=1)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            result = getattr(self._step, self._method)(X)
        return np.asarray(
            result.toarray() if sparse.issparse(result) else result, float
        )


def _values_in(model: ModelProto) -> tuple[Floats, NDArray[np.object_]]:
    """Return the distinct floats and the distinct texts among a graph's constants."""
    constants = list(model.graph.initializer)
    for node in model.graph.node:
        constants += map(helper.get_attribute_value, node.attribute)
    numbers = [np.zeros(1)]
    texts = {""}
    for constant in constants:
        is_tensor = isinstance(constant, TensorProto)
        values = np.ravel(numpy_helper.to_array(constant) if is_tensor else constant)
        if values.dtype.kind == "f":
            numbers.append(values[abs(values) < _LARGEST])
        elif values.dtype.kind == "S":
            texts.update(text.decode() for text in set(values.tolist()))
    return np.unique(np.concatenate(numbers)), np.array(sorted(texts), dtype=object)
