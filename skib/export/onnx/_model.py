"""The transformers that rest on a model of P(Y|x), and the blends themselves."""

from typing import Any

import numpy as np

from skib._blend.calibration import Calibration, curves
from skib._blend.model import FittedBlend
from skib._clusters.codebook import DECODER_FLOOR, Codebook
from skib._crossfit.predictor import Predictor, RowLookup
from skib._crossfit.residuals import Residuals
from skib._data.target_bins import standardise
from skib._solver.tuning import MIN_WEIGHT
from skib._utils.information import nats_per, safe_log, xlogx
from skib._utils.warnings import warn
from skib.export.onnx._blend import apply_pool, predict_blend
from skib.export.onnx._given import given_predictions
from skib.export.onnx._graph import Tensor, count_below, look_up, look_up_rows
from skib.export.onnx._inputs import Column

# The solver's rule multiplies an error in P(Y|x) by its slope. Up to this one, the
# rounding of a float32 sum moves a membership by well under 1e-4.
_STEEP_SLOPE = 1000


def blend_predictions(fitted: Any, columns: list[Column]) -> Tensor:
    """Translate a blend's `predict_proba`, or for a number its `predict`."""
    _refuse_format_1(fitted._model, FittedBlend)
    return predict_blend(fitted._model, columns)


def bottleneck_features(fitted: Any, columns: list[Column]) -> Tensor:
    """Translate `BaseBottleneck.transform`, for rows that are new."""
    _refuse_format_1(fitted._predictor, Predictor)
    codebook = fitted._codebook
    is_steep = codebook.mixture is None and codebook.solution.slope > _STEEP_SLOPE
    columns[0].tensor.graph.is_steep = is_steep
    conditional = posteriors(fitted._predictor, columns)
    if _rows_recur(fitted._predictor.lookup):
        warn(
            f"Some training rows of this {type(fitted).__name__} recur. Python looks "
            "such rows up, but the ONNX graph treats every row as new, so its output "
            'differs for them. With lookup=False or joint="smoothed", no row is looked '
            "up."
        )
    return _features(codebook, conditional, fitted.output)


def _refuse_format_1(record: Any, expected: type) -> None:
    if not isinstance(record, expected):
        raise ValueError(
            "A model that was stored in format 1 cannot be exported to ONNX, as it "
            "keeps that format's reader and forest. Fit it again."
        )


def _rows_recur(lookup: RowLookup | None) -> bool:
    if lookup is None:
        return False
    # Format 2 shows only the rows that recurred with different labels.
    return lookup.recurs or bool((np.diff(lookup.conditional.indptr) > 1).any())


def _learner_output(predictor: Predictor, columns: list[Column]) -> Any:
    if isinstance(predictor.learner, FittedBlend):
        return predict_blend(predictor.learner, columns)
    if predictor.sample_columns is not None:
        columns = [columns[at] for at in predictor.sample_columns]
    return given_predictions(predictor.learner, predictor.class_columns, columns)


def posteriors(predictor: Predictor, columns: list[Column]) -> Tensor:
    """Translate `Predictor.posteriors`, without its lookup."""
    predicted = _learner_output(predictor, columns)
    link = predictor.link
    if isinstance(link, Calibration):
        return apply_pool(link.pool, curves(predicted))
    return predicted if link is None else _interpolate(link, predicted)


def _interpolate(link: Residuals, means: Any) -> Tensor:
    """Translate `Residuals.__call__`."""
    values: Any = standardise(means, *link.y_scale)
    grid = link.grid
    values = values.clip(grid[0], grid[-1])
    below = count_below(grid[None, 1:], values)
    # The appended step serves a grid of one point.
    gaps = np.append(np.diff(grid), 1)
    share = (values - look_up(grid, below)) / look_up(gaps, below)
    steps = np.diff(link.table, axis=0, append=link.table[-1:])
    return look_up_rows(link.table, below) + share * look_up_rows(steps, below)


def _features(codebook: Codebook, conditional: Any, output: str) -> Tensor:
    """Translate `Codebook.features`."""
    solution, mixture = codebook.solution, codebook.mixture
    if output == "divergence":
        logs = np.log(np.maximum(solution.decoder, DECODER_FLOOR))
        entropy_terms: Any = xlogx(conditional)
        divergences = entropy_terms.row_sums() - conditional @ logs.T
        return np.maximum(divergences, 0) / nats_per(solution.unit)
    if mixture is None:
        lifts = conditional @ (solution.slope * safe_log(solution.decoder).T)
        result = (lifts + np.log(np.maximum(solution.marginal, MIN_WEIGHT))).softmax()
    else:
        shares = conditional**mixture.exponent
        if mixture.label_weights is not None:
            shares = shares * mixture.label_weights
        result = (shares / shares.row_sums()) @ mixture.memberships ** (
            1 / mixture.root
        )
        if mixture.root != 1:
            result = result**mixture.root
            result = result / result.row_sums()
    if output == "membership":
        return result
    if codebook.code_weights is not None:
        result = result * codebook.code_weights
    codes = result.argmax().reshape(-1, 1)
    if output == "ordinal":
        return codes.astype(np.float64)
    return (codes == np.arange(solution.n_clusters)).astype(np.float64)
