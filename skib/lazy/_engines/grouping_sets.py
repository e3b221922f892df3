"""`Engine.count_by` as one query of SQL, for DuckDB and for Spark."""

from collections.abc import Sequence

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from skib.lazy._engines.batches import to_pandas


class GroupingSets:
    """The query that groups by each of some columns, and the way to split its result.

    A row of the result belongs to one column, and is null in all the others. So columns
    of one type share a column of the result, which keeps that of a wide table narrow.
    """

    def __init__(
        self, columns: Sequence[str], types: Sequence[str], sums: Sequence[str]
    ) -> None:
        self._columns, self._sums = columns, sums
        self._shared = [f"value{list(types).index(kind)}" for kind in types]

    @property
    def outputs(self) -> str:
        """What follows SELECT."""
        numbered = enumerate(self._columns)
        cases = (f"WHEN grouping({name}) = 0 THEN {at}" for at, name in numbered)
        outputs = [f"CASE {' '.join(cases)} END AS place", "label", "count(*) AS n"]
        outputs += [f"sum({name}) AS {name}" for name in self._sums]
        pairs = list(zip(self._columns, self._shared, strict=True))
        for shared in dict.fromkeys(self._shared):
            names = ", ".join(name for name, output in pairs if output == shared)
            outputs.append(f"coalesce({names}) AS {shared}")
        return ", ".join(outputs)

    @property
    def sets(self) -> str:
        """What follows GROUP BY."""
        pairs = ", ".join(f"({name}, label)" for name in self._columns)
        return f"GROUPING SETS ({pairs})"

    def split(self, result: pa.Table) -> list[pd.DataFrame]:
        """Return the counts of each column."""
        tables = []
        for place, shared in enumerate(self._shared):
            table = result.select([shared, "label", "n", *self._sums])
            table = table.filter(pc.equal(result["place"], place))
            names = ["value", "label", "rows", *self._sums]
            tables.append(to_pandas(table.rename_columns(names)))
        return tables
