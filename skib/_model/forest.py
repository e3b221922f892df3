"""The forest member: scikit-learn's trees, each blind to some of the folds.

scikit-learn's forests draw single rows, so their out-of-bag votes leak within a
group, and they store a dense distribution per node, which 1,000 classes cannot afford.
"""

from dataclasses import dataclass, replace
from itertools import combinations, cycle, islice
from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from sklearn import config_context
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from skib._information import Floats, Indices
from skib._model.binning import LAST_BIN, Bins
from skib._model.task import CrossFit, Task, to_dense
from skib._model.trees import TreeNodes

_TREES = 100
_MAX_LEAVES = 300_000
# The rows that all the trees together may be grown on.
_TOTAL_ROWS = 1_000_000
# With more classes than this, trees split on this many random codes of the class.
_MAX_OUTPUTS = 32
_ONE_HOT_LEVELS = 32


@dataclass(frozen=True)
class ForestMember:
    """The mean of the `values` at the leaves that a row reaches from `roots`."""

    reads_bins: ClassVar[bool] = True

    nodes: TreeNodes
    roots: Indices
    values: Any
    gives_probabilities: bool

    def scores(self, features: Bins) -> Floats:
        """Return the scores of rows."""
        leaves = self.nodes.leaves(_table(features), self.roots)
        bounds = np.arange(0, leaves.size + 1, len(self.roots), dtype=np.int32)
        reached = sparse.csr_array(
            (np.ones(leaves.size, np.float32), leaves.ravel(), bounds),
            shape=(len(leaves), self.values.shape[0]),
        )
        return to_dense(reached @ self.values).astype(np.float64) / len(self.roots)


def fit_forest(bins: Bins, task: Task, rng: np.random.Generator) -> CrossFit:
    """Grow the trees, and give each fold those that did not see it."""
    table = _table(bins)
    samples = _samples(task)
    codes = rng.normal(size=(task.width, _MAX_OUTPUTS))

    def grow(job: tuple[Indices, int]) -> tuple[TreeNodes, Any]:
        return _grow(table, task, *job, codes)

    seeds = rng.integers(2**31, size=len(samples)).tolist()
    with config_context(skip_parameter_validation=True):
        trees = task.map(grow, zip((rows for rows, _ in samples), seeds, strict=True))
    blind = [folds for _, folds in samples]
    forest = _join(trees, task)
    by_fold = [
        replace(forest, roots=forest.roots[[fold in folds for folds in blind]])
        for fold in range(len(task.tests))
    ]
    return CrossFit(
        forest if task.is_partition else _join(trees[:_TREES], task), by_fold
    )


def _table(bins: Bins) -> Any:
    """Return the bins, the common levels one-hot, and the two bytes of other levels."""
    parts = [bins.numbers]
    for ranks, count in zip(bins.levels.T, bins.n_levels, strict=True):
        parts.append(ranks[:, None] == np.arange(min(count - 1, _ONE_HOT_LEVELS)))
        if count > _ONE_HOT_LEVELS:
            parts += [ranks % 256, ranks * 255 // count]
    return np.column_stack([part.astype(np.uint8, copy=False) for part in parts])


def _samples(task: Task) -> list[tuple[Any, Any]]:
    """Return the rows that each tree may see, and the folds that it may score."""
    folds = range(len(task.tests))
    if not task.is_partition:
        each = [(task.trains[fold], (fold,)) for fold in folds]
        return [*[(np.arange(len(task.y)), ())] * _TREES, *each * (_TREES // 3)]
    # Three folds of five are about the rows of a bootstrap sample.
    choices = [
        (np.concatenate([task.tests[f] for f in folds if f not in blind]), blind)
        for blind in combinations(folds, 1 + (len(folds) > 4 and len(task.y) > 100))
    ]
    return list(islice(cycle(choices), _TREES))


def _grow(
    table: Any, task: Task, rows: Indices, seed: int, codes: Floats
) -> tuple[TreeNodes, Any]:
    """Return a tree, and the values of its leaves."""
    draw = np.random.default_rng(seed)
    if len(rows) > _TOTAL_ROWS // _TREES:
        rows = draw.choice(rows, _TOTAL_ROWS // _TREES, replace=False)
    part, y, weights = table[rows].astype(np.float32), task.y[rows], task.weights[rows]
    most = _MAX_LEAVES // _TREES
    # scikit-learn warns of a classifier with more than a class for every two rows.
    few = task.n_classes and task.n_classes <= min(_MAX_OUTPUTS, len(rows) // 2)
    tree = (DecisionTreeClassifier if few else DecisionTreeRegressor)(
        splitter="random",
        max_features="sqrt" if task.n_classes else 0.5,
        max_leaf_nodes=most if len(rows) > most else None,
        random_state=seed,
    )
    targets = y if few or not task.n_classes else codes[y]
    grown = tree.fit(part, targets, weights, check_input=False).tree_
    inner = np.flatnonzero(grown.children_left >= 0)
    children = np.column_stack([grown.children_left, grown.children_right])[inner]
    order = np.append(0, children)
    left = np.zeros(len(order), dtype=np.intp)
    left[inner] = np.arange(1, len(order), 2)
    is_leaf = left == 0
    leaf = np.cumsum(is_leaf) - 1
    nodes = TreeNodes(
        np.where(is_leaf, leaf, grown.feature)[order],
        np.where(is_leaf, LAST_BIN, grown.threshold)[order].astype(np.uint8),
        np.where(is_leaf[order], np.arange(len(order)), left[order]),
    )
    reached = leaf[tree.apply(part, check_input=False)]
    shares = weights / np.bincount(reached, weights)[reached]
    if not task.n_classes:
        return nodes, np.bincount(reached, shares * y)[:, None]
    return nodes, sparse.csr_array((shares, (reached, y)), (leaf[-1] + 1, task.width))


def _join(trees: list[tuple[TreeNodes, Any]], task: Task) -> ForestMember:
    nodes, values = zip(*trees, strict=True)
    sizes = np.array([len(tree.left) for tree in nodes])
    roots = np.cumsum(sizes) - sizes
    left = np.concatenate([tree.left for tree in nodes]) + np.repeat(roots, sizes)
    column = np.concatenate([tree.column for tree in nodes])
    is_leaf = left == np.arange(len(left))
    counts = (sizes + 1) // 2
    column[is_leaf] += np.repeat(np.cumsum(counts) - counts, counts)
    if task.n_classes:
        stacked, places = _share_pure(sparse.vstack(values, format="csr"))
        column[is_leaf] = places[column[is_leaf]]
    else:
        stacked = np.vstack(values).astype(np.float32)
    joined = TreeNodes(
        column.astype(np.min_scalar_type(column.max())),
        np.concatenate([tree.threshold for tree in nodes]),
        left.astype(np.int32),
    )
    return ForestMember(joined, roots, stacked, bool(task.n_classes))


def _share_pure(values: Any) -> tuple[Any, Indices]:
    """Store one row for all the pure leaves of a class. Also return each leaf's row."""
    mixed = np.diff(values.indptr) > 1
    width = values.shape[1]
    places = np.where(
        mixed, width + np.cumsum(mixed) - 1, values.indices[values.indptr[:-1]]
    )
    kept = sparse.vstack([sparse.eye_array(width), values[mixed]], format="csr")
    parts = kept.indices.astype(np.int32), kept.indptr.astype(np.int32)
    return sparse.csr_array((kept.data.astype(np.float32), *parts), kept.shape), places
