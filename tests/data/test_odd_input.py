"""Cells, batches and frames that are read by value, warned of or refused."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import BOTH, column
from numpy.testing import assert_array_equal
from pytest import approx
from sklearn.base import clone

import skib

rng = np.random.default_rng(0)
codes = rng.integers(12, size=600)
y = (codes % 2) ^ (rng.random(600) < 0.1)


def test_numbers_with_units_warn_once_and_name_the_column():
    X = pd.DataFrame({"mass": rng.normal(size=600) + 3 * y})
    model = skib.InformationBottleneck(0.1, random_state=0).fit(X, y)
    with pytest.warns(UserWarning, match="'mass'") as caught:
        model.transform(X.map("{:.2f} kg".format).iloc[np.arange(70_000) % 600])
    assert [warning.filename for warning in caught] == [__file__]


@BOTH
def test_a_batch_of_new_levels_warns_but_one_new_row_does_not(model):
    model = clone(model).fit(column([f"B{code}" for code in codes]), y)
    new = column([f"branch-{code}" for code in codes])
    with pytest.warns(UserWarning, match="'branch'"):
        features = model.transform(new)
    assert model.transform(new[:1]) == approx(features[:1], abs=1e-6)


@BOTH
def test_new_ids_neither_warn_nor_count(model):
    X = column(codes).assign(order=[f"id{row}" for row in range(600)])
    model = clone(model).fit(X, y)
    one, other = (model.transform(X.assign(order=X["order"] + end)) for end in "ab")
    assert_array_equal(one, other)


@BOTH
def test_text_that_trips_parsers_is_a_level_like_any_other(model):
    texts = [
        "81e3104049863b72",
        "1e99999999999999999999",
        "9" * 10_000,
        "2023-99-99",
        "a\x00b",
        "a\x00c",
        "\ud800",
        "e" + "\u0301" * 5_000,
    ]
    X = column(pd.Series(texts * 10, dtype=object))
    features = clone(model).set_params(I=None).fit(X, np.arange(80) % 8).transform(X)
    assert features[:8] @ features[:8].T == approx(np.eye(8))


@BOTH
def test_collections_are_read_by_value(model):
    long = np.zeros((2, 2000))
    long[1, 1000] = 1
    X = column([*long, {"a", "b"}, [1, 2], {"k": 1}] * 8)
    model = clone(model).set_params(I=None).fit(X, np.arange(40) % 5)
    served = column([*long.tolist(), frozenset("ba"), (1.0, 2.0), {"k": 1.0}])
    features = model.transform(served)
    assert_array_equal(features, model.transform(X[:5]))
    assert features @ features.T == approx(np.eye(5))


def test_a_cell_with_no_value_is_refused_by_its_column():
    with pytest.raises(TypeError, match="'branch'"):
        skib.InformationBottleneck().fit(column([object(), object()]), [0, 1])


@BOTH
def test_reordered_arrow_columns_are_refused_as_in_any_frame(model):
    table = pa.table({"a": codes, "b": codes % 3})
    model = clone(model).fit(table, y)
    with pytest.raises(ValueError, match="feature names"):
        model.transform(table.select(["b", "a"]))


@pytest.mark.parametrize(
    "model",
    [
        skib.InformationBottleneck(0.1),
        skib.CategoryBottleneck(),
        skib.FeatureBottleneck(),
    ],
    ids=repr,
)
@pytest.mark.parametrize("form", [pd.DataFrame, pl.DataFrame, pa.table])
def test_an_empty_batch_gives_no_rows(model, form):
    model = clone(model).fit(form({"a": codes, "b": y}), y)
    features = model.transform(form({"a": codes[:0], "b": y[:0]}))
    assert features.shape == (0, len(model.get_feature_names_out()))


@BOTH
def test_a_lazy_frame_is_told_to_collect(model):
    with pytest.raises(TypeError, match="collect"):
        clone(model).fit(pl.LazyFrame({"a": codes}), y)
