"""The two lookups of a column: from a cell to a row, and from that row to an output.

A CASE is easy to read, but tries its rules one by one, and memberships have a rule for
almost every level. So a long lookup takes a form whose work grows with the logarithm.
"""

from collections import Counter
from collections.abc import Iterable
from typing import Any, TypeAlias

from numpy.typing import NDArray

from skib._data.cells.spellings import LEAST_SECONDS
from skib.export._columns import ColumnTable
from skib.export._sql.dialects import Dialect, literal
from skib.export._sql.matches import Matches, cannot_export, find_matches

# A condition, and the row of the cells that meet it.
Rule: TypeAlias = tuple[str, int | str]

# The longest CASE that is written plainly.
_MOST_RULES = 32
# The branches of each CASE in a nest. SQLite's parser allows only shallow nests.
_BRANCHES = 16


def find_row(
    column: ColumnTable, source: str, at: int, sql: Dialect
) -> tuple[list[str], str]:
    """Return what an inner SELECT must read from a cell, and the cell's row from that.

    The inner SELECT also gives the cell itself, as ``cell{at}``. The row is one of
    `column.outputs`, and the first rule that holds decides it. It is NULL for a
    text that Python may read as a time and the database cannot, as any row that it
    took might be the wrong one.
    """
    matches = find_matches(column)
    if matches.kind not in sql.readers:
        raise cannot_export(column, f"{sql.name} has no type for a {matches.kind}")
    cell, code, value = f"cell{at}", f"code{at}", f"value{at}"
    as_number = sql.read(source, matches.kind, column.spellings.span)
    # Most cells are matched as numbers or as folded texts, so that form is read once.
    if column.is_cut or matches.numbers:
        readings = [f"{as_number} AS {value}"]
        folded = sql.folded(cell)
    else:
        readings = [f"{sql.folded(source)} AS {value}"]
        folded = value
    if matches.codes:
        is_typed = sql.is_typed.format(source)
        readings.append(f"CASE WHEN {is_typed} THEN {as_number} END AS {code}")

    def numbers(rows: dict[float, int]) -> dict[str, int]:
        return {sql.number(number): row for number, row in rows.items()}

    def texts(rows: dict[str, int]) -> dict[str, int]:
        return {sql.text(text): row for text, row in rows.items() if sql.can_hold(text)}

    rules: list[Rule] = [(f"{cell} IS NULL", column.missing_row)]
    rules += _list_rules(code, numbers(matches.codes))
    rules += _list_rules(sql.exact(cell), texts(matches.exact))
    rules += _list_rules(value, numbers(matches.numbers))
    if column.is_cut:
        rules += _interval_rules(value, column, sql)
    rules += _list_rules(folded, texts(matches.folded))
    if _takes_times(column, matches):
        rules.append((f"{value} IS NULL AND {sql.may_be_time(folded)}", "NULL"))
    lines = "".join(f"\n    WHEN {condition} THEN {row}" for condition, row in rules)
    return readings, f"CASE{lines}\n    ELSE {matches.other}\n  END"


def _takes_times(column: ColumnTable, matches: Matches) -> bool:
    """Tell whether a time is an ordinary value of a column, in any spelling."""
    if not column.is_cut:
        # Where levels were texts such as "31.01.2024", another such text is a new one.
        is_iso = column.spellings.odd_time is None
        return matches.kind != "number" and bool(matches.numbers) and is_iso
    may_be_unix_seconds = bool((column.cuts >= LEAST_SECONDS).any())
    return column.kind != "number" or column.spellings.has_times or may_be_unix_seconds


def _interval_rules(value: str, column: ColumnTable, sql: Dialect) -> list[Rule]:
    """Return the rules for the spans of special values, and for the intervals."""
    rules: list[Rule] = []
    for (low, high), row in zip(column.spans.tolist(), column.value_rows, strict=True):
        if low < high:
            span = f"{sql.number(low)} AND {sql.number(high)}"
            rules.append((f"{value} BETWEEN {span}", row))
    *rows, last_row = column.other_rows.tolist()
    for cut, edge, row in zip(column.cuts, column.edges.tolist(), rows, strict=True):
        # An edge allows for float32, so a reader would not know the cut by it.
        remark = "" if edge == cut else f" /* {cut} */"
        rules.append((f"{value} < {sql.number(edge)}{remark}", row))
    return [*rules, (f"{value} IS NOT NULL", last_row)]


def _list_rules(value: str, rows: dict[str, int]) -> list[Rule]:
    """Return rules that give the row of each constant. A database indexes an IN."""

    def is_among(constants: Iterable[str]) -> str:
        return f"{value} IN ({', '.join(constants)})"

    members: dict[int, list[str]] = {}
    for constant, row in rows.items():
        members.setdefault(row, []).append(constant)
    if len(members) <= _MOST_RULES:
        return [(is_among(members[row]), row) for row in sorted(members)]
    # One list for each binary digit of the row, with the constants that have a 1 there.
    terms = []
    for bit in (2**digit for digit in range(max(members).bit_length())):
        if constants := [constant for constant, row in rows.items() if row & bit]:
            terms.append(f"CASE WHEN {is_among(constants)} THEN {bit} ELSE 0 END")
    return [(is_among(rows), "\n      + ".join(terms))]


def output_of(values: NDArray[Any], row: str, sql: Dialect) -> str:
    """Return one output column, given its value in each row. A NULL row gives NULL."""
    spelled = list(map(literal, values.tolist()))
    sql_type = "DOUBLE PRECISION" if values.dtype.kind == "f" else "INTEGER"
    usual = Counter(spelled).most_common(1)[0][0]
    unusual = ((at, value) for at, value in enumerate(spelled) if value != usual)
    rules = [f"WHEN {at} THEN {value}" for at, value in unusual]
    if not rules:
        result = usual
    elif len(rules) <= _MOST_RULES:
        otherwise = f"CASE WHEN {row} IS NOT NULL THEN {usual} END"
        result = f"CASE {row} {' '.join(rules)} ELSE {otherwise} END"
    elif sql.has_arrays:
        # PostgreSQL would walk through an array of decimals, as their sizes differ.
        return f"(CAST(ARRAY[{', '.join(spelled)}] AS {sql_type}[]))[{row} + 1]"
    else:
        result = _by_digits(spelled, row)
    return f"CAST({result} AS {sql_type})" if values.dtype.kind == "f" else result


def _by_digits(results: list[str], row: str) -> str:
    """Return ``results[row]`` as a nest of CASEs, one for each digit of the row."""
    # Each round joins neighbours that differ in one digit, from the last digit up.
    unit = 1
    while len(results) > 1:
        digit = f"{row} / {unit} % {_BRANCHES}"
        joined = []
        for start in range(0, len(results), _BRANCHES):
            branches = enumerate(results[start : start + _BRANCHES])
            rules = " ".join(f"WHEN {at} THEN {result}" for at, result in branches)
            joined.append(f"CASE {digit} {rules} END")
        results = joined
        unit *= _BRANCHES
    return results[0]
