"""Bins that are set by hand."""

import datetime as dt
import pickle

import numpy as np
import pandas as pd
import pytest
from bin_helpers import GRADES, from_counts, from_rates, labels_of, loans
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from sklearn.base import clone
from sklearn.model_selection import KFold

import skib

X, TARGETS = loans(1500)
y = TARGETS["two"]
REGIONS = ["north", "east", "south", "west", "isles"]


def test_given_columns_keep_their_bins_and_the_others_are_learned():
    bins = {"age": [25, 40, 60], "home": [["rent"], ["own", "other"], ["family"]]}
    binner = skib.ColumnBottleneck(bins=bins).fit(X, y)
    summary = binner.summary("age")
    expected = pd.Series(y).groupby(np.digitize(X["age"], bins["age"]))
    assert summary["label"].tolist()[:2] == ["(-inf, 25)", "[25, 40)"]
    assert_array_equal(summary["size"], expected.size())
    assert_allclose(summary["target_rate"], expected.mean())
    assert list(map(set, binner.groups_[3])) == list(map(set, bins["home"]))
    others = [1, 2, 4, 5]
    learned = skib.ColumnBottleneck().fit(X, y).transform(X)
    assert_array_equal(binner.transform(X)[:, others], learned[:, others])
    assert clone(binner).bins == bins


@settings(max_examples=25)
@given(
    st.integers(0, 10**6),
    st.sampled_from([(0, 1), (48.8566, 1e-4), (1.7e9, 300), (0, 1e-30)]),
)
def test_given_cuts_sort_values_as_numpy_does(seed, place):
    rng, (centre, spread) = np.random.default_rng(seed), place
    x = centre + spread * rng.uniform(-1, 1, 200)
    cuts = centre + spread * (np.array([-0.5, 0, 0.5]) + rng.uniform(-0.1, 0.1, 3))
    binner = skib.ColumnBottleneck(bins={0: cuts}, output="ordinal")
    codes = binner.fit_transform(x[:, None], rng.integers(2, size=200))
    assert_array_equal(codes[:, 0], np.digitize(x, cuts))
    assert_array_equal(binner.transform(x[:, None]), codes)
    assert_array_equal(binner.cuts_[0], cuts)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_value_on_a_cut_lies_above_it_in_either_precision(dtype):
    data, labels = from_rates([0.2, 0.5, 0.8], [0.6, 0.7, 0.8])
    binner = skib.ColumnBottleneck(bins={"x": [0.7]}).fit(data.astype(dtype), labels)
    assert binner.summary()["size"].tolist() == [200, 400]


@pytest.mark.parametrize(
    "cut",
    [
        "2021-01-01",
        dt.date(2021, 1, 1),
        np.datetime64("2021-01"),
        pd.Timestamp("2021-01-01 01:00", tz="Europe/Paris"),
    ],
    ids=repr,
)
def test_a_date_can_be_cut_in_any_form(cut):
    labels = labels_of(X[["opened"]], y, bins={"opened": [cut]})
    assert labels == ["(-inf, 2021-01-01)", "[2021-01-01, inf)"]


def test_durations_and_the_open_ends_of_pandas_cut_are_taken():
    data = from_rates([0.1, 0.9], pd.to_timedelta([1, 3], unit="D"))
    assert labels_of(*data, bins=[[pd.Timedelta("2D")]])[1] == "[2 days, inf)"
    assert len(labels_of(*from_rates([0.1, 0.9]), bins=[[-np.inf, 1, np.inf]])) == 2


def test_missing_and_special_values_keep_their_bins_whatever_the_limits():
    data = from_rates([0.5] * 4, [-999, 1, 2, None])
    limits = {"I": 5, "unit": "nat", "n_clusters": 2, "min_bin_size": 0.4}
    labels = labels_of(*data, bins={"x": [2]}, special_values=[-999], **limits)
    assert labels == ["(-inf, 2)", "[2, inf)", "-999", "missing"]


def test_unlisted_levels_share_a_bin_and_new_ones_are_neutral():
    data = from_rates([0.1, 0.2, 0.7, 0.5, 0.6, 0.3], [*REGIONS, None])
    bins = {"x": [["south", "abroad"], ["north", "east"]]}
    binner = skib.ColumnBottleneck(bins=bins).fit(*data)
    summary = binner.summary()
    labels = ["south, abroad", "east, north", "isles, west", "missing"]
    assert summary["label"].tolist() == labels
    assert_allclose(summary["target_rate"], [0.7, 0.15, 0.55, 0.3])
    served = binner.transform(pd.DataFrame({"x": ["abroad", "moon"]}))
    assert served[:, 0].tolist() == [summary["woe"][0], 0]


def test_a_group_can_take_in_missing_and_special_values():
    data = from_rates([0.1, 0.2, 0.7, 0.5, 0.3], ["a", "b", "c", "?!", None])
    bins = {"x": [["?!"], ["a", None], ["b"]]}
    labels = labels_of(*data, bins=bins, special_values=["?!"])
    assert labels == ["a, missing", "b", "c", "?!"]


def test_groups_make_numbers_levels_and_may_overrule_an_order():
    assert labels_of(*from_rates([0.1, 0.5, 0.2]), bins=[[[0, 2]]]) == ["0, 2", "1"]
    runs, mixed = [GRADES[:3], GRADES[3:]], [GRADES[::2], GRADES[1::2]]
    grades = X[["grade"]]
    assert labels_of(grades, y, bins=[runs], monotonic_cst=[1]) == ["AA to B", "C to E"]
    label = labels_of(grades, y, bins=[mixed])[0]
    assert set(label.split(", ")) == set(mixed[0])


@pytest.mark.parametrize("target", TARGETS)
def test_fitted_cuts_and_groups_can_be_passed_back(target):
    frame = X.assign(
        home=X["home"].where(X.index % 9 > 0),
        noise=X["noise"].where(X.index % 7 > 0),
        young=X["age"] < 30,
        ticket=[f"T{number}" for number in X.index],
        blank=np.nan,
    )
    binner = skib.ColumnBottleneck(special_values={"age": [18], "home": ["other"]})
    binner.fit(frame, TARGETS[target])
    again = clone(binner).set_params(bins=binner.cuts_).fit(frame, TARGETS[target])
    assert_allclose(again.transform(frame), binner.transform(frame))
    again.set_params(bins=binner.groups_).fit(frame, TARGETS[target])
    assert_equal(again.groups_, binner.groups_)
    # Learned groups shrink their levels first, which given ones do not.
    given, learned = (
        step.summary().filter(regex="^(?!woe)") for step in (again, binner)
    )
    pd.testing.assert_frame_equal(given, learned)


def test_a_fold_keeps_the_bins_and_counts_them_without_its_own_labels():
    frame, bins = X[["noise", "home"]], {"noise": [0.3], "home": [["own", "rent"]]}
    binner = skib.ColumnBottleneck(bins=bins, cv=KFold(3))
    features = binner.fit_transform(frame, y)
    for train, test in KFold(3).split(frame):
        alone = clone(binner).fit(frame.iloc[train], y[train])
        assert_allclose(features[test], alone.transform(frame.iloc[test]), atol=0.003)


def test_a_bin_that_a_fold_lacks_is_neutral_there():
    data, labels = from_counts([[0, 1], [50, 50], [90, 10]])
    binner = skib.ColumnBottleneck(bins={"x": [1, 2]}, monotonic_cst=-1)
    assert binner.fit_transform(data, labels)[0, 0] == pytest.approx(0, abs=1e-12)
    assert binner.set_params(output="ordinal").fit_transform(data, labels)[0, 0] == 0


@pytest.mark.parametrize(
    ("bins", "message"),
    [
        (5, "dict by column.*n_clusters"),
        ([25, 40], "has 2 entries, but X has 6 columns"),
        ({"agee": [25]}, "column 'agee', which X does not have"),
        ({"age": 3}, "column 'age' a list of cuts"),
        ({"home": [["own"], "rent"]}, "a list of levels for each bin"),
        ({"age": [40, 25]}, "'age'.*increasing order, but 40 comes before 25"),
        ({"age": [25, 25.0]}, "list each once"),
        ({"age": [25, np.nan]}, "must be a number"),
        ({"age": ["young"]}, "must be a number"),
        ({"age": ["2021-01-01"]}, "must be a number"),
        ({"opened": [2021]}, "'opened'.*must be a date"),
        ({"home": ["own", "rent"]}, "'home'.*the column holds levels"),
        ({"grade": [2]}, "the column holds levels"),
        ({"home": [["own"], ["rent", "own"]]}, "'home'.*level 'own' twice"),
        ({"home": [["own"], [" OWN"]]}, "twice"),
        ({"home": [["own", "boat"], ["rent", "boat"]]}, "level 'boat' twice"),
        ({"age": [25, 90]}, r"'age'.*\[90, inf\).* is empty"),
        ({"age": [25.2, 25.7]}, r"\[25.2, 25.7\).* is empty"),
        ({"home": [["own"], ["rnet"]]}, r"\['rnet'\].* is empty"),
        ({"home": [["own"], []]}, r"\[\].* is empty"),
        ({"home": [[]]}, r"\[\].* is empty"),
    ],
    ids=str,
)
def test_bad_bins_are_named(bins, message):
    with pytest.raises(ValueError, match=message):
        skib.ColumnBottleneck(bins=bins).fit(X, y)


@pytest.mark.parametrize("trend", [1, -1, "auto", {"x": 1}], ids=str)
def test_bins_that_break_a_trend_are_refused_with_their_rates(trend):
    data = from_rates([0.2, 0.6, 0.4])
    with pytest.raises(ValueError, match=r"'x'.*monotonic_cst.* 0.2, 0.6, 0.4\."):
        skib.ColumnBottleneck(bins={"x": [1, 2]}, monotonic_cst=trend).fit(*data)
    assert len(labels_of(*data, bins={"x": [1]}, monotonic_cst="auto")) == 2


def test_given_bins_are_stored_and_served():
    frame = X[["age", "income", "home"]]
    bins = {"age": [25, 40], "income": [2e4], "home": [["own", "boat", None], ["rent"]]}
    binner = pickle.loads(pickle.dumps(skib.ColumnBottleneck(bins=bins).fit(frame, y)))
    served = pd.DataFrame(
        {
            "age": [24.0, 25, 40, 99, np.nan],
            "income": [19_999, 2e4, np.nan, 0, 1e9],
            "home": ["boat", None, "family", "tent", "rent"],
        }
    )
    rows = [[0, 1, 2, 2, -1], [0, 1, 2, 0, 1], [0, 0, 2, -1, 1]]
    expected = np.column_stack(
        [np.append(binner.summary(at)["woe"], 0)[rows[at]] for at in range(3)]
    )
    assert_array_equal(binner.transform(served), expected)
