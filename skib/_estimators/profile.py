"""Say what sets each cluster apart, in the terms of the input's columns."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from skib._bins.counting import Training, training_of
from skib._bins.pieces import Pieces, find_pieces
from skib._bins.rules import Rules
from skib._bins.traits import Split, Trait, best_trait, entropy_of
from skib._data.cells.columns import columns_of
from skib._data.cells.read import naming, read_column
from skib._data.identifiers import id_columns, row_number_columns
from skib._data.tables import check_table
from skib._data.targets import Target
from skib._encoding.grouping import Goal
from skib._estimators.base import input_names
from skib._utils.checks import check_weights
from skib._utils.information import Floats, Indices, allow_underflow

# The most traits of one cluster. More no longer read as a description.
_MOST_TRAITS = 4
# At most this share of clusters get a trait by chance, from all the columns together.
_FALSE_ALARMS = 0.05
# A trait must be worth this share of all that there is to say about its cluster,
_LEAST_OF_ALL = 0.01
# and this share of the cluster's best trait. A model leans a little on any noise.
_LEAST_OF_BEST = 0.1
# Two traits say the same if they disagree on at most this share of the rows that have
# the trait, or of those that lack it if they are fewer.
_ECHO_SLACK = 0.1


class _Found(NamedTuple):
    """A cluster's best trait in one column, and the rows it fits as packed bits."""

    feature: str
    trait: Trait
    is_id: bool
    rows: NDArray[np.uint8]


class ProfileMixin:
    """Gives `profile` to an estimator that can put each row into a cluster."""

    def _likeliest_clusters(self, X: Any) -> Indices:
        """Check X against the columns of `fit`, and return each row's cluster."""
        raise NotImplementedError

    @allow_underflow()
    def profile(self, X: Any, sample_weight: ArrayLike | None = None) -> pd.DataFrame:
        """Say what sets each cluster apart, in the terms of the input's columns.

        A row belongs to its likeliest cluster. For each cluster and column, this finds
        the range or the levels that say most about whether a row is in the cluster.
        Those that chance explains, or that few of the cluster's rows have, are left
        out. An ID is listed only if no other column says anything.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            Rows with the columns seen in `fit`: the training rows, or new ones.
        sample_weight : array-like of shape (n_samples,), default=None
            What each row counts for. A whole weight acts as that many equal rows.

        Returns
        -------
        DataFrame
            Up to four rows per cluster, the most telling first, with "cluster",
            "feature", "label" (a range or some levels, as in the summary of a
            `ColumnBottleneck`), "share" (of the cluster's rows that the label fits) and
            "overall_share" (of all the rows). A cluster has none if it is empty, or if
            no single column sets it apart.

        Examples
        --------
        >>> import numpy as np
        >>> import pandas as pd
        >>> from skib import InformationBottleneck
        >>> rng = np.random.default_rng(0)
        >>> X = pd.DataFrame({"age": [*range(20, 60)] * 10, "noise": rng.random(400)})
        >>> segments = InformationBottleneck(random_state=0).fit(X, X["age"] < 30)
        >>> segments.profile(X)
           cluster feature       label  share  overall_share
        0        0     age   [30, inf)    1.0           0.75
        1        1     age  (-inf, 30)    1.0           0.25
        """
        check_is_fitted(self)
        if not hasattr(self, "n_features_in_"):
            raise TypeError(
                "A profile describes clusters by the columns of a table, but the fit "
                "was on samples without columns, such as texts. Turn them into a table "
                "in an earlier step, and fit on that."
            )
        clusters = self._likeliest_clusters(X)
        if not len(clusters):
            raise ValueError("X has no rows, so there is nothing to profile.")
        weights = check_weights(sample_weight, len(clusters))
        return profile_of(check_table(X), list(input_names(self)), clusters, weights)


def profile_of(
    table: Any, names: list[str], clusters: Indices, weights: Floats
) -> pd.DataFrame:
    """Return the traits of each cluster, given each row's cluster and weight."""
    numbers = np.unique(clusters[weights > 0])
    records = []
    # A single cluster has no others to stand apart from.
    if len(numbers) > 1:
        # A row without weight counts for nothing, so any cluster will do for it.
        labels = np.where(weights > 0, np.searchsorted(numbers, clusters), 0)
        are_whole = (weights == np.floor(weights)).all()
        observations = weights if are_whole else np.sign(weights)
        training = training_of(Target(labels, numbers), weights, observations)
        traits = _find_traits(_dense_columns(table), names, training)
        records = [
            (number, feature, trait.label, trait.share, trait.overall_share)
            for number, found in zip(numbers, traits, strict=True)
            for feature, trait, *_ in _most_telling(found, weights)
        ]
    types = {
        "cluster": np.int64,
        "feature": str,
        "label": str,
        "share": float,
        "overall_share": float,
    }
    return pd.DataFrame(records, columns=list(types)).astype(types)


def _dense_columns(table: Any) -> Iterator[Any]:
    if not sparse.issparse(table):
        return columns_of(table)
    matrix = table.tocsc()
    return (matrix[:, at : at + 1].toarray()[:, 0] for at in range(matrix.shape[1]))


def _find_traits(
    columns: Iterable[Any], names: list[str], training: Training
) -> list[list[_Found]]:
    """Return for each cluster the best trait of each column, if it is worth telling."""
    target, amounts = training.target, training.weights / training.unit_weight
    members = [np.flatnonzero(target.labels == at) for at in range(len(target.classes))]
    present = np.flatnonzero(amounts)
    entropies = entropy_of(np.bincount(target.labels, amounts), amounts.sum())
    # Chance gives a column a worth above w with a probability below exp(-w).
    least = np.maximum(math.log(len(names) / _FALSE_ALARMS), _LEAST_OF_ALL * entropies)
    result: list[list[_Found]] = [[] for _ in members]
    for name, column in zip(names, columns, strict=True):
        with naming(f"column {name!r}"):
            pieces = find_pieces(column, training, _plain_rules(name))
        is_id = _is_id(column, pieces, present)
        sizes: Any = np.bincount(pieces.of, amounts)
        for cluster, rows in enumerate(members):
            inside: Any = np.bincount(pieces.of[rows], amounts[rows], len(sizes))
            trait = best_trait(pieces, Split(inside, sizes))
            if trait is not None and trait.worth > least[cluster]:
                fits = np.packbits(np.isin(pieces.of, trait.pieces))
                result[cluster].append(_Found(name, trait, is_id, fits))
    return result


def _plain_rules(name: str) -> Rules:
    """Return the rules that read a column as ColumnBottleneck does by default."""
    return Rules(
        name=name,
        goal=Goal(None, "nat", None, 0),
        min_share=0.0,
        directions=(),
        needs_order=False,
        special_values=(),
        is_categorical=False,
    )


def _is_id(column: Any, pieces: Pieces, rows: Indices) -> bool:
    """Tell whether a column names or numbers the rows.

    A row's number says much about its cluster if the table was sorted.
    """
    kind = pieces.slots.kind
    if kind not in ("categorical", "number"):
        return False
    # Whole numbers that never repeat may be amounts, unless they count up.
    find = row_number_columns if kind == "number" else id_columns
    return len(find(read_column(column, None)[0], rows)) > 0


def _most_telling(found: list[_Found], weights: Floats) -> list[_Found]:
    """Return the few best traits of one cluster, in their order."""
    found = [each for each in found if not each.is_id] or found
    found = sorted(found, key=lambda each: -each.trait.worth)
    new: list[_Found] = []
    echoes: list[_Found] = []
    for each in found:
        is_weak = each.trait.worth < _LEAST_OF_BEST * found[0].trait.worth
        if is_weak or len(new) == _MOST_TRAITS:
            break
        is_echo = any(_fit_same_rows(each, earlier, weights) for earlier in new)
        (echoes if is_echo else new).append(each)
    # An echo, such as a charge beside its minutes, only fills spare room.
    return sorted([*new, *echoes][:_MOST_TRAITS], key=lambda each: -each.trait.worth)


def _fit_same_rows(first: _Found, second: _Found, weights: Floats) -> bool:
    differ = np.unpackbits(first.rows ^ second.rows, count=len(weights))
    smaller_side = min(first.trait.overall_share, 1 - first.trait.overall_share)
    return bool(np.average(differ, weights=weights) <= _ECHO_SLACK * smaller_side)
