"""Fit the forest member: scikit-learn's trees, each blind to some of the folds.

scikit-learn's forests draw single rows, so their out-of-bag votes leak within a
group, and they store a dense distribution per node, which 1,000 classes cannot afford.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations, cycle, islice
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from sklearn import config_context
from sklearn.tree import DecisionTreeRegressor

from skib._blend import tuning
from skib._blend.arrays import Bytes, Numbers
from skib._blend.training import Candidate, TrainingData, stored_size
from skib._blend.trees.binning import LAST_BIN
from skib._blend.trees.members import (
    ONE_HOT_LEVELS,
    ForestMember,
    TreeNodes,
    forest_table,
)
from skib._utils.information import Indices

# The rows that a tree may see, and the folds that are hidden from it.
_Bag: TypeAlias = tuple[Indices, tuple[int, ...]]


@dataclass(frozen=True)
class _Tree:
    """scikit-learn's nodes, the rows that they saw, and the leaf that each reached."""

    nodes: Any
    rows: Indices
    leaves: Indices


def fit_forest(data: TrainingData, rng: np.random.Generator) -> Iterator[Candidate]:
    """Grow the trees, and give each fold those that did not see it."""
    table, bags = forest_table(data.bins, _n_one_hot(data)), _bags(data)
    seeds = rng.integers(2**31, size=len(bags)).tolist()

    def grow(at: int) -> _Tree:
        with config_context(skip_parameter_validation=True):
            return _grow(table, data, bags[at][0], seeds[at])

    def by_fold(forest: ForestMember) -> Iterator[ForestMember]:
        for fold in range(len(data.tests)):
            is_blind = [fold in hidden for _, hidden in bags[: len(forest.roots)]]
            yield replace(forest, roots=forest.roots[is_blind])

    count, most = _tree_counts(data)
    trees = data.map(grow, range(count))
    forest = _join(trees, data)
    is_wide = table.shape[1] > tuning.COSTLY_FEATURES
    is_costly = not data.is_small or (is_wide and table.size > tuning.COSTLY_ENTRIES)
    if is_costly and data.is_partition:
        yield Candidate([*by_fold(forest), forest], is_trial=True)
    # The room allows some multiple of the trial's trees, which treats all folds alike.
    affordable = min(count * max(data.room // stored_size(forest), 1), most)
    total = min(len(bags), affordable) if data.is_partition else len(bags)
    trees += data.map(grow, range(count, total))
    forest = _join(trees, data)
    final = forest if data.is_partition else _join(trees[:affordable], data)
    yield Candidate([*by_fold(forest), final])


def _hides_two_folds(data: TrainingData) -> bool:
    """Tell whether each tree is blind to two folds of five, and not to one.

    That doubles the votes for a held-out row, which many classes need.
    """
    has_spare_rows = len(data.y) > tuning.FIVE_FOLD_ROWS
    return data.is_partition and len(data.tests) == 5 and has_spare_rows


def _tree_counts(data: TrainingData) -> tuple[int, int]:
    """Return the trees of the trial, and the most that new rows get."""
    if _hides_two_folds(data):
        return tuning.THOROUGH_TRIAL_TREES, tuning.THOROUGH_TREES
    if not data.is_large:
        return tuning.TRIAL_TREES, tuning.TREES
    most = tuning.LARGE_TREES if data.is_partition else tuning.TREES
    return tuning.LARGE_TRIAL_TREES, most


def _n_one_hot(data: TrainingData) -> int:
    """Return how many levels of each category can have a column of their tree."""
    counts = np.array(data.bins.n_levels) - 1
    totals = np.minimum.outer(np.arange(1, ONE_HOT_LEVELS + 1), counts).sum(axis=1)
    return int(np.count_nonzero(totals <= tuning.FOREST_ONE_HOTS))


def _bags(data: TrainingData) -> list[_Bag]:
    """Return the bag of each tree."""
    folds = range(len(data.tests))
    if not data.is_partition:
        # The trees for new rows come first. Each fold then gets a third as many.
        each: list[_Bag] = [(data.trains[fold], (fold,)) for fold in folds]
        whole: _Bag = data.trains[-1], ()
        return [whole] * tuning.TREES + each * (tuning.TREES // 3)
    # Two folds of three, or three of five, are about the rows of a bootstrap sample.
    choices: list[_Bag]
    if _hides_two_folds(data):
        choices = [
            (np.setdiff1d(data.trains[first], data.tests[second]), (first, second))
            for first, second in combinations(folds, 2)
        ]
    else:
        choices = [(data.trains[fold], (fold,)) for fold in folds]
    return list(islice(cycle(choices), _tree_counts(data)[1]))


def _grow(table: Bytes, data: TrainingData, rows: Indices, seed: int) -> _Tree:
    """Grow an extremely randomised regression tree, for classes as for a number."""
    draw = np.random.default_rng(seed)
    if len(rows) > tuning.TREE_ROWS:
        rows = draw.choice(rows, tuning.TREE_ROWS, replace=False)
    part, y = table[rows].astype(np.float32), data.y[rows]
    # The squared error of one-hot labels is their Gini impurity.
    if data.n_outputs > tuning.FOREST_OUTPUTS:
        y = draw.normal(size=(data.n_outputs, tuning.FOREST_OUTPUTS))[y]
    elif data.n_outputs > 2:
        y = np.eye(data.n_outputs)[y]
    # A split tries the usual square root of the features, or twice that for a number.
    tried = int(np.sqrt(table.shape[1]) * (1 if data.n_classes else 2)) + 1
    tree = DecisionTreeRegressor(
        splitter="random",
        max_features=min(tried, table.shape[1]),
        min_samples_split=2 + len(rows) // tuning.ROWS_PER_SPLIT_ROW,
        # Seeding a RandomState anew would take longer than a small tree.
        random_state=np.random.RandomState(draw.bit_generator),
    )
    tree.fit(part, y.astype(np.float64), data.weights[rows], check_input=False)
    return _Tree(tree.tree_, rows, tree.tree_.apply(part))


def _join(trees: list[_Tree], data: TrainingData) -> ForestMember:
    """Number the nodes so that siblings are neighbours, and fill in the leaves."""
    sizes = np.array([tree.nodes.node_count for tree in trees])
    starts = np.cumsum(sizes) - sizes
    lefts, rights, columns, thresholds = (
        np.concatenate([getattr(tree.nodes, name) for tree in trees])
        for name in ("children_left", "children_right", "feature", "threshold")
    )
    is_leaf = lefts < 0
    children = np.column_stack([lefts, rights]) + np.repeat(starts, sizes)[:, None]
    # The new order is all the roots, then each inner node's pair of children.
    order = np.append(starts, children[~is_leaf])
    numbers = np.empty(len(order), dtype=np.int32)
    numbers[order] = np.arange(len(order))
    rows = np.concatenate([tree.rows for tree in trees])
    leaves = np.concatenate([tree.leaves + starts[at] for at, tree in enumerate(trees)])
    values, columns[is_leaf] = _leaf_values(np.cumsum(is_leaf)[leaves] - 1, rows, data)
    nodes = TreeNodes(
        column=columns[order].astype(np.min_scalar_type(columns.max())),
        test=np.where(is_leaf, LAST_BIN, thresholds)[order].astype(np.uint8),
        left=np.where(is_leaf, numbers, numbers[children[:, 0]])[order],
        subsets=None,
        stride=tuning.FOREST_STRIDE,
    )
    roots = np.arange(len(trees))
    return ForestMember(nodes, roots, values, bool(data.n_classes), _n_one_hot(data))


def _leaf_values(
    leaves: Indices, rows: Indices, data: TrainingData
) -> tuple[Numbers, Indices]:
    """Return the distinct means of the leaves, and each leaf's row among them."""
    y, weights, n_outputs = data.y[rows], data.weights[rows], data.n_outputs
    shares = weights / np.bincount(leaves, weights)[leaves]
    if not data.n_classes:
        means = np.bincount(leaves, shares * y).astype(np.float32)
        distinct, places = np.unique(means, return_inverse=True)
        return distinct[:, None], places
    values = sparse.csr_array((shares, (leaves, y)), (leaves.max() + 1, n_outputs))
    # All the pure leaves of a class share a row.
    mixed = np.diff(values.indptr) > 1
    pure = values.indices[values.indptr[:-1]]
    places = np.where(mixed, n_outputs + np.cumsum(mixed) - 1, pure)
    kept = sparse.vstack([sparse.eye_array(n_outputs), values[mixed]], format="csr")
    parts = kept.indices.astype(np.int32), kept.indptr.astype(np.int32)
    return sparse.csr_array((kept.data.astype(np.float32), *parts), kept.shape), places
