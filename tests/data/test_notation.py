"""Dates and amounts are read as their whole column writes them, or the user is told."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import column
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import skib
from skib._data.cells.read import read_column
from skib._data.cells.spellings import Spellings

rng = np.random.default_rng(0)
minutes = rng.integers(3 * 365 * 24 * 60, size=200)
times = pd.Timestamp("2021-01-01") + pd.to_timedelta(minutes, "min")
days = times.normalize()
amounts = np.round(rng.normal(size=200) * 10.0 ** rng.integers(1, 7, 200), 2)


def learn(texts):
    """Return the numbers of a training column, and what it showed."""
    cells, spellings = read_column(np.array(list(texts), dtype=object), None)
    return cells.numbers[:, 0], spellings


def serve(spellings, text):
    return read_column(np.array([text], dtype=object), spellings)[0].numbers.item()


def seconds(dates):
    return (dates - pd.Timestamp(0)).total_seconds().to_numpy()


def written(numbers, positive="{}", negative="-{}", marks=",."):
    """Write numbers with a separator of thousands and a decimal mark."""
    table = {ord(","): marks[:-1], ord("."): marks[-1]}
    return [
        (negative if number < 0 else positive).format(
            f"{abs(number):,.2f}".translate(table)
        )
        for number in numbers
    ]


DAY_FORMS = ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m.%d.%Y", "%d-%m-%Y", "%m-%d-%Y"]
DAY_FORMS += ["%d/%m/%y", "%m/%d/%y", "%d.%m.%y", "%d-%b-%y", "%d%b%Y", "%d %B %Y"]


@pytest.mark.parametrize("day", DAY_FORMS)
@pytest.mark.parametrize("clock", ["", " %H:%M", ", %H:%M:%S", " %I:%M:%S %p"])
def test_dates_are_read_in_the_order_of_their_column(day, clock):
    if "%B" in day and "," in clock:
        clock = clock.removeprefix(",")
    texts = times.strftime(day + clock)
    expected = seconds(times if clock else days)
    numbers, spellings = learn(texts)
    assert_array_equal(numbers, expected)
    assert (spellings.kind, spellings.doubt) == ("date", None)
    # Alone, this text would be in doubt.
    at = np.flatnonzero((times.day <= 12) & (times.day != times.month))[0]
    assert serve(spellings, texts[at]) == expected[at]


AMOUNT_FORMS = {
    "decimal comma": {"marks": ","},
    "thousands": {},
    "German": {"marks": ".,"},
    "French": {"positive": "{}\u00a0€", "negative": "-{}\u00a0€", "marks": "\u202f,"},
    "Swiss": {"positive": "CHF {}", "negative": "CHF -{}", "marks": "'."},
    "dollars": {"positive": "${}", "negative": "-${}"},
    "accounting": {"positive": " $ {} ", "negative": " $ ({})"},
    "brackets": {"positive": "£{}", "negative": "(£{})"},
    "euros": {"positive": "{} €", "negative": "-{} €", "marks": ".,"},
    "reais": {"positive": "R$ {}", "negative": "-R$ {}", "marks": ".,"},
    "crowns": {"positive": "{} kr.", "negative": "{}- kr.", "marks": " ,"},
}


@pytest.mark.parametrize("form", AMOUNT_FORMS.values(), ids=AMOUNT_FORMS)
@settings(max_examples=15)
@given(cents=st.lists(st.integers(-(10**11), 10**11), min_size=2, unique=True))
def test_an_amount_is_the_number_that_was_written(form, cents):
    values = np.array([*cents, 123_456, 98_765_432]) / 100
    numbers, spellings = learn(written(values, **form))
    assert_array_equal(numbers, values)
    assert (spellings.kind, spellings.doubt) == ("number", None)


@pytest.mark.parametrize(
    ("texts", "numbers"),
    [
        (["12.5%", "7%", "-0.1 %"], [0.125, 0.07, -0.001]),
        (["12,5 %", "100 %"], [0.125, 1]),
        (["$52,000", "$999", "$ -"], [52_000, 999, 0]),
        (["1,250", "1,250,000", "7"], [1250, 1_250_000, 7]),
        (["1,250", "12,5", "7"], [1.25, 12.5, 7]),
        (["1.250", "1.250,5"], [1250, 1250.5]),
        (["0,125", "1,250"], [0.125, 1.25]),
        (["₹1,23,456.50", "₹12,34,56,789"], [123_456.5, 123_456_789]),
        (["1,5E+03", "2,5E-01"], [1500, 0.25]),
        (["1.250", "2.500"], [1.25, 2.5]),
        (["2024-01", "2024-02"], [19_723 * 86_400, 19_754 * 86_400]),
        (["09:30", "14:05", "14:45"], [34_200, 50_700, 53_100]),
        (["12:10 AM", "2:30 pm", "9:15 a.m."], [600, 52_200, 33_300]),
    ],
    ids=str,
)
def test_the_other_cells_settle_a_reading(texts, numbers):
    read, spellings = learn(texts)
    assert read.tolist() == numbers
    assert spellings.doubt is None


NAMES = {
    "seasons": [f"{year}-{(year + 1) % 100:02}" for year in range(2001, 2011)],
    "later seasons": [f"{year}-{(year + 1) % 100:02}" for year in range(2008, 2016)],
    "two years": ["2001-03", "2003-05", "2005-07"],
    "dilutions": ["1:10", "1:20", "1:40", "1:80", "1:160"],
    "screens": ["16:10", "16:9", "4:3", "21:10"],
    "fertilisers": ["10-10-10", "5-10-10", "10-20-10"],
    "versions": ["3.11.12", "3.9.18", "3.12.10", "2.7.18"],
    "bands": ["<$10,000", "$10,000-$20,000", "$20,000+"],
    "genes": ["rs123", "rs456", "rs7890"],
    "footnotes": ["(1)", "(2)", "18-"],
}


@pytest.mark.parametrize("levels", NAMES.values(), ids=NAMES)
@pytest.mark.parametrize("dirty", [None, "2003-05", "09:30", "2020-01-01"])
def test_names_that_look_like_times_or_amounts_stay_levels(levels, dirty):
    numbers, spellings = learn([*levels * 20, dirty])
    assert np.isnan(numbers[:-1]).all()
    assert (spellings.kind, spellings.doubt) == ("categorical", None)


month_starts = pd.date_range("2021-01-01", periods=30, freq="MS")
births = pd.date_range("1940-01-01", "2000-01-01", periods=200)
DOUBTS = {
    "no day over 12": (month_starts.strftime("%d/%m/%Y"), "day or its month first"),
    "both orders": (
        [*days[:100].strftime("%d/%m/%Y"), *days[100:].strftime("%m/%d/%Y")],
        "does not fit the order",
    ),
    "one witness": ([*month_starts.strftime("%m/%d/%Y"), "13/01/2021"], "only '13/01"),
    "year first": (days.strftime("%y/%m/%d"), "day or its year first"),
    "century": (births.strftime("%m/%d/%y"), "either century"),
    "thousands or not": (["1,250", "12,500", "999"], "may be a decimal one or not"),
    "points": ([f"{n:,}".replace(",", ".") for n in range(900, 1100)], "thousands"),
    "both marks": (
        written(amounts[:100]) + written(amounts[100:], marks=".,"),
        "not written as the others",
    ),
    "two currencies": (["$5.00", "$7.50", "€3.20"], "both '\\$' and '€'"),
    "units": ([f"{n} {'kg' if n % 2 else 'lb'}" for n in range(99)], "units"),
    "weeks": ([f"{2000 + n // 52}-W{n % 52:02}" for n in range(99)], "not read as"),
}


@pytest.mark.parametrize(("texts", "cause"), DOUBTS.values(), ids=DOUBTS)
def test_a_doubt_names_the_column_and_a_category_overrules_it(texts, cause):
    texts = list(texts) * (1 if len(texts) > 20 else 10)
    X, y = column(texts), np.arange(len(texts)) % 2
    model = skib.BlendedClassifier(["linear"], cv=2)
    with pytest.warns(UserWarning, match=f"Column 'branch'.*{cause}") as caught:
        model.fit(X, y)
    assert "pandas." in str(caught[0].message)
    model.fit(X.astype("category"), y)


@pytest.mark.parametrize(
    "pattern",
    ["T-{}", "ORD_2024_{:06}", "{:x}f3a9", "user{}@example.com", "#{}", "{} Center St"],
)
def test_ids_raise_no_doubt(pattern):
    assert learn(map(pattern.format, range(1000, 1200)))[1].doubt is None


CLEAN = {
    "day first": days.strftime("%d/%m/%Y"),
    "month first": days.strftime("%m/%d/%Y"),
    "ISO": days.strftime("%Y-%m-%d"),
    "months": days.strftime("%Y-%m"),
    "clocks": times.strftime("%H:%M"),
    "decimal comma": written(amounts, marks=".,"),
    "dollars": written(amounts, "${}", "-${}"),
    "plain": amounts.astype(str),
    "whole": (minutes % 90).astype(str),
    "zip codes": [f"{minute % 50 * 700:05}" for minute in minutes],
}
DIRT = ["?", "0", "007", "1.5", "12,5", "€7", "5%", "1:10", "2003-04", "31.01.2024"]
DIRT += ["12/31/2023", "31/12/2023", "99/99/9999", "1.2.3", "#VALUE!", "N/A"]


@pytest.mark.parametrize("texts", CLEAN.values(), ids=CLEAN)
def test_one_dirty_cell_changes_no_other(texts):
    expected, clean = learn(texts)
    for dirty in DIRT:
        numbers, spellings = learn([*texts, dirty])
        assert_array_equal(numbers[:-1], expected, err_msg=dirty)
        assert (spellings.kind, spellings.doubt) == (clean.kind, None), dirty


@pytest.mark.parametrize(
    "model",
    [
        skib.ColumnBottleneck(),
        skib.InformationBottleneck(0.1, cv=2, random_state=0),
        skib.EmbeddingBottleneck(cv=2, random_state=0),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_stored_fit_serves_one_row_as_it_would_the_typed_values(model):
    typed = pd.DataFrame({"day": days, "paid": amounts})
    texts = pd.DataFrame({"day": CLEAN["month first"], "paid": CLEAN["decimal comma"]})
    y = (days.year > 2021) & (amounts > 0)
    expected = clone(model).fit(typed, y).transform(typed)
    fitted = pickle.loads(pickle.dumps(clone(model).fit(texts, y)))
    assert len(np.unique(expected, axis=0)) > 1
    assert_allclose(fitted.transform(typed), expected, atol=1e-6)
    for at in np.flatnonzero(days.day <= 12)[:5]:
        assert_allclose(
            fitted.transform(texts[at : at + 1])[0], expected[at], atol=1e-6
        )


def test_a_later_batch_is_read_in_the_order_that_an_earlier_one_showed():
    model = skib.CategoryBottleneck(None, output="ordinal")
    model.partial_fit(column(["13/01/2024", "01/02/2024"] * 20), [0, 1] * 20)
    model.partial_fit(column(["02/01/2024", "01/02/2024"] * 20), [2, 1] * 20)
    texts = column(["13/01/2024", "1/2/2024", "02/01/2024"])
    typed = column(pd.to_datetime(["2024-01-13", "2024-02-01", "2024-01-02"]))
    assert_array_equal(model.transform(typed), model.transform(texts))
    assert len(np.unique(model.transform(typed))) == 3


def test_amounts_to_add_up_keep_their_notation_in_later_batches():
    first = pd.DataFrame({"food": ["1.243,5 €", "0 €"], "fuel": ["2,5", "7"]})
    later = pd.DataFrame({"food": ["1.250 €"], "fuel": ["1,250"]})
    model = skib.FeatureBottleneck(None).partial_fit(first, [0, 1])
    model.partial_fit(later, [0])
    assert sorted(model.transform(later)[0]) == [1.25, 1250]
    with pytest.raises(ValueError, match=r"'food'.*may be a decimal one"):
        skib.FeatureBottleneck().fit(pd.concat([later, later]), [0, 1])


def test_the_selector_finds_the_amounts_that_matter():
    X = pd.DataFrame({"day": CLEAN["day first"], "paid": CLEAN["dollars"]})
    selector = skib.BottleneckSelector(cv=2, random_state=0).fit(X, amounts > 0)
    assert selector.get_feature_names_out().tolist() == ["paid"]


@pytest.mark.parametrize("kind", [skib.ColumnBottleneck, skib.CategoryBottleneck])
def test_quantities_that_are_lost_as_levels_are_warned_of(kind):
    with pytest.warns(UserWarning, match="'branch'"):
        kind().fit(column([f"{minute} kg" for minute in minutes]), amounts > 0)


def test_a_text_finds_the_same_level_however_often_it_is_served():
    model = skib.CategoryBottleneck(None, output="ordinal")
    model.fit(column(["Oslo", "Rome", "Bern"] * 20), [0, 1, 2] * 20)
    stored = pickle.dumps(model)
    first = model.transform(column(["Bern", " oslo", "new"]))
    assert_array_equal(model.transform(column(["new", " oslo", "Bern"])), first[::-1])
    assert len(pickle.dumps(model)) == len(stored)


def test_a_batch_in_the_other_order_is_warned_of():
    model = skib.ColumnBottleneck().fit(column(CLEAN["day first"]), days.year > 2021)
    with pytest.warns(UserWarning, match="'branch' are unreadable"):
        model.transform(column(CLEAN["month first"]))


def test_a_written_none_is_a_level_and_a_printed_one_is_missing():
    for word, is_missing in [("none", False), ("None", True)]:
        X = column([word, "bachelor", "master"] * 20)
        model = skib.CategoryBottleneck(None, output="membership")
        gap, level = model.fit(X, [0, 1, 2] * 20).transform(column([None, word]))
        assert np.allclose(gap, level) == is_missing


@pytest.mark.parametrize("edition", [1, 2])
def test_a_stored_model_keeps_the_reading_that_it_was_fitted_with(edition):
    words = ["13/12/2023", "1243,56", "$1,243.56", "2:30 pm", "2024-01-31 2:30 pm"]
    assert Spellings(edition=edition).forms(words) == words
    times = Spellings(edition=edition).forms(["2003-04", "1:10"])
    assert times == [(12_143 * 86_400, 0), (4200, 0)]
