"""How each database spells a constant, and reads a cell of any type as a number."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from skib._data.cells.spellings import (
    DAY,
    LEAST_SECONDS,
    NEAR_SECONDS,
    SPREADSHEET_1970,
)
from skib.export._sql import times

# NUL would end the query, and some servers are set to take a backslash for an escape.
_BY_CODE = re.compile(r"([\0\\])")
_SURROGATE = re.compile("[\ud800-\udfff]")
# The patterns avoid backslashes for the same reason.
_IS_NUMBER = "'^[-+]?(([0-9]+[.]?[0-9]*|[.][0-9]+)(e[-+]?[0-9]+)?|infinity)$'"
_TEXT = "CAST({0} AS TEXT)"
# Unlike a cast to text, JSON writes ISO 8601 under any DateStyle.
_POSTGRES_ISO = "(TO_JSONB({0}) #>> '{{}}')"
# COALESCE turns a domain into the type that it is based on.
_POSTGRES_TYPE = "PG_TYPEOF(COALESCE({0}, NULL))"
# Digits and powers of ten up to these are exact in a double.
_EXACT_DIGITS, _EXACT_POWER = 15, 22
# Rounding first to 64 bits moves a number by under 0.001 of a double's last place.
_SAFE_ERROR = Fraction(499, 1000)
# This power of two is the largest that is a 64-bit integer.
_STEP = 62


@dataclass(frozen=True)
class Dialect:
    """The parts of a query that differ between databases. {0} stands for a column.

    Attributes
    ----------
    readers : dict of str
        By kind, the cell as a double, or NULL if it is NaN or a word. Times are in
        seconds, and a date without a zone is in UTC, whatever the connection's zone.
    is_typed : str
        Whether the cell is stored as a number, a boolean or a date, and not as text.
    char : str
        The function that gives a character by its code.
    collation : str
        Compares texts byte by byte, even in a column that is declared to ignore case.
    fence : str
        Ends a subquery, so that it is computed once and not copied into each use.
    max_columns : int or None
        The most columns that one SELECT may have.
    ignores_case : bool
        Whether two quoted names that differ only in the case of A to Z are one name.
    has_arrays : bool
        Whether the database has arrays.
    """

    name: str
    readers: dict[str, str]
    is_typed: str
    char: str
    collation: str
    fence: str
    max_columns: int | None = None
    ignores_case: bool = True
    has_arrays: bool = True

    def read(self, column: str, kind: str, span: tuple[float, float] | None) -> str:
        """Return a cell as a double. `span` is the first and the last training date."""
        number = self.readers["number"].format(column)
        if kind == "number":
            return number
        seconds = number if span is None else _number_as_date(number, span)
        time = self.readers[kind].format(column)
        return f"CASE WHEN {number} IS NULL THEN {time} ELSE {seconds} END"

    def identifier(self, name: str) -> str:
        """Quote the name of a table or a column."""
        from sqlglot import exp

        if not name or "\0" in name or _SURROGATE.search(name):
            raise ValueError(
                f"{name!r} cannot be a name in SQL: it is empty, or holds NUL or "
                "invalid Unicode. Rename it."
            )
        return exp.to_identifier(name, quoted=True).sql(self.name)

    def can_hold(self, text: str) -> bool:
        """Tell whether a cell of this database can equal a text."""
        return not (
            _SURROGATE.search(text) or ("\0" in text and self.name == "postgres")
        )

    def text(self, text: str) -> str:
        """Spell a text."""
        from sqlglot import exp

        return " || ".join(
            f"{self.char}({ord(part)})"
            if _BY_CODE.fullmatch(part)
            else exp.Literal.string(part).sql(self.name)
            for part in _BY_CODE.split(text)
        )

    def exact(self, column: str) -> str:
        """Return a cell as a text that equals no other."""
        return f"{_TEXT.format(column)} COLLATE {self.collation}"

    def folded(self, column: str) -> str:
        """Return a cell as text, without its case and its outer spaces."""
        return f"LOWER({_trimmed(self.exact(column), self.char)})"

    def may_be_time(self, folded: str) -> str:
        """Return a condition that holds for each text that Python reads as a time.

        It holds for few others, and not for an ISO 8601 day that does not exist.
        """
        bare = f"REPLACE(REPLACE({folded}, ' ', ''), {self.char}(160), '') || ';'"
        day = f"SUBSTR({folded}, 1, 10)"
        if self.name == "sqlite":
            tests = " OR ".join(
                f"bare GLOB '*{part}*'" for part in times.TIME_FRAGMENTS
            )
            has_fragment = f"(SELECT {tests} FROM (SELECT {bare} AS bare))"
            is_like_day = f"{day} GLOB '{times.ISO_DAY_FRAGMENT}'"
            is_day = times.SQLITE_IS_DAY.format(day)
        else:
            fragments = "|".join(times.TIME_FRAGMENTS).replace("*", ".*")
            has_fragment = f"({bare}) ~ '(?s).*({fragments}).*'"
            is_like_day = f"{day} ~ '{times.ISO_DAY_FRAGMENT}'"
            is_day = f"{day} ~ '{times.DAY_PATTERN}'"
        return f"{has_fragment} AND ({is_day} OR NOT {is_like_day})"

    def number(self, number: float) -> str:
        """Spell a number so that the database reads exactly this double."""
        if math.isinf(number):
            if self.name == "sqlite":
                return "9e999" if number > 0 else "-9e999"
            return f"CAST('{Decimal(number)}' AS DOUBLE PRECISION)"
        if self.name == "sqlite" and _sqlite_may_misread(number):
            return _in_binary(number)
        return literal(number)


def literal(number: float) -> str:
    """Spell a finite number. Without an exponent, DuckDB would read a DECIMAL."""
    if float(number).is_integer() and abs(number) < 10**_EXACT_DIGITS:
        return str(int(number))
    return repr(number) if "e" in repr(number) else f"{number!r}e0"


def _sqlite_may_misread(number: float) -> bool:
    """Tell whether SQLite, which rounds a decimal twice, may get the next double."""
    _, digits, power = Decimal(repr(number)).normalize().as_tuple()
    if len(digits) > _EXACT_DIGITS or abs(int(power)) > _EXACT_POWER:
        return True
    error = abs(Fraction(repr(number)) - Fraction(number))
    return error > _SAFE_ERROR * Fraction(math.ulp(number))


def _in_binary(number: float) -> str:
    """Spell a number as a whole one, scaled by powers of two. No step rounds."""
    fraction, power = math.frexp(number)
    whole, power = int(math.ldexp(fraction, 53)), power - 53
    n_steps, rest = divmod(abs(power), _STEP)
    factors = [2**rest] + [2**_STEP] * n_steps
    terms = f"CAST({whole} AS REAL)", *map(str, factors)
    return (" * " if power > 0 else " / ").join(terms)


def _number_as_date(number: str, span: tuple[float, float]) -> str:
    """Read a spreadsheet's day or Unix seconds, as `spellings.py` does.

    The result is NULL unless it lies near the training dates.
    """
    seconds = (
        f"CASE WHEN ABS({number}) < {LEAST_SECONDS} "
        f"THEN ROUND(({number} - {SPREADSHEET_1970}) * {DAY}) ELSE {number} END"
    )
    first, last = literal(span[0] - NEAR_SECONDS), literal(span[1] + NEAR_SECONDS)
    return f"CASE WHEN {seconds} BETWEEN {first} AND {last} THEN {seconds} END"


def _trimmed(text: str, char: str) -> str:
    """Return a text without the spaces, tabs and line breaks around it."""
    spaces = " || ".join(f"{char}({code})" for code in (9, 10, 13))
    return f"TRIM({text}, ' ' || {spaces})"


_TRIMMED = _trimmed(_TEXT, "CHR")
_DUCKDB_IS_TYPED = (
    "REGEXP_FULL_MATCH(TYPEOF({0}), "
    "'[A-Z]*INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL.*|BOOLEAN|DATE|TIMESTAMP.*')"
)
_POSTGRES_IS_DATE = (
    f"{_POSTGRES_TYPE} = ANY(CAST('{{{{date, timestamp, timestamptz}}}}' AS REGTYPE[]))"
)
_POSTGRES_DATE = times.cast_date(
    _trimmed(_POSTGRES_ISO, "CHR"), "CAST", _POSTGRES_IS_DATE
)

_SQLITE = Dialect(
    name="sqlite",
    readers={
        "number": "CASE WHEN CAST({0} AS NUMERIC) = {0} THEN CAST({0} AS REAL) END",
        "date": times.SQLITE_DATE.format(_trimmed("{0}", "CHAR")),
    },
    is_typed="TYPEOF({0}) IN ('integer', 'real')",
    char="CHAR",
    collation="BINARY",
    fence="LIMIT -1 OFFSET 0",
    max_columns=2000,
    has_arrays=False,
)
_DUCKDB = Dialect(
    name="duckdb",
    readers={
        # A float32 is read by its shortest digits, as bins of format 3 need.
        "number": "NULLIF(CASE WHEN TYPEOF({0}) = 'FLOAT' "
        f"THEN TRY_CAST({_TEXT} AS DOUBLE) "
        "ELSE TRY_CAST({0} AS DOUBLE) END, CAST('NaN' AS DOUBLE))",
        "date": times.cast_date(_TRIMMED, "TRY_CAST", _DUCKDB_IS_TYPED),
        "duration": "EXTRACT(EPOCH FROM CASE WHEN TYPEOF({0}) = 'INTERVAL' "
        "THEN TRY_CAST({0} AS INTERVAL) "
        f"WHEN {_TRIMMED} ~ {times.IS_DURATION} "
        f"THEN TRY_CAST(TRANSLATE({_TRIMMED}, ',+', '') AS INTERVAL) END)",
    },
    is_typed=_DUCKDB_IS_TYPED,
    char="CHR",
    collation='"C"',
    fence="",
)
# PostgreSQL checks every cast against the column's type, even in a branch that is never
# taken. Text is the one type that any other can be cast to and from.
_POSTGRES = Dialect(
    name="postgres",
    readers={
        "number": f"CASE WHEN {_TRIMMED} ~* {_IS_NUMBER} THEN CAST({_TEXT} AS FLOAT8) "
        f"WHEN {_TEXT} IN ('false', 'true') THEN CAST({_TEXT} = 'true' AS INTEGER) "
        f"WHEN {_POSTGRES_TYPE} = CAST('money' AS REGTYPE) "
        f"THEN CAST(CAST({_TEXT} AS MONEY) AS NUMERIC) END",
        "date": f"CAST({_POSTGRES_DATE} AS FLOAT8)",
        "duration": f"CAST(CASE WHEN {_POSTGRES_TYPE} = CAST('interval' AS REGTYPE) "
        f"OR {_TRIMMED} ~ {times.IS_DURATION} "
        f"THEN EXTRACT(EPOCH FROM CAST({_TEXT} AS INTERVAL)) END AS FLOAT8)",
    },
    is_typed=f"{_POSTGRES_TYPE} = ANY(CAST('{{{{int2, int4, int8, float4, float8, "
    "numeric, money, bool, date, timestamp, timestamptz}}' AS REGTYPE[]))",
    char="CHR",
    collation='"C"',
    fence="OFFSET 0",
    max_columns=1664,
    ignores_case=False,
)
DIALECTS = {dialect.name: dialect for dialect in (_SQLITE, _DUCKDB, _POSTGRES)}
