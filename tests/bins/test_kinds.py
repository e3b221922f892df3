"""Each kind of column gets its kind of bins, and every served value gets a bin."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from bin_helpers import GRADES, from_rates, labels_of, loans
from helpers import mixed_frame
from numpy.testing import assert_allclose, assert_array_equal

import skib

RATES = [0.1, 0.1, 0.8, 0.8]
DAYS = pd.to_datetime(["2019-05-05", "2019-12-20", "2020-01-15", "2021-03-03"])


def served(binner, values):
    return binner.transform(pd.DataFrame({"x": values}))[:, 0].tolist()


@pytest.mark.parametrize("target", ["two", "three", "number"])
def test_the_planted_bins_of_a_mixed_table_are_found(target):
    X, targets = loans(8000)
    binner = skib.ColumnBottleneck(0.9).fit(X, targets[target])
    assert binner.cuts_[0].tolist() == [30]
    assert binner.groups_[2] == [GRADES[:3], GRADES[3:]]
    assert list(map(set, binner.groups_[3])) == [{"own", "family"}, {"rent", "other"}]
    assert binner.cuts_[4] == [np.datetime64("2021-01-01")]
    assert binner.n_clusters_[5] == 1


@pytest.mark.parametrize(
    "values",
    [
        np.array([1, 2, 3, 4], dtype=np.uint8),
        np.array([1, 2, 3, 4], dtype=np.float16),
        pd.array([1, 2, 3, 4], dtype="Int64"),
        pd.array([1, 2, 3, 4], dtype="float64[pyarrow]"),
        [Decimal(digit) for digit in "1234"],
        ["1", "2.0", "3", "4"],
    ],
    ids=["uint8", "float16", "nullable", "arrow", "decimal", "text"],
)
def test_numbers_of_any_type_become_intervals(values):
    assert labels_of(*from_rates(RATES, values)) == ["(-inf, 3)", "[3, inf)"]


@pytest.mark.parametrize(
    "values",
    [DAYS, DAYS.tz_localize("Asia/Tokyo"), DAYS.date, DAYS.strftime("%Y-%m-%d")],
    ids=["naive", "zoned", "objects", "text"],
)
def test_dates_of_any_type_become_intervals(values):
    expected = ["(-inf, 2020-01-01)", "[2020-01-01, inf)"]
    assert labels_of(*from_rates(RATES, values)) == expected


def test_an_ordered_column_joins_neighbours_and_an_unordered_one_any_levels():
    rates, levels = [0.1, 0.1, 0.1, 0.8, 0.8, 0.1], pd.Categorical(GRADES, GRADES)
    assert labels_of(*from_rates(rates, levels)) == ["A, AA, B, E", "C, D"]
    runs = labels_of(*from_rates(rates, levels.as_ordered()))
    assert runs == ["AA to B", "C, D", "E"]


def test_an_ordered_level_without_samples_joins_the_nearer_run():
    X, y = from_rates([0.1, 0.8], pd.Categorical(["A", "D"], GRADES, ordered=True))
    assert skib.ColumnBottleneck().fit(X, y).groups_[0] == [GRADES[:3], GRADES[3:]]


def test_thousands_of_ordered_levels_become_runs():
    levels = pd.Categorical(range(3000), ordered=True)
    X, y = from_rates(np.arange(3000) >= 1500, levels, size=2)
    assert labels_of(X, y) == ["0 to 1499", "1500 to 2999"]


def test_levels_are_grouped_as_category_bottleneck_groups_them():
    X, y = from_rates([0.5, 0.1, 0.9, 0.12, 0.52, 0.88], list("abcdef"))
    binner = skib.ColumnBottleneck(output="ordinal").fit(X, y)
    grouper = skib.CategoryBottleneck(output="ordinal").fit(X, y)
    assert binner.groups_ == [[["b", "d"], ["a", "e"], ["c", "f"]]]
    assert_array_equal(binner.transform(X), grouper.transform(X))


def test_constant_empty_and_id_columns_are_one_neutral_bin():
    X, y = mixed_frame()
    X = X[["constant", "empty", "id"]]
    binner = skib.ColumnBottleneck()
    assert not binner.fit_transform(X, y).any()
    assert binner.n_clusters_.tolist() == [1, 1, 1]
    assert not binner.transform(X.assign(constant=7, empty=3.0, id="new")).any()


@pytest.mark.parametrize("values", [[1, 2, None], ["a", "b", None], [*DAYS[:2], None]])
def test_missing_values_get_their_own_evidence(values):
    X, y = from_rates([0.2, 0.5, 0.8], values, size=2000)
    binner = skib.ColumnBottleneck().fit(X, y)
    assert binner.summary()["label"].iloc[-1] == "missing"
    for gap in (None, np.nan, pd.NA, pd.NaT):
        assert served(binner, [gap]) == pytest.approx([np.log(4)], abs=0.01)


def test_a_column_can_speak_by_its_gaps_alone():
    X, y = from_rates([0.2, 0.2, 0.8], [1, 2, None])
    assert labels_of(X, y) == ["(-inf, inf)", "missing"]


def test_a_level_that_reads_missing_is_told_from_missing_values():
    X, y = from_rates([0.1, 0.5, 0.9], ["missing", "here", None])
    assert labels_of(X, y) == ["'missing'", "here", "missing"]


def test_a_text_that_recurs_among_numbers_gets_a_bin():
    X, y = from_rates([0.1, 0.5, 0.9], [1, 2, "refused"], size=[900, 900, 100])
    assert labels_of(X, y) == ["(-inf, 2)", "[2, inf)", "refused"]


def test_a_stray_text_among_numbers_is_missing_and_is_warned_of():
    X, y = from_rates([0.1, 0.5, 0, 0.9], [1, 2, "oops", None], size=[900, 900, 1, 99])
    with pytest.warns(UserWarning, match="'x'.*1 in all, such as 'oops'.*special_val"):
        summary = skib.ColumnBottleneck().fit(X, y).summary()
    assert summary[["label", "size"]].iloc[-1].tolist() == ["missing", 100]
    assert labels_of(X, y, special_values=["oops"])[-2:] == ["oops", "missing"]


def test_amounts_that_cannot_be_read_are_warned_of_unless_they_are_declared_levels():
    X = pd.DataFrame({"mass": [f"{n} {'kg' if n % 2 else 'lb'}" for n in range(200)]})
    y = np.arange(200) > 99
    with pytest.warns(UserWarning, match="'mass'.*not read as numbers"):
        skib.ColumnBottleneck(n_jobs=2).fit(X, y)
    assert skib.ColumnBottleneck(categorical_features="all").fit(X, y).n_clusters_ == 1


def test_infinite_values_can_be_cut_off():
    X, y = from_rates([0.9, 0.1, 0.1, 0.9], [-np.inf, 1, 2.5, np.inf])
    binner = skib.ColumnBottleneck(output="ordinal").fit(X, y)
    assert served(binner, [-np.inf, 1, 2.5, np.inf]) == [0, 1, 1, 2]


def test_the_largest_floats_share_a_bin_with_infinity():
    largest = np.finfo(float).max
    X, y = from_rates([0.1, 0.9, 0.9], [0, largest, np.inf])
    binner = skib.ColumnBottleneck(output="ordinal").fit(X, y)
    assert served(binner, [0, largest, np.inf]) == [0, 1, 1]


def test_a_value_outside_the_training_range_takes_the_end_bin():
    binner = skib.ColumnBottleneck(output="ordinal").fit(*from_rates([0.1, 0.5, 0.9]))
    assert served(binner, [-np.inf, -1e300, 99, np.inf]) == [0, 0, 2, 2]
    binner.fit(*from_rates(RATES, DAYS))
    assert served(binner, [dt.date(1700, 1, 1), dt.date(2200, 1, 1)]) == [0, 1]


@pytest.mark.parametrize(
    ("values", "new"), [(list("abc"), "z"), (list("abc"), None), ([1, 2, 3], np.nan)]
)
def test_what_training_never_showed_is_neutral(values, new):
    X, y = from_rates([0.1, 0.4, 0.9], values)
    binner = skib.ColumnBottleneck().fit(X, y)
    assert served(binner, [new]) == [0]
    # The middle bin is the nearest to the prior.
    assert served(binner.set_params(output="ordinal"), [new]) == [1]
    binner = skib.ColumnBottleneck(target_type="continuous").fit(X, 10 * y)
    assert served(binner, [new]) == pytest.approx([10 * y.mean()])


def test_a_batch_of_mostly_unknown_values_is_warned_of():
    binner = skib.ColumnBottleneck().fit(*from_rates([0.1, 0.9], ["a", "b"]))
    with pytest.warns(UserWarning, match="Most values in column 'x'"):
        served(binner, ["z"] * 30)


@pytest.mark.parametrize("dates", [DAYS, DAYS.strftime("%Y-%m-%d")])
def test_dates_in_a_column_of_day_numbers_are_warned_of(dates):
    binner = skib.ColumnBottleneck().fit(*from_rates([0.1, 0.9], [43000, 44000]))
    with pytest.warns(UserWarning, match="Most values in column 'x'"):
        served(binner, dates.repeat(10))
    assert len(set(served(binner, ["43000", "44000"] * 20))) == 2


@pytest.mark.parametrize("levels", ["bca", "bba"])
def test_groups_rise_with_an_ordered_y(levels):
    order = ["low", "medium", "high"]
    X = pd.DataFrame({"x": list(levels) * 30})
    y = pd.Categorical(order * 30, order, ordered=True)
    binner = skib.ColumnBottleneck(output="ordinal").fit(X, y)
    assert binner.groups_ == [[[level] for level in dict.fromkeys(levels)]]


def test_a_row_gets_the_same_features_in_any_form():
    X, targets = loans(1000)
    binner = skib.ColumnBottleneck().fit(X, targets["two"])
    expected = binner.transform(X)
    assert_array_equal(binner.transform(pl.from_pandas(X)), expected)
    assert_array_equal(binner.transform(X.astype(object)), expected)
    assert_array_equal(binner.transform(X.astype(str)), expected)
    assert_array_equal(binner.transform(X[7:8]), expected[7:8])
    assert binner.transform(X[:0]).shape == (0, 6)


def test_a_polars_frame_is_binned_as_a_pandas_one():
    X, targets = loans(1000)
    frame = pl.from_pandas(X.astype({"grade": str})).cast({"grade": pl.Enum(GRADES)})
    features = skib.ColumnBottleneck().fit_transform(frame, targets["two"])
    assert_allclose(features, skib.ColumnBottleneck().fit_transform(X, targets["two"]))
