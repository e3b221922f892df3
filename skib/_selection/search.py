"""Choose a ranking, and then how many of its first candidates to keep.

Columns that were ranked on all rows look good on all rows, even if they are noise. So
each fold ranks on its own training rows, and the relevance of "the first k" is that of
each fold's own first k. The final order comes from all rows. Its first k are scored
too, and the lower of the two scores counts.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from skib._crossfit.cache import Cache
from skib._data.folds.merged import merge_samples, sample_folds
from skib._data.folds.splits import Splits
from skib._data.samples import Samples
from skib._data.wild_targets import bulk_of
from skib._selection.candidates import Candidates, Request, Survey, find_candidates
from skib._selection.curve import LEAST_EXPLORED, Curve
from skib._selection.judge import CLEAR_Z_SCORE, Judge, Score, average
from skib._selection.learners import GivenLearner, Learner
from skib._selection.permutation import MOST_CANDIDATES, rank_by_model
from skib._selection.rankings import rank_additively, rank_by_trees, rank_linearly
from skib._selection.reasons import explain
from skib._selection.table import Rows, make_table, read_rows
from skib._utils.information import Floats, Indices
from skib._utils.parallel import run_jobs
from skib._utils.progress import Progress

Result = TypeVar("Result")

# The rankings that read a table. The first is the steadiest, and wins a close call.
_TABLE_RANKINGS = {
    "additive": rank_additively,
    "trees": rank_by_trees,
    "linear": rank_linearly,
}
# The rankings are compared at these sizes, which the curve needs anyway.
_SMALL_TRIAL, _LARGE_TRIAL = 4, LEAST_EXPLORED
# If the larger keeps under this share of what all keep, twice its size is tried too.
_FAR_SHARE = 0.9
# A rival ranking, or a row number, must gain this many standard errors to count.
_RIVAL_Z_SCORE = 1.5
# If the size is in doubt, the folds are dealt this many times, and the scores averaged.
# Each deal costs as much as the first, so a table of more rows gets only one.
_DEALS, _REDEALT_ROWS = 3, 5000
# Tails drown the signal if a model saves under this share of what it saves without.
_DROWNED_SHARE = 0.5


@dataclass(frozen=True)
class Problem:
    """What a search is given, apart from the threshold.

    Attributes
    ----------
    survey : Survey
        What is known of the columns without y.
    is_own_model : bool
        Whether the user chose the model, which may then be blind to a bend.
    """

    samples: Samples
    survey: Survey
    request: Request
    learner: Learner
    is_own_model: bool
    cv: int | Splits
    seed: int
    n_jobs: int | None
    cache: Cache | None

    def remember(self, compute: Callable[[], Result], *key: Any) -> Result:
        """Return `compute()`, or what the cache holds for this problem and key."""
        if self.cache is None:
            return compute()
        settings = "selector", self.cv, self.seed, key
        return self.cache.fit(compute, self.samples, settings)


@dataclass(frozen=True)
class Selection:
    """The result of a search. Sizes count columns, and relevances are in nats.

    Attributes
    ----------
    order : ndarray
        The columns of all the candidates, best first.
    n_chosen : int
        How many of them to keep.
    n_plausible : tuple of int
        The ends of the range of sizes that the data cannot tell apart.
    n_enough : int or None
        The fewest that were measured to keep the threshold, if any that are allowed do.
    curve, errors : dict
        The relevance and the standard error of each size that was tried, rising.
    is_informative : bool
        Whether any of them beat a constant guess by more than chance.
    reasons, fold_shares : sequence of shape (n_columns,)
        Why each column of X stays or goes, and the share of the folds that chose it.
    telling_row_numbers : list of int
        The columns that were set aside as row numbers, and would add relevance.
    """

    order: Indices
    n_chosen: int
    n_plausible: tuple[int, int]
    n_enough: int | None
    curve: dict[int, float]
    errors: dict[int, float]
    is_informative: bool
    reasons: list[str]
    fold_shares: Floats
    telling_row_numbers: list[int]


def select(
    problem: Problem, threshold: float | None, unit: str, progress: Progress
) -> Selection:
    """Find the fewest candidates that keep a threshold, in three subtasks."""
    first = _Deal(problem, 0)
    texts = [column for column in problem.survey.unread if first.reads(column)]
    candidates = find_candidates(problem.survey, problem.request, texts)
    rankings = ["additive", "trees"]
    if problem.is_own_model:
        rankings.append("linear")
    if isinstance(problem.learner, GivenLearner):
        rankings.append("model")
    first.rank(candidates, rankings, progress)

    with progress.task("compare"):
        winner = first.best_ranking(rankings, _trial_sizes(first, rankings[0]))
    with progress.task("solve"):
        result = _Result(first, winner, threshold, unit)
        if problem.is_own_model and result.size > 1:
            # One chosen column may be of no use to this model. A ranking that leaves
            # it out then keeps more with one column fewer.
            rival = first.best_ranking([winner, *rankings], [result.size - 1])
            if rival != winner:
                result = _Result(first, rival, threshold, unit)
        return result.describe()


def without_tails(problem: Problem) -> Problem:
    """Clip the heavy tails of y if they drown what X tells. Else change nothing.

    Tails that X predicts stay, as their causes may matter most.
    """
    samples, target = problem.samples, problem.samples.target
    if target.values is None:
        return problem
    if (bulk := bulk_of(target.values, samples.weights)) is None:
        return problem
    target = replace(target, values=bulk)
    clipped = replace(
        problem,
        samples=replace(samples, target=target),
        learner=replace(problem.learner, target=target),
    )
    columns = np.concatenate(
        find_candidates(problem.survey, problem.request, []).columns
    )
    on_y, on_bulk = (_Deal(one, 0).score_columns(columns) for one in (problem, clipped))
    is_drowned = on_y.relevance < _DROWNED_SHARE * on_bulk.relevance
    return clipped if is_drowned or not on_y.exceeds(CLEAR_Z_SCORE) else problem


class _Deal:
    """One way of dealing the samples into folds, with each fold's rankings.

    Attributes
    ----------
    orders : dict
        For each ranking, the order of the candidates in each fold.
    """

    def __init__(self, problem: Problem, number: int) -> None:
        self.problem, self._number = problem, number
        samples, seed = problem.samples, problem.seed
        rng = np.random.default_rng([seed, number])
        folds = sample_folds(samples, problem.cv, rng)
        merged = merge_samples(samples, folds, rng)
        tested = np.unique(merged.folds.of[merged.is_predicted]).tolist()
        if not tested:
            raise ValueError(
                f"No fold has samples to learn from (n_samples={len(samples)}), so "
                "columns cannot be judged. Pass more distinct samples, or another cv."
            )
        self.rows = read_rows(samples, merged)
        self._trains = [np.sort(merged.folds.train(fold)) for fold in tested]
        self._judge = Judge(
            problem.learner,
            samples,
            folds,
            merged,
            self.rows,
            tested,
            seed,
            problem.n_jobs,
        )
        self._scores: dict[tuple[bytes, ...], Score] = {}
        self.orders: dict[str, list[Indices]] = {}

    def rank(
        self, candidates: Candidates, rankings: list[str], progress: Progress
    ) -> None:
        """Let each fold order the candidates, as one subtask."""
        self.candidates, problem = candidates, self.problem

        def compute() -> list[dict[str, Indices]]:
            jobs = (self._ranking_job(train, rankings) for train in self._trains)
            results = run_jobs(jobs, problem.n_jobs)
            return progress.collect("rank", results, len(self._trains))

        by_fold = problem.remember(compute, self._number, rankings, candidates.key)
        self.orders = {name: [fold[name] for fold in by_fold] for name in rankings}

    def final_order(self, ranking: str) -> Indices:
        """Return a ranking's order from all the rows."""
        job = self._ranking_job(np.arange(len(self.rows.y)), [ranking])
        order = self.problem.remember(job, "final", ranking, self.candidates.key)[
            ranking
        ]
        if ranking != "model":
            return order
        # One unlucky round can drop a good candidate there, so the folds vote too.
        places = np.argsort([order, *self.orders[ranking]], axis=1)
        medians = np.quantile(places, 0.5, axis=0, method="lower")
        return self.candidates.within_limit(np.lexsort((places.sum(axis=0), medians)))[
            0
        ]

    def score_first(self, ranking: str, size: int) -> Score:
        """Score each fold's own first candidates."""
        orders = self.orders[ranking]
        return self._score([self.candidates.columns_of(one[:size]) for one in orders])

    def score_columns(self, columns: Indices) -> Score:
        """Score the same columns in all folds."""
        return self._score([columns] * len(self._trains))

    def best_ranking(self, rankings: list[str], sizes: Sequence[int]) -> str:
        """Return the first ranking, unless a later one clearly beats it."""
        winner = rankings[0]
        for rival in rankings[1:]:
            gains = [
                self.score_first(rival, size) - self.score_first(winner, size)
                for size in sizes
            ]
            total = Score(
                sum(gain.relevance for gain in gains),
                np.sum([gain.deviations for gain in gains], axis=0),
            )
            if total.exceeds(_RIVAL_Z_SCORE):
                winner = rival
        return winner

    def reads(self, column: int) -> bool:
        """Tell whether a user's model learns from a column that seems to be an ID."""
        if not isinstance(self.problem.learner, GivenLearner):
            return False
        score = self.try_columns(np.array([column]))
        return score is not None and score.exceeds(CLEAR_Z_SCORE)

    def try_columns(self, columns: Indices) -> Score | None:
        """Score columns that the model may be unable to read. Return None if so."""
        try:
            return self.score_columns(columns)
        except Exception:
            if isinstance(self.problem.learner, GivenLearner):
                return None
            raise

    def _score(self, columns: list[Indices]) -> Score:
        columns = [np.sort(positions) for positions in columns]
        key = tuple(positions.tobytes() for positions in columns)
        if key not in self._scores:
            compute = partial(self._judge.score, columns)
            self._scores[key] = self.problem.remember(compute, self._number, key)
        return self._scores[key]

    def _ranking_job(
        self, train: Indices, rankings: list[str]
    ) -> Callable[[], dict[str, Indices]]:
        learner, seed = self.problem.learner, self.problem.seed
        return partial(
            _rank, learner, self.rows, train, self.candidates, rankings, seed
        )


class _Result:
    """The curve of one ranking, and the size that is chosen on it."""

    def __init__(
        self, first: _Deal, ranking: str, threshold: float | None, unit: str
    ) -> None:
        problem, self._candidates = first.problem, first.candidates
        self._deals, self._ranking = [first], ranking
        self._order = first.final_order(ranking)
        self._limit = self._candidates.within_limit(self._order)[1]
        self._curve = self._explore(threshold, unit)
        # A splitter of the user's is taken as it is.
        may_redeal = isinstance(problem.cv, int) and len(first.rows.y) <= _REDEALT_ROWS
        if may_redeal and self._curve.is_in_doubt():
            for number in range(1, _DEALS):
                self._deals.append(_Deal(problem, number))
                self._deals[-1].rank(self._candidates, [ranking], Progress())
            self._curve = self._explore(threshold, unit)
        self.size = self._curve.choose()

    def describe(self) -> Selection:
        """Return the result in terms of columns."""
        curve, candidates, size = self._curve, self._candidates, self.size
        first = self._deals[0]
        # widths[k] is the number of columns in the first k candidates.
        widths = np.cumsum([0, *(len(candidates.columns[at]) for at in self._order)])
        tried = sorted(curve.scores)
        enough = [k for k in tried if k <= self._limit and curve.keeps(k)]
        fewest, most = curve.plausible_sizes()
        everyone, rng = np.arange(len(first.rows.y)), np.random.default_rng(0)
        table = make_table(first.rows, everyone, candidates, rng)
        names = first.problem.survey.names
        return Selection(
            order=candidates.columns_of(self._order),
            n_chosen=int(widths[size]),
            n_plausible=(int(widths[min(fewest, size)]), int(widths[max(most, size)])),
            n_enough=int(widths[enough[0]]) if enough else None,
            curve={int(widths[k]): curve.relevance(k) for k in tried},
            errors={int(widths[k]): curve.scores[k].error for k in tried},
            is_informative=curve.is_informative(),
            reasons=explain(candidates, self._order, size, curve, table, names),
            fold_shares=self._fold_shares(len(names)),
            telling_row_numbers=list(self._telling_row_numbers()),
        )

    def _explore(self, threshold: float | None, unit: str) -> Curve:
        def score_folds(size: int) -> Score:
            deals = self._deals
            return average([deal.score_first(self._ranking, size) for deal in deals])

        def score_returned(size: int) -> Score:
            columns = self._candidates.columns_of(self._order[:size])
            return average([deal.score_columns(columns) for deal in self._deals])

        curve = Curve(score_folds, score_returned, self._limit, threshold, unit)
        curve.explore(len(self._order))
        return curve

    def _fold_shares(self, n_columns: int) -> Floats:
        orders = [one for deal in self._deals for one in deal.orders[self._ranking]]
        chosen = [self._candidates.columns_of(one[: self.size]) for one in orders]
        return np.bincount(np.concatenate(chosen), minlength=n_columns) / len(orders)

    def _telling_row_numbers(self) -> Iterator[int]:
        first = self._deals[0]
        chosen = self._candidates.columns_of(self._order[: self.size])
        for column in first.problem.survey.row_numbers:
            if column in self._candidates.set_aside:
                score = first.try_columns(np.append(chosen, column))
                without = first.score_columns(chosen)
                if score is None or (score - without).exceeds(_RIVAL_Z_SCORE):
                    yield column


def _rank(
    learner: Learner,
    rows: Rows,
    train: Indices,
    candidates: Candidates,
    rankings: list[str],
    seed: int,
) -> dict[str, Indices]:
    """Return each ranking's order of all the candidates, from some rows."""
    table = make_table(rows, train, candidates, np.random.default_rng(seed))
    everyone = np.arange(len(candidates))
    forced = everyone[: candidates.n_forced]

    def by_table(ranking: str) -> Indices:
        ranked: Indices = everyone[:0]
        if len(table.features):
            rng = np.random.default_rng(seed)
            ranked = _TABLE_RANKINGS[ranking](table, len(forced), rng)
        return _first_places(forced, ranked, table.screened, everyone)

    orders = {name: by_table(name) for name in rankings if name in _TABLE_RANKINGS}
    if "model" in rankings and isinstance(learner, GivenLearner):
        # The entrants are the texts, and by turns the best of two other rankings.
        by_turns = np.column_stack([by_table("additive"), by_table("linear")]).ravel()
        places = _first_places(forced, candidates.texts, by_turns)
        entrants, rng = places[:MOST_CANDIDATES], np.random.default_rng(seed)
        ranked = rank_by_model(learner, rows, train, candidates, entrants, rng)
        orders["model"] = _first_places(ranked, places)
    return {name: candidates.within_limit(order)[0] for name, order in orders.items()}


def _first_places(*lists: Indices) -> Indices:
    """Join lists of candidates. Each candidate takes the first place that it has."""
    return np.asarray(pd.unique(np.concatenate(lists)))


def _trial_sizes(deal: _Deal, ranking: str) -> list[int]:
    """Return a few sizes that are allowed, and at which the rankings can differ."""
    n_candidates, limit = len(deal.candidates), deal.candidates.max_columns
    large = _LARGE_TRIAL
    while large > 1 and large >= n_candidates:
        large //= 2
    large = min(large, limit)
    sizes = [min(_SMALL_TRIAL, math.ceil(large / 2)), large]
    if 4 * large <= min(n_candidates, limit):
        at_large, at_all = (deal.score_first(ranking, k) for k in (large, n_candidates))
        if at_large.relevance < _FAR_SHARE * at_all.relevance:
            sizes.append(2 * large)
    return sizes
