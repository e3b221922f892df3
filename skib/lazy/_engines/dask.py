"""Dask, on whichever scheduler is active. Its partitions are pandas frames already."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import dask
import dask.dataframe as dd
import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import pyarrow as pa

from skib.lazy._engines.base import BatchFunction, Engine, Frame, Totals
from skib.lazy._engines.batches import batch_rows, to_series

# No partition has this many rows, so each gets a range of row numbers to itself.
_PARTITION_ROWS = 2**36
# The totals of this many partitions are added up at a time.
_BRANCHES = 8


class DaskFrame:
    """A `Frame` of Dask. Narwhals, which is dropping Dask, sees only its partitions."""

    def __init__(self, native: dd.DataFrame) -> None:
        self._native = native

    @property
    def columns(self) -> list[str]:
        return list(self._native.columns)

    def to_native(self) -> dd.DataFrame:
        return self._native

    def select(self, *names: str) -> "DaskFrame":
        return DaskFrame(self._native[list(names)])

    def drop(self, *names: str) -> "DaskFrame":
        return self.select(*(name for name in self.columns if name not in names))

    def with_columns(self, **columns: nw.Expr) -> "DaskFrame":
        return self.map(lambda part: _wrap(part).with_columns(**columns).to_native())

    def filter(self, condition: nw.Expr) -> "DaskFrame":
        return self.map(lambda part: _wrap(part).filter(condition).to_native())

    def head(self, n: int) -> "DaskFrame":
        heads = self.map(lambda part: part.head(n)).to_native()
        return DaskFrame(heads.repartition(npartitions=1)).map(
            lambda part: part.head(n)
        )

    def join(self, other: Frame, on: str) -> "DaskFrame":
        # The other side is small, and as one partition it needs no shuffle.
        small = other.to_native().repartition(npartitions=1)
        return DaskFrame(self._native.merge(small, on=on))

    def map(self, function: Callable[..., pd.DataFrame]) -> "DaskFrame":
        """Apply a function to each partition. Its result on no rows gives the types."""
        meta = function(dd.utils.make_meta(self._native))
        return DaskFrame(
            self._native.map_partitions(function, meta=meta, enforce_metadata=False)
        )


def _wrap(part: pd.DataFrame) -> nw.DataFrame[pd.DataFrame]:
    return nw.from_native(part.reset_index(drop=True), eager_only=True)


def _plain(rows: pd.DataFrame) -> pd.DataFrame:
    """Give columns the dtypes that they have on the other engines.

    Dask marks a missing text by `pandas.NA`, which scikit-learn's encoders refuse.
    """
    rows = rows.copy(deep=False)
    for name, column in rows.items():
        if getattr(column.dtype, "na_value", None) is pd.NA:
            cells = pa.table({"cells": column})["cells"]
            rows[name] = to_series(cells).set_axis(rows.index)
    return rows


class DaskEngine(Engine):
    def __init__(self, native: dd.DataFrame) -> None:
        super().__init__(native, native.columns)

    def select(self, positions: Mapping[str, int]) -> Frame:
        # Dask sees through these steps, and so reads just the columns that are used.
        names = {alias: self.names[position] for alias, position in positions.items()}
        aliases = {name: alias for alias, name in names.items()}
        chosen = self.native[list(aliases)].rename(columns=aliases)
        for alias, name in names.items():
            if alias != aliases[name]:
                chosen = chosen.assign(**{alias: chosen[aliases[name]]})
        return DaskFrame(chosen[list(names)])

    def renamed(self, frame: Frame, names: Sequence[Hashable]) -> dd.DataFrame:
        native = frame.to_native()
        return native.rename(columns=dict(zip(frame.columns, names, strict=True)))

    def schema(self, frame: Frame) -> pa.Schema:
        empty = dd.utils.make_meta(frame.to_native())
        return pa.Schema.from_pandas(empty, preserve_index=False)

    def collect(self, frame: Frame) -> pd.DataFrame:
        return _plain(frame.to_native().compute()).reset_index(drop=True)

    def with_row_numbers(self, frame: Frame, name: str) -> Frame:
        def number(part: pd.DataFrame, partition_info: Any = None) -> pd.DataFrame:
            start = _PARTITION_ROWS * partition_info["number"] if partition_info else 0
            return part.assign(**{name: start + np.arange(len(part), dtype=np.int64)})

        return DaskFrame(frame.to_native()).map(number)

    def with_draws(
        self, frame: Frame, name: str, columns: list[str], seed: int
    ) -> Frame:
        def draw(part: pd.DataFrame) -> pd.DataFrame:
            hashes = pd.util.hash_pandas_object(part[columns], index=False).to_numpy()
            draws = pd.util.hash_array(hashes ^ np.uint64(seed)) / 2.0**64
            return part.assign(**{name: draws})

        return DaskFrame(frame.to_native()).map(draw)

    def group(self, frame: Frame, keys: Sequence[str], totals: Totals) -> Frame:
        def by_keys(part: pd.DataFrame, steps: Totals) -> pd.DataFrame:
            groups = part.groupby(list(keys), dropna=False, observed=True, sort=False)
            return groups.agg(**steps).reset_index()

        # Each partition is grouped on its own, and the results are merged in a tree.
        later = {
            name: (name, "sum" if how == "size" else how)
            for name, (_, how) in totals.items()
        }
        parts = DaskFrame(frame.to_native()).map(lambda part: by_keys(part, totals))
        while (count := parts.to_native().npartitions) > 1:
            fewer = parts.to_native().repartition(
                npartitions=math.ceil(count / _BRANCHES)
            )
            parts = DaskFrame(fewer).map(lambda part: by_keys(part, later))
        return parts

    def count_by(
        self, frame: Frame, columns: Sequence[str], sums: Sequence[str], limit: int
    ) -> list[pd.DataFrame]:
        totals = {"rows": ("label", "size")} | {name: (name, "sum") for name in sums}
        counts = (self.group(frame, [name, "label"], totals) for name in columns)
        queries = (one.head(limit) for one in counts)
        results = dask.compute(*(query.to_native() for query in queries))
        pairs = zip(results, columns, strict=True)
        return [
            _plain(result).rename(columns={name: "value"}) for result, name in pairs
        ]

    def map(
        self,
        frame: Frame,
        function: BatchFunction,
        schema: pa.Schema,
        keep: Sequence[str] = (),
    ) -> Frame:
        def on_partition(part: pd.DataFrame) -> pd.DataFrame:
            inputs = _plain(part.drop(columns=list(keep)))
            size = batch_rows(max(inputs.shape[1], len(schema)))
            starts = range(0, len(part), size)
            parts = [function(inputs.iloc[start : start + size]) for start in starts]
            results = pa.concat_tables([schema.empty_table(), *parts]).to_pandas()
            # A function that sums its rows up leaves nothing to keep, and no index.
            if len(results) != len(part):
                return results
            kept = part[list(keep)].reset_index(drop=True)
            return pd.concat([kept, results], axis=1).set_axis(part.index)

        return DaskFrame(frame.to_native()).map(on_partition)
