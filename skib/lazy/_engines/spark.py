"""Spark, in the session of the user's frame. It needs no import of PySpark."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import pandas as pd
import pyarrow as pa

from skib.lazy._engines.base import BatchFunction, Engine, Frame
from skib.lazy._engines.batches import apply, enlarged, to_pandas
from skib.lazy._engines.grouping_sets import GroupingSets

_SQL_TYPES = {
    pa.bool_(): "BOOLEAN",
    pa.int64(): "BIGINT",
    pa.float32(): "FLOAT",
    pa.float64(): "DOUBLE",
    pa.string(): "STRING",
    pa.timestamp("us"): "TIMESTAMP_NTZ",
    pa.timestamp("us", "UTC"): "TIMESTAMP",
    pa.duration("us"): "INTERVAL DAY TO SECOND",
}


class SparkEngine(Engine):
    def __init__(self, native: Any) -> None:
        super().__init__(native, native.columns)

    def select(self, positions: Mapping[str, int]) -> Frame:
        plain = self.native.toDF(*(f"c{at}" for at in range(len(self.names))))
        columns = (f"c{position} AS {name}" for name, position in positions.items())
        return nw.from_native(plain.selectExpr(*columns))

    def renamed(self, frame: Frame, names: Sequence[Hashable]) -> Any:
        return frame.to_native().toDF(*map(str, names))

    def schema(self, frame: Frame) -> pa.Schema:
        return frame.to_native().limit(0).toArrow().schema

    def collect(self, frame: Frame) -> pd.DataFrame:
        return to_pandas(frame.to_native().toArrow())

    def with_row_numbers(self, frame: Frame, name: str) -> Frame:
        numbers = f"monotonically_increasing_id() AS {name}"
        return nw.from_native(frame.to_native().selectExpr("*", numbers))

    def with_draws(
        self, frame: Frame, name: str, columns: list[str], seed: int
    ) -> Frame:
        # The hash has a sign.
        draws = f"xxhash64({', '.join(columns)}, {seed}) / pow(2, 64) + 0.5 AS {name}"
        return nw.from_native(frame.to_native().selectExpr("*", draws))

    def count_by(
        self, frame: Frame, columns: Sequence[str], sums: Sequence[str], limit: int
    ) -> list[pd.DataFrame]:
        native = frame.to_native()
        kinds = dict(native.dtypes)
        query = GroupingSets(columns, [kinds[name] for name in columns], sums)
        text = f"SELECT {query.outputs} FROM {{table}} GROUP BY {query.sets}"
        counts = native.sparkSession.sql(text, table=native).limit(limit)
        return query.split(counts.toArrow())

    def map(
        self,
        frame: Frame,
        function: BatchFunction,
        schema: pa.Schema,
        keep: Sequence[str] = (),
    ) -> Frame:
        def on_partition(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            for table in enlarged(batches):
                table = pa.table(list(map(_in_utc, table.columns)), table.column_names)
                yield from apply(function, table, schema, keep).to_batches()

        native = frame.to_native()
        outputs = (f"CAST(NULL AS {_SQL_TYPES[at.type]}) AS {at.name}" for at in schema)
        types = native.selectExpr(*keep, *outputs).schema
        # `mapInPandas` would round large integers in a batch that has a null.
        return nw.from_native(native.mapInArrow(on_partition, types))


def _in_utc(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Show times as `collect` does, so that a pipeline sees the hours of its fit."""
    if pa.types.is_timestamp(column.type) and column.type.tz:
        return column.cast(pa.timestamp(column.type.unit, "UTC"))
    return column
