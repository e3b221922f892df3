"""Tell skl2onnx the outputs of each estimator, and the function that computes them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from skl2onnx import update_registered_converter
from skl2onnx.common.data_types import (
    DoubleTensorType,
    FloatTensorType,
    Int64TensorType,
    StringTensorType,
)
from sklearn.base import is_regressor
from sklearn.utils.validation import check_is_fitted

from skib.blended import BlendedClassifier, BlendedRegressor
from skib.bottleneck import InformationBottleneck
from skib.category import CategoryBottleneck
from skib.column import ColumnBottleneck
from skib.embedding import EmbeddingBottleneck
from skib.export.onnx._embedding import embedding_features
from skib.export.onnx._graph import Graph, Tensor, look_up
from skib.export.onnx._groups import column_features, summed_counts
from skib.export.onnx._inputs import (
    Column,
    input_columns,
    write_output,
)
from skib.export.onnx._model import blend_predictions, bottleneck_features
from skib.export.onnx._precision import final_type, first_type, has_doubles
from skib.export.onnx._selector import (
    convert_selector,
    declare_chosen,
    set_chosen_shapes,
)
from skib.feature import FeatureBottleneck
from skib.search import InformationBottleneckCV
from skib.selector import BottleneckSelector

_TRANSLATIONS: dict[type, Callable[[Any, list[Column]], Tensor]] = {
    BlendedRegressor: blend_predictions,
    CategoryBottleneck: column_features,
    ColumnBottleneck: column_features,
    EmbeddingBottleneck: embedding_features,
    FeatureBottleneck: summed_counts,
    InformationBottleneck: bottleneck_features,
    InformationBottleneckCV: bottleneck_features,
}
# These make skl2onnx give the classifier the outputs of its own classifiers.
_CLASSIFIER_OPTIONS = {
    "zipmap": [True, False, "columns"],
    "output_class_labels": [False, True],
    "nocl": [True, False],
}


def register_converters() -> None:
    """Register every estimator of skib with skl2onnx."""
    for kind in _TRANSLATIONS:
        update_registered_converter(
            kind, _alias(kind), _set_shape, _convert, parser=_declare_output
        )
    update_registered_converter(
        BottleneckSelector,
        _alias(BottleneckSelector),
        set_chosen_shapes,
        convert_selector,
        parser=declare_chosen,
    )
    update_registered_converter(
        BlendedClassifier,
        _alias(BlendedClassifier),
        _set_classifier_shapes,
        _convert_classifier,
        options=_CLASSIFIER_OPTIONS,
    )


def _alias(kind: type) -> str:
    return f"Skib{kind.__name__}"


def _declare_output(
    scope: Any, model: Any, inputs: list[Any], custom_parsers: Any = None
) -> Any:
    check_is_fitted(model)
    kind = first_type(scope, inputs, is_prediction=is_regressor(model))
    width = 1 if is_regressor(model) else len(model.get_feature_names_out())
    operator = scope.declare_local_operator(_alias(type(model)), model)
    operator.inputs = inputs
    operator.outputs.append(
        scope.declare_local_variable("variable", kind([None, width]))
    )
    return operator.outputs


def _set_shape(operator: Any) -> None:
    (output,) = operator.outputs
    kind = final_type(operator, is_double=has_doubles(operator.inputs))
    output.type = kind([operator.inputs[0].get_first_dimension(), output.type.shape[1]])


def _convert(scope: Any, operator: Any, container: Any) -> None:
    fitted = operator.raw_operator
    columns = input_columns(Graph(scope, container), fitted, operator.inputs)
    result = _TRANSLATIONS[type(fitted)](fitted, columns)
    (output,) = operator.outputs
    width = output.type.shape[1]
    originals = [
        Column("", result, place, width, is_input=False, is_computed=True)
        for place in range(width)
    ]
    write_output(result, output, originals)


def _set_classifier_shapes(operator: Any) -> None:
    labels, probabilities = operator.outputs
    classes = _labels(operator.raw_operator)
    n_rows = operator.inputs[0].get_first_dimension()
    kind = StringTensorType if classes.dtype == object else Int64TensorType
    labels.type = kind([n_rows])
    # A ZipMap, which may follow, takes only floats.
    is_double = probabilities.is_leaf and has_doubles(operator.inputs)
    kind = DoubleTensorType if is_double else FloatTensorType
    probabilities.type = kind([n_rows, len(classes)])


def _convert_classifier(scope: Any, operator: Any, container: Any) -> None:
    fitted = operator.raw_operator
    columns = input_columns(Graph(scope, container), fitted, operator.inputs)
    probabilities = blend_predictions(fitted, columns)
    write_output(look_up(_labels(fitted), probabilities.argmax()), operator.outputs[0])
    write_output(probabilities, operator.outputs[1])


def _labels(classifier: BlendedClassifier) -> np.ndarray:
    """Return the classes as strings or as integers, the two kinds that ONNX has."""
    check_is_fitted(classifier)
    classes = classifier.classes_.tolist()
    if all(isinstance(label, str) for label in classes):
        return np.array(classes, dtype=object)
    is_time = classifier.classes_.dtype.kind in "mM"
    if is_time or not all(
        isinstance(label, int | float) and label % 1 == 0 and abs(label) < 2**63
        for label in classes
    ):
        raise ValueError(
            "The classes of an ONNX classifier must be all strings or all integers; "
            f"got {classifier.classes_[:10]}. Convert y, and fit again."
        )
    return np.array(classes, dtype=np.int64)
