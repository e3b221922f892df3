"""A training table on its engine: which of its columns are what."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import narwhals.stable.v2 as nw
import pandas as pd
from pyarrow import DataType, types

from skib.lazy._engines.base import Engine, Frame, listed


@dataclass(frozen=True)
class LazyTable:
    """The columns that a fit reads.

    Attributes
    ----------
    frame : LazyFrame
        Those columns under aliases: X, the targets, and any "weight" and "unit". A
        unit is one of the user's groups.
    inputs, targets : dict
        The user's name for each alias of X, and of the targets. A single target is "y".
    """

    engine: Engine
    frame: Frame
    inputs: dict[str, Hashable]
    targets: dict[str, Hashable]
    weight_name: Hashable | None
    group_name: Hashable | None

    @property
    def name(self) -> Hashable:
        """The user's name for a single target."""
        return self.targets.get("y")

    @property
    def is_weighted(self) -> bool:
        """Whether the rows have weights."""
        return self.weight_name is not None

    @property
    def present(self) -> Frame:
        """The rows with a positive weight."""
        if self.is_weighted:
            return self.frame.filter(nw.col("weight") > 0)
        return self.frame

    def without_inputs(self) -> "LazyTable":
        """Return the table without X, for the passes that need not read it."""
        return replace(self, frame=self.frame.drop(*self.inputs), inputs={})

    def X(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return X from some collected rows, under the user's names."""
        return rows[list(self.inputs)].set_axis(list(self.inputs.values()), axis=1)

    def y(self, rows: pd.DataFrame) -> Any:
        """Return y from some collected rows, under the user's names."""
        if "y" in self.targets:
            return rows["y"].rename(self.name)
        return rows[list(self.targets)].set_axis(list(self.targets.values()), axis=1)


def open_table(
    engine: Engine, target: Any, columns: Any, sample_weight: Any, groups: Any
) -> LazyTable:
    """Find the columns that a fit names, and check their types. This reads no row."""
    target_names = list(target) if isinstance(target, list | tuple) else [target]
    targets = {f"y{at}": name for at, name in enumerate(target_names)}
    if len(targets) < 2:
        targets = {"y": target_names[0] if targets else None}
    positions = _find(engine, targets, "target")
    if sample_weight is not None:
        positions |= _find(engine, {"weight": sample_weight}, "sample_weight")
    if groups is not None:
        positions |= _find(engine, {"unit": groups}, "groups")
    if columns is None:
        taken = positions.values()
        columns = [name for at, name in enumerate(engine.names) if at not in taken]
    inputs = {f"x{at}": name for at, name in enumerate(listed(columns))}
    positions |= _find(engine, inputs, "columns")
    if not inputs:
        raise ValueError("X has no columns. Name some in columns=.")
    if leaked := [name for name in target_names if name in inputs.values()]:
        raise ValueError(f"columns holds the target {leaked[0]!r}. Leave it out.")
    frame = engine.select(positions)
    names = {alias: engine.names[at] for alias, at in positions.items()}
    frame = _with_checked_types(engine, frame, names, list(targets))
    return LazyTable(engine, frame, inputs, targets, sample_weight, groups)


def is_number(kind: DataType) -> bool:
    """Tell whether a column of this type can be cast to floats."""
    tests = types.is_integer, types.is_floating, types.is_decimal, types.is_boolean
    return any(test(kind) for test in tests)


def _find(engine: Engine, names: dict[str, Any], argument: str) -> dict[str, int]:
    positions = engine.positions(list(names.values()), argument)
    return dict(zip(names, positions, strict=True))


def _with_checked_types(
    engine: Engine, frame: Frame, names: dict[str, Hashable], targets: Sequence[str]
) -> Frame:
    """Refuse types that no fit reads, and make weights and decimal targets floats."""
    for field in engine.schema(frame):
        kind, name = field.type, names[field.name]
        # Polars shows its columns of Python objects as binary of a fixed size.
        if types.is_nested(kind) or types.is_fixed_size_binary(kind):
            raise TypeError(
                f"Column {name!r} has the type {kind}, which is not supported. Unnest "
                "it, cast it to text, or leave it out with columns=."
            )
        if field.name == "weight" and not is_number(kind):
            raise TypeError(
                f"sample_weight must name a column of numbers, but {name!r} has the "
                f"type {kind}. Cast it."
            )
        if field.name == "y" and (types.is_temporal(kind) or types.is_binary(kind)):
            raise TypeError(
                f"The target {name!r} has the type {kind}, which is not supported. "
                "Cast it to text for classes, or to a number."
            )
        if field.name == "weight" or (field.name in targets and types.is_decimal(kind)):
            frame = frame.with_columns(
                **{field.name: nw.col(field.name).cast(nw.Float64)}
            )
    return frame
