"""The SQL that reads a text as a time. {0} stands for the text, without outer spaces.

Databases differ in the texts that they take for a time, and PostgreSQL stops at one
that it cannot cast. So a text is checked against ISO 8601 first, and any other is NULL.
The patterns avoid backslashes, which some servers take for an escape, and counts in
braces, as these texts are templates.
"""

_TWO = "[0-9][0-9]"
_YEAR = _TWO * 2

# A regular expression for the days that exist, from the year 1 on.
_FOURTHS = "(0[48]|[2468][048]|[13579][26])"
_LEAP_YEAR = f"({_TWO}{_FOURTHS}|{_FOURTHS}00)"
_ANY_YEAR = f"([1-9][0-9]{_TWO}|0[1-9]{_TWO}|00[1-9][0-9]|000[1-9])"
_MONTH = "(0[1-9]|1[0-2])"
_MONTH_AND_DAY = (
    f"({_MONTH}-(0[1-9]|1[0-9]|2[0-8])|(0[13-9]|1[0-2])-(29|30)|(0[13578]|1[02])-31)"
)
DAY_PATTERN = f"({_ANY_YEAR}-{_MONTH_AND_DAY}|{_LEAP_YEAR}-02-29)"
_AFTER_HOUR = ":[0-5][0-9](:[0-5][0-9]([.][0-9]+)?)?"
# PostgreSQL takes no offset of 16 hours or more.
_ZONE = "( ?([Zz]|UTC|utc|[-+](0[0-9]|1[0-5])(:?[0-5][0-9])?))?"
_CLOCK = f"[Tt ]([01]?[0-9]|2[0-3]){_AFTER_HOUR}{_ZONE}"
_IS_ISO = f"'^({_ANY_YEAR}-{_MONTH}|{DAY_PATTERN}({_CLOCK})?)$'"
_HAS_ZONE = "'.*:[0-9.]+ ?[-+A-Za-z].*'"
# A duration as Python and pandas print it, such as "2 days, 3:00:00".
_DAYS, _HOURS = "-?[0-9][0-9]?[0-9]?[0-9]?[0-9]? days?", f"[0-9][0-9]?{_AFTER_HOUR}"
IS_DURATION = f"'^({_DAYS}|({_DAYS},? [+]?)?{_HOURS})$'"

# The zone is put right after the time, and UTC becomes Z.
_TIDY = (
    "REPLACE(REPLACE(REPLACE(REPLACE(UPPER({0}), 'UTC', 'Z'), ' Z', 'Z'), "
    "' +', '+'), ' -', '-')"
)

# Each text that Python reads as a time holds one of these, once it is in lower case,
# without spaces and with a ";" at its end. They are for GLOB, where * is any text.
TIME_FRAGMENTS = (
    f"{_YEAR}[-/.][0-9][-/.][0-9]",
    f"{_YEAR}[-/.]{_TWO}[-/.][0-9]",
    f"{_YEAR}-[01][0-9][^0-9]",
    f"{_YEAR}q[1-4]",
    f"[0-9][.][0-9]*[.]*{_YEAR}",
    # The first three letters of a month.
    f"[adfjmnos][aceopu][bcglnprtvy]*{_YEAR}",
    f"[0-9]:{_TWO}",
    "[0-9]day",
    # The full-width digits and their marks.
    "[\uff0d-\uff1a]",
)
ISO_DAY_FRAGMENT = f"{_YEAR}-{_TWO}-{_TWO}"

# SQLite has no regular expressions. It moves 30 February into March, which shows it.
SQLITE_IS_DAY = "(DATE({0}, '+0 days') IS {0} AND {0} > '0001')"
# It reads only whole days, and offsets that are written as +02:00.
_SQLITE_ISO = (
    "CASE WHEN LENGTH(tidy) = 7 THEN tidy || '-01' "
    f"WHEN tidy GLOB '*:*[+-]{_TWO}' THEN tidy || ':00' "
    f"WHEN tidy GLOB '*:*[+-]{_TWO}{_TWO}' "
    "THEN SUBSTR(tidy, 1, LENGTH(tidy) - 2) || ':' || SUBSTR(tidy, -2) ELSE tidy END"
)
SQLITE_DATE = (
    f"(SELECT CASE WHEN {SQLITE_IS_DAY.format('SUBSTR(iso, 1, 10)')} "
    "AND (LENGTH(iso) = 10 OR SUBSTR(iso, 11) GLOB '[ T][0-9]*') "
    # STRFTIME rounds to milliseconds, so the fraction is added apart from it.
    "THEN STRFTIME('%s', SUBSTR(iso, 1, 19) || LTRIM(SUBSTR(iso, 20), '.0123456789')) "
    "+ CASE WHEN SUBSTR(iso, 20, 1) = '.' THEN CAST(SUBSTR(iso, 20) AS REAL) ELSE 0 "
    f"END END FROM (SELECT {_SQLITE_ISO} AS iso FROM (SELECT {_TIDY} AS tidy) "
    "LIMIT -1 OFFSET 0))"
)


def cast_date(text: str, cast: str, is_typed: str) -> str:
    """Return a date's seconds, in a database that has regular expressions and dates."""
    tidy = _TIDY.format(text)
    return (
        f"CASE WHEN NOT ({is_typed} OR {text} ~ {_IS_ISO}) THEN NULL "
        f"WHEN LENGTH({text}) = 7 "
        f"THEN EXTRACT(EPOCH FROM {cast}({text} || '-01' AS TIMESTAMP)) "
        f"WHEN {text} ~ {_HAS_ZONE} "
        f"THEN EXTRACT(EPOCH FROM {cast}({tidy} AS TIMESTAMPTZ)) "
        f"ELSE EXTRACT(EPOCH FROM {cast}({tidy} AS TIMESTAMP)) END"
    )
