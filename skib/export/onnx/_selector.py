"""The selector, which hands on the chosen columns untouched.

Most converters take one matrix, so chosen numbers are joined into one. A tensor cannot
hold numbers beside text, so the columns of a frame with chosen text stay apart, under
their names, as a ColumnTransformer needs them.
"""

from typing import Any

import numpy as np
from skl2onnx.common._topology import Variable
from skl2onnx.common.data_types import guess_data_type
from sklearn.utils.validation import check_is_fitted

from skib.export.onnx._graph import Graph
from skib.export.onnx._inputs import (
    as_matrix,
    columns_in,
    dtype_of,
    in_training_order,
    input_columns,
    unmerged,
    width_of,
    write_output,
)
from skib.export.onnx._precision import final_type, first_type


class _ChosenColumn(Variable):
    """A column that later steps find by its name, though an input has that name too."""

    @property
    def raw_name(self) -> str:
        # skl2onnx gives an output of the graph its raw name, and would rename the input
        # to make way. So at the end of the graph the column goes by a name of its own.
        return str(self.onnx_name if self.is_leaf else super().raw_name)


def declare_chosen(
    scope: Any, model: Any, inputs: list[Any], custom_parsers: Any = None
) -> Any:
    """Declare the operator of a `BottleneckSelector`, and return its outputs."""
    check_is_fitted(model)
    operator = scope.declare_local_operator("SkibBottleneckSelector", model)
    operator.inputs = inputs
    chosen = _chosen_variables(operator)
    dtype = _common_dtype(chosen or inputs)
    # A ColumnTransformer hands on one joined input, and takes back only one output.
    if chosen and dtype.kind == "O" and len(inputs) > 1:
        for part in chosen:
            name = scope.get_unique_variable_name(f"chosen_{part.raw_name}")
            kind = _type_of(dtype_of(part))
            output = _ChosenColumn(part.raw_name, name, scope.name, kind([None, 1]))
            scope.register_variable(output)
            operator.outputs.append(output)
    else:
        kind = first_type(scope, inputs) if dtype.kind == "f" else _type_of(dtype)
        shape = [None, model.n_features_]
        operator.outputs.append(scope.declare_local_variable("variable", kind(shape)))
    return operator.outputs


def set_chosen_shapes(operator: Any) -> None:
    """Type a joined output again, now that the other steps are known."""
    if len(operator.outputs) > 1:
        return
    dtype = _common_dtype(_chosen_variables(operator) or operator.inputs)
    kind = _type_of(dtype)
    if dtype.kind == "f":
        kind = final_type(operator, is_double=dtype == np.float64)
    operator.outputs[0].type = kind([None, operator.raw_operator.n_features_])


def convert_selector(scope: Any, operator: Any, container: Any) -> None:
    """Translate `BottleneckSelector.transform`."""
    model = operator.raw_operator
    graph = Graph(scope, container)
    if chosen := _chosen_variables(operator):
        columns = [columns_in(graph, variable, 1)[0] for variable in chosen]
    else:
        all_columns = input_columns(graph, model, operator.inputs)
        columns = [all_columns[at] for at in model.get_support(indices=True)]
    are_joined = len(operator.outputs) == 1
    parts = [columns] if are_joined else [[column] for column in columns]
    for part, output in zip(parts, operator.outputs, strict=True):
        write_output(as_matrix(part, dtype_of(output)), output, part)


def _chosen_variables(operator: Any) -> list[Any] | None:
    """Return the variables of a frame's chosen columns, or None for a matrix.

    As in Python, the frame may hold all the columns or only the chosen ones.
    """
    model = operator.raw_operator
    inputs = list(unmerged(operator.scope_inst, operator.inputs))
    if any(variable.type is None or width_of(variable) != 1 for variable in inputs):
        return None
    if len(inputs) == model.n_features_in_:
        ordered = in_training_order(model, inputs)
        return [ordered[at] for at in model.get_support(indices=True)]
    by_name = {variable.raw_name: variable for variable in inputs}
    names = model.get_feature_names_out()
    return [by_name[name] for name in names] if by_name.keys() == set(names) else None


def _common_dtype(variables: list[Any]) -> np.dtype[Any]:
    """Return the dtype that NumPy would join variables in. Some have no type yet."""
    dtypes = {dtype_of(variable) for variable in variables if variable.type is not None}
    return np.result_type(*dtypes) if dtypes else np.dtype(np.float32)


def _type_of(dtype: np.dtype[Any]) -> Any:
    """Return skl2onnx's class for tensors of a dtype."""
    row = np.zeros((1, 1), str if dtype.kind == "O" else dtype)
    ((_, tensor_type),) = guess_data_type(row)
    return type(tensor_type)
