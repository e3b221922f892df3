"""Fit the blend on a table of any columns, and apply it to one."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skib._blend import tuning
from skib._blend.blas import limit_blas
from skib._blend.calibration import fit_line
from skib._blend.fit import BlendOptions, Draft
from skib._blend.integer_codes import find_integer_codes
from skib._blend.predictor import Blend
from skib._blend.training import observations_per_row
from skib._data.cells.read import Cells
from skib._data.cells.spellings import Kind
from skib._data.folds.merged import MergedSamples
from skib._data.samples import Samples
from skib._data.schema import Schema, learn_schema
from skib._data.target_bins import location_and_scale, standardise
from skib._data.wild_targets import bulk_of
from skib._utils.filters import keep_warning_filters
from skib._utils.information import (
    Floats,
    Indices,
    allow_underflow,
    normalize,
    safe_log,
)
from skib._utils.progress import Progress
from skib._utils.records import stored_as

__all__ = ["BlendOptions", "FittedBlend", "fit_table"]


@stored_as("DefaultModel")
@dataclass(frozen=True)
class FittedBlend:
    """The default learner once it is fitted: a blend, and the columns that it takes.

    Attributes
    ----------
    y_scale : tuple of float, or None
        For a continuous y, the offset and the factor that turn the blend's output into
        its unit.
    """

    schema: Schema
    blend: Blend
    y_scale: tuple[float, float] | None

    @property
    def integer_codes(self) -> Indices:
        """The columns of plain whole numbers in which each value has its own effect."""
        schema, binner = self.schema, self.blend.binner
        ids = schema.numeric[list(binner.ids)].tolist() if binner else []
        kinds = {
            at: schema.reader.spellings_of(at).kind for at in [*schema.coded, *ids]
        }
        return np.array(sorted(at for at in kinds if kinds[at] == "number"), np.intp)

    def read(self, X: Any) -> Cells:
        """Read a checked table."""
        return self.schema.reader.read(X)

    def count_unfamiliar(self, cells: Cells) -> Indices:
        """Count, by column, the cells that the model cannot use."""
        return self.schema.count_unfamiliar(cells)

    def predict(self, cells: Cells, n_jobs: int | None) -> Floats:
        """Return each row's class probabilities, or its mean of y."""
        matrix = self.schema.matrix(cells)
        # Setting the limit takes longer than to predict a few rows.
        has_few_rows = len(matrix) < tuning.LEAST_LIMITED_ROWS
        with nullcontext() if has_few_rows else limit_blas(*matrix.numbers.shape):
            predictions = self.blend.predict(matrix, n_jobs)
        return _in_units_of_y(predictions, self.y_scale)


@keep_warning_filters()
@allow_underflow()
def fit_table(
    options: BlendOptions,
    samples: Samples,
    merged: MergedSamples,
    may_couple: bool,
    n_jobs: int | None,
    progress: Progress,
) -> tuple[FittedBlend, Floats]:
    """Return the fitted blend, and each merged sample's out-of-fold prediction."""
    fit = partial(_fit_to, options, samples, merged, may_couple, n_jobs)
    y, bulk = samples.target.numbers[merged.firsts], None
    if samples.target.values is not None:
        bulk = bulk_of(y, merged.weights)
    with progress.task("model", 1 if bulk is None else 2) as task:
        whole = fit(y, task)
        if bulk is None:
            return whole
        # Heavy tails that X cannot predict drown what it can, so try the bulk too.
        spared = _stretched(*fit(bulk, task), y, merged)

    def loss(candidate: tuple[FittedBlend, Floats]) -> float:
        on_y, on_bulk = (_log_error(candidate[1], one, merged) for one in (y, bulk))
        return on_y + tuning.BULK_WEIGHT * on_bulk

    return min(whole, spared, key=loss)


def _fit_to(
    options: BlendOptions,
    samples: Samples,
    merged: MergedSamples,
    may_couple: bool,
    n_jobs: int | None,
    y: NDArray[Any],
    progress: Progress,
) -> tuple[FittedBlend, Floats]:
    """Fit one blend to a class or a number for each merged sample."""
    target, cells = samples.target, samples.cells.take(merged.firsts)
    y_scale = None
    if target.values is not None:
        y_scale = location_and_scale(y, merged.weights)
        y = standardise(y, *y_scale)
    n_classes = None if y_scale else len(target.classes)
    observations = observations_per_row(samples, merged)

    def start(cells: Cells, kinds: dict[int, Kind]) -> tuple[Schema, Draft]:
        """Begin a blend that reads these columns of whole numbers as codes."""
        schema = learn_schema(samples.reader, cells, observations, kinds)
        return schema, Draft(
            schema.matrix(cells),
            y,
            merged.weights,
            merged.folds,
            observations=observations,
            n_classes=n_classes,
            options=options,
            n_jobs=n_jobs,
        )

    with limit_blas(*cells.numbers.shape):
        codes: dict[int, Kind] = {}
        doubtful: set[int] = set()
        if options.integer_codes:
            codes, doubtful = find_integer_codes(
                samples.reader, cells, y, merged.weights, merged.folds.of, n_classes
            )
        schema, draft = start(cells, codes)
        may_try = len(y) <= tuning.CODE_TRIAL_ROWS and "linear" in draft.names
        if doubtful and may_try:
            # A rough fit tries both readings, and the better draft goes on.
            sure = {at: kind for at, kind in codes.items() if at not in doubtful}
            plain_schema, plain_draft = start(cells, sure)
            if plain_draft.rough_loss() <= draft.rough_loss():
                schema, draft = plain_schema, plain_draft
        # The draft holds the table now, so a large one need not be kept twice.
        del cells
        blend, predictions = draft.finish(may_couple, progress)
    return FittedBlend(schema, blend, y_scale), _in_units_of_y(predictions, y_scale)


def _stretched(
    fitted: FittedBlend, predictions: Floats, y: Floats, merged: MergedSamples
) -> tuple[FittedBlend, Floats]:
    """Move a blend of a clipped y, and its predictions, to the mean of the whole y."""
    assert fitted.y_scale is not None
    chosen, (location, scale) = merged.held_out, fitted.y_scale
    scaled, y = (standardise(values, location, scale) for values in (predictions, y))
    offset, slope = fit_line(
        scaled[chosen], y[chosen], normalize(merged.weights[chosen])
    )
    y_scale = location + scale * offset, scale * slope
    return replace(fitted, y_scale=y_scale), _in_units_of_y(scaled, y_scale)


def _log_error(predictions: Floats, y: Floats, merged: MergedSamples) -> float:
    """Return the log of the share of y's variance that a line on predictions leaves."""
    chosen = merged.held_out
    mass = normalize(merged.weights[chosen])
    y_scale = location_and_scale(y[chosen], mass)
    predicted, y = (
        standardise(values[chosen], *y_scale) for values in (predictions, y)
    )
    offset, slope = fit_line(predicted, y, mass)
    return float(safe_log(mass @ (y - offset - slope * predicted) ** 2))


def _in_units_of_y(predictions: Floats, y_scale: tuple[float, float] | None) -> Floats:
    if y_scale is None:
        return predictions
    return y_scale[0] + y_scale[1] * predictions.astype(np.float64)
