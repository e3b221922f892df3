"""Fit `ColumnBottleneck` from the counts of all the rows.

A column with few values, or with levels, is counted by value. For one of many numbers
or times, a pilot sample places the candidate cuts, and all the rows are counted by the
pieces between those. Each count then acts as one weighted sample.
"""

from dataclasses import replace

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import pyarrow as pa
from sklearn.base import clone

from skib._bins.binned import Slots
from skib._bins.counting import Training, training_of
from skib._bins.fit import bin_pieces, fitted_slots
from skib._bins.pieces import Pieces, find_pieces
from skib._bins.rules import Rules
from skib._data.cells.columns import as_column
from skib._data.cells.read import naming
from skib._utils.warnings import divert_warnings, warn
from skib.column import ColumnBottleneck
from skib.lazy._counts import PILOT_ROWS, Counter, check_one_target, draw_pilot
from skib.lazy._survey import Survey
from skib.lazy._table import LazyTable

# Numbers are counted by value, which is exact and quick, if they have about this few.
_FEW_VALUES = 20_000
# One in this many rows of the pilot shows whether a column of text holds levels.
_GLANCE = 32
# A text that is seen this often recurs, by any rule of the reader.
_ENOUGH_REPEATS = 3


def fit_bins(
    estimator: ColumnBottleneck, table: LazyTable, survey: Survey
) -> ColumnBottleneck:
    """Fit the estimator as `fit` would on all the rows, but for the candidate cuts."""
    check_one_target(table, survey)
    pilot = draw_pilot(table, survey)
    with estimator._fitting():
        trial = _read(estimator, table, pilot)
        counter = Counter(table, survey, trial.target)
        cut = {}
        for column, rules in zip(table.inputs, estimator._rules(trial), strict=True):
            with naming(f"column {rules.name!r}"):
                pieces = _candidates(pilot[column], trial, rules, survey.n_present)
            if pieces is not None:
                cut[column] = pieces
        by_value = [column for column in table.inputs if column not in cut]
        counts = dict(zip(by_value, counter.by_value(by_value), strict=True))
        counts |= _count_by_slot(counter, {name: cut[name].slots for name in cut})
        counter.complete(counts["x0"])
        estimator.classes_ = counter.target.classes

        # Each column's counts add up to the same totals, and so give the same rules.
        like = None if _weights_are_counts(estimator, table, survey) else trial
        all_rules = estimator._rules(_training(counter, counts["x0"], like))
        fits = []
        for column, rules in zip(table.inputs, all_rules, strict=True):
            training = _training(counter, counts[column], like)
            with naming(f"column {rules.name!r}"):
                if column in cut:
                    pieces = _pieces_of_slots(cut[column], counts[column], rules.name)
                else:
                    pieces = _pieces_of_values(counts[column], training, rules)
                fits.append(bin_pieces(pieces, training, rules, None, False))
        estimator._keep(fits)
    return estimator


def _read(
    estimator: ColumnBottleneck, table: LazyTable, rows: pd.DataFrame
) -> Training:
    """Let an estimator check its parameters, and read the names and y of some rows."""
    return estimator._read(table.X(rows), table.y(rows), rows.get("weight"))[2]


def _candidates(
    cells: pd.Series, trial: Training, rules: Rules, n_rows: int
) -> Pieces | None:
    """Return the pieces to count a column by, or None to count it by value."""
    # Each value that the pilot has just once stands for many that it lacks.
    sizes = cells.value_counts()
    if len(sizes) + (sizes == 1).sum() * n_rows / len(cells) <= _FEW_VALUES:
        return None
    if cells.dtype.kind == "O":
        # Reading text is slow, and a few of its values show most columns of levels.
        some = slice(None, None, _GLANCE)
        glance = replace(trial, weights=trial.weights[some])
        free = replace(rules, cuts=None)
        if not find_pieces(as_column(cells[some], "X"), glance, free).slots.n_intervals:
            return None
    # The whole table decides how fine the pieces are, most of all in the tails.
    scaled = replace(trial, n_observations=trial.n_observations * n_rows / len(cells))
    pieces = find_pieces(as_column(cells, "X"), scaled, rules)
    if not pieces.slots.n_intervals:
        return None
    # Rows between two values of the pilot must go where the stored cut will put them.
    slots, _ = fitted_slots(pieces, np.arange(pieces.slots.missing + 2))
    # Stray texts are counted apart, to tell their number.
    return replace(pieces, slots=replace(slots, words_are_missing=False))


def _count_by_slot(
    counter: Counter, slots: dict[str, Slots]
) -> dict[str, pd.DataFrame]:
    """Count some columns in one pass, with each cell's slot for its value."""
    if not slots:
        return {}
    sums, names = counter.sums, counter.table.inputs
    n_labels = len(counter.target.classes)
    # The table of counts has a cell for each column, slot and label.
    shape = len(slots), max(one.missing for one in slots.values()) + 2, n_labels
    totals = [(name, pa.float64()) for name in ("rows", *sums)]
    schema = pa.schema([("cell", pa.int64()), *totals])

    def count(batch: pd.DataFrame) -> pa.Table:
        labels = batch["label"].to_numpy(np.intp)
        amounts = [None, *(batch[name].to_numpy(float) for name in sums)]
        counts = np.empty((len(amounts), shape[0], shape[1] * n_labels))
        for place, (column, column_slots) in enumerate(slots.items()):
            with naming(f"column {names[column]!r}"):
                cells = column_slots.find(as_column(batch[column], "X"))
            cells = cells * n_labels + labels
            for kind, amount in enumerate(amounts):
                counts[kind, place] = np.bincount(cells, amount, counts.shape[2])
        flat = counts.reshape(len(amounts), -1)
        filled = np.flatnonzero(flat[0])
        return pa.table([filled, *flat[:, filled]], schema=schema)

    frame = counter.labelled(list(slots))
    counts = counter.table.engine.add_up(frame, count, schema)
    places, counts["value"], counts["label"] = np.unravel_index(counts["cell"], shape)
    return {column: counts[places == place] for place, column in enumerate(slots)}


def _pieces_of_slots(pieces: Pieces, counts: pd.DataFrame, name: str) -> Pieces:
    """Return the pilot's pieces, with the slot of each count in place of its rows'."""
    slots, counted = pieces.slots, counts["value"].to_numpy()
    n_strays = int(counts["rows"][counted > slots.missing].sum())
    if n_strays and not pieces.guesses.n_strays:
        # The pilot had none, so the estimator's own warning would lack its example.
        warn(
            f"Column {name!r} is cut into intervals, so its stray texts count as "
            f"missing: {n_strays:,} in all. Correct them, or list them in "
            "special_values."
        )
    elif n_strays:
        pieces = replace(pieces, guesses=pieces.guesses._replace(n_strays=n_strays))
    slots = replace(slots, words_are_missing=n_strays > 0)
    return replace(pieces, slots=slots, of=np.minimum(counted, slots.missing))


def _pieces_of_values(counts: pd.DataFrame, training: Training, rules: Rules) -> Pieces:
    """Deal the counts of a column into pieces, by their values."""
    values, rows = as_column(counts["value"], "X"), counts["rows"].to_numpy(np.intp)
    # The reader judges a text by whether it recurs, so it is shown a few of each.
    repeats = np.minimum(rows, _ENOUGH_REPEATS)
    shown = np.repeat(np.arange(len(rows)), repeats)
    weights = (training.weights / repeats)[shown]
    spread = replace(training, weights=weights, are_plain=False)
    pieces = find_pieces(values[shown], spread, rules)
    guesses = pieces.guesses
    if guesses.n_strays:
        apart = replace(pieces.slots, words_are_missing=False)
        n_strays = int(rows[apart.find(values) > apart.missing].sum())
        guesses = guesses._replace(n_strays=n_strays)
    return replace(pieces, of=pieces.of[np.cumsum(repeats) - 1], guesses=guesses)


def _training(
    counter: Counter, counts: pd.DataFrame, like: Training | None
) -> Training:
    """Return counts as samples, whose weights hold as much evidence as those of `like`.

    None stands for weights that count separate observations.
    """
    batch = counter.as_batch(counts)
    if like is None:
        return training_of(batch.target, batch.weights, batch.weights)
    # By label, the weight that holds as much evidence as one observation.
    effects = like.unit_weight / like.label_scales
    observations = batch.weights / effects[batch.target.labels]
    training = training_of(batch.target, batch.weights, observations)
    return replace(training, heaviest=like.heaviest)


def _weights_are_counts(
    estimator: ColumnBottleneck, table: LazyTable, survey: Survey
) -> bool:
    """Tell whether the estimator would take the weights for separate observations.

    For whole weights its sign is that equal rows have different labels, as in a table
    of totals. The pilot has torn such rows apart, so this draws them by their values.
    """
    if not (table.is_weighted and survey.weights_are_whole):
        return not table.is_weighted
    rows = table.engine.with_draws(table.present, "draw", list(table.inputs), 0)
    rows = rows.filter(nw.col("draw") < PILOT_ROWS / survey.n_present)
    drawn = table.engine.collect(rows.head(2 * PILOT_ROWS))
    # So few rows are drawn only if the table has few distinct ones.
    if drawn["y"].nunique() < 2:
        return len(drawn) < PILOT_ROWS / 2
    with divert_warnings(lambda _: None):
        return _read(clone(estimator), table, drawn).unit_weight <= 1
