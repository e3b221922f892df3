"""One pass over the target, the weights and the groups, before any long work."""

from dataclasses import dataclass, replace

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import pyarrow as pa

from skib._data.targets import MAX_CLASSES
from skib.lazy._engines.base import Engine, Frame
from skib.lazy._table import LazyTable, is_number

# What `_with_marks` can find in a row. Each is a column of 1 and 0, to be added up.
_MARKS = "no_label", "no_group", "bad_weight", "weight_fraction", "fraction", "infinite"


@dataclass(frozen=True)
class Survey:
    """What the pass showed.

    Attributes
    ----------
    n_rows, n_present : int
        The number of rows, and of those with a positive weight.
    classes : DataFrame or None
        If y holds classes: the "y", "rows" and "weight" of each, the rarest first.
    span : tuple of float, or None
        If y is continuous: its least and its greatest value. There are neither classes
        nor a span for several targets, or for too many classes.
    """

    n_rows: int
    n_present: int
    weights_are_whole: bool
    classes: pd.DataFrame | None = None
    span: tuple[float, float] | None = None

    def class_numbers(self) -> nw.Expr:
        """Return each row's place in `classes`, or 0 if there are none."""
        if self.classes is None:
            return nw.lit(0, nw.Int32)
        labels, digits = self.classes["y"].tolist(), []
        # A test for each binary digit makes 11 tests of 2,000 classes, and not 2,000.
        for digit in range((len(labels) - 1).bit_length()):
            with_digit = [label for at, label in enumerate(labels) if at >> digit & 1]
            digits.append(nw.col("y").is_in(with_digit).cast(nw.Int32) * 2**digit)
        return sum(digits[1:], digits[0])


def survey_table(table: LazyTable, target_type: str) -> Survey:
    """Count the rows and the classes, and refuse those that no estimator can fit."""
    engine, frame, name = table.engine, table.without_inputs().frame, table.name
    kinds = {field.name: field.type for field in engine.schema(frame)}
    is_declared = "y" in kinds and target_type in ("continuous", "unclipped")
    if is_declared and not is_number(kinds["y"]):
        raise ValueError(
            f"A continuous y must hold numbers, but {name!r} has the type "
            f"{kinds['y']}. Cast it, or take it for classes."
        )
    marked = _with_marks(frame, kinds)
    is_float = "y" in kinds and pa.types.is_floating(kinds["y"])
    is_open = target_type == "auto" and is_float
    counts = None
    if "y" in kinds and not is_declared:
        # Fractions share a key, as a continuous y would else have one for each row.
        whole = nw.when(nw.col("fraction") == 0).then(nw.col("y")).otherwise(0.5)
        counts = _totals(engine, marked, whole if is_open else nw.col("y"))
    has_classes = counts is not None and len(counts) <= MAX_CLASSES
    if counts is None or not has_classes:
        counts = _totals(engine, marked, nw.lit(0))
    _refuse_faults(table, counts)

    n_rows, n_present = int(counts["all_rows"].sum()), int(counts["rows"].sum())
    survey = Survey(n_rows, n_present, not counts["weight_fraction"].any())
    counts = counts[counts["rows"] > 0]
    if is_declared or (is_open and counts["fraction"].any()):
        low, high = float(counts["low"].min()), float(counts["high"].max())
        if low == high:
            raise ValueError(
                f"The target {name!r} is constant, so there is nothing to keep about "
                "it. Pass a target that varies."
            )
        return replace(survey, span=(low, high))
    if not has_classes:
        return survey
    if len(counts) == 1:
        raise ValueError(
            f"The target {name!r} has only one class, {counts['key'].tolist()[0]!r}, "
            "so there is nothing to keep about it. Pass rows of two classes or more."
        )
    # Equal classes go by their labels, as the engine returns them in any order.
    classes = counts.iloc[np.lexsort((counts["key"].astype(str), counts["rows"]))]
    classes = classes[["key", "rows", "weight"]].rename(columns={"key": "y"})
    return replace(survey, classes=classes.reset_index(drop=True))


def changed_frame() -> ValueError:
    """Return the error for a later pass that does not find the rows of the survey."""
    return ValueError(
        "The frame gave other rows when it was read again. A fit needs several passes, "
        "so write a stream or a random query to Parquet first, or cache it."
    )


def _with_marks(frame: Frame, kinds: dict[str, pa.DataType]) -> Frame:
    """Add the marks, and the "rows", "weight" and "number" that `_totals` reads."""
    columns = dict.fromkeys(_MARKS, nw.lit(0))
    columns |= {"rows": nw.lit(1), "weight": nw.lit(1.0), "number": nw.lit(0.0)}
    if "unit" in kinds:
        columns["no_group"] = _is_missing("unit", kinds["unit"])
    if "y" in kinds:
        columns["no_label"] = _is_missing("y", kinds["y"])
    if "y" in kinds and is_number(kinds["y"]):
        y = nw.col("y").cast(nw.Float64)
        # A y without weight may be wild.
        columns["number"] = (
            nw.when(nw.col("weight") > 0).then(y) if "weight" in kinds else y
        )
        if pa.types.is_floating(kinds["y"]):
            columns["fraction"] = _mark(y.abs() % 1 > 0)
            columns["infinite"] = _mark(y.abs() == np.inf)
    if "weight" in kinds:
        weight = columns["weight"] = nw.col("weight")
        columns["rows"] = _mark(weight > 0)
        columns["bad_weight"] = 1 - _mark((weight >= 0) & (weight < np.inf))
        columns["weight_fraction"] = _mark(weight % 1 > 0)
    return frame.with_columns(**columns)


def _mark(condition: nw.Expr) -> nw.Expr:
    return condition.fill_null(False).cast(nw.Int32)


def _is_missing(name: str, kind: pa.DataType) -> nw.Expr:
    is_null = nw.col(name).is_null()
    if pa.types.is_floating(kind):
        return _mark(is_null | nw.col(name).is_nan())
    return _mark(is_null)


def _totals(engine: Engine, marked: Frame, key: nw.Expr) -> pd.DataFrame:
    """Add up the marks by a key, for at most one key more than there may be classes."""
    totals = {name: (name, "sum") for name in ("rows", "weight", *_MARKS)}
    totals["all_rows"] = "rows", "size"
    totals |= {"low": ("number", "min"), "high": ("number", "max")}
    grouped = engine.group(marked.with_columns(key=key), ["key"], totals)
    return engine.collect(grouped.head(MAX_CLASSES + 1))


def _refuse_faults(table: LazyTable, counts: pd.DataFrame) -> None:
    if not counts["all_rows"].sum():
        raise ValueError("The frame is empty: it has no rows. Check its filters.")
    if count := int(counts["no_label"].sum()):
        raise ValueError(
            f"The target {table.name!r} is missing (null or NaN) in {count:,} of the "
            "rows. Filter them out, or give them a label of their own."
        )
    if counts["infinite"].any():
        raise ValueError(
            f"The target {table.name!r} holds infinity. Filter out those rows."
        )
    if count := int(counts["bad_weight"].sum()):
        raise ValueError(
            f"The sample_weight {table.weight_name!r} is negative, missing or infinite "
            f"in {count:,} of the rows. Give them a weight of 0 to leave them out."
        )
    if not counts["rows"].any():
        raise ValueError("Every sample_weight is zero. At least one must be positive.")
    if count := int(counts["no_group"].sum()):
        raise ValueError(
            f"The groups {table.group_name!r} are missing in {count:,} of the rows. "
            "Filter them out, or give each a group."
        )
