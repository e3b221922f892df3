"""Choose a ranking, and then how many of its first candidates to keep.

Columns that were ranked on all rows look good on all rows, even if they are noise. So
each fold ranks on its own training rows, and the relevance of "the first k" is that of
each fold's own first k. The final order comes from all rows. Its first k are scored
too, and the lower of the two scores counts.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from skib._data.wild_targets import bulk_of
from skib._selection.candidates import find_candidates
from skib._selection.curve import LEAST_EXPLORED, RankingCurve
from skib._selection.deal import RIVAL_Z_SCORE, Deal, SelectionProblem
from skib._selection.judge import CLEAR_Z_SCORE, Score, average
from skib._selection.learners import GivenLearner
from skib._selection.reasons import explain
from skib._selection.table import make_table
from skib._utils.information import Floats, Indices
from skib._utils.progress import Progress

# The rankings are compared at these sizes, which the curve needs anyway.
_SMALL_TRIAL, _LARGE_TRIAL = 4, LEAST_EXPLORED
# If the larger keeps under this share of what all keep, twice its size is tried too.
_FAR_SHARE = 0.9
# If the size is in doubt, the folds are dealt this many times, and the scores averaged.
# Each deal costs as much as the first, so a table of more rows gets only one.
_DEALS, _REDEALT_ROWS = 3, 5000
# Tails drown the signal if a model saves under this share of what it saves without.
_DROWNED_SHARE = 0.5
# Each row number costs a fit to try. If there are more, all are named untried.
_TRIED_ROW_NUMBERS = 3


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
    is_in_doubt : bool
        Whether the range `n_plausible` is wide.
    is_informative : bool
        Whether any size beat a constant guess by more than chance.
    reasons, fold_shares : sequence of shape (n_columns,)
        Why each column of X stays or goes, and the share of the folds that chose it.
    telling_row_numbers : list of int
        The columns that were set aside as row numbers, and may add relevance.
    """

    order: Indices
    n_chosen: int
    n_plausible: tuple[int, int]
    n_enough: int | None
    curve: dict[int, float]
    errors: dict[int, float]
    is_in_doubt: bool
    is_informative: bool
    reasons: list[str]
    fold_shares: Floats
    telling_row_numbers: list[int]


def select(
    problem: SelectionProblem, threshold: float | None, unit: str, progress: Progress
) -> Selection:
    """Find the fewest candidates that keep a threshold, in three subtasks."""
    first = Deal(problem, 0)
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


def without_tails(problem: SelectionProblem) -> SelectionProblem:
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
    on_y, on_bulk = (Deal(one, 0).score_columns(columns) for one in (problem, clipped))
    is_drowned = on_y.relevance < _DROWNED_SHARE * on_bulk.relevance
    return clipped if is_drowned or not on_y.exceeds(CLEAR_Z_SCORE) else problem


class _Result:
    """The curve of one ranking, and the size that is chosen on it."""

    def __init__(
        self, first: Deal, ranking: str, threshold: float | None, unit: str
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
                self._deals.append(Deal(problem, number))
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
            is_in_doubt=curve.is_in_doubt(),
            is_informative=curve.is_informative(),
            reasons=explain(candidates, self._order, size, curve, table, names),
            fold_shares=self._fold_shares(len(names)),
            telling_row_numbers=self._telling_row_numbers(),
        )

    def _explore(self, threshold: float | None, unit: str) -> RankingCurve:
        def score_folds(size: int) -> Score:
            deals = self._deals
            return average([deal.score_first(self._ranking, size) for deal in deals])

        def score_returned(size: int) -> Score:
            columns = self._candidates.columns_of(self._order[:size])
            return average([deal.score_columns(columns) for deal in self._deals])

        curve = RankingCurve(score_folds, score_returned, self._limit, threshold, unit)
        curve.explore(len(self._order))
        return curve

    def _fold_shares(self, n_columns: int) -> Floats:
        orders = [one for deal in self._deals for one in deal.orders[self._ranking]]
        chosen = [self._candidates.columns_of(one[: self.size]) for one in orders]
        return np.bincount(np.concatenate(chosen), minlength=n_columns) / len(orders)

    def _telling_row_numbers(self) -> list[int]:
        first, set_aside = self._deals[0], self._candidates.set_aside
        columns = [at for at in first.problem.survey.row_numbers if at in set_aside]
        chosen = self._candidates.columns_of(self._order[: self.size])

        def may_tell(column: int) -> bool:
            score = first.try_columns(np.append(chosen, column))
            without = first.score_columns(chosen)
            return score is None or (score - without).exceeds(RIVAL_Z_SCORE)

        if len(columns) > _TRIED_ROW_NUMBERS:
            return columns
        return list(filter(may_tell, columns))


def _trial_sizes(deal: Deal, ranking: str) -> list[int]:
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
