"""The checks and warnings of the two transformers that encode each column alone."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skib._encoding.grouping import Goal
from skib._estimators.base import warn_if_short
from skib._utils.checks import check_choice, check_feature
from skib._utils.columns import position_of
from skib._utils.information import exceeds


class Kept(NamedTuple):
    """What was kept of one column, and the most that it holds, in nats."""

    name: str
    relevance: float
    most: float


def check_output(output: Any, choices: tuple[str, ...], sparse_output: Any) -> None:
    """Check the parameters `output` and `sparse_output`."""
    check_choice("output", output, choices)
    if not isinstance(sparse_output, bool | np.bool_):
        raise ValueError(f"sparse_output must be True or False; got {sparse_output!r}.")


def refuse_sparse(table: Any) -> None:
    """Refuse a sparse matrix, whose columns are not read one by one."""
    if sparse.issparse(table):
        raise TypeError(
            "Sparse X is not supported: pass a frame or X.toarray(). To group the "
            "columns of a count matrix, use FeatureBottleneck."
        )


def chosen_positions(feature: int | str | None, names: list[str]) -> list[int]:
    """Return the position of one input column, or for None, of them all."""
    check_feature(feature)
    if feature is None:
        return list(range(len(names)))
    return [position_of(feature, names, "feature")]


def warn_of_short_columns(goal: Goal, columns: Sequence[Kept]) -> None:
    """Warn once if any columns miss the threshold, and name the most informative."""
    short = [
        column
        for column in columns
        if exceeds(goal.nats(column.most) or 0.0, column.relevance)
    ]
    if short:
        name, relevance, most = max(short, key=lambda column: column.most)
        subject = f"column {first_of(name, len(short))}"
        warn_if_short(goal.nats(most), relevance, most, goal.unit, subject)


def first_of(name: str, count: int) -> str:
    """Name one of some columns, and count the others: "'age' (and 2 more)"."""
    return repr(name) if count == 1 else f"{name!r} (and {count - 1} more)"
