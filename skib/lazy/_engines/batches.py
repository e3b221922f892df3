"""Turn Arrow batches into the pandas frames that estimators read.

A cell must mean the same in every batch, whether or not its column has a null there.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from skib.lazy._engines.base import BatchFunction

# A function is given up to this many rows at once. Fewer would read the levels of a
# large column too often, and more would only take more memory.
BATCH_ROWS = 2**18
# A wide batch has fewer rows, so that it holds about this many cells.
_BATCH_CELLS = 2**23
# A float holds every whole number up to this.
_EXACT_INTEGERS = 2**53


def batch_rows(width: int) -> int:
    """Return how many rows of this many columns make a batch."""
    return max(1, min(BATCH_ROWS, _BATCH_CELLS // width))


def to_pandas(table: pa.Table) -> pd.DataFrame:
    """Convert a table, and round none of its values."""
    columns = map(to_series, table.columns)
    return pd.DataFrame(dict(zip(table.column_names, columns, strict=True)), copy=False)


def to_series(column: pa.ChunkedArray) -> pd.Series:
    """Convert one column of a table."""
    if pa.types.is_decimal(column.type):
        column = _plain_numbers(column)
    if pa.types.is_dictionary(column.type):
        # Polars' codes have no sign, which PyArrow 16 cannot hand to pandas.
        kind = column.type
        column = column.cast(pa.dictionary(pa.int32(), kind.value_type, kind.ordered))
    if pa.types.is_interval(column.type):
        column = _durations(column)
    if pa.types.is_integer(column.type) and 0 < column.null_count < len(column):
        # pandas would make these floats, which tell large IDs apart no longer.
        extremes = pc.min_max(column).as_py().values()
        if max(map(abs, extremes)) > _EXACT_INTEGERS:
            masked = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
            return column.to_pandas(types_mapper=masked.get)
    return column.to_pandas(date_as_object=False)


def _plain_numbers(decimals: pa.ChunkedArray) -> pa.ChunkedArray:
    if decimals.type.scale > 0:
        # The direct cast can be off by a last digit, so that 0.3 would not equal 0.3.
        return decimals.cast(pa.string()).cast(pa.float64())
    with suppress(pa.ArrowInvalid):
        return decimals.cast(pa.int64())
    return decimals


def _durations(intervals: pa.ChunkedArray) -> pa.ChunkedArray:
    """Convert SQL's intervals. A month has 30 days, as in DuckDB's own conversion."""
    array = intervals.combine_chunks()
    layout = np.dtype([("months", "i4"), ("days", "i4"), ("nanoseconds", "i8")])
    parts = np.frombuffer(array.buffers()[1] or b"", layout, array.offset + len(array))
    parts = parts[array.offset :]
    days = 30 * parts["months"].astype(np.int64) + parts["days"]
    microseconds = days * 86_400_000_000 + parts["nanoseconds"] // 1000
    is_null = array.is_null().to_numpy(zero_copy_only=False)
    return pa.chunked_array([pa.array(microseconds, pa.duration("us"), mask=is_null)])


def with_order(table: pa.Table, enums: Sequence[str]) -> pa.Table:
    """Mark some dictionaries as ordered, which an engine may not say of its enums."""
    for name in enums:
        kind = pa.dictionary(pa.int32(), table[name].type.value_type, ordered=True)
        table = table.set_column(
            table.column_names.index(name), name, table[name].cast(kind)
        )
    return table


def apply(
    function: BatchFunction, table: pa.Table, schema: pa.Schema, keep: Sequence[str]
) -> pa.Table:
    """Do what `Engine.map` does, to a table of any length."""
    inputs = table.drop_columns(list(keep))
    size = batch_rows(max(inputs.num_columns, len(schema)))
    starts = range(0, len(table), size)
    parts = [function(to_pandas(inputs.slice(start, size))) for start in starts]
    result = pa.concat_tables(parts) if parts else schema.empty_table()
    for name in reversed(keep):
        result = result.add_column(0, table.field(name), table[name])
    return result


def enlarged(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    """Join small batches, as each call of a function has a cost of its own."""
    held, n_rows = [], 0
    for batch in batches:
        held.append(batch)
        n_rows += len(batch)
        if 2 * n_rows >= batch_rows(batch.num_columns):
            yield pa.Table.from_batches(held)
            held, n_rows = [], 0
    if n_rows:
        yield pa.Table.from_batches(held)
