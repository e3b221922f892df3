"""The few things that each engine does in its own way. `base.py` lists them.

An engine, and PyArrow with it, is imported only when one of its frames arrives.
"""

from __future__ import annotations

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import narwhals.stable.v2 as nw

from skib._data.tables import is_frame

if TYPE_CHECKING:
    from skib.lazy._engines.base import Engine


def engine_of(frame: Any) -> Engine:
    """Return the engine that runs a user's frame."""
    native = nw.to_native(frame, pass_through=True)
    if nw.dependencies.is_polars_dataframe(native):
        raise TypeError("frame is an eager Polars frame. Pass frame.lazy().")
    # The package tells the engine. Narwhals would look at the columns' names too.
    package = type(native).__module__.partition(".")[0].lstrip("_")
    is_table = hasattr(type(native), "columns")
    if is_table and package in ("polars", "duckdb", "dask", "pyspark"):
        return _open(package, native)
    way_out = "For a file, pass polars.scan_parquet(path) or polars.scan_csv(path)."
    if is_frame(native):
        way_out = "This one is in memory, so call the estimator's own methods."
    raise TypeError(
        "frame must be a Polars LazyFrame, a DuckDB relation, a Dask frame or a "
        f"PySpark SQL frame; got {type(frame).__name__}. {way_out}"
    )


def _open(package: str, native: Any) -> Engine:
    if find_spec("pyarrow") is None:
        raise ImportError("skib.lazy needs PyArrow. Run: pip install pyarrow")
    if package == "polars":
        from skib.lazy._engines.polars import PolarsEngine

        return PolarsEngine(native)
    if package == "duckdb":
        from skib.lazy._engines.duckdb import DuckDBEngine

        return DuckDBEngine(native)
    if package == "dask":
        from skib.lazy._engines.dask import DaskEngine

        return DaskEngine(native)
    if type(native).__module__.startswith("pyspark.pandas"):
        raise TypeError("frame is a pandas-on-Spark frame. Pass frame.to_spark().")
    from skib.lazy._engines.spark import SparkEngine

    return SparkEngine(native)
