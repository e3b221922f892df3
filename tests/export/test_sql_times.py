"""A text that Python reads as a time gets the same output in SQL, or else NULL."""

import itertools

import numpy as np
import pandas as pd
import pytest
from sql_helpers import DATABASES, apart, connect

from skib import CategoryBottleneck, ColumnBottleneck
from skib.export import to_sql

pytestmark = pytest.mark.filterwarnings("ignore:Most values in column")
BOTH = pytest.mark.parametrize("kind", [CategoryBottleneck, ColumnBottleneck])

# An offset of two hours, or a lost time of day, moves a text to another of these.
TIMES = pd.to_datetime(
    [f"2024-09-01 {hour:02}:00" for hour in (0, 8, 10, 12)] + ["2024-02-29 00:00"]
)
CLOCKS = ["T10:00", " 10:00:00", "t10:00:00.000", "T10:00:00.0000000"]
ZONES = ["", "Z", "z", " UTC", "+02", "+0200", "+02:00", " +0200", "-02", " -02:00"]
ISO = [
    *(f"2024-09-01{clock}{zone}" for clock, zone in itertools.product(CLOCKS, ZONES)),
    *("2024-09", "2024-09-01", "2024-02-29", "2024-09-01T13:30+0530"),
]
OTHER_TIMES = [
    *("2024/09/01", "2024.9.1 10:00", "2024-9-1", "01.09.2024", "1. 9. 2024 10:00"),
    *("1 Sep 2024", "01-SEP-2024 10:00", "September 1, 2024", "2024Q3", "2024-09-01Z"),
    *("2024-09-01 8:00", "2024-09-01 10:00:00,0", "2024-09-01 10:00 AM", "10:00"),
    *("2024-08-31 24:00", "2024-09-01 09:60", "2024-09-02 02:00+16:00", "3 days"),
    *("\u00a02024-09-01", "2024-09\u2003", "\uff12\uff10\uff12\uff14-09-01"),
    *("\v2024-09-01\f", "2024-09-01 +02:00", "2024-09-01\u00a010:00"),
]
NO_TIMES = [
    *("2023-02-29", "2024-04-31", "2024-13-01", "0000-00-00 00:00:00", "0000-01-01"),
    *("13/12/2023", "week 5", "now", "today", "epoch", "", "N/A", "1000-2000"),
]


@pytest.fixture(scope="module", params=DATABASES)
def database(request):
    with connect(request.param) as database:
        yield database


def outputs(database, fit, texts):
    """Return the outputs of SQL, with NaN for NULL, and those of Python."""
    database.load(texts, "TEXT")
    query = to_sql(fit, "rows", database.dialect, keep="id")
    served = pd.DataFrame({"x": pd.Series(texts, dtype=object)})
    return database.outputs(query).astype(float), fit.transform(served)


def wrong(texts, in_sql, in_python):
    is_same = np.isclose(in_sql, in_python).all(axis=1)
    return [text for text, same in zip(texts, is_same, strict=True) if not same]


@BOTH
@pytest.mark.parametrize("trained", [TIMES, TIMES.astype(str)], ids=["typed", "text"])
def test_iso_8601_is_read_in_every_form(database, kind, trained):
    fit = apart(kind, trained, dtype=trained.dtype)
    texts = [*ISO, *(f" \t{text}\r\n" for text in ISO), *NO_TIMES]
    in_sql, in_python = outputs(database, fit, texts)
    assert wrong(texts, in_sql, in_python) == []
    assert len(np.unique(in_python[: len(ISO)], axis=0)) == len(TIMES)


@BOTH
@pytest.mark.parametrize("output", ["ordinal", "onehot"])
def test_another_form_of_a_time_is_right_or_null(database, kind, output):
    fit = apart(kind, TIMES, dtype=TIMES.dtype).set_params(output=output)
    in_sql, in_python = outputs(database, fit, OTHER_TIMES)
    is_null = np.isnan(in_sql).all(axis=1, keepdims=True)
    assert is_null[:10].all()
    assert wrong(OTHER_TIMES, np.where(is_null, in_python, in_sql), in_python) == []


def test_a_date_among_unix_seconds_is_null(database):
    fit = apart(ColumnBottleneck, [1.6e9, 1.7e9, 1.8e9], dtype=float)
    in_sql, in_python = outputs(database, fit, ["2024-09-01", "1700000000", "word"])
    assert np.isnan(in_sql[0]).all()
    np.testing.assert_allclose(in_sql[1:], in_python[1:])


@BOTH
def test_durations_are_read_as_python_and_pandas_print_them(database, kind):
    if database.dialect == "sqlite":
        pytest.skip("SQLite has no type for a duration.")
    waits = pd.to_timedelta([-3600, 4200, 86_400, 183_600.5], unit="s")
    texts = [*map(str, waits), *map(str, waits.to_pytimedelta())]
    texts += ["\t1:10 ", "1 day", "soon", "5 apples", "1 hour"]
    fit = apart(kind, waits, dtype=waits.dtype)
    assert wrong(texts, *outputs(database, fit, texts)) == []
    assert np.isnan(outputs(database, fit, ["1:10 AM", "0:70"])[0]).all()


@BOTH
def test_a_number_may_have_tabs_and_line_breaks_around_it(database, kind):
    database.check(apart(kind, [1, 5.5, 9]), ["\t1", "5.5\t", " 9\r\n"], "TEXT")


@pytest.mark.parametrize(
    "levels",
    [
        ["2003-04", "2004-05", "2005-06"],
        ["1:10", "1:20", "1:50"],
        ["13/12/2023", "01/02/2024", "02/01/2024"],
        ["1.250", "1,250", "12,5", "7,25"],
        ["$1,243.56", "$5", "($7.00)"],
    ],
    ids=str,
)
def test_levels_in_any_notation_match_as_they_were_written(database, levels):
    database.check(apart(CategoryBottleneck, levels), [*levels, "14/12/2023"], "TEXT")


def test_levels_that_were_text_match_the_values_that_they_spell(database):
    fit = apart(CategoryBottleneck, ["13/12/2023", "01/02/2024", "02/01/2024"])
    database.check(fit, ["2023-12-13", "2024-02-01", "2024-01-02"], "DATE")
    fit = apart(CategoryBottleneck, ["1.250,5", "12,5", "7"])
    database.check(fit, [1250.5, 12.5, 7.0, 8.0], "FLOAT8")


@pytest.mark.parametrize(
    ("texts", "cause"),
    [(["13/12/2023", "01/02/2024"], "a time"), (["$1,243.56", "$5.00"], "an amount")],
)
def test_cuts_of_texts_in_a_notation_are_refused(texts, cause):
    with pytest.raises(ValueError, match=f"'x'.*{cause} such as.*Convert"):
        to_sql(apart(ColumnBottleneck, texts), "rows")
