"""Split a y of one or several targets into columns, each with its missing entries."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from skib._data.cells.columns import as_column, columns_of, distinct
from skib._data.tables import check_table, is_frame, refuse_lazy
from skib._data.targets import TARGET_TYPES
from skib._utils.checks import check_choice


@dataclass(frozen=True)
class TargetColumn:
    """One target of y.

    Attributes
    ----------
    values : NumPy or pandas array
        A missing entry holds another sample's label, and must get a weight of 0.
    is_known : ndarray of bool
        False where the entry is missing.
    """

    values: Any
    is_known: NDArray[np.bool_]


@dataclass(frozen=True)
class TargetTable:
    """The targets of y, which are read one at a time.

    Attributes
    ----------
    columns : list, or a sparse matrix by columns
    names : list or None
        The columns' names, if y is a frame.
    """

    columns: Any
    names: list[Any] | None

    def __len__(self) -> int:
        columns = self.columns
        return columns.shape[1] if sparse.issparse(columns) else len(columns)

    def __getitem__(self, place: int) -> TargetColumn:
        if sparse.issparse(self.columns):
            values = self.columns[:, [place]].toarray().ravel()
        else:
            values = self.columns[place]
        is_known = distinct(values)[0] >= 0
        if not is_known.all():
            stand_in = is_known.argmax()
            values = values[np.where(is_known, np.arange(len(values)), stand_in)]
        return TargetColumn(values, is_known)

    @contextmanager
    def naming(self, place: int) -> Iterator[None]:
        """Say in an error which of several targets it is about."""
        try:
            yield
        except ValueError as error:
            if len(self) == 1:
                raise
            name = self.names[place] if self.names else place
            raise ValueError(f"In column {name!r} of y: {error}") from error

    def kinds(self, target_type: Any) -> list[str]:
        """Return each target's `target_type`, given one for all, a list or a dict."""
        kinds = [target_type] * len(self)
        if isinstance(target_type, Mapping):
            names = self.names or list(range(len(self)))
            if unknown := [name for name in target_type if name not in names]:
                raise ValueError(
                    f"target_type names {unknown}, but the columns of y are "
                    f"{names[:10]}. Use their names, or their places if y is an array."
                )
            kinds = [target_type.get(name, "auto") for name in names]
        elif isinstance(target_type, list | tuple):
            kinds = list(target_type)
            if len(kinds) != len(self):
                raise ValueError(
                    f"target_type has {len(kinds)} entries, but y has {len(self)} "
                    "columns. Give one for each, or one string for all."
                )
        for kind in kinds:
            check_choice("target_type", kind, TARGET_TYPES)
        return kinds

    def places_of(self, count: int, names: Sequence[Any] | None) -> list[int]:
        """Return where the targets of a fit stand here, by name if both have names."""
        if len(self) != count:
            raise ValueError(
                f"y has {len(self)} columns, but the estimator was fitted on {count}. "
                "Pass the same targets, with NaN where a label is not known."
            )
        if count == 1 or not names or not self.names or list(names) == self.names:
            return list(range(count))
        if set(names) != set(self.names) or len(set(names)) < count:
            raise ValueError(
                f"y has the columns {self.names[:10]}, but the estimator was fitted on "
                f"{list(names)[:10]}. Pass the same targets."
            )
        return [self.names.index(name) for name in names]


def read_targets(y: Any, n_samples: int) -> TargetTable:
    """Read a sequence of labels, or a frame or a dense or sparse matrix of them."""
    if y is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None. Pass "
            "the label of each sample, or a column for each target."
        )
    refuse_lazy(y, "y")
    if sparse.issparse(y):
        columns = sparse.csc_array(y.reshape(-1, 1) if y.ndim == 1 else y)
        table = TargetTable(columns, None)
        n_labels = y.shape[0]
    else:
        names = list(nw.from_native(y).columns) if _has_names(y) else None
        table = TargetTable(_dense_columns(y), names)
        n_labels = len(table.columns[0]) if len(table) else n_samples
    if not len(table):
        raise ValueError("y has no columns. Pass at least one target.")
    if n_labels != n_samples:
        raise ValueError(
            f"Found inconsistent numbers of samples: X has {n_samples} and y has "
            f"{n_labels}. Give y a row per sample, and a column per target."
        )
    return table


def _has_names(y: Any) -> bool:
    """Tell whether y is a frame whose columns can be told apart by name."""
    return y.columns.is_unique if isinstance(y, pd.DataFrame) else is_frame(y)


def _dense_columns(y: Any) -> list[Any]:
    if is_frame(y):
        return list(columns_of(y))
    if isinstance(y, list | tuple):
        # A tuple is one label, as for the other estimators.
        if y and all(isinstance(row, list | np.ndarray) for row in y):
            if len({len(row) for row in y}) > 1:
                raise ValueError(
                    "The rows of y differ in length. For lists of labels, make a "
                    "column per label with MultiLabelBinarizer."
                )
            return [as_column(list(column), "y") for column in zip(*y, strict=True)]
    elif getattr(y, "ndim", 1) == 2:
        if not y.shape[1]:
            return []
        table = np.asarray(y) if isinstance(y, np.matrix) else y
        return list(columns_of(check_table(table, min_rows=0)))
    return [as_column(y, "y", "Pass a row per sample, and a column per target.")]
