"""Fit and transform tables that are larger than memory.

The table is a Polars `LazyFrame`, a DuckDB relation, a Dask frame or a PySpark frame.
Its engine scans, counts and samples, and skib learns from the small result.
"""

from skib.lazy._api import fit, transform

__all__ = ["fit", "transform"]
