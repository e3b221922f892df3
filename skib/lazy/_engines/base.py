"""What skib asks of an engine, beyond the expressions that Narwhals writes for it."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import pyarrow as pa

# By the name of each result, a column and what is taken of it: "sum", "min", "max", or
# "size" for the number of rows.
Totals: TypeAlias = Mapping[str, tuple[str, str]]
# A function of one batch of rows. It is never given an empty batch.
BatchFunction: TypeAlias = Callable[[pd.DataFrame], pa.Table]

# A message lists this many of the frame's columns.
_NAMES_SHOWN = 10


class Frame(Protocol):
    """A query that has not run: the part of Narwhals' `LazyFrame` that skib uses."""

    @property
    def columns(self) -> list[str]: ...
    def to_native(self) -> Any: ...
    def select(self, *names: str) -> "Frame": ...
    def drop(self, *names: str) -> "Frame": ...
    def with_columns(self, **columns: nw.Expr) -> "Frame": ...
    def filter(self, condition: nw.Expr, /) -> "Frame": ...
    def head(self, n: int) -> "Frame": ...
    def join(self, other: Any, on: str) -> "Frame": ...


class Engine(ABC):
    """A user's frame, and the engine that runs it.

    Each engine reads something into a column's name: a dot, a quote or a pattern. So
    `select` finds columns by position and gives them plain aliases, and no query holds
    a name of the user's.
    """

    def __init__(self, native: Any, names: Sequence[Hashable]) -> None:
        self.native = native
        self.names = list(names)

    def positions(self, names: Sequence[Hashable], argument: str) -> list[int]:
        """Find the columns that an argument names."""
        counts = Counter(self.names)
        for name in names:
            if not isinstance(name, Hashable):
                raise TypeError(
                    f"{argument} must name columns of the frame; got a "
                    f"{type(name).__name__}. Add it to the frame, and pass its name."
                )
            if counts[name] > 1:
                raise ValueError(
                    f"The frame has {counts[name]} columns named {name!r}. Rename them."
                )
            if not counts[name]:
                listed = ", ".join(map(repr, self.names[:_NAMES_SHOWN]))
                more = ", ..." if len(self.names) > _NAMES_SHOWN else ""
                raise ValueError(
                    f"{argument} needs the column {name!r}, which is missing. The "
                    f"frame has {listed}{more}."
                )
        if len(set(names)) < len(names):
            twice = Counter(names).most_common(1)[0][0]
            raise ValueError(f"{argument} names {twice!r} twice. Name it once.")
        return [self.names.index(name) for name in names]

    @abstractmethod
    def select(self, positions: Mapping[str, int]) -> Frame:
        """Return some of the user's columns, given the position of each alias."""

    @abstractmethod
    def renamed(self, frame: Frame, names: Sequence[Hashable]) -> Any:
        """Return a native frame, with these names in place of the aliases."""

    @abstractmethod
    def schema(self, frame: Frame) -> pa.Schema:
        """Return the types of the columns, without reading any row."""

    @abstractmethod
    def collect(self, frame: Frame) -> pd.DataFrame:
        """Run a query whose result is small."""

    @abstractmethod
    def with_row_numbers(self, frame: Frame, name: str) -> Frame:
        """Add a column of whole numbers that rise from each row to the next."""

    @abstractmethod
    def with_draws(
        self, frame: Frame, name: str, columns: list[str], seed: int
    ) -> Frame:
        """Add a column of numbers from 0 to 1, by a seeded hash of some others."""

    def group(self, frame: Frame, keys: Sequence[str], totals: Totals) -> Frame:
        """Return a row for each value of the keys, with the keys and the totals."""
        results = {
            name: nw.len() if how == "size" else getattr(nw.col(column), how)()
            for name, (column, how) in totals.items()
        }
        return nw.from_native(frame.to_native()).group_by(*keys).agg(**results)

    @abstractmethod
    def count_by(
        self, frame: Frame, columns: Sequence[str], sums: Sequence[str], limit: int
    ) -> list[pd.DataFrame]:
        """Group by each of some columns together with "label", in few passes.

        Each result has the columns "value", "label", "rows" and the totals of `sums`.
        The results may be cut short, but only if they have `limit` rows between them.
        """

    @abstractmethod
    def map(
        self,
        frame: Frame,
        function: BatchFunction,
        schema: pa.Schema,
        keep: Sequence[str] = (),
    ) -> Frame:
        """Put each batch through a function, whose results have this schema.

        The columns `keep` go around the function, and come first in the result.
        """

    def add_up(
        self, frame: Frame, function: BatchFunction, schema: pa.Schema
    ) -> pd.DataFrame:
        """Add up a function's results on all the batches, by their first column."""
        key, *sums = schema.names
        parts = self.map(frame, function, schema)
        totals = {name: (name, "sum") for name in sums}
        return self.collect(self.group(parts, [key], totals))


def listed(names: Any) -> list[Hashable]:
    """Return an argument that is one name, or several, as a list."""
    is_one = isinstance(names, str) or not np.iterable(names)
    return [names] if is_one else list(names)
