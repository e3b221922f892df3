"""The embedding: the outputs of each target's model become a point, by a few steps.

Python keeps a column for each row of X here. The graph keeps a row, as elsewhere.
"""

from collections.abc import Callable
from itertools import groupby
from typing import Any

import numpy as np

from skib._crossfit.target_model import TargetModel
from skib._embedding.encoder import MOMENTUM, TINY_STEP, TRUSTED_RISE, Encoder
from skib._embedding.stack import LEAST_PROBABILITY, Stack
from skib.export.onnx._graph import Tensor, hstack, where, zeros_like
from skib.export.onnx._inputs import Column
from skib.export.onnx._model import posteriors

# Below this, x is nearer to log(1 + x) than a double's 1 + x lets the logarithm come.
_TINY_LOG = 1e-8


def embedding_features(fitted: Any, columns: list[Column]) -> Tensor:
    """Translate `EmbeddingBottleneck.transform`."""
    embedding = fitted._embedding
    if not embedding.encoder.width:
        return zeros_like(columns[0].cells()) + np.zeros(fitted.n_components_)
    models = [model for model in fitted._models if len(model.baseline)]
    outputs = hstack([_outputs(model, columns) for model in models])
    return (_encode(embedding.encoder, outputs) - embedding.centre) @ embedding.rotation


def _outputs(model: TargetModel, columns: list[Column]) -> Tensor:
    """Translate `TargetModel.predict`."""
    predicted: Any = posteriors(model.predictor, columns)
    if model.line is not None:
        predicted = model.line(predicted)
    return predicted.clip(model.doubt, 1 - model.doubt) if model.doubt else predicted


def _encode(encoder: Encoder, outputs: Tensor) -> Tensor:
    """Translate `Encoder.__call__`, with its steps unrolled."""
    stack = encoder.stack
    if not encoder.n_steps:
        logits = _by_target(
            stack, outputs, lambda p: np.log(np.maximum(p, LEAST_PROBABILITY))
        )
        return logits @ encoder.start.T + encoder.offset
    points = outputs @ encoder.start.T + encoder.offset
    decoder = encoder.decoder.T
    reader = encoder.decoder * encoder.precision[:, None]
    wanted = outputs @ reader
    move = 0 * points
    for _ in range(encoder.n_steps):
        points = points + MOMENTUM * move
        decoded = _by_target(stack, points @ decoder + encoder.bias, Tensor.softmax)
        downhill = wanted - decoded @ reader - encoder.ridge * points
        squares = downhill * downhill
        curvature, rise = _along(encoder, downhill @ decoder, decoded)
        newton = squares.row_sums() / (
            curvature + squares @ encoder.ridge[:, None] + TINY_STEP
        )
        rise = rise / TRUSTED_RISE + TINY_STEP
        step = downhill * (_log1p(newton * rise) / rise)
        points = points + step
        move = MOMENTUM * move + step
    return points


def _along(encoder: Encoder, change: Tensor, decoded: Tensor) -> tuple[Tensor, Tensor]:
    """Translate `Encoder._along`."""
    is_number = encoder.stack.is_number
    means = _by_target(encoder.stack, change * decoded, lambda p: 0 * p + p.row_sums())
    change = change - means * ~is_number
    weights = decoded * ~is_number + encoder.precision * is_number
    rise = np.maximum((change * ~is_number).row_maxima(), 0)
    return (change * change * weights).row_sums(), rise


def _by_target(stack: Stack, values: Tensor, function: Callable[[Any], Any]) -> Tensor:
    """Apply a function of rows to each target of classes, and leave numbers alone.

    Neighbours with as many classes go through it together, as further rows.
    """
    parts, start = [], 0
    for size, targets in groupby(stack.sizes):
        width = size * len(list(targets))
        first, stop, axis = np.array([[start], [start + width], [1]], np.int64)
        block = values.apply("Slice", first, stop, axis)
        if size > 1:
            block = function(block.reshape(-1, size)).reshape(-1, width)
        parts.append(block)
        start += width
    return hstack(parts)


def _log1p(values: Tensor) -> Tensor:
    return where(values < _TINY_LOG, values, np.log(1 + values))
