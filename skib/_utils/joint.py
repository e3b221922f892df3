"""A checked joint table, reduced to the rows and columns that matter."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skib._utils.information import (
    Floats,
    Indices,
    mutual_information,
    normalize,
    safe_log,
    xlogx,
)

# The most cells in one dense working array: 400 MB. A solve holds about five.
MAX_CELLS = 50_000_000
# Along a mode with a smaller squared correlation than this, plain steps converge fast.
_SLOW_MODE = 0.3
# The products for this many labels cost about as much as one exponential.
_LABELS_PER_EXPONENTIAL = 40
# On a table of fewer cells, building a sparse indicator costs more than the sums.
_INDICATOR_CELLS = 20_000


@dataclass(frozen=True)
class Table:
    """P(X,Y) as a dense array that sums to 1, with no empty row."""

    joint: Floats

    @cached_property
    def mass(self) -> Floats:
        """P(X)."""
        return self.joint.sum(axis=1)

    @cached_property
    def prior(self) -> Floats:
        """P(Y)."""
        return self.joint.sum(axis=0)

    @cached_property
    def log_prior(self) -> Floats:
        """The logarithm of P(Y)."""
        return safe_log(self.prior)

    @cached_property
    def conditional(self) -> Floats:
        """P(Y|X)."""
        return normalize(self.joint)

    @cached_property
    def single(self) -> Floats:
        """P(Y|X) in single precision. Tiny entries, which multiply slowly, become 0."""
        rows = self.conditional.astype(np.float32)
        rows[rows < 1e-12] = 0
        return rows

    @cached_property
    def divergences(self) -> Floats:
        """KL(P(Y|x) || P(Y)) for each row."""
        return xlogx(self.conditional).sum(axis=1) - self.conditional @ self.log_prior

    @cached_property
    def modes(self) -> tuple[Floats, Floats]:
        """The large squared canonical correlations, and (labels, modes) vectors."""
        scaled = self.conditional * np.sqrt(self.mass)[:, None] / np.sqrt(self.prior)
        # Both Gram matrices have these eigenvalues, so decompose the smaller one.
        is_wide = len(self) < len(self.prior)
        gram = scaled @ scaled.T if is_wide else scaled.T @ scaled
        squares, vectors = np.linalg.eigh(gram)
        is_large = squares > _SLOW_MODE
        squares = squares[is_large]
        vectors = vectors[:, is_large]
        if is_wide:
            vectors = scaled.T @ vectors / np.sqrt(squares)
        return squares, vectors

    @cached_property
    def information(self) -> float:
        """I(X;Y)."""
        return mutual_information(self.joint)

    @cached_property
    def n_cells(self) -> int:
        """The number of cells that are not zero."""
        return int(np.count_nonzero(self.joint))

    @property
    def work(self) -> float:
        """The cost of one cluster in a pass over the rows, counted in exponentials."""
        return len(self) * (1 + len(self.prior) / _LABELS_PER_EXPONENTIAL)

    def __len__(self) -> int:
        return len(self.joint)

    def sample(self, size: int, rng: np.random.Generator) -> "Table":
        """Return a table of at most `size` rows that stands in for this one."""
        if len(self) <= size:
            return self
        # Systematic sampling: evenly spaced draws add less noise than random ones.
        draws_so_far = np.floor(np.cumsum(self.mass) * size + rng.random())
        draws = np.diff(draws_so_far, prepend=0)
        drawn = draws > 0
        return Table(self.conditional[drawn] * normalize(draws[drawn])[:, None])


@dataclass(frozen=True)
class Joint:
    """The caller's table, and its link to the smaller one that is solved.

    Attributes
    ----------
    merged : Table
        One row per distinct P(Y|x), and all of the caller's columns.
    rows : ndarray
        For each of the caller's rows its row of `merged`, or -1 if it is empty.
    core : Table
        `merged` without rows and columns of negligible mass.
    core_rows, core_columns : ndarray
        Where the rows and columns of `core` stand in `merged`.
    """

    merged: Table
    rows: Indices
    core: Table
    core_rows: Indices
    core_columns: Indices

    @property
    def all_rows(self) -> Floats:
        """P(Y|x) of every merged row, the negligible ones too, on the core's labels."""
        return self.merged.conditional[:, self.core_columns]

    @property
    def max_clusters(self) -> int:
        """The most clusters whose encoder and decoder each fit in `MAX_CELLS`."""
        return MAX_CELLS // max(len(self.rows), len(self.core.prior))

    def merge_rows(self, values: Floats) -> Floats:
        """Add up an array with a row for each of the caller's, into the merged rows."""
        # The empty rows, at -1, go to a first group that is dropped.
        return sum_rows(values, self.rows + 1)[1:]


def check_joint(joint: Any) -> Joint:
    """Check a table of counts or probabilities and reduce it. It is not modified."""
    table = joint if sparse.issparse(joint) else _as_array(joint)
    if table.ndim != 2 or 0 in table.shape:
        raise ValueError(
            "joint must be a 2-D table that is not empty, with X in rows and Y in "
            f"columns; got shape {table.shape}. skib.contingency(x, y) counts one."
        )
    if table.dtype.kind == "c":
        raise ValueError("joint holds complex numbers. Pass counts or probabilities.")
    if sparse.issparse(table):
        table = sparse.csr_array(table, dtype=np.float64, copy=True)
        table.sum_duplicates()
    values: Any = table.data if sparse.issparse(table) else table
    if not np.isfinite(values).all():
        raise ValueError(
            "joint holds NaN or infinite values. Use 0 for pairs that never occur."
        )
    if (values < 0).any():
        raise ValueError("joint holds negative values. Pass counts or probabilities.")
    if not values.any():
        raise ValueError("joint is all zero. At least one cell must be positive.")
    return reduce_joint(table)


def _as_array(joint: Any) -> Floats:
    try:
        if isinstance(joint, pd.DataFrame):
            joint = joint.astype(object).where(joint.notna(), np.nan).to_numpy()
        table = np.asarray(joint)
        return table if table.dtype.kind == "c" else np.asarray(table, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            "joint must be a rectangular 2-D table of numbers. To count one from "
            "two sequences, use skib.contingency(x, y)."
        ) from error


def reduce_joint(table: Any) -> Joint:
    """Merge the equal rows of a valid table, dense or sparse."""
    # A power of two scales without rounding, and keeps the sums from overflowing.
    exponent = -np.frexp(table.max())[1]
    if sparse.issparse(table):
        table = sparse.csr_array(table, dtype=np.float64, copy=True)
        table.data = np.ldexp(table.data, exponent)
    else:
        table = np.ldexp(table, exponent)
    rows = _equal_rows(table)
    check_size(int(rows.max()) + 1, table.shape[1])
    sums = sum_rows(table, rows + 1)[1:]
    merged = Table(sums / sums.sum())
    # At most 2e-12 of the mass is set aside, which moves I(T;Y) by under 1e-10. Weak
    # dependence brings a steep slope that magnifies the loss, so there it is less.
    negligible = float(np.clip(2e-10 * merged.information, 1e-30, 2e-12))
    core_rows = _heavy(merged.mass, negligible)
    core_columns = _heavy(merged.prior, negligible)
    core = merged
    if (len(core_rows), len(core_columns)) != merged.joint.shape:
        kept = merged.joint[:, core_columns]
        core_rows = core_rows[kept[core_rows].any(axis=1)]
        core = Table(kept[core_rows] / kept[core_rows].sum())
    return Joint(merged, rows, core, core_rows, core_columns)


def check_size(n_rows: int, n_labels: int) -> None:
    """Refuse a joint table that is too large to hold as a dense array."""
    if n_rows * n_labels > MAX_CELLS:
        raise ValueError(
            f"A table of {n_rows:,} values of X by {n_labels:,} labels is over the "
            f"limit of {MAX_CELLS:,} cells. Drop rare values, or merge rare labels."
        )


def check_encoder_size(n_rows: int, n_clusters: int, advice: str) -> None:
    """Refuse an encoder that is too large to hold as a dense array."""
    if n_rows * n_clusters > MAX_CELLS:
        raise ValueError(
            f"An encoder of {n_rows:,} rows and {n_clusters:,} clusters is over the "
            f"limit of {MAX_CELLS:,} cells. {advice}"
        )


def sum_rows(table: Any, labels: Indices, n_groups: int | None = None) -> Floats:
    """Add up the rows, dense or sparse, that share a label. The result is dense."""
    n_rows, n_columns = table.shape
    n_groups = int(labels.max()) + 1 if n_groups is None else n_groups
    if not sparse.issparse(table) and table.size < _INDICATOR_CELLS:
        cells = (labels[:, None] * n_columns + np.arange(n_columns)).ravel()
        flat = np.bincount(cells, table.ravel(), n_groups * n_columns)
        return np.asarray(flat, np.float64).reshape(n_groups, n_columns)
    indicator = sparse.csc_array(
        (np.ones(n_rows), labels, np.arange(n_rows + 1)), shape=(n_groups, n_rows)
    )
    sums = indicator @ table
    return sums.toarray() if sparse.issparse(sums) else sums


def _equal_rows(table: Any) -> Indices:
    """Number the distinct P(Y|x), in an order that ignores the order of the rows.

    Rows are compared by two fixed projections. Unlike rounding, that has no
    boundaries for two rows that differ in the last bit to fall on either side of.
    """
    mass = table.sum(axis=1)
    filled = np.flatnonzero(mass > np.finfo(np.float64).tiny)
    directions = np.random.default_rng(0).random((table.shape[1], 2))
    keys = (table @ directions)[filled] / mass[filled, None]
    order = np.argsort(keys[:, 0])
    differs = (np.abs(np.diff(keys[order], axis=0)) > 1e-13).any(axis=1)
    rows = np.full(len(mass), -1)
    rows[filled[order]] = np.concatenate([[0], np.cumsum(differs)])
    return rows


def _heavy(mass: Floats, negligible: float) -> Indices:
    """Return all entries but the lightest ones, whose total mass is negligible."""
    order = np.argsort(mass)
    return np.sort(order[np.cumsum(mass[order]) > negligible])
