"""DuckDB, on the connection of the user's relation."""

from collections.abc import Hashable, Mapping, Sequence
from threading import get_ident

import duckdb
import narwhals.stable.v2 as nw
import pandas as pd
import pyarrow as pa

from skib.lazy._engines.base import BatchFunction, Engine, Frame
from skib.lazy._engines.batches import batch_rows, to_pandas, to_series, with_order
from skib.lazy._engines.grouping_sets import GroupingSets

# `map` hands over pandas frames, in which these types would lose digits or their zone,
# or mark a null in another way than `collect` does. They travel as text.
_SPELLED = {
    "varchar",
    "bigint",
    "ubigint",
    "hugeint",
    "decimal",
    "timestamp with time zone",
}
_SQL_TYPES = {
    pa.bool_(): "BOOLEAN",
    pa.int64(): "BIGINT",
    pa.float32(): "FLOAT",
    pa.float64(): "DOUBLE",
    pa.string(): "VARCHAR",
    pa.timestamp("us"): "TIMESTAMP",
    pa.timestamp("us", "UTC"): "TIMESTAMPTZ",
    pa.duration("us"): "INTERVAL",
}


class DuckDBEngine(Engine):
    def __init__(self, native: duckdb.DuckDBPyRelation) -> None:
        super().__init__(native, native.columns)

    def select(self, positions: Mapping[str, int]) -> Frame:
        columns = (f"#{position + 1} AS {name}" for name, position in positions.items())
        return nw.from_native(self.native.project(", ".join(columns)))

    def renamed(
        self, frame: Frame, names: Sequence[Hashable]
    ) -> duckdb.DuckDBPyRelation:
        quoted = ('"' + str(name).replace('"', '""') + '"' for name in names)
        pairs = zip(frame.columns, quoted, strict=True)
        return frame.to_native().project(", ".join(map(" AS ".join, pairs)))

    def schema(self, frame: Frame) -> pa.Schema:
        return _to_arrow(frame.to_native().limit(0)).schema

    def collect(self, frame: Frame) -> pd.DataFrame:
        return to_pandas(_to_arrow(frame.to_native()))

    def with_row_numbers(self, frame: Frame, name: str) -> Frame:
        numbered = frame.to_native().project(f"*, row_number() OVER () AS {name}")
        return nw.from_native(numbered)

    def with_draws(
        self, frame: Frame, name: str, columns: list[str], seed: int
    ) -> Frame:
        draws = f"hash(xor(hash({', '.join(columns)}), hash({seed}))) / pow(2, 64)"
        return nw.from_native(frame.to_native().project(f"*, {draws} AS {name}"))

    def count_by(
        self, frame: Frame, columns: Sequence[str], sums: Sequence[str], limit: int
    ) -> list[pd.DataFrame]:
        native = frame.to_native()
        types = dict(zip(native.columns, map(str, native.types), strict=True))
        query = GroupingSets(columns, [types[name] for name in columns], sums)
        counts = native.aggregate(query.outputs, query.sets).limit(limit)
        return query.split(_to_arrow(counts))

    def map(
        self,
        frame: Frame,
        function: BatchFunction,
        schema: pa.Schema,
        keep: Sequence[str] = (),
    ) -> Frame:
        native = frame.to_native()
        types = dict(zip(native.columns, native.types, strict=True))
        inputs = [name for name in types if name not in keep]
        spelled = [name for name in inputs if types[name].id in _SPELLED]
        arrow_types = self.schema(frame)
        # DuckDB 1 reads a result after letting go of it, so each thread's is held here.
        latest: dict[int, pd.DataFrame] = {}

        def on_batch(batch: pd.DataFrame) -> pd.DataFrame:
            # Batches are so small that selecting columns in pandas would take long.
            columns = dict(batch.items())
            for name in spelled:
                texts = pa.chunked_array(
                    [pa.array(columns[name], pa.string(), from_pandas=True)]
                )
                columns[name] = to_series(texts.cast(arrow_types.field(name).type))
            rows = pd.DataFrame({name: columns[name] for name in inputs}, copy=False)
            results = function(rows) if len(rows) else schema.empty_table()
            returned = {name: columns[name] for name in keep}
            for name in schema.names:
                returned[name] = results[name].to_pandas(integer_object_nulls=True)
            latest[get_ident()] = pd.DataFrame(returned, copy=False)
            return latest[get_ident()]

        # DuckDB 1 refuses a column of nulls back, so a kept null travels as "", and
        # any other value after a dot.
        sent = [f"coalesce('.' || {name}::VARCHAR, '') AS {name}" for name in keep]
        sent += [
            f"{name}::VARCHAR AS {name}" if name in spelled else name for name in inputs
        ]
        kinds = dict.fromkeys(keep, "VARCHAR")
        kinds |= {field.name: _SQL_TYPES[field.type] for field in schema}
        mapped = native.project(", ".join(sent)).map(
            on_batch,
            schema={name: duckdb.sqltype(kind) for name, kind in kinds.items()},
        )
        kept = [
            duckdb.SQLExpression(f"nullif({name}, '')[2:]")
            .cast(types[name])
            .alias(name)
            for name in keep
        ]
        outputs = map(duckdb.ColumnExpression, schema.names)
        return nw.from_native(mapped.project(*kept, *outputs))

    def add_up(
        self, frame: Frame, function: BatchFunction, schema: pa.Schema
    ) -> pd.DataFrame:
        # `map` has batches of only 2,048 rows, so a stream of larger ones is quicker.
        native = frame.to_native()
        # The method has its first name from DuckDB 1.5 on.
        name = "to_arrow_reader"
        read = getattr(native, name if hasattr(type(native), name) else "record_batch")
        total = schema.empty_table().to_pandas()
        for batch in read(batch_rows(len(native.columns))):
            if len(batch):
                part = function(to_pandas(pa.table(batch))).to_pandas()
                both = pd.concat([total, part])
                total = both.groupby(schema.names[0], as_index=False).sum()
        return total


def _to_arrow(relation: duckdb.DuckDBPyRelation) -> pa.Table:
    table = relation.to_arrow_table()
    # Only an ENUM becomes a dictionary.
    enums = [field.name for field in table.schema if pa.types.is_dictionary(field.type)]
    return with_order(table, enums)
