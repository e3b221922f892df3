"""Bagged decision trees, within a budget of time and memory.

scikit-learn's forests draw single rows, so their out-of-bag votes leak between copies
of a row and within a group, and they store a dense distribution per node, which
1,000 classes cannot afford. These are its trees, drawn by bundle, with sparse leaves.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import config_context
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from sklearn.utils import gen_batches
from sklearn.utils.parallel import Parallel, delayed

from skib._information import Floats, Indices, normalize
from skib._progress import Progress

_TREE_BYTES = 100_000_000
# The rows that all the trees together may be grown on.
_TOTAL_ROWS = 2_000_000
# With more classes than this, trees split on this many random codes of the class.
_MAX_OUTPUTS = 32


@dataclass(frozen=True)
class Trees:
    """Fitted trees, and the label distribution at each node of each, stacked."""

    trees: tuple[Any, ...]
    leaves: Any

    def votes(self, matrix: Any, n_jobs: int | None, in_bag: Any = None) -> Floats:
        """Return each row's mean distribution, over the trees that `in_bag` leaves."""
        votes = np.empty((matrix.shape[0], self.leaves.shape[1]), dtype=np.float32)
        starts = np.cumsum([0, *(tree.tree_.node_count for tree in self.trees)])

        def fill(rows: slice) -> None:
            part = matrix[rows]
            nodes = np.array(
                [tree.apply(part, check_input=False) for tree in self.trees]
            )
            nodes = (nodes.T + starts[:-1]).astype(np.int32, order="C")
            counted = np.ones(nodes.shape, bool) if in_bag is None else ~in_bag[rows]
            bounds = np.concatenate(
                [[0], np.cumsum(counted.sum(axis=1))], dtype=np.int32
            )
            reached = sparse.csr_array(
                (np.ones(bounds[-1], np.float32), nodes[counted], bounds),
                shape=(len(nodes), starts[-1]),
            )
            votes[rows] = normalize((reached @ self.leaves).toarray())

        batches = list(gen_batches(len(votes), min(2**14, 2**22 // votes.shape[1])))
        Parallel(n_jobs if len(batches) > 1 else 1, require="sharedmem")(
            delayed(fill)(rows) for rows in batches
        )
        return votes


def grow_trees(
    matrix: Any,
    rows: Indices,
    counts: Any,
    bundles: Indices,
    rng: np.random.Generator,
    n_jobs: int | None,
    progress: Progress,
) -> tuple[Trees, Any]:
    """Grow trees on bootstrap samples of bundles of units.

    A unit has a row of `matrix`, a row of sparse label `counts` and a bundle. Also
    returns which trees saw each unit, as a (units, trees) array.
    """
    cells = counts.tocoo()
    n_classes = counts.shape[1]
    n_bundles = int(bundles.max()) + 1
    n_trees = int(np.clip(5 * _TOTAL_ROWS // cells.nnz, 30, 100))
    node_bytes = 64 + 8 * min(n_classes, _MAX_OUTPUTS)
    most_leaves = _TREE_BYTES // (2 * n_trees * node_bytes)
    most_rows = _TOTAL_ROWS // n_trees
    codes = rng.normal(size=(n_classes, _MAX_OUTPUTS))
    weights = cells.data / cells.data.mean()
    # A tree's input check is slow, but it is also where it finds missing values.
    must_check = sparse.issparse(matrix) or bool(np.isnan(matrix).any())

    def grow(seed: int) -> tuple[Any, Any, Any]:
        draw = np.random.default_rng(seed)
        draws = np.bincount(
            draw.integers(n_bundles, size=n_bundles), minlength=n_bundles
        )
        repeats = draws[bundles[cells.row]]
        drawn = np.flatnonzero(repeats)
        if len(drawn) > most_rows:
            drawn = np.sort(draw.choice(drawn, most_rows, replace=False))
        part, labels = matrix[rows[cells.row[drawn]]], cells.col[drawn]
        mass = weights[drawn] * repeats[drawn]
        few = n_classes <= _MAX_OUTPUTS
        tree = (DecisionTreeClassifier if few else DecisionTreeRegressor)(
            max_features="sqrt",
            max_leaf_nodes=most_leaves if len(drawn) > most_leaves else None,
            random_state=seed,
        )
        tree.fit(part, labels if few else codes[labels], mass, check_input=must_check)
        nodes = tree.apply(part, check_input=False)
        shares = (mass / np.bincount(nodes, mass)[nodes]).astype(np.float32)
        leaves = sparse.csr_array(
            (shares, (nodes.astype(np.int32), labels.astype(np.int32))),
            shape=(tree.tree_.node_count, n_classes),
        )
        saw = np.zeros(n_bundles, dtype=bool)
        saw[bundles[cells.row[drawn]]] = True
        return tree, leaves, saw[bundles]

    with warnings.catch_warnings(), config_context(skip_parameter_validation=True):
        # A bootstrap sample of small classes looks like a regression target.
        warnings.filterwarnings("ignore", "The number of unique classes")
        grown = Parallel(n_jobs, require="sharedmem", return_as="generator")(
            delayed(grow)(int(seed)) for seed in rng.integers(2**31, size=n_trees)
        )
        trees, leaves, saw = zip(*progress.collect("tree", grown, n_trees), strict=True)
    return Trees(trees, sparse.vstack(leaves, format="csr")), np.array(saw).T
