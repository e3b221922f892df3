"""Rank and judge the candidates on one deal of the samples into folds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from skib._crossfit.cache import Cache
from skib._data.folds.merged import merge_samples, sample_folds
from skib._data.folds.splits import Splits
from skib._data.samples import Samples
from skib._selection.candidates import Candidates, ColumnSurvey, Request
from skib._selection.judge import CLEAR_Z_SCORE, Judge, Score
from skib._selection.learners import GivenLearner, Learner
from skib._selection.permutation import MOST_CANDIDATES, rank_by_model
from skib._selection.rankings import rank_additively, rank_by_trees, rank_linearly
from skib._selection.table import Rows, make_table, read_rows
from skib._utils.information import Indices
from skib._utils.parallel import run_jobs
from skib._utils.progress import Progress

Result = TypeVar("Result")

# The rankings that read a table. The first is the steadiest, and wins a close call.
_TABLE_RANKINGS = {
    "additive": rank_additively,
    "trees": rank_by_trees,
    "linear": rank_linearly,
}
# A rival ranking, or a row number, must gain this many standard errors to count.
RIVAL_Z_SCORE = 1.5


@dataclass(frozen=True)
class SelectionProblem:
    """What a search is given, apart from the threshold.

    Attributes
    ----------
    survey : ColumnSurvey
        What is known of the columns without y.
    is_own_model : bool
        Whether the user chose the model, which may then be blind to a bend.
    """

    samples: Samples
    survey: ColumnSurvey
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


class Deal:
    """One way of dealing the samples into folds, with each fold's rankings.

    Attributes
    ----------
    orders : dict
        For each ranking, the order of the candidates in each fold.
    """

    def __init__(self, problem: SelectionProblem, number: int) -> None:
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
        learner = problem.learner
        finds_codes = isinstance(learner, GivenLearner) or learner.options.integer_codes
        self.rows = read_rows(samples, merged, finds_codes=finds_codes)
        self._trains = [np.sort(merged.folds.train(fold)) for fold in tested]
        self._judge = Judge(
            learner,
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
            if total.exceeds(RIVAL_Z_SCORE):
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
