"""Names stay text, and bad input gets an error that names the cause."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import ROOT
from lazy_helpers import Recorder, make_orders
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

from skib import CategoryBottleneck, ColumnBottleneck, InformationBottleneck, lazy

ORDERS = make_orders(300, n_shops=5)
FITTED = ColumnBottleneck().fit(ORDERS[["shop", "size"]], ORDERS["late"])


def test_names_stay_text(engine):
    X = [
        "a.b",
        'say "x"',
        "`tick`",
        "^.*$",
        "*",
        "it's; --",
        "{0}",
        "label",
        "x1",
        "x0",
    ]
    target, weight, group, kept = "y.`z`", "select", 'g"', "^k.`'\"$"
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(3, size=(400, len(X))), columns=X)
    table[target] = table.sum(axis=1) > len(X)
    table[weight], table[group], table[kept] = 2, np.arange(400) // 2, np.arange(400)
    frame = engine.frame(table)
    options = {"sample_weight": weight, "groups": group, "max_rows": 50}
    assert list(lazy.fit(Recorder(), frame, target, **options).X_) == [*X, kept]
    binner = lazy.fit(ColumnBottleneck(), frame, target, columns=X, **options)
    assert binner.feature_names_in_.tolist() == X
    result = engine.rows(lazy.transform(binner, frame, keep=[kept]))
    assert list(result) == [kept, *binner.get_feature_names_out()]
    assert_allclose(result.iloc[:, 1:], binner.transform(table[X]))


def test_faults_in_the_rows_are_named(engine):
    table = ORDERS.assign(
        gap=ORDERS["late"].mask(ORDERS["id"] > 297),
        nan=ORDERS["delay"].mask(ORDERS["id"] == 299),
        one="yes",
        w=ORDERS["delay"].abs().mask(ORDERS["id"] == 7),
    )
    table = pa.Table.from_pandas(table).drop_columns("nan")
    nan = np.where(ORDERS["id"] == 299, np.nan, ORDERS["delay"])
    frame = engine.frame(table.append_column("nan", [pa.array(nan)]))
    for target, options, message in [
        ("gap", {}, "'gap' is missing .* in 2 of the rows"),
        ("nan", {}, "'nan' is missing .* in 1 of the rows"),
        ("one", {}, "'one' has only one class, 'yes'"),
        ("late", {"sample_weight": "w"}, "'w' is negative, missing or infinite in 1 "),
        ("late", {"groups": "gap"}, "groups 'gap' are missing in 2"),
    ]:
        with pytest.raises(ValueError, match=message):
            lazy.fit(CategoryBottleneck(), frame, target, columns=["shop"], **options)
    with pytest.raises(ValueError, match="empty"):
        lazy.fit(CategoryBottleneck(), engine.frame(table[:0]), "late")


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"y": 0.5}, {}, "'y' is constant"),
        ({"y": np.append(np.arange(2999) / 2, np.inf)}, {}, "'y' holds infinity"),
        ({"y": np.arange(3000)}, {}, "over 2,000 classes"),
        ({"w": -1.0}, {"sample_weight": "w"}, "'w' is negative"),
        ({"w": 0}, {"sample_weight": "w"}, "Every sample_weight is zero"),
        ({"w": np.arange(3000) % 2}, {"sample_weight": "w"}, "only one class"),
    ],
)
def test_other_faults_in_the_rows_are_named(duckdb, columns, options, message):
    table = pd.DataFrame({"x": "a", "y": np.arange(3000) % 2}).assign(**columns)
    with pytest.raises(ValueError, match=message):
        lazy.fit(ColumnBottleneck(), duckdb.frame(table), "y", max_rows=10, **options)


@pytest.fixture
def unreadable(duckdb):
    """A frame whose every column fails when it is read."""
    columns = "shop", "size", "late", "day", "[size] AS list", "{'a': id} AS struct"
    frame = duckdb.frame(ORDERS).project(", ".join(columns))
    return frame.filter("CASE WHEN size > 0 THEN error('read') ELSE true END")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"target": "lat"}, ValueError, "target needs the column 'lat'.*'late'"),
        ({"target": None}, ValueError, "target needs the column None"),
        ({"target": ORDERS["late"]}, TypeError, "must name columns.*got a Series"),
        ({"target": "day"}, TypeError, "'day' has the type timestamp"),
        ({"columns": ["shop", "town"]}, ValueError, "columns needs the column 'town'"),
        ({"columns": ["shop", "shop"]}, ValueError, "names 'shop' twice"),
        ({"columns": ["shop", "late"]}, ValueError, "holds the target 'late'"),
        ({"columns": []}, ValueError, "X has no columns"),
        ({"columns": ["list"]}, TypeError, "'list' has the type list.*not supported"),
        ({"columns": ["struct"]}, TypeError, "'struct' has the type struct"),
        ({"groups": "town"}, ValueError, "groups needs the column 'town'"),
        ({"sample_weight": "shop"}, TypeError, "column of numbers, but 'shop'"),
        ({"max_rows": 0.5}, ValueError, "max_rows must be a positive integer"),
        ({"estimator": ColumnBottleneck}, TypeError, "must be an instance"),
        (
            {"estimator": InformationBottleneck(target_type="continuous")},
            ValueError,
            "continuous y must hold numbers, but 'late'",
        ),
    ],
)
def test_what_the_schema_shows_is_refused_before_a_scan(
    unreadable, options, error, message
):
    usual = {"estimator": ColumnBottleneck(), "target": "late", "columns": ["size"]}
    with pytest.raises(error, match=message):
        lazy.fit(frame=unreadable, **usual | options)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"fitted": ColumnBottleneck()}, NotFittedError, "not fitted"),
        ({"keep": ["town"]}, ValueError, "keep needs the column 'town'"),
        ({"keep": ["size"]}, ValueError, "two columns named 'size'"),
        ({"method": "score"}, ValueError, "method must be one of"),
        (
            {"method": "predict"},
            ValueError,
            'no predict method. Pass method="transform"',
        ),
    ],
)
def test_a_transform_is_refused_at_once(unreadable, options, error, message):
    with pytest.raises(error, match=message):
        lazy.transform(frame=unreadable, **{"fitted": FITTED} | options)


@pytest.mark.parametrize("max_rows", [10, 1000])
@pytest.mark.parametrize("estimator", [CategoryBottleneck(), Recorder()])
def test_a_frame_that_can_be_read_only_once_is_refused(estimator, max_rows):
    import polars as pl

    rows = pl.from_pandas(ORDERS[["size", "late"]])
    passes = iter([rows])
    frame = rows.lazy().map_batches(
        lambda _: next(passes, rows.clear()),
        predicate_pushdown=False,
        projection_pushdown=False,
    )
    with pytest.raises(ValueError, match="other rows when it was read again"):
        lazy.fit(estimator, frame, "late", max_rows=max_rows)


def test_a_column_of_the_fit_must_be_there(engine):
    with pytest.raises(ValueError, match="needs the column 'shop', which is missing"):
        lazy.transform(FITTED, engine.frame(ORDERS[["size"]]))


def test_other_kinds_of_table_are_told_the_way_out():
    import polars as pl

    for table, message in [
        (ORDERS, "got DataFrame. This one is in memory"),
        (pl.from_pandas(ORDERS), r"Pass frame.lazy\(\)"),
        ("orders.parquet", "got str. For a file, pass polars.scan_parquet"),
    ]:
        with pytest.raises(TypeError, match=message):
            lazy.fit(ColumnBottleneck(), table, "late")
        with pytest.raises(TypeError, match=message):
            lazy.transform(FITTED, table)


def test_an_eager_fit_to_a_lazy_frame_names_the_way_out(engine):
    with pytest.raises(TypeError, match=r"skib\.lazy\.fit"):
        ColumnBottleneck().fit(engine.frame(ORDERS), ORDERS["late"])


def test_an_eager_fit_to_a_stream_names_the_way_out():
    reader = pa.Table.from_pandas(ORDERS).to_reader()
    with pd.read_csv(io.StringIO("a\n1\n"), chunksize=1) as chunks:
        for stream in (reader, chunks):
            with pytest.raises(TypeError, match=r"skib\.lazy\.fit"):
                ColumnBottleneck().fit(stream, ORDERS["late"])


def test_the_module_needs_no_engine():
    code = (
        "import sys\n"
        "for name in 'polars duckdb dask pyspark pyarrow'.split():\n"
        "    sys.modules[name] = None\n"
        "from skib import lazy\n"
        "print(*(name for name in vars(lazy) if not name.startswith('_')))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True)
    assert printed.split() == ["fit", "transform"]
