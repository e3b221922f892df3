"""Choose a ranking, and then how many of its first candidates to keep.

Columns that were ranked on all rows look good on all rows, even if they are noise. So
each fold ranks on its own training rows, and the relevance of "the first k" is that of
each fold's own first k. Only the final order comes from all rows.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.parallel import delayed

from skib._data.folds.merged import merge_samples, sample_folds
from skib._data.folds.splits import Splits
from skib._data.samples import Samples
from skib._selection.candidates import Candidates
from skib._selection.judge import Judge
from skib._selection.rankings import rank_additively, rank_by_trees
from skib._selection.table import RankingTable, Rows, make_table, read_rows
from skib._utils.information import Floats, Indices, to_nats
from skib._utils.parallel import run_jobs
from skib._utils.progress import Progress

Ranking = Callable[[RankingTable, int, np.random.Generator], Indices]

RANKINGS = rank_additively, rank_by_trees
# The rankings are compared at these sizes, which the curve needs anyway.
_SMALL_TRIAL, _LARGE_TRIAL = 4, 16
# Past those, sizes double until that adds less than this share of the best relevance.
_FLAT_SHARE = 0.02
# A size must reach the threshold by this many standard errors. Without a margin, the
# search would stop wherever an estimate happens to be high.
_MARGIN = 0.5
# The best relevance must exceed this many standard errors to be more than chance. It
# is the square of an effect, so this is a test of that effect at twice as many.
_LEAST_Z_SCORE = 2
# The size is found to within this share of itself.
_PRECISION = 0.1


@dataclass(frozen=True)
class Selection:
    """The result of a search. Relevances are in nats.

    Attributes
    ----------
    order : ndarray
        The columns of all the candidates, best first.
    n_chosen : int
        How many of them to keep.
    curve : dict
        The relevance of each number of columns that was tried, in rising order.
    is_informative : bool
        Whether any of them beat a constant guess by more than chance.
    """

    order: Indices
    n_chosen: int
    curve: dict[int, float]
    is_informative: bool


def select(
    samples: Samples,
    candidates: Candidates,
    learner: Any,
    cv: int | Splits,
    threshold: float | None,
    unit: str,
    *,
    seed: int,
    n_jobs: int | None,
    progress: Progress,
) -> Selection:
    """Find the fewest candidates that keep a threshold, in three subtasks."""
    rng = np.random.default_rng(seed)
    folds = sample_folds(samples, cv, rng)
    merged = merge_samples(samples, folds, rng)
    rows = read_rows(samples, merged, candidates)
    tested = np.unique(merged.folds.of[merged.is_predicted]).tolist()
    if not tested:
        raise ValueError(
            f"No fold has samples to learn from (n_samples={len(samples)}), so columns "
            "cannot be judged. Pass more distinct samples, or another cv."
        )
    judge = Judge(learner, samples, folds, merged, rows, tested, seed, n_jobs)

    trains = [np.sort(merged.folds.train(fold)) for fold in tested]
    jobs = (delayed(_rank)(rows, train, candidates, RANKINGS, seed) for train in trains)
    # orders[fold][ranking] lists the candidates.
    orders = progress.collect("rank", run_jobs(jobs, n_jobs), len(trains))

    @cache
    def savings(ranking: int, size: int) -> Floats:
        return judge.savings(
            [candidates.columns_of(fold[ranking][:size]) for fold in orders]
        )

    with progress.task("compare"):
        sizes = _trial_sizes(candidates)
        scores = [
            sum(judge.mean(savings(ranking, size)) for size in sizes)
            for ranking in range(len(RANKINGS))
        ]
        winner = int(np.argmax(scores))
        everyone = np.arange(len(rows.y))
        [order] = _rank(rows, everyone, candidates, [RANKINGS[winner]], seed)

    with progress.task("solve"):
        curve = _Curve(judge, lambda size: savings(winner, size))
        limit = candidates.within_limit(order)[1]
        curve.explore(len(order), limit)
        size = curve.smallest(threshold, unit, limit)

    widths = np.cumsum([len(candidates.columns[candidate]) for candidate in order])
    return Selection(
        order=candidates.columns_of(order),
        n_chosen=int(widths[size - 1]),
        curve={int(widths[k - 1]): curve.relevance(k) for k in sorted(curve.tried)},
        is_informative=curve.is_informative(),
    )


def _rank(
    rows: Rows,
    train: Indices,
    candidates: Candidates,
    rankings: Sequence[Ranking],
    seed: int,
) -> list[Indices]:
    """Return each ranking's order of all the candidates, from some rows."""
    table = make_table(rows, train, np.random.default_rng(seed))
    everyone, n_forced = np.arange(len(candidates)), candidates.n_forced
    orders = []
    for ranking in rankings:
        ranked: Indices = everyone[:0]
        if len(table.features):
            ranked = ranking(table, n_forced, np.random.default_rng(seed))
        # A candidate takes its first place in this list.
        places = everyone[:n_forced], ranked, table.screened, everyone
        orders.append(candidates.within_limit(pd.unique(np.concatenate(places)))[0])
    return orders


def _trial_sizes(candidates: Candidates) -> tuple[int, int]:
    """Return two sizes that are allowed, and at which the rankings can differ."""
    large = _LARGE_TRIAL
    while large > 1 and large >= len(candidates):
        large //= 2
    large = min(large, candidates.max_columns)
    return min(_SMALL_TRIAL, math.ceil(large / 2)), large


class _Curve:
    """The relevance of the first candidates of one ranking, measured on demand."""

    def __init__(self, judge: Judge, savings: Callable[[int], Floats]) -> None:
        self.judge = judge
        self.savings = savings
        self.tried: dict[int, float] = {}

    def relevance(self, size: int) -> float:
        """Return the nats saved. A constant guess is always at hand, and saves 0."""
        if size not in self.tried:
            self.tried[size] = max(self.judge.mean(self.savings(size)), 0.0)
        return self.tried[size]

    def best(self, limit: float = np.inf) -> int:
        """Return the size with the most relevance so far. A tie goes to the smaller."""
        sizes = sorted(size for size in self.tried if size <= limit)
        return max(sizes, key=self.relevance)

    def explore(self, n_candidates: int, limit: int) -> None:
        """Try all the candidates, the limit, and doubling sizes while they gain."""
        self.relevance(n_candidates)
        self.relevance(limit)
        self.relevance(1)
        size = 2
        # A size that is near all the candidates would tell little more than they do.
        while size <= 0.75 * n_candidates:
            gain = self.relevance(size) - self.relevance(size // 2)
            is_flat = gain <= _FLAT_SHARE * self.relevance(self.best())
            if is_flat and size >= _LARGE_TRIAL:
                break
            size *= 2

    def is_informative(self) -> bool:
        """Tell whether the best size saves more than chance would."""
        error = self.judge.standard_error(self.savings(self.best()))
        return self.relevance(self.best()) > _LEAST_Z_SCORE * error + 1e-9

    def smallest(self, threshold: float | None, unit: str, limit: int) -> int:
        """Return the smallest size that keeps a threshold, or else the best size."""
        if not self.is_informative():
            return 1

        def keeps(size: int) -> bool:
            relevance, most = self.relevance(size), self.relevance(self.best())
            share = 1 if threshold is None else to_nats(threshold, unit, most) / most
            # Both sizes are scored on the same rows, so much of their noise cancels.
            surplus = self.savings(size) - share * self.savings(self.best())
            margin = _MARGIN * self.judge.standard_error(surplus)
            return relevance - margin >= share * most

        # Bisect below the smallest size that is enough. A new size may raise the best
        # relevance, and with it the threshold, so each step looks at all sizes again.
        while True:
            sizes = sorted(size for size in self.tried if size <= limit)
            enough = next(filter(keeps, sizes), self.best(limit))
            short = max((size for size in sizes if size < enough), default=0)
            if enough - short <= max(1, _PRECISION * enough):
                return enough
            self.relevance(round(math.sqrt(short * enough)))
