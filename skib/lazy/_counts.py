"""Count every row of a table, by the value of each column and by label."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from skib._data.batch import Batch
from skib._data.targets import MAX_CLASSES, Target
from skib._utils.information import Floats
from skib.lazy._engines.base import Frame
from skib.lazy._sample import draw_rows
from skib.lazy._survey import Survey, changed_frame
from skib.lazy._table import LazyTable

# A first look at this many rows places the bins of y and the candidate cuts. It is
# enough for the most pieces that a column gets, with 256 rows in each.
PILOT_ROWS = 70_000
# The counts of all the columns may have this many pairs of a value and a label, which
# take about 2 GB while they are read.
_MAX_PAIRS = 10_000_000


def check_one_target(table: LazyTable, survey: Survey) -> None:
    """Refuse a target that has neither classes to count by, nor numbers to cut."""
    if "y" not in table.targets:
        raise ValueError(
            "target names several columns. Pass one, or use EmbeddingBottleneck."
        )
    if survey.classes is None and survey.span is None:
        raise ValueError(
            f"The target {table.name!r} has over {MAX_CLASSES:,} classes, which "
            "is the limit. Is it an ID column or a continuous target? Merge rare "
            'classes, or for a number pass target_type="continuous".'
        )


def draw_pilot(table: LazyTable, survey: Survey) -> pd.DataFrame:
    """Return a small sample that has every class, or the whole range of a number."""
    # Counts have no use for groups, and the fit depends on no seed.
    ungrouped = replace(table, group_name=None)
    pilot = draw_rows(ungrouped, survey, PILOT_ROWS, 0, may_weigh=False)
    if survey.span is None:
        return pilot
    low, high = float(pilot["y"].min()), float(pilot["y"].max())
    if (low, high) == survey.span:
        return pilot
    # The few rows beyond the sample's range show whether y has wild values. All of
    # them are fetched, so each stands for fewer rows than one of the sample does.
    y = nw.col("y").cast(nw.Float64)
    tails = table.engine.collect(table.present.filter((y < low) | (y > high)))
    tails["weight"] = tails.get("weight", 1.0) * len(pilot) / survey.n_present
    pilot["weight"] = pilot.get("weight", 1.0)
    return pd.concat([pilot, tails], ignore_index=True)


class Counter:
    """Counts the rows of a table by label, given the target as an estimator read it.

    The engine's label of a row is its class's place in the survey, or its bin of y.
    """

    def __init__(self, table: LazyTable, survey: Survey, target: Target) -> None:
        self.table, self.target, self._n_rows = table, target, survey.n_present
        if survey.classes is not None:
            self._places = pd.Index(target.classes).get_indexer(survey.classes["y"])
            self._added = {"label": survey.class_numbers()}
        else:
            self._places = np.arange(len(target.classes))
            self._added = self._cut_y(np.asarray(target.edges).tolist())
        # The columns that are added up, besides the rows themselves.
        self.sums = ["weight"] if table.is_weighted else []
        self.sums += ["y_sum"] if "y_sum" in self._added else []

    def labelled(self, columns: Sequence[str]) -> Frame:
        """Return some columns of X, with each row's "label" and the `sums`."""
        others = (name for name in self.table.inputs if name not in columns)
        rows = replace(self.table, frame=self.table.frame.drop(*others)).present
        return rows.with_columns(**self._added).select(*columns, "label", *self.sums)

    def _cut_y(self, edges: list[float]) -> dict[str, nw.Expr]:
        # The outer edges cut off the wild values, if the estimator has clipped any.
        y = nw.col("y").cast(nw.Float64).clip(edges[0], edges[-1])
        label = nw.sum_horizontal((y > edge).cast(nw.Int32) for edge in edges[1:-1])
        y_sum = y * nw.col("weight") if self.table.is_weighted else y
        return {"label": label.cast(nw.Int32), "y_sum": y_sum}

    def by_value(self, columns: Sequence[str]) -> list[pd.DataFrame]:
        """Return the counts of each column, as `Engine.count_by` describes them."""
        if not columns:
            return []
        frame = self.labelled(columns)
        counts = self.table.engine.count_by(frame, columns, self.sums, _MAX_PAIRS)
        lengths = list(map(len, counts))
        if sum(lengths) >= _MAX_PAIRS:
            name = self.table.inputs[columns[int(np.argmax(lengths))]]
            raise ValueError(
                f"The columns have over {_MAX_PAIRS:,} pairs of a value and a label, "
                f"which is the limit, and {name!r} has most. If it holds IDs, leave it "
                "out with columns=. If it holds measurements, use ColumnBottleneck."
            )
        return counts

    def complete(self, counts: pd.DataFrame) -> None:
        """Check one column's counts, and take from them the means of the bins of y."""
        if counts["rows"].sum() != self._n_rows:
            raise changed_frame()
        if self.target.edges is not None:
            labels = counts["label"].to_numpy(np.intp)
            sums = np.bincount(labels, counts["y_sum"].to_numpy(float))
            means = sums / np.bincount(labels, _weights(counts))
            edges = self.target.edges
            means = np.clip(means, edges[:-1], edges[1:])
            self.target = replace(self.target, classes=means)

    def as_batch(self, counts: pd.DataFrame) -> Batch:
        """Return counts as samples, each with the weight and the mean y of its rows."""
        weights = _weights(counts)
        values: Any = None
        if self.target.edges is not None:
            values = counts["y_sum"].to_numpy(float) / weights
        labels = self._places[counts["label"].to_numpy(np.intp)]
        target = replace(self.target, labels=labels, values=values)
        return Batch(target, weights, np.arange(0))


def _weights(counts: pd.DataFrame) -> Floats:
    return counts["weight" if "weight" in counts else "rows"].to_numpy(float)
