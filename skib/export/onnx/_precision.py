"""Choose between float32 and doubles for the output of a step.

A later step gets float32, as many converters fail on doubles. skl2onnx asks twice: when
it reads the pipeline, and again when all the steps are known.
"""

from collections.abc import Iterable
from typing import Any

from skl2onnx.common.data_types import DoubleTensorType, FloatTensorType

from skib.export.onnx._inputs import unmerged


def first_type(scope: Any, inputs: list[Any], *, is_prediction: bool = False) -> type:
    """Return the type that the later steps are declared with."""
    wants_doubles = is_prediction or _may_join_doubles(scope, inputs)
    is_double = wants_doubles and has_doubles(scope.input_variables)
    return DoubleTensorType if is_double else FloatTensorType


def final_type(operator: Any, *, is_double: bool) -> type:
    """Return the type of a step's output. The graph's own output keeps doubles."""
    (output,) = operator.outputs
    # skl2onnx has typed later steps by what it guessed for the join of the branches.
    for step in operator.scope_inst.operators.values():
        if step.type == "SklearnConcat" and any(part is output for part in step.inputs):
            return DoubleTensorType if has_doubles(step.outputs) else FloatTensorType
    return DoubleTensorType if is_double and output.is_leaf else type(output.type)


def has_doubles(variables: Iterable[Any]) -> bool:
    """Tell whether any of skl2onnx's variables holds doubles."""
    return any(isinstance(variable.type, DoubleTensorType) for variable in variables)


def _may_join_doubles(scope: Any, inputs: list[Any]) -> bool:
    """Tell whether features must be doubles, to match other branches.

    skl2onnx types a classifier by the first branch of a ColumnTransformer, though
    another may hand it doubles. That only ever works with the option zipmap=False.
    """
    is_branch = set(unmerged(scope, inputs)) != set(scope.input_variables)
    options = filter(None, (scope.options or {}).values())
    return is_branch and any(option.get("zipmap") is False for option in options)
