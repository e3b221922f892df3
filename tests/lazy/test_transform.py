"""A lazy transform gives the eager values, whatever the batches are."""

import logging
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import dense
from lazy_helpers import make_orders
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler

import skib
from skib import lazy

ORDERS = make_orders(3000, n_shops=20)
X = ORDERS[["shop", "size", "price", "day"]]
# Whole files of these have no shop, price or day, and one gives "size" its only null.
SERVED = make_orders(6600, seed=1, n_shops=22).astype({"size": "Int64"})
SERVED.loc[:2199, ["shop", "price", "day"]] = None
SERVED.loc[6000, "size"] = None


def eagerly(method, rows):
    return dense(method(rows.astype({"size": float})[list(X)]))


def assert_as_eager(engine, fitted, rows=SERVED):
    result = engine.rows(lazy.transform(fitted, engine.frame(rows), keep=["id"]))
    assert list(result) == ["id", *fitted.get_feature_names_out()]
    assert_array_equal(result.pop("id"), rows["id"])
    expected = eagerly(fitted.transform, rows)
    assert_allclose(result, expected, rtol=1e-6, atol=1e-9)
    assert set(result.dtypes) == {expected.dtype}


@pytest.fixture(scope="module")
def scorecard():
    pipeline = make_pipeline(skib.ColumnBottleneck(), LogisticRegression())
    return pipeline.fit(X, ORDERS["late"])


@pytest.fixture(scope="module")
def bottleneck():
    return skib.InformationBottleneck(random_state=0).fit(X, ORDERS["late"])


def test_bins_are_the_eager_ones(engine, scorecard):
    assert_as_eager(engine, scorecard[0])


def test_a_model_gives_the_eager_features(engine, bottleneck):
    assert_as_eager(engine, bottleneck)


@pytest.mark.parametrize(
    "estimator",
    [
        skib.ColumnBottleneck(output="ordinal"),
        skib.ColumnBottleneck(output="onehot", sparse_output=True),
        skib.ColumnBottleneck().set_output(transform="pandas"),
        skib.ColumnBottleneck().set_output(transform="polars"),
        skib.EmbeddingBottleneck(random_state=0),
        make_pipeline(skib.ColumnBottleneck(), StandardScaler()),
    ],
    ids=["ordinal", "sparse", "pandas", "polars", "embedding", "pipeline"],
)
def test_each_form_of_output_is_served(duckdb, estimator):
    fitted = estimator.fit(X[::5], ORDERS["late"][::5])
    result = duckdb.rows(lazy.transform(fitted, duckdb.frame(SERVED), keep="id"))
    expected = np.asarray(eagerly(fitted.transform, SERVED))
    assert list(result) == ["id", *fitted.get_feature_names_out()]
    assert_allclose(result.iloc[:, 1:], expected, rtol=1e-6, atol=1e-9)
    assert set(result.dtypes[1:]) == {expected.dtype}


def test_a_pipeline_predicts_labels_and_probabilities(engine, scorecard):
    frame = engine.frame(SERVED)
    labels, rates = (
        engine.rows(lazy.transform(scorecard, frame, keep=["id"], method=method))
        for method in ("predict", "predict_proba")
    )
    assert list(labels) == ["id", "prediction"]
    assert_array_equal(labels["prediction"], eagerly(scorecard.predict, SERVED))
    assert list(rates) == ["id", "probability_no", "probability_yes"]
    assert_allclose(rates.iloc[:, 1:], eagerly(scorecard.predict_proba, SERVED))


def test_a_regression_predicts_numbers(polars):
    pipeline = make_pipeline(skib.ColumnBottleneck(), Ridge()).fit(X, ORDERS["delay"])
    result = lazy.transform(pipeline, polars.frame(SERVED), method="predict").collect()
    assert_allclose(result["prediction"], eagerly(pipeline.predict, SERVED))


def test_a_step_that_refuses_new_levels_or_passes_text_on_is_served(engine):
    rows = ORDERS.dropna().reset_index(drop=True)
    strict = make_column_transformer((OneHotEncoder(), ["shop"])).fit(rows[list(X)])
    assert_as_eager(engine, strict, rows)
    mixed = make_column_transformer(
        (skib.CategoryBottleneck(output="ordinal"), ["size"]),
        remainder="passthrough",
        verbose_feature_names_out=False,
    ).fit(rows[list(X)], rows["late"])
    result = engine.rows(lazy.transform(mixed, engine.frame(rows), keep=["id"]))
    for name in ("shop", "price", "day"):
        assert_array_equal(result[name], rows[name])


def test_features_without_names_are_numbered(polars, scorecard):
    doubled = FunctionTransformer(lambda bins: np.hstack([bins, bins]))
    pipeline = make_pipeline(skib.ColumnBottleneck(), doubled).fit(X, ORDERS["late"])
    result = lazy.transform(pipeline, polars.frame(ORDERS)).collect()
    assert result.columns == [f"x{number}" for number in range(8)]
    assert_allclose(result, pipeline.transform(X))


@pytest.fixture(scope="module")
def selector():
    rows = X[:300][["size", "shop"]]
    return skib.BottleneckSelector(random_state=0).fit(
        rows, rows["shop"].fillna("") > "s3"
    )


def test_a_selector_hands_on_its_columns_and_needs_no_others(engine, selector):
    rows = ORDERS[:400]
    frame = engine.frame(rows[["shop", "id"]])
    result = engine.rows(lazy.transform(selector, frame, keep=["id"]))
    assert list(result) == ["id", "shop"]
    assert_array_equal(result["shop"].fillna(""), rows["shop"].fillna(""))


def test_an_estimator_without_names_gets_the_columns_that_are_not_kept(polars):
    counts = np.random.default_rng(0).poisson(2, (200, 3))
    grouper = skib.FeatureBottleneck().fit(counts, counts[:, 0] > 2)
    table = pd.DataFrame(counts, columns=list("abc")).assign(id=range(200))
    result = lazy.transform(grouper, polars.frame(table), keep=["id"]).collect()
    assert_allclose(result.drop("id"), grouper.transform(counts))
    with pytest.raises(ValueError, match="fitted on 3 columns without names"):
        lazy.transform(grouper, polars.frame(table))


def test_kept_columns_come_back_with_their_types_and_values(engine):
    kept = {
        "large": pa.array([2**62 + 1, None, 3]),
        "money": pa.array([Decimal("1234567890123456789.01"), None, Decimal(0)]),
        "date": pa.array([0, 19_000, None], pa.date32()),
        "time": pa.array([1, None, 17 * 10**14], pa.timestamp("us", "UTC")),
        "float": pa.array([0.1 + 0.2, float("inf"), None]),
        "text": pa.array(["", None, "NULL"]),
        "nothing": pa.array([None] * 3, pa.string()),
        "bytes": pa.array([b"\xff'\\", b"", None]),
    }
    if type(engine).__name__ != "Dask":
        kept["list"] = pa.array([["a, b", "NULL", None, "'"], [], None])
    frame = engine.frame(pa.table(kept | {"size": [1, 5, 8]}), parts=1)
    grouper = skib.CategoryBottleneck().fit(X[["size"]], ORDERS["late"])
    result = engine.arrow(lazy.transform(grouper, frame, keep=list(kept)))
    assert result.select(list(kept)).equals(engine.arrow(frame).select(list(kept)))


@pytest.mark.parametrize("name", ["polars", "duckdb", "spark"])
def test_large_ids_stay_apart_in_a_batch_with_a_null(request, name):
    engine = request.getfixturevalue(name)
    ids = pa.array([2**60, 2**60 + 1, None] * 20)
    table = pa.table({"row": range(60), "id": ids, "y": [0, 1, 0] * 20})
    frame, grouper = engine.frame(table), skib.CategoryBottleneck(output="ordinal")
    for max_rows in (10, 100):
        fitted = lazy.fit(grouper, frame, "y", columns=["id"], max_rows=max_rows)
        result = engine.rows(lazy.transform(fitted, frame, keep=["row"]))
        assert_array_equal(result["id"], table["y"])


def test_times_and_decimals_are_read_as_in_memory(engine):
    rng = np.random.default_rng(0)
    minutes = rng.integers(600, size=2000)
    table = pa.table(
        {
            "zoned": pa.array(
                17 * 10**14 + minutes * 6 * 10**7, pa.timestamp("us", "UTC")
            ),
            "date": pa.array((19_000 + minutes).astype(np.int32), pa.date32()),
            "money": pa.array([Decimal(int(n)) / 10 for n in minutes]),
        }
    )
    binner = skib.ColumnBottleneck().fit(table, minutes // 100 % 2)
    frame = engine.frame(table.append_column("id", [np.arange(2000)]))
    result = engine.rows(lazy.transform(binner, frame, keep=["id"]))
    assert min(binner.n_clusters_) == 6
    assert_allclose(result.iloc[:, 1:], binner.transform(table))


def test_a_pipeline_sees_the_same_cells_in_the_fit_and_in_each_batch(engine):
    def hours(rows):
        return rows.assign(day=rows["day"].dt.hour)

    table = ORDERS.assign(day=ORDERS["day"].dt.tz_localize("UTC"))
    # An encoder refuses pandas.NA, and any hour that the fit has not seen.
    frame = engine.frame(table[table["day"].dt.hour < 3].reset_index(drop=True))
    encoder = OneHotEncoder(sparse_output=False)
    pipeline = make_pipeline(FunctionTransformer(hours), encoder)
    pipeline[0].set_params(feature_names_out="one-to-one")
    fitted = lazy.fit(pipeline, frame, "late", columns=["shop", "day"])
    result = engine.rows(lazy.transform(fitted, frame, keep=["id"]))
    assert (result.iloc[:, 1:].sum(axis=1) == 2).all()
    assert pd.isna(fitted[-1].categories_[0][-1])


def test_a_frame_or_a_file_without_rows_gives_none(engine, scorecard):
    for n_rows in (0, 2):
        frame = engine.frame(SERVED[-100:][:n_rows])
        result = engine.rows(lazy.transform(scorecard[0], frame, keep=["id"]))
        assert result.shape == (n_rows, 5)


def test_the_result_can_be_filtered_and_cut_down(polars, scorecard):
    import polars as pl

    features = lazy.transform(scorecard[0], polars.frame(SERVED), keep=["id"])
    expected = eagerly(scorecard[0].transform, SERVED)[:, 1]
    chosen = features.filter(pl.col("size") > 0).select("id").head(9).collect()
    assert_array_equal(chosen["id"], np.flatnonzero(expected > 0)[:9])


def test_nothing_is_read_until_the_result_is_asked_for(polars, duckdb, scorecard):
    import polars as pl

    text = ORDERS.assign(price="unreadable")
    frames = [
        polars.frame(text).with_columns(pl.col("price").cast(float)),
        duckdb.frame(text).project("* REPLACE (price::DOUBLE AS price)"),
    ]
    for engine, frame in zip((polars, duckdb), frames, strict=True):
        result = lazy.transform(scorecard, frame, method="predict")
        assert type(result) is type(frame)
        with pytest.raises(Exception, match="unreadable"):
            engine.arrow(result)


def test_a_later_refit_does_not_change_the_result(polars):
    binner = skib.ColumnBottleneck().fit(X, ORDERS["late"])
    expected, result = binner.transform(X), lazy.transform(binner, polars.frame(ORDERS))
    binner.fit(X, ORDERS["delay"])
    assert_allclose(result.collect(), expected)


def test_a_column_that_is_lost_is_logged_once(duckdb, scorecard, caplog):
    frame = duckdb.frame(ORDERS.assign(shop="elsewhere"))
    with caplog.at_level(logging.WARNING, "skib.lazy"):
        duckdb.arrow(lazy.transform(scorecard[0], frame))
    (message,) = caplog.messages
    assert "column 'shop'" in message
