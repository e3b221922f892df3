"""A method that needs its rows in memory tells other input the way out."""

import io

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pytest
from sklearn.linear_model import LogisticRegression

import skib

X = pd.DataFrame({"a": [0, 1] * 20, "b": [1, 1, 2, 2] * 10})
y = X["a"]
MODELS = [
    skib.InformationBottleneck(0.1, cv=2),
    skib.InformationBottleneck(0.1, cv=2, estimator=LogisticRegression()),
    skib.InformationBottleneckCV(thresholds=2, cv=2),
    skib.EmbeddingBottleneck(cv=2),
    skib.BottleneckSelector(cv=2),
    skib.ColumnBottleneck(),
    skib.CategoryBottleneck(),
    skib.FeatureBottleneck(),
    skib.BlendedClassifier(["linear"]),
]


def dask_frame():
    return pytest.importorskip("dask.dataframe").from_pandas(X, npartitions=2)


SOURCES = {
    "Polars": lambda: pl.from_pandas(X).lazy(),
    "DuckDB": lambda: duckdb.from_df(X),
    "Dask": dask_frame,
    "Arrow reader": lambda: pa.table(X).to_reader(),
    "Arrow dataset": lambda: pyarrow.dataset.dataset(pa.table(X)),
    "CSV chunks": lambda: pd.read_csv(io.StringIO(X.to_csv()), chunksize=10),
    "generator": lambda: (X[start : start + 10] for start in range(0, 40, 10)),
}


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_fit_and_transform_name_the_way_out(model):
    serve = getattr(model.fit(X, y), "transform", None) or model.predict
    for source in SOURCES.values():
        for call in (serve, lambda table: model.fit(table, y)):
            with pytest.raises(TypeError, match=r"skib\.lazy\.fit") as caught:
                call(source())
            assert "collect" in str(caught.value).lower()


def test_a_refusal_reads_no_chunk():
    chunks = SOURCES["CSV chunks"]()
    with pytest.raises(TypeError, match="partial_fit"):
        skib.ColumnBottleneck().fit(chunks, y)
    assert len(pd.concat(chunks)) == len(X)


def test_a_list_of_chunks_is_told_to_join_them():
    with pytest.raises(TypeError, match=r"list of frames.*pandas\.concat"):
        skib.ColumnBottleneck().fit([X[:20], X[20:]], y)


def test_the_name_of_a_target_column_does_not_hide_the_way_out():
    for model in MODELS:
        with pytest.raises(TypeError, match=r"skib\.lazy\.fit"):
            model.fit(SOURCES["Polars"](), "a")
