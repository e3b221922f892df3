"""The columns of X, in whichever tensors skl2onnx hands them to a step."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import DTypeLike
from onnx import helper

from skib.export.onnx._graph import Graph, Tensor, hstack

# The operators that only pick and join columns.
_MOVES = "SklearnConcat", "SklearnArrayFeatureExtractor", "SkibBottleneckSelector"
# The columns behind each variable that a step of skib wrote. The variable has one
# dtype, often float32 for the sake of other converters. A later step of skib reads the
# digits that Python would hand it, as a rounded value can fall in another bin.
_ORIGINALS: WeakKeyDictionary[Any, list["Column"]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Column:
    """One column of X: its name, and its place in a tensor of `width` columns.

    Attributes
    ----------
    is_input : bool
        Whether the tensor is an input of the graph, and not made by an earlier step.
    is_computed : bool
        Whether an earlier step did more than pick and join columns to make it.
    """

    name: str
    tensor: Tensor
    place: int
    width: int
    is_input: bool
    is_computed: bool = False

    @property
    def is_text(self) -> bool:
        """Whether the graph gets it as strings."""
        return self.tensor.dtype == object

    def cells(self) -> Tensor:
        """Return it alone, in its own dtype."""
        return self.tensor if self.width == 1 else self.tensor.columns([self.place])

    def within(self, graph: Any) -> "Column":
        """Return the same column, for the graph of another step."""
        return replace(self, tensor=Tensor(graph, self.tensor.name, self.tensor.dtype))

    def error(self, cause: str) -> ValueError:
        """Return the error that says why it cannot be exported."""
        return ValueError(f"Column {self.name!r} cannot be exported to ONNX: {cause}")


def write_output(
    result: Tensor, variable: Any, originals: Sequence[Column] = ()
) -> None:
    """Make a tensor a step's output. A later step of skib reads `originals` instead."""
    cast = result.astype(dtype_of(variable))
    cast.graph.add_node("Identity", [cast.name], [variable.full_name])
    if originals:
        # A graph refers to its variables, and would keep these weak keys alive.
        _ORIGINALS[variable] = [column.within(None) for column in originals]


def input_columns(graph: Graph, fitted: Any, variables: Sequence[Any]) -> list[Column]:
    """Return the columns that a fitted step takes, in the order of its training."""
    sources = in_training_order(fitted, list(unmerged(graph.scope, variables)))
    widths = [width_of(variable) for variable in sources]
    n_columns = getattr(fitted, "n_features_in_", 1)
    if widths.count(None) == 1:
        # Some of skl2onnx's converters do not tell the width of their output.
        widths[widths.index(None)] = n_columns - sum(filter(None, widths))
    if None in widths or sum(widths) != n_columns:
        raise ValueError(
            f"{type(fitted).__name__} was fitted on {n_columns} columns, but the graph "
            f"gives it tensors of the widths {widths}. Pass to_onnx a row of the "
            "training table."
        )
    columns: list[Column] = []
    for variable, width in zip(sources, widths, strict=True):
        columns += columns_in(graph, variable, width)
    names = getattr(fitted, "feature_names_in_", [f"x{at}" for at in range(n_columns)])
    pairs = zip(columns, names, strict=True)
    return [replace(column, name=name) for column, name in pairs]


def columns_in(graph: Graph, variable: Any, width: int) -> list[Column]:
    """Return the columns of one of skl2onnx's variables, all under its name."""
    if variable in _ORIGINALS:
        return [column.within(graph) for column in _ORIGINALS[variable]]
    tensor = Tensor(graph, variable.full_name, dtype_of(variable))
    if len(variable.type.shape or ()) != 2:
        tensor = tensor.reshape(-1, width)
    is_input = bool(variable.is_root)
    is_computed = _is_computed(graph.scope, variable)
    return [
        Column(variable.raw_name, tensor, place, width, is_input, is_computed)
        for place in range(width)
    ]


def in_training_order(fitted: Any, variables: list[Any]) -> list[Any]:
    """Sort the variables of a frame by their names. Any others keep their order."""
    names = list(getattr(fitted, "feature_names_in_", ()))
    if len(names) != len(variables):
        return variables
    by_name = {variable.raw_name: variable for variable in variables}
    if by_name.keys() == set(names):
        return [by_name[name] for name in names]
    _refuse_misplaced(names, variables)
    return variables


def _refuse_misplaced(names: list[str], sources: list[Any]) -> None:
    """Raise if inputs that are taken in order have the names of other columns."""
    known = set(names)
    for name, source in zip(names, sources, strict=True):
        if source.is_root and source.raw_name != name and source.raw_name in known:
            raise ValueError(
                f"The graph gets column {source.raw_name!r} where training had "
                f"{name!r}. Pass to_onnx a row of the training table."
            )


def _is_computed(scope: Any, variable: Any) -> bool:
    for step in scope.operators.values():
        if any(output is variable for output in step.outputs):
            if step.type not in _MOVES:
                return True
            return any(_is_computed(scope, part) for part in step.inputs)
    return False


def unmerged(scope: Any, variables: Sequence[Any]) -> Iterator[Any]:
    """Yield the variables, or those that a ColumnTransformer joined to make them.

    skl2onnx joins columns in one dtype, so numbers beside strings become short texts,
    and integers beside float32 are rounded. Python does neither.
    """
    joined = {
        step.outputs[0].full_name: step.inputs
        for step in scope.operators.values()
        if step.type == "SklearnConcat"
    }
    for variable in variables:
        parts = joined.get(variable.full_name, ())
        kinds = {dtype_of(part).char for part in parts}
        is_nested = any(
            part.full_name in joined or part in _ORIGINALS for part in parts
        )
        if len(kinds) > 1 or "O" in kinds or is_nested:
            yield from unmerged(scope, parts)
        else:
            yield variable


def dtype_of(variable: Any) -> np.dtype[Any]:
    """Return the NumPy dtype of one of skl2onnx's variables. Strings are objects."""
    kind = variable.type.to_onnx_type().tensor_type.elem_type
    return helper.tensor_dtype_to_np_dtype(kind)


def width_of(variable: Any) -> Any:
    """Return the number of a variable's columns, or None if it is not known."""
    shape = variable.type.shape or (None, None)
    return shape[1] if len(shape) > 1 else 1


def as_matrix(columns: Sequence[Column], dtype: DTypeLike = np.float64) -> Tensor:
    """Join columns in one dtype, with a few nodes a tensor however wide it is."""
    runs: list[list[Column]] = []
    for column in columns:
        if column.is_text and np.dtype(dtype) != object:
            raise column.error("it must hold numbers, but the graph gets strings.")
        if not runs or runs[-1][0].tensor.name != column.tensor.name:
            runs.append([])
        runs[-1].append(column)
    parts = []
    for run in runs:
        tensor = run[0].tensor
        places = [column.place for column in run]
        is_whole = places == list(range(run[0].width))
        parts.append((tensor if is_whole else tensor.columns(places)).astype(dtype))
    return hstack(parts)
