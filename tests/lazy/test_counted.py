"""Groups and bins from counts are those of an eager fit to all the rows."""

import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from lazy_helpers import make_orders
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from pandas.testing import assert_frame_equal
from scipy.stats import entropy
from sklearn.base import clone
from sklearn.metrics import mutual_info_score

from skib import CategoryBottleneck, ColumnBottleneck, lazy
from skib.export import to_sql

ORDERS = make_orders(6000)
MIXED = ["shop", "size", "price", "day"]


@pytest.fixture(scope="module")
def large():
    """More rows than the sample that places the candidate cuts."""
    return make_orders(100_000)


def both_fits(estimator, engine, table, target, columns, weight=None):
    """Return the fit from counts, and the eager one."""
    counted = lazy.fit(
        estimator,
        engine.frame(table),
        target,
        columns=columns,
        sample_weight=weight,
        max_rows=10,
    )
    eager = clone(estimator).fit(table[columns], table[target], table.get(weight))
    return counted, eager


def assert_same_groups(counted, eager, X):
    assert_array_equal(counted.get_feature_names_out(), eager.get_feature_names_out())
    assert_allclose(counted.transform(X), eager.transform(X))
    assert_allclose(counted.relevance_, eager.relevance_)
    assert_frame_equal(counted.summary(), eager.summary())


def test_groups_of_classes_are_the_eager_ones(engine):
    columns = ["shop", "size"]
    counted, eager = both_fits(CategoryBottleneck(), engine, ORDERS, "late", columns)
    assert min(counted.n_clusters_) > 1
    assert_same_groups(counted, eager, ORDERS[columns])


def test_weighted_groups_of_a_number_are_the_eager_ones(engine):
    table = ORDERS.assign(w=np.random.default_rng(0).choice([0, 0.5, 1.7], len(ORDERS)))
    counted, eager = both_fits(
        CategoryBottleneck(), engine, table, "delay", ["shop"], "w"
    )
    assert counted.target_type_ == "continuous"
    assert_allclose(counted.bin_edges_, eager.bin_edges_)
    assert_same_groups(counted, eager, table[["shop"]])


@pytest.fixture(scope="module")
def eager_bins(large):
    return ColumnBottleneck(output="ordinal").fit(large[MIXED], large["late"])


def test_bins_count_every_row_and_keep_what_the_eager_ones_keep(
    engine, large, eager_bins
):
    frame = engine.frame(large)
    counted = lazy.fit(eager_bins, frame, "late", columns=MIXED, max_rows=10)
    codes, summary = counted.transform(large[MIXED]), counted.summary()
    assert_array_equal(summary["size"], np.concatenate([*map(np.bincount, codes.T)]))
    assert_equal(counted.groups_[0], eager_bins.groups_[0])
    assert counted.cuts_[3].dtype.kind == "M"
    new = make_orders(50_000, seed=1)
    X, y = new[MIXED], new["late"] == "yes"
    kept, possible = (
        np.array([mutual_info_score(y, code) for code in fitted.transform(X).T])
        for fitted in (counted, eager_bins)
    )
    assert (kept > 0.97 * possible).all()


def test_the_bins_of_a_number_have_the_means_of_all_their_rows(polars, large):
    estimator = ColumnBottleneck(output="ordinal")
    counted, eager = both_fits(estimator, polars, large, "delay", MIXED)
    for name, codes in zip(MIXED, counted.transform(large[MIXED]).T, strict=True):
        assert_allclose(
            counted.summary(name)["y_mean"], large["delay"].groupby(codes).mean()
        )
    assert_allclose(counted.relevance_, eager.relevance_, rtol=0.05)


def test_extreme_values_that_decide_y_get_a_bin(duckdb):
    # The top 200 of a million values are all the late ones.
    columns = "hash(range) / pow(2, 64) AS x, x > 0.9998 AS late"
    frame = duckdb.connection.sql(f"SELECT {columns} FROM range(1000000)")
    binner = lazy.fit(ColumnBottleneck(), frame, "late")
    assert binner.relevance_[0] > 0.85 * entropy([0.0002, 0.9998])


def test_the_controls_of_the_bins_are_obeyed(polars, large):
    table = large.assign(price=large["price"].mask(large["id"] == 77, -999))
    estimator = ColumnBottleneck(
        bins={"day": ["2023-06-01", "2024-02-01"], "size": [3, 6]},
        special_values={"price": [-999]},
        monotonic_cst={"price": 1},
        min_bin_size={"price": 20_000},
        I=None,
    )
    counted, eager = both_fits(estimator, polars, table, "late", MIXED[1:])
    for name in ("day", "size"):
        assert_frame_equal(counted.summary(name), eager.summary(name))
    price = counted.summary("price")
    assert price["label"].tolist()[-2:] == ["-999", "missing"]
    assert price["size"].iloc[-2] == 1
    assert price["size"][:-2].min() >= 20_000
    assert price["target_rate"][:-2].is_monotonic_increasing


@pytest.mark.parametrize("decimals", [0, 4], ids=["few values", "many values"])
def test_amounts_as_text_are_cut_and_stray_texts_are_missing(polars, large, decimals):
    text = large["price"].map(f"{{:.{decimals}f}}".format, na_action="ignore")
    is_stray = (large["id"] % 20_000 == 3) & text.notna()
    table = large.assign(price=text.mask(is_stray, "see " + large["id"].astype(str)))
    frame = polars.frame(table[["price", "late"]])
    with pytest.warns(UserWarning, match=f"missing: {is_stray.sum()} in all"):
        counted = lazy.fit(ColumnBottleneck(), frame, "late", max_rows=10)
    assert len(counted.cuts_[0]) > 1
    last_bin = counted.summary().iloc[-1][["label", "size"]].tolist()
    assert last_bin == ["missing", (is_stray | text.isna()).sum()]


def test_codes_that_recur_are_not_taken_for_unread_amounts(polars):
    codes = np.arange(5000) % 100
    table = pd.DataFrame({"x": [f"{code}/b" for code in codes], "y": codes % 2})
    assert_same_groups(
        *both_fits(ColumnBottleneck(), polars, table, "y", ["x"]), table[["x"]]
    )


@pytest.mark.parametrize("kind", [CategoryBottleneck, ColumnBottleneck])
def test_a_wild_y_that_the_sample_lacks_is_clipped(duckdb, large, kind):
    frame = duckdb.frame(large[["size", "delay"]]).query(
        "orders",
        "FROM orders, range(10) SELECT size, delay UNION ALL SELECT 1, 1e9",
    )
    with pytest.warns(UserWarning, match="wild values in 1 of"):
        means = lazy.fit(kind(), frame, "delay").summary()["y_mean"]
    assert means.between(-2, 0).all()
    unclipped = lazy.fit(kind(target_type="unclipped"), frame, "delay").summary()
    mean = np.average(unclipped["y_mean"], weights=unclipped["size"])
    assert mean == pytest.approx(1e3, rel=0.01)


@pytest.mark.parametrize("kind", ["by class", "survey", "fractions"])
def test_weights_that_add_no_evidence_leave_noise_in_one_bin(polars, kind):
    rng = np.random.default_rng(0)
    weights = {
        "by class": np.where(ORDERS["late"] == "yes", 30, 1),
        "survey": rng.integers(100, 900, len(ORDERS)),
        "fractions": rng.uniform(5, 50, len(ORDERS)),
    }
    table = ORDERS.assign(noise=rng.random(len(ORDERS)), w=weights[kind])
    columns = ["noise", "shop"]
    counted, eager = both_fits(ColumnBottleneck(), polars, table, "late", columns, "w")
    assert counted.n_clusters_[0] == 1
    assert_allclose(counted.transform(table[columns]), eager.transform(table[columns]))


def test_a_table_of_totals_gives_the_bins_of_its_rows(engine):
    columns = ["shop", "size"]
    totals = ORDERS.value_counts([*columns, "late"], dropna=False).reset_index()
    frame = engine.frame(totals)
    counted = lazy.fit(
        ColumnBottleneck(), frame, "late", sample_weight="count", max_rows=10
    )
    eager = ColumnBottleneck().fit(ORDERS[columns], ORDERS["late"])
    assert_frame_equal(counted.summary(), eager.summary())


def test_each_type_of_column_is_read_as_in_memory(engine):
    rng = np.random.default_rng(0)
    level = np.sort(rng.integers(4, size=900))
    # The files at the start hold only nulls.
    is_null = level < 2
    level = np.where(is_null, 0, rng.integers(1, 4, 900))
    choices = {
        "text": pa.array(["", "it's", 'a "b"', "é"]),
        "flag": pa.array([True, False, True, False]),
        "small": pa.array([0, 1, 2, 3], pa.int8()),
        "single": pa.array([0.0, 0.1, 0.2, 0.3], pa.float32()),
        "money": pa.array([Decimal(n) / 10 for n in range(4)], pa.decimal128(9, 2)),
        "date": pa.array([0, 19_000, 19_100, 19_200], pa.date32()),
        "time": pa.array(
            [0, 10**15, 11 * 10**14, 12 * 10**14], pa.timestamp("us", "UTC")
        ),
    }
    columns = {
        name: values.take(pa.array(level, mask=is_null))
        for name, values in choices.items()
    }
    X, y = pa.table(columns), rng.random(900) < np.array([0.3, 0.1, 0.9, 0.6])[level]
    frame = engine.frame(X.append_column("y", [y]))
    for estimator in (CategoryBottleneck(I=None), ColumnBottleneck(I=None)):
        counted = lazy.fit(estimator, frame, "y", max_rows=10)
        eager = clone(estimator).fit(X, y)
        assert min(counted.n_clusters_) > 1
        assert_allclose(counted.transform(X), eager.transform(X))


@pytest.mark.parametrize(
    "labels",
    [
        [3, -1, 7],
        [2.0, 0.0, 1.0],
        ["it's", 'a "b"', "c\\{d}"],
        pd.Categorical(["b", "c", "a"]),
    ],
    ids=["integers", "floats", "texts", "categories"],
)
def test_classes_of_any_type_keep_their_labels(engine, labels):
    table = ORDERS.assign(
        y=pd.Series(labels).array[np.digitize(ORDERS["delay"], [-1, 0])]
    )
    counted, eager = both_fits(CategoryBottleneck(), engine, table, "y", ["shop"])
    assert_array_equal(counted.classes_, eager.classes_)
    assert_same_groups(counted, eager, table[["shop"]])


def test_many_classes_are_told_apart(duckdb):
    table = pd.DataFrame({"y": np.arange(3000) % 150})
    table["x"] = (table["y"] % 3).astype(str)
    estimator = CategoryBottleneck(target_type="classes")
    assert_same_groups(*both_fits(estimator, duckdb, table, "y", ["x"]), table[["x"]])


def test_an_enum_keeps_its_order(polars, duckdb):
    import polars as pl

    grades = ["low", "mid", "high", "top"]
    table = ORDERS.assign(grade=np.array(grades)[(ORDERS["size"] - 1) // 2])
    frames = [
        polars.frame(table).with_columns(pl.col("grade").cast(pl.Enum(grades))),
        duckdb.frame(table).project(f"late, grade::ENUM{tuple(grades)} AS grade"),
    ]
    for frame in frames:
        binner = lazy.fit(
            ColumnBottleneck(I=None), frame, "late", columns="grade", max_rows=10
        )
        assert binner.ranking()["kind"].tolist() == ["ordered"]
        assert [grade for group in binner.groups_[0] for grade in group] == grades


def test_durations_and_odd_types_of_duckdb_are_read(duckdb):
    columns = (
        "late, to_days(size::INT) AS wait, md5(shop)::UUID AS key, id::HUGEINT AS n"
    )
    frame = duckdb.frame(ORDERS).project(columns)
    counted = lazy.fit(ColumnBottleneck(), frame, "late", max_rows=10)
    X = ORDERS[["size", "shop", "id"]]
    eager = ColumnBottleneck().fit(X, ORDERS["late"])
    assert_array_equal(counted.cuts_[0] / np.timedelta64(1, "D"), eager.cuts_[0])
    served = duckdb.arrow(lazy.transform(counted, frame)).to_pandas()
    assert_allclose(served, eager.transform(X))


def test_a_number_that_is_nearly_always_zero_is_no_constant():
    import polars as pl

    rows = pl.LazyFrame({"x": np.arange(10**6) % 2})
    frame = rows.with_columns(y=(pl.int_range(pl.len()) == 3) / 2)
    grouper = lazy.fit(CategoryBottleneck(target_type="unclipped"), frame, "y")
    assert_allclose(grouper.classes_, [0, 0.5])


def test_a_counted_fit_is_an_ordinary_estimator(polars):
    for estimator in (CategoryBottleneck(), ColumnBottleneck()):
        counted, eager = both_fits(estimator, polars, ORDERS, "late", ["shop", "size"])
        assert not hasattr(estimator, "classes_")
        assert vars(counted).keys() == vars(eager).keys()
        opened = pickle.loads(pickle.dumps(counted))
        assert to_sql(opened, "orders") == to_sql(eager, "orders")


def test_partial_fit_goes_on_from_the_counts(polars):
    grouper = lazy.fit(
        CategoryBottleneck(),
        polars.frame(ORDERS[:4000]),
        "late",
        columns=["shop"],
        max_rows=10,
    )
    grouper.partial_fit(ORDERS[4000:][["shop"]], ORDERS["late"][4000:])
    eager = CategoryBottleneck().fit(ORDERS[["shop"]], ORDERS["late"])
    assert_same_groups(grouper, eager, ORDERS[["shop"]])


def test_the_counts_of_many_columns_add_up_over_batches():
    import polars as pl

    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(5, size=(300_000, 4))).add_prefix("x")
    y, weights = X.sum(axis=1) > 8, rng.random(len(X))
    frame = pl.from_pandas(X.assign(y=y, w=weights)).lazy()
    counted = lazy.fit(CategoryBottleneck(), frame, "y", sample_weight="w", max_rows=10)
    assert_same_groups(counted, CategoryBottleneck().fit(X, y, weights), X[:100])


def test_too_many_levels_are_refused_by_name(engine, monkeypatch):
    # The real limit would take a table of ten million rows.
    monkeypatch.setattr("skib.lazy._counts._MAX_PAIRS", 1000)
    frame = engine.frame(ORDERS[["size", "id", "late"]])
    with pytest.raises(ValueError, match=r"'id' has most\. If it holds IDs"):
        lazy.fit(CategoryBottleneck(), frame, "late", max_rows=10)


def test_measurements_get_the_eager_warning(polars):
    with pytest.warns(UserWarning, match="'price' seems to hold measurements"):
        frame = polars.frame(ORDERS[["price", "late"]])
        lazy.fit(CategoryBottleneck(), frame, "late", max_rows=10)


@pytest.mark.parametrize(
    ("estimator", "most"), [(CategoryBottleneck(), 2), (ColumnBottleneck(), 4)]
)
def test_many_columns_take_few_passes(estimator, most):
    import dask
    import dask.dataframe as dd

    rng, reads = np.random.default_rng(0), []
    table = pd.DataFrame(rng.integers(3, size=(30_000, 12))).add_prefix("x")
    if isinstance(estimator, ColumnBottleneck):
        table += rng.random(table.shape) * (np.arange(12) > 5)

    def read(_):
        reads.append(1)
        return table

    with dask.config.set(scheduler="synchronous"):
        lazy.fit(estimator, dd.from_map(read, [0], meta=table[:0]), "x0", max_rows=10)
    assert 0 < len(reads) <= most
