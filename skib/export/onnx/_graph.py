"""Write ONNX nodes with the arithmetic of NumPy, so a graph reads like its formula."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike, DTypeLike
from onnx import helper, numpy_helper
from scipy import sparse

from skib._utils.information import Floats

ML = "ai.onnx.ml"
# From this opset on, Softmax works along one axis, and ReduceSum takes axes as input.
_LEAST_OPSET = 13
# Protocol Buffers cannot hold a larger model.
_MAX_BYTES = 2**31

# Comparing a column with this many edges at once takes far fewer nodes than a search.
_FEW_EDGES = 32

_ARITHMETIC = {
    np.absolute: "Abs",
    np.add: "Add",
    np.divide: "Div",
    np.log: "Log",
    np.matmul: "MatMul",
    np.maximum: "Max",
    np.minimum: "Min",
    np.multiply: "Mul",
    np.power: "Pow",
    np.sign: "Sign",
    np.sqrt: "Sqrt",
    np.subtract: "Sub",
}
_TESTS = {
    np.bitwise_and: "And",
    np.equal: "Equal",
    np.greater: "Greater",
    np.greater_equal: "GreaterOrEqual",
    np.isnan: "IsNaN",
    np.less: "Less",
}


class Graph:
    """Adds nodes and constants to the model that skl2onnx is building.

    Attributes
    ----------
    is_steep : bool
        Whether the output magnifies even the rounding of a float32 sum.
    """

    def __init__(self, scope: Any, container: Any) -> None:
        self.scope = scope
        self.container = container
        self.is_steep = False
        self._constants: dict[bytes, Tensor] = {}
        self._operators: set[tuple[str, str, int | None]] = set()
        self.require_opset(_LEAST_OPSET, "A step of skib")

    def require_opset(self, least: int, what: str) -> None:
        """Raise if the user asked for an opset that is too old for `what`."""
        if (asked := self.container.target_opset_any_domain("")) < least:
            raise ValueError(f"{what} needs target_opset={least} or more; got {asked}.")

    def node(
        self,
        op: str,
        inputs: Sequence["Operand"],
        dtype: DTypeLike,
        /,
        **attributes: Any,
    ) -> "Tensor":
        """Add a node with one output, of this dtype. Arrays become constants."""
        names = [self.tensor(value).name for value in inputs]
        output = self.scope.get_unique_variable_name(f"{op}{len(self.container.nodes)}")
        self.add_node(op, names, [output], **attributes)
        return Tensor(self, output, dtype)

    def add_node(
        self,
        op: str,
        inputs: Sequence[str],
        outputs: Sequence[str],
        /,
        *,
        name: str | None = None,
        op_domain: str = "",
        op_version: int | None = None,
        **attributes: Any,
    ) -> None:
        """Add a node between named values. By default it has the name of its output."""
        name = name or outputs[0]
        # skl2onnx must see each operator once, to check it and to record its opset. It
        # then goes through all the earlier nodes, so showing it each node is quadratic.
        if (op, op_domain, op_version) in self._operators:
            node = helper.make_node(
                op, inputs, outputs, name, domain=op_domain, **attributes
            )
            self.container.nodes.append(node)
            return
        self._operators.add((op, op_domain, op_version))
        self.container.add_node(
            op, list(inputs), list(outputs), op_domain, op_version, name, **attributes
        )

    def tensor(self, value: Any, dtype: DTypeLike | None = None) -> "Tensor":
        """Return a tensor as it is, or store a dense or sparse array as a constant."""
        if isinstance(value, Tensor):
            return value
        if sparse.issparse(value):
            value = _densify(value)
        value = np.asarray(value)
        if value.dtype == np.float32 and dtype == np.float64:
            # The runtime widens it once, when it loads the model.
            return self.tensor(value).astype(dtype)
        value = value.astype(dtype or value.dtype, copy=False)
        stored = numpy_helper.from_array(value)
        if (key := stored.SerializeToString()) not in self._constants:
            name = self.scope.get_unique_variable_name(f"c{len(self._constants)}")
            content = list(stored.string_data) or stored
            self.container.add_initializer(name, stored.data_type, value.shape, content)
            self._constants[key] = Tensor(self, name, value.dtype)
        return self._constants[key]


def _densify(matrix: sparse.sparray) -> np.ndarray:
    n_rows, n_columns = matrix.shape
    if n_rows * n_columns * matrix.dtype.itemsize >= _MAX_BYTES:
        raise ValueError(
            f"The model holds a sparse matrix of {n_rows:,} by {n_columns:,}. ONNX "
            "would store it dense, which is over its limit of 2 GB. Fit on fewer "
            "columns."
        )
    return matrix.toarray()


class Tensor(NDArrayOperatorsMixin):
    """A value in the graph. Operators and ufuncs on it add nodes.

    An array or a scalar on the other side of an operator takes the tensor's dtype.
    """

    def __init__(self, graph: Graph, name: str, dtype: DTypeLike) -> None:
        self.graph = graph
        self.name = name
        self.dtype: np.dtype = np.dtype(dtype)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *values: "Operand"
    ) -> "Tensor":
        inputs = [self.graph.tensor(value, self.dtype) for value in values]
        if ufunc in _TESTS:
            return self.graph.node(_TESTS[ufunc], inputs, bool)
        return self.graph.node(_ARITHMETIC[ufunc], inputs, self.dtype)

    def apply(self, op: str, *others: "Operand", **attributes: Any) -> "Tensor":
        """Apply an operator that keeps the dtype."""
        return self.graph.node(op, [self, *others], self.dtype, **attributes)

    def astype(self, dtype: DTypeLike) -> "Tensor":
        """Cast, if the dtype differs."""
        if self.dtype == dtype:
            return self
        to = helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
        return self.graph.node("Cast", [self], dtype, to=to)

    def columns(self, places: ArrayLike) -> "Tensor":
        """Return ``self[:, places]``."""
        return self.apply("Gather", np.asarray(places, dtype=np.int64), axis=1)

    def row_sums(self) -> "Tensor":
        """Return the sum of each row, as a column."""
        return self.apply("ReduceSum", np.array([1], dtype=np.int64))

    def argmax(self) -> "Tensor":
        """Return the place of each row's first maximum, as a vector."""
        return self.graph.node("ArgMax", [self], np.int64, axis=1, keepdims=0)

    def row_maxima(self) -> "Tensor":
        """Return each row's maximum, as a column. ReduceMax differs between opsets."""
        return self.apply("GatherElements", self.argmax().reshape(-1, 1), axis=1)

    def softmax(self) -> "Tensor":
        """Return the softmax of each row."""
        return self.apply("Softmax", axis=1)

    def reshape(self, *shape: int) -> "Tensor":
        """Return the same values in another shape."""
        return self.apply("Reshape", np.array(shape, dtype=np.int64))

    def clip(self, low: ArrayLike, high: ArrayLike) -> "Tensor":
        """Bound values that are not NaN. What becomes of NaN is up to the runtime."""
        raised = self.apply("Max", self.graph.tensor(low, self.dtype))
        return raised.apply("Min", self.graph.tensor(high, self.dtype))


# An input of a node: a value in the graph, or a constant.
Operand = Tensor | ArrayLike


def where(condition: Tensor, chosen: Operand, other: Tensor) -> Tensor:
    """Return `chosen` where the condition holds, and else `other`."""
    chosen = other.graph.tensor(chosen, other.dtype)
    return other.graph.node("Where", [condition, chosen, other], other.dtype)


def hstack(parts: Sequence[Tensor]) -> Tensor:
    """Put matrices of one dtype side by side."""
    return parts[0] if len(parts) == 1 else parts[0].apply("Concat", *parts[1:], axis=1)


def zeros_like(values: Tensor) -> Tensor:
    """Return doubles that are 0, in the shape of any tensor."""
    shape = values.graph.node("Shape", [values], np.int64)
    return values.graph.node("ConstantOfShape", [shape], np.float32).astype(np.float64)


def look_up(
    table: ArrayLike | sparse.sparray, places: Tensor, dtype: DTypeLike | None = None
) -> Tensor:
    """Return ``table[places]`` for a constant table. Place -1 is its last row."""
    return places.graph.tensor(table, dtype).apply("Gather", places)


def look_up_rows(
    table: ArrayLike | sparse.sparray, places: Tensor, dtype: DTypeLike = np.float64
) -> Tensor:
    """Return a matrix of the rows of `table` that a column of places names."""
    return look_up(table, places.reshape(-1), dtype)


def arcsinh(values: Tensor) -> Tensor:
    """Spell out arcsinh, which ONNX Runtime lacks for doubles."""
    size: Any = abs(values)
    return np.sign(values) * np.log(size + np.sqrt(size * size + 1))


def count_below(edges: Floats, values: Tensor) -> Tensor:
    """Return how many of the sorted ``edges[j]`` lie below each value of column j.

    It compares in the dtype of the values, so it rounds nothing.
    """
    n_columns, n_edges = edges.shape
    if n_columns == 1 and 0 < n_edges <= _FEW_EDGES:
        return (values > edges).astype(np.int64).row_sums()
    size = 2 ** max(n_edges.bit_length(), 1)
    largest = np.inf if values.dtype.kind == "f" else np.iinfo(values.dtype).max
    padded = np.full((n_columns, size), largest, dtype=values.dtype)
    padded[:, :n_edges] = edges
    # A binary search. The step at depth d compares with one of 2 ** d edges in each
    # column. A place in its level doubles on the way down, and gains 1 to the right.
    nodes = values.graph.tensor(np.arange(n_columns), np.int64)
    while size := size // 2:
        middles = padded[:, size - 1 :: 2 * size].ravel()
        nodes = nodes + nodes + (values > look_up(middles, nodes)).astype(np.int64)
    return nodes - np.arange(n_columns) * padded.shape[1]


def refuse(is_bad: Tensor, values: Tensor, message: str) -> Tensor:
    """Return the values, or stop the run if any cell is bad, as Python would.

    ONNX has no assertion. But an index past the end of a table is an error, and the
    runtime reports it under the node's name.
    """
    n_bad = is_bad.astype(np.int64).row_sums()
    name = values.graph.scope.get_unique_operator_name(message)
    zero = values.graph.tensor([0], values.dtype)
    return values + zero.apply("Gather", n_bad, name=name)
