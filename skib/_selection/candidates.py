"""Decide what may be chosen, without looking at y."""

import hashlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from skib._data.samples import Samples
from skib._data.schema import learn_schema
from skib._utils.information import Floats, Indices

# Distinct whole numbers are row numbers if they fill this share of their range.
# It leaves room for the rows that were split off. A few rows can be so by chance.
_COUNTER_FILL, _COUNTER_ROWS = 0.4, 50


@dataclass(frozen=True)
class Candidates:
    """The sets of columns that are ranked.

    Attributes
    ----------
    columns : list of ndarray
        The positions in X of each candidate's columns.
    n_forced : int
        1 if the first candidate holds the columns that must stay, and else 0.
    max_columns : int
        The most columns that may be chosen.
    """

    columns: list[Indices]
    n_forced: int
    max_columns: int

    def __len__(self) -> int:
        return len(self.columns)

    def columns_of(self, chosen: Indices) -> Indices:
        """Return the columns of some candidates, in the candidates' order."""
        return np.concatenate([self.columns[candidate] for candidate in chosen])

    def within_limit(self, order: Indices) -> tuple[Indices, int]:
        """Move back the candidates that would exceed the limit. Count the others."""
        room = self.max_columns
        fits = np.zeros(len(order), dtype=bool)
        for place, candidate in enumerate(order):
            if len(self.columns[candidate]) <= room:
                fits[place] = True
                room -= len(self.columns[candidate])
        return np.append(order[fits], order[~fits]), int(fits.sum())


def find_candidates(
    samples: Samples,
    keep: list[int],
    groups: list[list[int]],
    max_features: int | None,
) -> Candidates:
    """Join the columns of each group, and leave out those that cannot help.

    Those are constants, IDs, and twins of a column that stands earlier or must stay.
    """
    n_columns = samples.cells.numbers.shape[1]
    # Each column is labelled by the first of its group, or by -1 if it must stay.
    labels = np.arange(n_columns)
    for group in groups:
        labels[group] = min(group)
    labels[np.isin(labels, labels[keep])] = -1
    by_label = pd.Series(labels).groupby(labels).indices

    patterns = _patterns(samples)
    seen: set[bytes] = set()
    columns = []
    for label, members in sorted(by_label.items()):
        held = {patterns[column] for column in members if column in patterns}
        if label < 0 or not held <= seen:
            columns.append(members)
        # A column may well be chosen without the group that its twin is in.
        if label < 0 or len(members) == 1:
            seen |= held

    limit = max_features or n_columns
    if keep and len(columns[0]) > limit:
        raise ValueError(
            f"keep asks for {len(columns[0])} columns, with any of their "
            f"feature_groups, but max_features={limit}. Raise it, or keep fewer."
        )
    if not any(len(members) <= limit for members in columns):
        # A selector must give a column, even if none can tell anything.
        columns.append(min(by_label.values(), key=len))
        if len(columns[-1]) > limit:
            raise ValueError(
                f"Each of feature_groups has more columns than max_features={limit}. "
                f"Raise it to at least {len(columns[-1])}, or split a group."
            )
    return Candidates(columns, int(bool(keep)), limit)


def _patterns(samples: Samples) -> dict[int, bytes]:
    """Return a digest of each usable column, which it shares only with its twins."""
    schema = learn_schema(samples.reader, samples.cells, samples.weights, {})
    matrix = schema.matrix(samples.cells.take(samples.firsts))
    digests = {}
    if sparse.issparse(matrix.numbers):
        stored = matrix.numbers.tocsc()
        for place, column in enumerate(schema.numeric):
            cells = slice(*stored.indptr[place : place + 2])
            digests[column] = _digest(
                np.append(stored.indices[cells], stored.data[cells])
            )
    else:
        for column, numbers in zip(schema.numeric, matrix.numbers.T, strict=True):
            if not _is_row_number(numbers):
                digests[column] = _digest(_ranks(numbers))
    for column, codes in zip(schema.vocabularies, matrix.codes.T, strict=True):
        digests[column] = digests.get(column, b"") + _digest(pd.factorize(codes)[0])
    return digests


def _ranks(numbers: Floats) -> Indices:
    """Return ranks that are equal for a column and any monotone function of it."""
    ranks, values = pd.factorize(numbers, sort=True)
    known = ranks >= 0
    # Of the two directions, take the one in which the first value is the lower one.
    first, second = np.resize(pd.unique(ranks[known]), 2)
    if first > second:
        ranks[known] = len(values) - 1 - ranks[known]
    return np.asarray(ranks)


def _is_row_number(numbers: Floats) -> bool:
    """Tell whether a column numbers the rows, which gives y away if they are sorted."""
    count = len(numbers)
    if count < _COUNTER_ROWS or (numbers != np.floor(numbers)).any():
        return False
    is_filled = _COUNTER_FILL * numbers.max() - _COUNTER_FILL * numbers.min() < count
    return bool(is_filled) and len(pd.unique(numbers)) == count


def _digest(values: Floats | Indices) -> bytes:
    return hashlib.sha256(values.tobytes()).digest()
