"""Bin or serve all the columns of a table, and set their outputs side by side."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from skib._bins.binned import BinnedColumn
from skib._bins.counting import Training
from skib._bins.fit import ColumnFit, bin_column
from skib._bins.rules import Rules
from skib._data.cells.columns import ColumnArray, columns_of
from skib._data.cells.read import naming, naming_column
from skib._data.folds.table import Fold, WeightedFolds
from skib._data.unfamiliar import warn_if_unfamiliar
from skib._encoding.output import OutputForm
from skib._utils.information import allow_underflow
from skib._utils.parallel import run_jobs

# Up to this many folds, their weights are made once and kept for all the columns.
_KEPT_FOLDS = 10


def bin_table(
    table: Any,
    training: Training,
    rules: Sequence[Rules],
    folds: WeightedFolds | None,
    form: OutputForm,
    n_jobs: int | None,
) -> tuple[list[ColumnFit], Any]:
    """Return the fit of each column and, given folds, the held-out features."""
    each_fold: Iterable[Fold] | None = folds
    if folds is not None and len(folds) <= _KEPT_FOLDS:
        each_fold = list(folds)
    jobs = (
        partial(_bin_named, column, training, column_rules, each_fold, form.needs_codes)
        for column, column_rules in zip(columns_of(table), rules, strict=True)
    )
    # Threads share the table, and NumPy frees the GIL while it sorts and counts.
    outcomes = run_jobs(jobs, n_jobs, threads=True)
    if folds is None:
        return list(outcomes), None
    # Codes take one column each until `finish`, as the bins are not yet counted.
    result, parts = form.blank(table.shape[0], [training.n_woes] * len(rules))
    fits = []
    # Each column is written as it comes, so that no second copy of all is held.
    for part, fit in zip(parts, outcomes, strict=True):
        part[:] = fit.held_out
        fits.append(fit._replace(held_out=None))
    return fits, form.finish(result, [fit.binned.n_bins for fit in fits])


# NumPy's error settings do not reach a worker thread, so each job sets them.
@allow_underflow()
def _bin_named(
    column: ColumnArray,
    training: Training,
    rules: Rules,
    folds: Iterable[Fold] | None,
    as_codes: bool,
) -> ColumnFit:
    with naming(f"column {rules.name!r}"):
        return bin_column(column, training, rules, folds, as_codes)


def serve_table(table: Any, columns: Sequence[BinnedColumn], form: OutputForm) -> Any:
    """Return the features of new rows, and warn of columns that are mostly unknown."""
    widths = [binned.woe.shape[1] for binned in columns]
    result, parts = form.blank(table.shape[0], widths)
    unfamiliar = np.zeros(len(columns), dtype=np.intp)
    for position, column in enumerate(columns_of(table)):
        binned = columns[position]
        with naming_column(table, position):
            rows = binned.rows_of(column)
        outputs = binned.codes if form.needs_codes else binned.woe
        parts[position][:] = outputs[rows]
        # Unknown cells lose nothing in a single bin, and are normal in a column of IDs.
        if binned.n_bins > 1 and not binned.is_open_ended:
            # The row after the bins is the neutral one, for cells without evidence.
            unfamiliar[position] = np.count_nonzero(rows == binned.n_bins)
            unfamiliar[position] += binned.slots.count_stray_dates(column)
    warn_if_unfamiliar(table, unfamiliar)
    return form.finish(result, [binned.n_bins for binned in columns])
