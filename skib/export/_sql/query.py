"""Write bins or groups, alone or with the regression after them, as one SELECT."""

from collections import Counter
from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any, Literal

from numpy.typing import NDArray

from skib._utils.checks import check_choice
from skib._utils.warnings import warn
from skib.category import CategoryBottleneck
from skib.column import ColumnBottleneck
from skib.export._columns import ColumnTable, column_tables
from skib.export._pipeline import AdditiveModel, additive_model, steps_of
from skib.export._sql.dialects import DIALECTS, Dialect, literal
from skib.export._sql.lookups import find_row, output_of
from skib.export._sql.matches import LOWER_ASCII

# The bytes of a name that PostgreSQL keeps.
_POSTGRES_NAME = 63
# PostgreSQL stops if EXP leaves the range of a double, which ends near exp(709).
_MOST_LOG_ODDS = 700
# SQLite and DuckDB nest an expression at most 1,000 deep, and each + is one level. So a
# longer sum than this is written in brackets of this many terms.
_TERMS_PER_BRACKET = 100


def to_sql(
    fitted: Any,
    table: str | tuple[str, ...],
    dialect: Literal["sqlite", "duckdb", "postgres"] = "sqlite",
    *,
    keep: str | Sequence[str] = (),
) -> str:
    """Return one SELECT that gives features or predictions inside a database.

    Names and levels are quoted, so they stay text whatever they hold. NULL, NaN,
    special values, new levels, dates and values on a cut behave as in Python. A text
    that only Python can read as a time gives NULL. It needs SQLGlot.

    Parameters
    ----------
    fitted : ColumnBottleneck, CategoryBottleneck or Pipeline
        A fitted transformer, with any `output`. Or a pipeline of one, then at most one
        `StandardScaler`, and last a logistic or linear regression of scikit-learn.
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
        The query. Its columns are `keep`, and then `get_feature_names_out()` for a
        transformer, "probability" (of ``classes_[1]``) for a logistic regression, or
        "prediction" for a linear one.

    Raises
    ------
    TypeError
        If a pipeline has other steps.
    ValueError
        If SQL cannot tell the levels of a column apart, or cannot read its dates as
        they were written in training. The error names the column. Also if two names
        would be one in the database, if the query has more columns than it allows, or
        if a logistic regression has more than two classes.

    See Also
    --------
    to_scorecard : Lists the points of each bin of such a pipeline.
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
    steps = steps_of(fitted)
    if len(steps) == 1 and isinstance(steps[0], ColumnBottleneck | CategoryBottleneck):
        columns = column_tables(steps[0])
        results = [column.outputs for column in columns]
        outputs = _features(columns, list(steps[0].get_feature_names_out()), sql)
    else:
        model = additive_model(steps)
        columns, results = model.columns, model.terms
        outputs = [_prediction(model, sql)]
    source = ".".join(map(sql.identifier, _names("table", table, fewest=1)))
    kept = _names("keep", keep)
    outputs = [(f"keep{at}", name) for at, name in enumerate(kept)] + outputs
    names = [name for _, name in outputs]
    _refuse_equal_names([column.name for column in columns], sql, "read")
    _refuse_equal_names(names, sql, "have")
    if dialect == "postgres":
        _warn_if_cut_alike(names)

    # Three SELECTs nest: read the cells, find their bins, and give the outputs.
    cells, bins = _cells_and_bins(columns, results, kept, sql)
    _refuse_too_wide(len(outputs), len(cells), sql)
    query = _select(cells, f"{source} AS t")
    query = _select(bins or ["1"], f"({query}\n{sql.fence}) AS cells")
    named = [f"{output} AS {sql.identifier(name)}" for output, name in outputs]
    return _select(named, f"({query}\n{sql.fence}) AS bins")


def _cells_and_bins(
    columns: list[ColumnTable],
    results: list[NDArray[Any]],
    kept: list[str],
    sql: Dialect,
) -> tuple[list[str], list[str]]:
    """Return the columns of the two inner SELECTs.

    `results` has what the query gives for each row of each column's table. If that is
    the same for all the rows, the column's bin is not looked up.
    """
    # Columns go by "t", as SQLite would take a quoted name that it lacks for a text.
    cells = [f"t.{sql.identifier(name)} AS keep{at}" for at, name in enumerate(kept)]
    bins = [f"keep{at}" for at in range(len(kept))]
    for at, (column, result) in enumerate(zip(columns, results, strict=True)):
        cell = f"t.{sql.identifier(column.name)}"
        cells.append(f"{cell} AS cell{at}")
        if (result != result[0]).any():
            readings, row = find_row(column, cell, at, sql)
            cells += readings
            bins.append(f"{row} AS bin{at}")
    return cells, bins


def _features(
    columns: list[ColumnTable], names: list[str], sql: Dialect
) -> list[tuple[str, str]]:
    """Return the expression and the name of each output of a transformer."""
    expressions = [
        output_of(values, f"bin{at}", sql)
        for at, column in enumerate(columns)
        for values in column.outputs.T
    ]
    return list(zip(expressions, names, strict=True))


def _prediction(model: AdditiveModel, sql: Dialect) -> tuple[str, str]:
    """Return the expression and the name of the output of a regression."""
    terms = [literal(model.intercept)]
    terms += [output_of(term, f"bin{at}", sql) for at, term in enumerate(model.terms)]
    total = _sum(terms)
    if not model.is_logistic:
        return total, "prediction"
    reach = abs(model.intercept) + sum(abs(term).max() for term in model.terms)
    if reach > _MOST_LOG_ODDS:
        # This form cannot overflow, but rounds a probability below 1e-16 to 0.
        return f"(1 + TANH(({total}) / 2)) / 2", "probability"
    return f"1 / (1 + EXP(-({total})))", "probability"


def _sum(terms: list[str]) -> str:
    if len(terms) <= _TERMS_PER_BRACKET:
        return "\n    + ".join(terms)
    starts = range(0, len(terms), _TERMS_PER_BRACKET)
    return _sum([f"({_sum(terms[at : at + _TERMS_PER_BRACKET])})" for at in starts])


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
