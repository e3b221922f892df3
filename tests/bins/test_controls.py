"""The controls, for all columns and by name, and the errors for bad ones."""

import numpy as np
import pandas as pd
import pytest
from bin_helpers import GRADES, from_counts, from_rates, labels_of, loans
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.exceptions import NotFittedError

import skib

X, TARGETS = loans()
y = TARGETS["two"]


def fitted(I=None, **params):
    return skib.ColumnBottleneck(I, **params).fit(X, y)


@pytest.mark.parametrize("cap", [1, 2, 3])
def test_a_cap_counts_the_bins_of_missing_and_special_values(cap):
    binner = fitted(n_clusters=cap, special_values={"age": [18, 40, 50]})
    assert binner.n_clusters_.max() == cap
    assert (binner.summary().groupby("feature")["size"].sum() == len(X)).all()


@pytest.mark.parametrize(
    "caps",
    [
        {"income": 3, "age": 1},
        {1: 3, 0: 1},
        [1, 3, None, None, None, None],
        pd.Series({"income": 3, "age": 1}),
    ],
    ids=["names", "positions", "list", "series"],
)
def test_a_setting_by_column_leaves_the_others_alone(caps):
    expected = [1, 3, *fitted().n_clusters_[2:]]
    assert fitted(n_clusters=caps).n_clusters_.tolist() == expected


@pytest.mark.parametrize(("size", "least"), [(0.3, 900), (700, 700)])
def test_only_the_bin_of_missing_values_is_below_the_least_size(size, least):
    summary = fitted(min_bin_size=size).summary()
    assert summary.loc[summary["size"] < least, "label"].tolist() == ["missing"]


@pytest.mark.parametrize("values", [[1, 2, 3], list("abc")])
def test_a_bin_of_just_the_least_size_is_allowed(values):
    data = from_counts([[90, 10], [50, 50], [1, 29]], values)
    assert len(labels_of(*data, I=None, min_bin_size=30)) == 3
    assert len(labels_of(*data, I=None, min_bin_size=31)) == 2


def test_the_least_size_goes_by_weight():
    data, labels = from_rates([0.1, 0.9])
    binner = skib.ColumnBottleneck(min_bin_size=0.3)
    assert binner.fit(data, labels).n_clusters_ == 2
    assert binner.fit(data, labels, np.where(data["x"], 0.1, 1)).n_clusters_ == 1


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([1, -1]), st.booleans())
def test_the_output_keeps_the_trend(seed, direction, is_continuous):
    rng = np.random.default_rng(seed)
    x = rng.integers(12, size=600)
    target = rng.normal(size=12)[x] + direction * x / 5 + rng.normal(size=600)
    binner = skib.ColumnBottleneck(None, monotonic_cst=direction, min_bin_size=0)
    binner.fit(x[:, None], target if is_continuous else target > 0)
    rates = binner.summary()["y_mean" if is_continuous else "target_rate"]
    assert (direction * np.diff(rates) >= 0).all()
    assert (direction * np.diff(binner.transform(np.arange(12)[:, None]).T) >= 0).all()


def test_a_small_end_bin_does_not_shrink_past_its_neighbour():
    data = from_counts([[9900, 100], [200, 200], [0, 10]])
    binner = skib.ColumnBottleneck(None, min_bin_size=0)
    assert np.diff(binner.fit(*data).summary()["woe"])[1] < 0
    assert (
        np.diff(binner.set_params(monotonic_cst=1).fit(*data).summary()["woe"])[1] == 0
    )


@pytest.mark.parametrize("step", [1, -1])
def test_an_automatic_trend_takes_the_better_direction(step):
    data = from_rates([0.4, 0.1, 0.5, 0.9][::step])
    assert len(labels_of(*data, I=None)) == 4
    automatic = labels_of(*data, I=None, monotonic_cst="auto")
    assert automatic == labels_of(*data, I=None, monotonic_cst=step)
    assert len(automatic) == 3


def test_a_trend_against_the_data_leaves_one_bin():
    binner = fitted(0.9, monotonic_cst={"age": 1, "grade": -1, "opened": 1})
    assert binner.n_clusters_[[0, 2, 4]].tolist() == [1, 1, 2]


def test_a_trend_for_all_passes_over_unordered_columns_and_missing_values():
    binner = fitted(monotonic_cst=-1)
    assert binner.groups_[3] == fitted().groups_[3]
    steps = np.diff(binner.summary("income")["woe"])
    assert steps[:-1].max() < 0 < steps[-1]


def test_special_values_get_their_own_bins_and_take_no_part_in_the_cuts():
    values = [-999, 1, 2, 3, 4, None]
    data = from_rates([0.9, 0.1, 0.5, 0.1, 0.7, 0.3], values)
    binner = skib.ColumnBottleneck(special_values=[-999, 2, 77]).fit(*data)
    summary = binner.summary()
    assert summary["label"].tolist() == [
        "(-inf, 4)",
        "[4, inf)",
        "-999",
        "2",
        "missing",
    ]
    assert summary["target_rate"].tolist() == [0.1, 0.7, 0.9, 0.5, 0.3]
    # 77 is special but has no evidence, and -998 is an ordinary value.
    woe = binner.transform(pd.DataFrame({"x": [77, -998, -999]}))[:, 0]
    assert woe.tolist() == [0, *summary["woe"][[0, 2]]]


def test_a_special_level_stays_out_of_groups_and_runs():
    levels = pd.Categorical(GRADES[:4], GRADES[:4])
    for values in (levels, levels.as_ordered()):
        data = from_rates([0.1, 0.1, 0.1, 0.8], values)
        groups = skib.ColumnBottleneck(special_values=["A"]).fit(*data).groups_[0]
        assert groups == [["AA", "B"], ["C"], ["A"]]


@pytest.mark.parametrize(
    "which", [["x"], [0], [True], np.array([True]), {"x": True}, "all"]
)
def test_codes_can_be_declared_categorical(which):
    data = from_rates([0.1, 0.8, 0.1, 0.8])
    assert labels_of(*data, categorical_features=which) == ["0, 2", "1, 3"]


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"I": 1.5}, "share of I.X;Y. from 0 to 1"),
        ({"unit": "byte"}, "unit must be"),
        ({"output": "mean"}, "output must be"),
        ({"sparse_output": "yes"}, "sparse_output must be True or False"),
        ({"target_type": "count"}, "target_type must be"),
        ({"cv": 1}, "cv must be 2 or more"),
        ({"n_clusters": 0}, "n_clusters must be"),
        ({"n_clusters": {"age": 2.5}}, "n_clusters must be"),
        ({"n_clusters": {"agee": 2}}, "column 'agee', which X does not have"),
        ({"n_clusters": [2, 3]}, "has 2 entries, but X has 6 columns"),
        ({"min_bin_size": 1.0}, "min_bin_size must be a share"),
        ({"min_bin_size": -1}, "min_bin_size must be a share"),
        ({"min_bin_size": np.nan}, "min_bin_size must be a share"),
        ({"monotonic_cst": "up"}, "monotonic_cst must be 1 for rising"),
        ({"monotonic_cst": {"home": 1}}, "column 'home'.* levels have no order"),
        ({"special_values": [[-999], [1]]}, "list of single values"),
        ({"special_values": {6: [0]}}, "position below 6"),
        ({"categorical_features": "age"}, "Put a single column in a list"),
        ({"categorical_features": [True]}, "has 1 entries"),
    ],
    ids=str,
)
def test_a_bad_parameter_is_named_and_leaves_nothing_fitted(params, message):
    binner = skib.ColumnBottleneck(**params)
    with pytest.raises(ValueError, match=message):
        binner.fit(X, y)
    with pytest.raises(NotFittedError):
        binner.summary()


def test_a_trend_is_refused_for_many_classes():
    with pytest.raises(ValueError, match="one target rate, but y has 3 classes"):
        skib.ColumnBottleneck(monotonic_cst="auto").fit(X, TARGETS["three"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((X, None), "requires y"),
        ((X, 0 * y), "only one class"),
        ((X, y, y), "only one class with any weight"),
        ((X, y[1:]), "3,?000"),
        ((X, np.where(y, np.nan, 0)), "NaN"),
        ((X, np.arange(len(X))), "ID column"),
        ((X, y, y - 0.5), "negative"),
        ((X["age"], y), "2-dimensional"),
        ((X[:0], y[:0]), "needs a row"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_data_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        skib.ColumnBottleneck().fit_transform(*arguments)


def test_a_sparse_matrix_is_sent_to_the_estimator_for_it():
    with pytest.raises(TypeError, match="FeatureBottleneck"):
        skib.ColumnBottleneck().fit(sparse.eye_array(4), [0, 1, 0, 1])
