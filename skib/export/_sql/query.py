"""Write the `transform` of a per-column transformer as one SELECT."""

from collections import Counter
from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any, Literal

from skib._utils.checks import check_choice
from skib._utils.warnings import warn
from skib.export._columns import column_tables
from skib.export._sql.dialects import DIALECTS, Dialect
from skib.export._sql.lookups import find_row, output_of
from skib.export._sql.matches import LOWER_ASCII

# The bytes of a name that PostgreSQL keeps.
_POSTGRES_NAME = 63


def to_sql(
    fitted: Any,
    table: str | tuple[str, ...],
    dialect: Literal["sqlite", "duckdb", "postgres"] = "sqlite",
    *,
    keep: str | Sequence[str] = (),
) -> str:
    """Return one SELECT that gives the output of `transform` inside a database.

    Names and levels are quoted, so they stay text whatever they hold. NULL, NaN,
    special values, new levels, dates and values on a cut behave as in Python. It needs
    SQLGlot.

    Parameters
    ----------
    fitted : ColumnBottleneck or CategoryBottleneck
        A fitted transformer, with any `output`.
    table : str or tuple of str
        The table or view to read. A text is one name, even with a dot in it: for a
        schema, pass ``("schema", "table")``. Its columns have the names seen in `fit`,
        or else x0, x1 and so on.
    dialect : {"sqlite", "duckdb", "postgres"}, default="sqlite"
        The database that will run the query.
    keep : str or sequence of str, default=()
        Columns of the table to return first, as they are. SQL promises no order of
        rows, so keep a key.

    Returns
    -------
    str
        The query. Its columns are `keep`, and then `get_feature_names_out()`.

    Raises
    ------
    ValueError
        If SQL cannot tell the levels of a column apart, or cannot read its dates as
        they were written in training. The error names the column. Also if two names
        would be one in the database, or if the query has more columns than it allows.

    See Also
    --------
    skib.ColumnBottleneck : Cuts each column into bins or groups.
    skib.CategoryBottleneck : Groups the levels of categorical columns.

    References
    ----------
    SQLGlot, https://github.com/tobymao/sqlglot, quotes the names and the levels.

    Examples
    --------
    >>> import sqlite3
    >>> import pandas as pd
    >>> from skib import CategoryBottleneck
    >>> from skib.export import to_sql
    >>> pets = pd.DataFrame({"pet": ["cat", "hen", "dog", "duck"] * 10})
    >>> grouper = CategoryBottleneck(output="ordinal").fit(pets, [1, 0] * 20)
    >>> database = sqlite3.connect(":memory:")
    >>> _ = pets[:3].to_sql("pets", database)
    >>> database.execute(to_sql(grouper, "pets", dialect="sqlite")).fetchall()
    [(1,), (0,), (1,)]
    >>> database.close()
    """
    check_choice("dialect", dialect, tuple(DIALECTS))
    if find_spec("sqlglot") is None:
        raise ImportError("to_sql needs SQLGlot. Install it: pip install sqlglot")
    sql = DIALECTS[dialect]
    columns = column_tables(fitted)
    source = ".".join(map(sql.identifier, _names("table", table, fewest=1)))
    kept = _names("keep", keep)
    names = [*kept, *fitted.get_feature_names_out()]
    _refuse_equal_names([column.name for column in columns], sql, "read")
    _refuse_equal_names(names, sql, "have")
    if dialect == "postgres":
        _warn_if_cut_alike(names)

    # Three SELECTs nest: read the cells, find their bins, and give the outputs.
    # Columns go by "t", as SQLite would take a quoted name that it lacks for a text.
    cells = [f"t.{sql.identifier(name)} AS keep{at}" for at, name in enumerate(kept)]
    bins = [f"keep{at}" for at in range(len(kept))]
    outputs = list(bins)
    for at, column in enumerate(columns):
        cell = f"t.{sql.identifier(column.name)}"
        cells.append(f"{cell} AS cell{at}")
        if (column.outputs != column.outputs[0]).any():
            readings, row = find_row(column, cell, at, sql)
            cells += readings
            bins.append(f"{row} AS bin{at}")
        outputs += [output_of(values, f"bin{at}", sql) for values in column.outputs.T]
    _refuse_too_wide(len(outputs), len(cells), sql)

    query = _select(cells, f"{source} AS t")
    query = _select(bins or ["1"], f"({query}\n{sql.fence}) AS cells")
    pairs = zip(outputs, map(sql.identifier, names), strict=True)
    named = [f"{output} AS {name}" for output, name in pairs]
    return _select(named, f"({query}\n{sql.fence}) AS bins")


def _names(argument: str, given: Any, fewest: int = 0) -> list[str]:
    is_many = hasattr(given, "__iter__") and not isinstance(given, str)
    names = list(given) if is_many else [given]
    if len(names) < fewest or not all(isinstance(name, str) for name in names):
        raise TypeError(
            f"{argument} must be a name or a tuple of names; got {given!r}."
        )
    return names


def _refuse_equal_names(names: list[str], sql: Dialect, verb: str) -> None:
    """Raise if the database would take two of the names for one."""
    seen: dict[str, str] = {}
    for name in names:
        key = name.translate(LOWER_ASCII) if sql.ignores_case else name
        if key in seen:
            spellings = repr(name)
            if seen[key] != name:
                spellings += f" and {seen[key]!r}, which {sql.name} takes for one name"
            raise ValueError(
                f"The query would {verb} two columns named {spellings}. Take one out "
                "of keep, or rename the input column or the class and fit again."
            )
        seen[key] = name


def _refuse_too_wide(n_outputs: int, n_readings: int, sql: Dialect) -> None:
    if sql.max_columns is None or max(n_outputs, n_readings) <= sql.max_columns:
        return
    if n_outputs > sql.max_columns:
        cause = f"return {n_outputs:,} columns"
        way_out = 'Pass output="ordinal", or fit'
    else:
        cause = f"need {n_readings:,} columns to read its inputs, about two for each"
        way_out = "Fit"
    raise ValueError(
        f"The query would {cause}, but {sql.name} allows {sql.max_columns:,}. "
        f"{way_out} a transformer for each part of the columns."
    )


def _warn_if_cut_alike(names: list[str]) -> None:
    starts = Counter(name.encode(errors="replace")[:_POSTGRES_NAME] for name in names)
    start, count = starts.most_common(1)[0]
    if count > 1:
        warn(
            f"PostgreSQL cuts names at {_POSTGRES_NAME} bytes, so {count} columns of "
            f"the result will be named {start.decode(errors='ignore')!r}. Read them by "
            "position, or give the input column a shorter name and fit again."
        )


def _select(columns: list[str], source: str) -> str:
    return "SELECT\n  " + ",\n  ".join(columns) + f"\nFROM {source}"
