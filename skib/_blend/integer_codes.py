"""Find the columns of whole numbers that are codes, such as postcodes or user numbers.

Neighbouring amounts have like effects on y, while neighbouring codes differ as much as
any two do. Each fold gives one measurement of the mean of y at each value, and what
the folds disagree on is noise. A column is a code if, beyond that noise, the means
jump between neighbouring values nearly as much as they vary in all. This costs far
less than to fit the model both ways for each column.

Few values give weak evidence, so such columns are judged together: a table tends to
hold either small codes or small measurements.

Other columns can hide a code, so their linear effect is taken out of y first. A code
may also act only through a partner column, as when a discount helps in some shops and
hurts in others. So the test is repeated with y's sign flipped where a partner is low.

`value_effects.py` measures one column. This file prepares y for it, and decides.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy import sparse

from skib._blend.value_effects import (
    FEWEST_STEPS,
    MAX_FOLDS,
    ROUGH,
    Effect,
    RowsByValue,
    measure_effect,
    rows_by_value,
)
from skib._data.cells.read import Cells
from skib._data.cells.spellings import Kind
from skib._data.schema import RowReader
from skib._utils.information import Floats, Indices

# These keep the search far cheaper than the fit. A table with more columns of whole
# numbers holds pixels or counts, and only those with the widest range are tested.
_MAX_COLUMNS = 64
_MAX_CELLS = 1_000_000
_MAX_ROWS = 200_000
# For the same reason, this many tests have a partner, over all columns.
_MAX_PARTNERS = 16
# The chance that noise makes a code of any column in a table.
_MAX_P_VALUE = 0.02
# With this many steps, chance moves a code's roughness by about 0.25, so that the
# column can be judged alone.
_STEPS_ALONE = 16
# Columns that have fewer steps together stay numbers, as trees separate their values.
_STEPS_TOGETHER = 6
# With this many steps, a smooth curve less its straight trend is still smooth.
_MANY_STEPS = 50
# The linear effect is that of at most this many columns, with enough rows for each.
_MAX_TERMS = 32
_ROWS_PER_TERM = 20
# This many rows are enough to rule out most columns of fractions.
_FIRST_ROWS = 200
# More classes are pooled, which keeps most of their signal.
_MAX_CLASSES = 12
# Numbers are clipped at this many standard deviations, so that no outlier decides.
_MAX_DEVIATIONS = 3


def find_integer_codes(
    reader: RowReader,
    cells: Cells,
    y: Floats | Indices,
    weights: Floats,
    folds: Indices,
    n_classes: int | None,
) -> tuple[dict[int, Kind], set[int]]:
    """Return the columns whose whole numbers tell more about y as levels.

    Their kind is "ordered": they keep their numbers too, so a wrong guess drops
    nothing. Also return those among them whose order y follows in part. They may be
    amounts after all, with jumps that other columns explain.

    The rows are in random order. `y` holds class numbers, or is standardised if
    `n_classes` is None, and `folds` holds the fold of each row.
    """
    positions = _candidates(reader, cells)
    if not positions:
        return {}, set()
    rows = slice(min(_MAX_CELLS // len(positions), _MAX_ROWS))
    cells = cells.take(rows)
    folds = folds[rows] % MAX_FOLDS
    weights = np.maximum(weights[rows] / weights[rows].max(), 1e-12)

    # Group the rows by each candidate's values.
    columns = {}
    for position in positions:
        grouped = rows_by_value(_values(cells, position), weights, folds)
        if grouped is not None:
            columns[position] = grouped
    if not columns or not np.ptp(y[rows]):
        return {}, set()

    # Measure each column's effect on what the linear trends leave of y. A smooth curve
    # over few steps would look rough without its trend, so such columns keep theirs.
    targets, n_outputs = _centred_outputs(y[rows], weights, n_classes)
    coarse = [
        position
        for position, grouped in columns.items()
        if grouped.n_steps < _MANY_STEPS
    ]
    residuals = _without_trends(reader, cells, coarse, targets, weights)
    p_value = _MAX_P_VALUE / len(columns)
    effects = _effects(reader, cells, columns, residuals, n_outputs, p_value)

    # Choose the codes, and note those that may be amounts.
    codes: dict[int, Kind] = {}
    doubtful = set()
    for position in _choose(columns, effects, p_value):
        # Columns that go together hide each other's trend, so look at y as it is.
        alone = measure_effect(columns[position], targets, n_outputs)
        has_order = alone.shows(p_value) and alone.is_partly_smooth
        codes[position] = "ordered"
        if has_order and columns[position].n_steps >= _STEPS_ALONE:
            doubtful.add(position)
    return codes, doubtful


def _effects(
    reader: RowReader,
    cells: Cells,
    columns: dict[int, RowsByValue],
    targets: Floats,
    n_outputs: float,
    p_value: float,
) -> dict[int, Effect]:
    """Return each column's own effect or, if it shows none, that with a partner."""
    effects = {}
    spare_partners = _MAX_PARTNERS
    for position, grouped in columns.items():
        effects[position] = measure_effect(grouped, targets, n_outputs)
        if effects[position].shows(p_value) or grouped.n_steps < _STEPS_TOGETHER:
            continue
        for signs in islice(_partner_signs(reader, cells, position), spare_partners):
            spare_partners -= 1
            flipped = measure_effect(grouped, targets * signs[:, None], n_outputs)
            if flipped.is_rough(p_value / _MAX_PARTNERS):
                effects[position] = flipped
                break
    return effects


def _choose(
    columns: dict[int, RowsByValue], effects: dict[int, Effect], p_value: float
) -> list[int]:
    """Return the columns that are codes, on their own evidence or on the table's."""
    # The columns with an effect vote on whether the table is one of codes.
    voters = [position for position in columns if effects[position].shows(p_value)]
    # The roughness of jumps that could be chance means nothing.
    votes = [
        effects[position].roughness * (effects[position].p_jumps < _MAX_P_VALUE)
        for position in voters
    ]
    n_steps = sum(columns[position].n_steps for position in voters)
    is_table_of_codes = n_steps >= _STEPS_TOGETHER and np.median(votes) >= ROUGH
    chosen = []
    for position, effect in effects.items():
        is_code = columns[position].n_steps >= _STEPS_ALONE and effect.is_rough(p_value)
        # Among codes, one that is left a number costs more than an amount that is
        # taken both ways.
        may_be_code = effect.shows(_MAX_P_VALUE) and not effect.is_smooth
        if is_code or (is_table_of_codes and may_be_code):
            chosen.append(position)
    return chosen


def _candidates(reader: RowReader, cells: Cells) -> list[int]:
    """Return the columns of whole amounts, those with the widest range first."""
    if sparse.issparse(cells.numbers):
        return []
    first = cells.numbers[:_FIRST_ROWS].astype(np.float64)
    with np.errstate(over="ignore"):
        ranges = np.fmax.reduce(first) - np.fmin.reduce(first)
    # Floats hide the range of integers too large for them.
    ranges[list(cells.remainders)] = np.inf
    # A range of 0 rules out the columns with fractions, and those of another kind.
    ranges[(first > np.floor(first)).any(axis=0)] = 0
    for position, spellings in reader.spellings.items():
        if spellings.kind != "number":
            ranges[position] = 0
    widest = np.argsort(-ranges, kind="stable")[:_MAX_COLUMNS]
    # A column whose first rows are all missing has a range of NaN, and is tested.
    return widest[~(ranges[widest] < FEWEST_STEPS)].tolist()


def _values(cells: Cells, position: int) -> Floats:
    """Return a column's numbers, such that neighbouring 64-bit integers differ."""
    numbers = cells.numbers[:, position].astype(np.float64)
    if position not in cells.remainders:
        return numbers
    return numbers - np.fmin.reduce(numbers) + cells.remainders[position]


def _centred_outputs(
    y: Floats | Indices, weights: Floats, n_classes: int | None
) -> tuple[Floats, float]:
    """Return y as centred columns whose weighted squares sum to 1.

    Also return how many independent columns they count as (Satterthwaite).
    """
    if n_classes is None:
        targets = np.clip(y, -_MAX_DEVIATIONS, _MAX_DEVIATIONS)[:, None]
    else:
        ranks = np.unique(y, return_inverse=True)[1]
        targets = np.eye(min(n_classes, _MAX_CLASSES))[ranks % _MAX_CLASSES]
    targets = targets - np.average(targets, axis=0, weights=weights)
    covariance = (targets.T * weights) @ targets
    variance = max(np.trace(covariance), 1e-300)
    n_outputs = 1 / max(np.square(covariance / variance).sum(), 1 / _MAX_CLASSES)
    return targets / np.sqrt(variance), n_outputs


def _without_trends(
    reader: RowReader,
    cells: Cells,
    left_out: list[int],
    targets: Floats,
    weights: Floats,
) -> Floats:
    """Subtract the linear effect of the columns that are not left out."""
    has_numbers = reader.varied & ~np.isnan(cells.numbers[:_FIRST_ROWS]).all(axis=0)
    has_numbers[left_out] = False
    n_terms = min(_MAX_TERMS, len(cells) // _ROWS_PER_TERM)
    terms = np.flatnonzero(has_numbers)[:n_terms]
    features = cells.numbers[:, terms].astype(np.float64)
    # Scaling first keeps the squares of huge numbers finite.
    features /= np.maximum(np.nanmax(np.abs(features), axis=0), 1e-300)
    features = np.nan_to_num(features - np.nanmean(features, axis=0), copy=False)
    features /= np.maximum(features.std(axis=0), 1e-300)
    np.clip(features, -_MAX_DEVIATIONS, _MAX_DEVIATIONS, out=features)
    weighted = features.T * weights
    # The ridge keeps columns that nearly repeat each other from getting wild slopes.
    gram = weighted @ features + 0.01 * weights.sum() * np.eye(len(terms))
    slopes = np.linalg.solve(gram, weighted @ targets)  # (n_terms, n_columns of y)
    return targets - features @ slopes


def _partner_signs(reader: RowReader, cells: Cells, position: int) -> Iterator[Floats]:
    """Yield each other column as centred signs, which tell its upper half."""
    for other in np.flatnonzero(reader.varied).tolist():
        if other != position:
            values = cells.words.get(other, cells.numbers[:, other])
            middle = np.sort(values)[len(values) // 2]
            # Ties with the middle go to the side that splits the rows more evenly.
            is_high = max(values > middle, values >= middle, key=np.var)
            yield 2.0 * (is_high - is_high.mean())
