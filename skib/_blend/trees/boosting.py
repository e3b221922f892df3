"""Fit the boosting member: trees whose leaves hold a score for every class.

scikit-learn's histogram boosting grows a tree per class and fold, and predicts one
tree at a time. Here the classes share trees and small folds grow together, which is
what makes boosting cheap enough to be one member of several.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from skib._blend import tuning
from skib._blend.training import Candidate, TrainingData
from skib._blend.trees.effects import large_categories
from skib._blend.trees.members import BoostingMember, TreeNodes
from skib._blend.trees.rounds import Booster, Rounds
from skib._utils.information import Floats, Indices
from skib._utils.parallel import run_jobs


def fit_boosting(data: TrainingData, rng: np.random.Generator) -> Iterator[Candidate]:
    """Boost every fold until the held-out loss stops falling.

    New rows get the mean of the folds' models. If the folds are no partition, as in a
    time series, they get one more model, which trains on all the rows.
    """
    folds = list(range(len(data.tests if data.is_partition else data.trains)))
    # Growing together saves calls. A fold that grows apart stays in the cache, can go
    # to another thread, and can learn which columns matter.
    is_wide = data.bins.numbers.shape[1] + len(data.bins.n_levels) > tuning.MANY_COLUMNS
    is_wide |= len(large_categories(data.bins)) > tuning.EFFECT_COLUMNS
    apart = data.is_partition and (data.is_large or is_wide)
    groups = [[fold] for fold in folds] if apart else [folds]
    streams = zip(groups, rng.spawn(len(groups)), strict=True)
    boosters = [Booster(data, group, stream) for group, stream in streams]

    n_jobs = data.n_jobs if len(data.y) >= tuning.THREADED_ROWS else 1

    def run(rounds: int) -> list[BoostingMember]:
        jobs = (partial(booster.run, rounds) for booster in boosters)
        list(run_jobs(jobs, n_jobs, threads=True))
        return _members([booster.best for booster in boosters], data)

    yield Candidate(run(tuning.TRIAL_ROUNDS), is_trial=True)
    yield Candidate(run(boosters[0].plan.rounds))


def _members(runs: list[Rounds], data: TrainingData) -> list[BoostingMember]:
    """Return each fold's member, then the one for new rows. They share their nodes."""
    nodes, roots, values = _join(runs)
    offsets = np.vstack([run.offsets for run in runs])
    # A fold that chose to give a column no effects counts with zeros.
    zeros = {at: np.zeros_like(run.effects[at]) for run in runs for at in run.effects}
    effects = {
        at: np.vstack([run.effects.get(at, none) for run in runs])
        for at, none in zeros.items()
    }
    by_fold = [slice(fold, fold + 1) for fold in range(len(data.tests))]
    # New rows get the mean of all the folds, or the last model, which saw every row.
    for_new_rows = slice(None) if data.is_partition else slice(-1, None)
    return [
        BoostingMember(
            nodes=nodes,
            roots=np.concatenate(roots[folds]),
            values=values,
            share=1 / len(roots[folds]),
            offsets=offsets[folds].mean(axis=0),
            effects={at: effects[at][folds].mean(axis=0) for at in effects},
            is_binary=data.n_classes == 2,
        )
        for folds in (*by_fold, for_new_rows)
    ]


def _join(runs: list[Rounds]) -> tuple[TreeNodes, list[Indices], Floats]:
    """Return all the nodes, each fold's roots, and the leaves' values."""
    nodes, values = zip(*(tree for run in runs for tree in run.trees), strict=True)
    sizes = np.array([len(tree.left) for tree in nodes])
    starts = np.cumsum(sizes) - sizes
    left = np.concatenate([tree.left for tree in nodes]) + np.repeat(starts, sizes)
    is_leaf = left == np.arange(len(left))
    column = np.concatenate([tree.column for tree in nodes])
    column[is_leaf] = np.arange(is_leaf.sum())
    # Many nodes send the same bytes right, so each set of 32 bytes is stored once.
    bits = np.vstack([tree.subsets for tree in nodes]).view("V32").ravel()
    subsets, test = np.unique(bits, return_inverse=True)
    joined = TreeNodes(
        column=column.astype(np.int32),
        test=test.astype(np.int32),
        left=left.astype(np.int32),
        subsets=subsets.view(np.uint8).reshape(-1, 32),
        stride=max(tree.stride for tree in nodes),
    )
    # A round's first nodes are the roots of its run's folds, in order.
    rounds = np.split(starts, np.cumsum([len(run.trees) for run in runs])[:-1])
    pairs = zip(rounds, runs, strict=True)
    roots = [first + fold for first, run in pairs for fold in range(len(run.offsets))]
    return joined, roots, np.vstack(values)[is_leaf]
