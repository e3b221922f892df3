"""Cheap ways to order the candidates. Each sees something that the others miss.

All take the number of candidates, 0 or 1, that must come first. They return only the
candidates that have features in the table.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from sklearn.tree import ExtraTreeRegressor

from skib._selection.table import RankingTable
from skib._selection.twins import bands_last, twins_last
from skib._utils.information import Floats, Indices

# A number's effect is a line in its rank that may bend at these places.
_KNOTS = 1 / 3, 2 / 3
# Each step passes over the whole table, and later steps gain little. They also stop
# when the chosen directions number this share of the rows, and the residual is noise.
_MOST_STEPS, _MOST_DIRECTIONS = 48, 0.25
# A gain counts for what it exceeds this many times the gain by chance, as in the AIC.
_CHANCE_FACTOR = 2
# Each refit starts from the last, so a few steps of descent are enough.
_REFIT_STEPS = 16
# A direction with a smaller squared length is a rounding error.
_LEAST_LENGTH = 1e-4

# The trees of a round, the most rows of each, and the fewest rows in a leaf.
_TREES, _TREE_ROWS, _LEAF_ROWS = 24, 2000, 5
# On sparse columns each split peels off a few rows, so a tree would grow on and on.
_TREE_DEPTH = 20
# A split is the best of this share of the features.
_FEATURE_SHARE = 0.5
# While there are more candidates than this, a round keeps half. Then it keeps more.
_FINALISTS, _FINALIST_SHARE = 64, 0.7


@dataclass
class _Bases:
    """The orthonormal bases of some candidates, all of one width.

    Attributes
    ----------
    vectors : ndarray of shape (n_candidates, width, n_rows)
        Padded with zeros.
    grams : ndarray of shape (n_candidates, width, width)
        The inner products of what is left of the vectors, beside the chosen directions.
    leverages : ndarray of shape (n_candidates, n_rows)
        How far each row's own output moves its prediction by the candidate.
    """

    candidates: Indices
    vectors: Floats
    grams: Floats
    leverages: Floats

    def products(self, columns: Floats) -> Floats:
        """Return inner products, of shape (n_candidates, width, n_columns)."""
        count, width, n_rows = self.vectors.shape
        products = self.vectors.reshape(-1, n_rows) @ columns.astype(np.float32)
        return products.reshape(count, width, columns.shape[1]).astype(np.float64)

    def gains(self, residual: Floats) -> Floats:
        """Return the sum of squares of a residual that each candidate would explain."""
        products = self.products(residual)
        ridge = 10 * _LEAST_LENGTH * np.eye(self.grams.shape[1])
        coefficients = np.linalg.solve(self.grams + ridge, products)
        return np.asarray((products * coefficients).sum(axis=(1, 2)))


def rank_additively(
    table: RankingTable, n_forced: int, rng: np.random.Generator
) -> Indices:
    """Order the candidates by forward selection in an additive least-squares model.

    It sees redundancy exactly, but is blind to columns that matter only together.
    """
    order = _select_forward(table, n_forced)
    order[:_FINALISTS] = bands_last(table, order[:_FINALISTS], n_forced)
    return order


def rank_linearly(
    table: RankingTable, n_forced: int, rng: np.random.Generator
) -> Indices:
    """Order the candidates by forward selection with a straight line in each number.

    Like a linear model, it tells an amount from its logarithm, and is blind to a U.
    """
    unbent = replace(table, features=table.values, is_rank=np.zeros_like(table.is_rank))
    return _select_forward(unbent, n_forced)


def _select_forward(table: RankingTable, n_forced: int) -> Indices:
    """Add the candidate that explains most of what is left, again and again."""
    # Rows are scaled by the roots of their weights, which makes the squares weighted.
    roots = np.sqrt(table.weights)[:, None]
    residual = roots * table.outputs
    fitted = np.zeros_like(residual)
    all_bases = _bases(table)
    candidates = np.concatenate([bases.candidates for bases in all_bases])
    leverages = np.concatenate([bases.leverages for bases in all_bases])
    vectors = [basis for bases in all_bases for basis in bases.vectors]
    directions = np.empty((len(roots), 0))
    chosen: list[int] = []
    while True:
        # What each candidate would explain if it were unrelated to y. That is taken
        # from its own rows, or a rare word would win by standing in a few odd ones.
        squares = (residual**2).sum(axis=1) / table.observations
        chance = leverages @ squares.astype(np.float32)
        gains = np.concatenate([bases.gains(residual) for bases in all_bases])
        scores = gains - _CHANCE_FACTOR * chance
        scores[candidates < n_forced] = np.inf
        scores[chosen] = -np.inf
        is_full = directions.shape[1] > _MOST_DIRECTIONS * table.observations.sum()
        if is_full or len(chosen) == min(_MOST_STEPS, len(candidates)):
            break
        chosen.append(int(scores.argmax()))
        # Take what is new in the winner out of the residual and all other candidates.
        basis = vectors[chosen[-1]].T.astype(np.float64)
        new = _orthonormal((basis - directions @ (directions.T @ basis)).T).T
        new = new[:, new.any(axis=0)]
        directions = np.hstack([directions, new])
        fitted, residual = _refit(fitted, directions, roots, table.outputs)
        for bases in all_bases:
            overlaps = bases.products(new)
            bases.grams -= overlaps @ overlaps.transpose(0, 2, 1)
    rest = np.argsort(-scores, kind="stable")[: len(candidates) - len(chosen)]
    return candidates[[*chosen, *rest]]


def _refit(
    fitted: Floats, directions: Floats, roots: Floats, outputs: Floats
) -> tuple[Floats, Floats]:
    """Improve a fit within some directions. Return it, and what they cannot explain.

    A prediction is clipped to the outputs' range, so that a row which is surely of its
    class leaves no residual. Plain least squares would add columns to pull it back.
    """
    low, high = roots * outputs.min(axis=0), roots * outputs.max(axis=0)
    for _ in range(_REFIT_STEPS):
        residual = roots * outputs - fitted.clip(low, high)
        step = directions @ (directions.T @ residual)
        fitted = fitted + step
    return fitted, residual - step


def _bases(table: RankingTable) -> list[_Bases]:
    """Expand each candidate into centred curves, and batch those of equal width."""
    ranks = table.features[table.is_rank]
    bends = [np.maximum(ranks - knot, 0) for knot in _KNOTS]
    curves = np.concatenate([table.features, *bends])
    owners = np.append(table.owners, np.tile(table.owners[table.is_rank], len(_KNOTS)))
    weights = table.weights.astype(np.float32)
    curves -= (curves @ weights)[:, None]
    curves *= np.sqrt(weights)
    curves /= np.linalg.norm(curves, axis=1, keepdims=True) + 1e-6

    by_width = defaultdict(list)
    for places in pd.Series(owners).groupby(owners).indices.values():
        by_width[len(places)].append(places)
    all_bases = []
    for width, members in by_width.items():
        vectors = _orthonormal(curves[members])
        is_used = np.asarray(vectors.any(axis=2))
        grams = is_used[:, :, None] * np.eye(width)
        candidates = owners[[places[0] for places in members]]
        all_bases.append(_Bases(candidates, vectors, grams, (vectors**2).sum(axis=1)))
    return all_bases


def _orthonormal(vectors: Floats) -> Floats:
    """Return orthonormal rows with the same span, padded with zeros. Takes a stack."""
    grams = vectors @ vectors.swapaxes(-1, -2)
    lengths, axes = np.linalg.eigh(grams.astype(np.float64))
    scales = (lengths > _LEAST_LENGTH) / np.sqrt(np.maximum(lengths, _LEAST_LENGTH))
    whitening = scales[..., None] * axes.swapaxes(-1, -2)
    return np.asarray(whitening.astype(vectors.dtype) @ vectors)


def rank_by_trees(
    table: RankingTable, n_forced: int, rng: np.random.Generator
) -> Indices:
    """Order the candidates by dropping those that extra trees need least, in rounds.

    It finds columns that matter only together, as they meet more often in each round.
    """
    order = np.unique(table.owners)
    count = len(order)
    while count > 1:
        importances = _importances(table, order[:count], rng)
        importances[order[:count] < n_forced] = np.inf
        order[:count] = order[np.argsort(-importances, kind="stable")]
        count = count // 2 if count > _FINALISTS else int(_FINALIST_SHARE * count)
    order[:_FINALISTS] = twins_last(table, order[:_FINALISTS])
    order[:_FINALISTS] = bands_last(table, order[:_FINALISTS], n_forced)
    return order


def _importances(
    table: RankingTable, candidates: Indices, rng: np.random.Generator
) -> Floats:
    """Return the squared error that each candidate's splits save on other rows.

    On a tree's own rows, a column with many values would seem to save the most.
    """
    is_used = np.isin(table.owners, candidates)
    features = np.ascontiguousarray(table.features[is_used].T)
    savings = np.zeros(features.shape[1])
    n_groups = table.groups.max() + 1
    for _ in range(_TREES):
        # Draw the groups in a random order. A tree learns from the first two thirds.
        rows = np.argsort(rng.permutation(n_groups)[table.groups])
        middle = -(-2 * len(rows) // 3)
        train, test = rows[:middle][:_TREE_ROWS], rows[middle:][-_TREE_ROWS:]
        tree = ExtraTreeRegressor(
            max_features=max(int(_FEATURE_SHARE * len(savings)), min(len(savings), 2)),
            max_depth=_TREE_DEPTH,
            min_samples_leaf=_LEAF_ROWS,
            random_state=int(rng.integers(2**31)),
        )
        tree.fit(
            features[train],
            table.outputs[train],
            table.weights[train],
            check_input=False,
        )
        nodes = tree.tree_
        means = nodes.value[:, :, 0]
        # Shape: (n_nodes, n_test_rows).
        paths = tree.decision_path(features[test], check_input=False).T
        sums = paths @ (table.weights[test, None] * table.outputs[test])
        mass = paths @ table.weights[test]
        parents = np.flatnonzero(nodes.children_left >= 0)
        for children in nodes.children_left[parents], nodes.children_right[parents]:
            # A split moves the prediction by a step, which pays if the errors agree.
            steps = means[children] - means[parents]
            errors = sums[children] - mass[children, None] * means[parents]
            gains = (steps * errors).sum(axis=1)
            savings += np.bincount(nodes.feature[parents], gains, len(savings))
    return np.bincount(table.owners[is_used], savings).astype(np.float64)[candidates]
