"""Polars, on its streaming engine."""

from collections.abc import Hashable, Mapping, Sequence

import narwhals.stable.v2 as nw
import pandas as pd
import polars as pl
import pyarrow as pa

from skib.lazy._engines.base import BatchFunction, Engine, Frame
from skib.lazy._engines.batches import apply, batch_rows, to_pandas, with_order

# Up to this many columns are counted in a pass each, which on Parquet is twice as quick
# as one pass for all.
_FEW_COLUMNS = 3


class PolarsEngine(Engine):
    def __init__(self, native: pl.LazyFrame) -> None:
        super().__init__(native, native.collect_schema().names())

    def select(self, positions: Mapping[str, int]) -> Frame:
        plain = self.native.rename(
            {name: f"c{at}" for at, name in enumerate(self.names)}
        )
        columns = {alias: f"c{position}" for alias, position in positions.items()}
        return nw.from_native(plain.select(**columns))

    def renamed(self, frame: Frame, names: Sequence[Hashable]) -> pl.LazyFrame:
        native = frame.to_native()
        return native.rename(dict(zip(native.collect_schema(), names, strict=True)))

    def schema(self, frame: Frame) -> pa.Schema:
        return frame.to_native().collect_schema().to_frame().to_arrow().schema

    def collect(self, frame: Frame) -> pd.DataFrame:
        return to_pandas(_to_arrow(frame.to_native().collect(engine="streaming")))

    def with_row_numbers(self, frame: Frame, name: str) -> Frame:
        return nw.from_native(frame.to_native().with_row_index(name))

    def with_draws(
        self, frame: Frame, name: str, columns: list[str], seed: int
    ) -> Frame:
        # One round of this quick hash leaves a pattern in numbers that count up.
        draws = pl.struct(columns).hash(seed).hash(seed).cast(pl.Float64) / 2.0**64
        return nw.from_native(frame.to_native().with_columns(draws.alias(name)))

    def count_by(
        self, frame: Frame, columns: Sequence[str], sums: Sequence[str], limit: int
    ) -> list[pd.DataFrame]:
        # `collect_all` would share one scan among the columns, but it holds the rows
        # until the slowest query has read them, and so its memory grows with the table.
        native = frame.to_native()
        if len(columns) <= _FEW_COLUMNS:
            queries = (_count(native, column, sums).head(limit) for column in columns)
            return [self.collect(nw.from_native(query)) for query in queries]
        totals = [_count(native.clear(), column, sums).collect() for column in columns]
        size = batch_rows(len(columns))
        for batch in native.collect_batches(chunk_size=size, engine="streaming"):
            if sum(map(len, totals)) < limit:
                totals = pl.collect_all(
                    pl.concat([total.lazy(), _count(batch.lazy(), column, sums)])
                    .group_by("value", "label")
                    .sum()
                    for total, column in zip(totals, columns, strict=True)
                )
        return [to_pandas(_to_arrow(total)) for total in totals]

    def map(
        self,
        frame: Frame,
        function: BatchFunction,
        schema: pa.Schema,
        keep: Sequence[str] = (),
    ) -> Frame:
        def on_batch(batch: pl.DataFrame) -> pl.DataFrame:
            results = apply(function, _to_arrow(batch.drop(keep)), schema, ())
            return pl.DataFrame([*batch.select(keep), *pl.DataFrame(results)])

        native = frame.to_native()
        types = native.select(keep).collect_schema()
        types.update(pl.DataFrame(schema.empty_table()).schema)
        mapped = native.map_batches(
            on_batch,
            schema=types,
            streamable=True,
            predicate_pushdown=False,
            projection_pushdown=False,
            # So `head` reads only the rows that it shows.
            slice_pushdown=True,
        )
        return nw.from_native(mapped)


def _count(rows: pl.LazyFrame, column: str, sums: Sequence[str]) -> pl.LazyFrame:
    groups = rows.group_by(pl.col(column).alias("value"), "label")
    return groups.agg(pl.len().cast(pl.Int64).alias("rows"), *map(pl.sum, sums))


def _to_arrow(rows: pl.DataFrame) -> pa.Table:
    enums = [name for name, kind in rows.schema.items() if kind == pl.Enum]
    return with_order(rows.to_arrow(), enums)
