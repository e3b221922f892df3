"""Decide what may be chosen, without looking at y."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from skib._data.identifiers import row_number_columns
from skib._data.samples import Samples
from skib._data.schema import learn_schema
from skib._utils.information import Floats, Indices

# Text with more distinct values than this may be free text, and not a category.
_CATEGORY_LEVELS = 32


@dataclass(frozen=True)
class Request:
    """The columns that must stay, those that go together, and the most to keep."""

    keep: list[int]
    groups: list[list[int]]
    max_features: int | None


@dataclass(frozen=True)
class ColumnSurvey:
    """What the columns of X look like.

    Attributes
    ----------
    patterns : dict
        A digest of each usable column, which it shares only with its twins.
    row_numbers : list of int
        The columns that count up. They give y away if the rows were sorted by it.
    unread : list of int
        The other columns that vary, but whose values almost never recur.
    texts : list of int
        The columns with many distinct words.
    """

    names: list[str]
    patterns: dict[int, bytes]
    row_numbers: list[int]
    unread: list[int]
    texts: list[int]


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
    texts : ndarray
        The candidates that may hold free text, which only a user's model can read.
    set_aside : dict
        Why each of the other columns is in no candidate.
    """

    columns: list[Indices]
    n_forced: int
    max_columns: int
    texts: Indices
    set_aside: dict[int, str]

    def __len__(self) -> int:
        return len(self.columns)

    @property
    def key(self) -> tuple[Indices, Indices, int, int]:
        """All that a ranking depends on, for the cache."""
        widths = np.array(list(map(len, self.columns)))
        return np.concatenate(self.columns), widths, self.n_forced, self.max_columns

    def owners(self) -> Indices:
        """Return the candidate of each column of X, or -1 if it is set aside."""
        owners = np.full(sum(map(len, self.columns)) + len(self.set_aside), -1)
        for candidate, columns in enumerate(self.columns):
            owners[columns] = candidate
        return owners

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


def survey_columns(
    samples: Samples, names: list[str], *, by_rank: bool
) -> ColumnSurvey:
    """Look at each column.

    With `by_rank`, numbers in the same order are twins, as an amount and its logarithm
    are. Without it, only equal numbers are.
    """
    row_numbers = row_number_columns(samples.cells, samples.firsts).tolist()
    patterns = _patterns(samples, by_rank)
    varied = set(np.flatnonzero(samples.reader.varied).tolist())
    return ColumnSurvey(
        names=names,
        patterns={at: patterns[at] for at in patterns.keys() - set(row_numbers)},
        row_numbers=row_numbers,
        unread=sorted(varied - patterns.keys() - set(row_numbers)),
        texts=[
            position
            for position, words in samples.cells.words.items()
            if len(pd.unique(words)) > _CATEGORY_LEVELS
        ],
    )


def find_candidates(
    survey: ColumnSurvey, request: Request, read: Sequence[int]
) -> Candidates:
    """Join the columns of each group, and leave out those that cannot help.

    Those are constants, IDs, and twins of a column that stands earlier or must stay.
    `read` lists the columns that look like IDs, but that the model learns from.
    """
    n_columns, keep = len(survey.names), request.keep
    # Each column is labelled by the first of its group, or by -1 if it must stay.
    labels = np.arange(n_columns)
    for group in request.groups:
        labels[group] = min(group)
    labels[np.isin(labels, labels[keep])] = -1
    by_label = pd.Series(labels).groupby(labels).indices

    patterns = survey.patterns | {column: b"text %d" % column for column in read}
    # The first column that may be chosen with each pattern.
    seen: dict[bytes, int] = {}
    columns = []
    for label, members in sorted(by_label.items()):
        held = {patterns[column]: column for column in members if column in patterns}
        if label < 0 or not held.keys() <= seen.keys():
            columns.append(members)
        # A column may well be chosen without the group that its twin is in.
        if label < 0 or len(members) == 1:
            for pattern, column in held.items():
                seen.setdefault(pattern, column)

    limit = request.max_features or n_columns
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

    def reason(column: int) -> str:
        if column in patterns:
            return f"a twin of {survey.names[seen[patterns[column]]]}"
        if column in survey.row_numbers:
            return "looks like an ID or a row number"
        return "looks like an ID" if column in survey.unread else "constant"

    others = np.delete(np.arange(n_columns), np.concatenate(columns)).tolist()
    texts = set(survey.texts)
    return Candidates(
        columns=columns,
        n_forced=int(bool(keep)),
        max_columns=limit,
        texts=np.flatnonzero([not texts.isdisjoint(members) for members in columns]),
        set_aside={column: reason(column) for column in others},
    )


def _patterns(samples: Samples, by_rank: bool) -> dict[int, bytes]:
    """Return a digest of each column that the default model can use."""
    cells, observations = samples.cells.take(samples.firsts), samples.observations
    # Copies that differ in an ID are several rows, which share one observation.
    per_sample = observations.counts / np.bincount(observations.pairs)
    counts = np.bincount(samples.rows, per_sample[observations.pairs])
    schema = learn_schema(samples.reader, cells, counts.astype(np.float64), {})
    matrix = schema.matrix(cells)
    digests = {}
    if sparse.issparse(matrix.numbers):
        stored = matrix.numbers.tocsc()
        for place, column in enumerate(schema.numeric.tolist()):
            span = slice(*stored.indptr[place : place + 2])
            digests[column] = _digest(
                np.append(stored.indices[span], stored.data[span])
            )
    else:
        numeric = schema.numeric.tolist()
        for column, numbers in zip(numeric, matrix.numbers.T, strict=True):
            digests[column] = _digest(_ranks(numbers) if by_rank else numbers)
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


def _digest(values: Floats | Indices) -> bytes:
    return hashlib.sha256(values.tobytes()).digest()
