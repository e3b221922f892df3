"""Measure the relevance of a ranking's first candidates, and choose how many to keep.

Where the curve is flat, the first size to cross a threshold jumps about with the noise.
So the size is read from many *draws*: curves that the measured one could as well have
been, given its errors. Their typical size moves only a little when the curve does.
"""

import math
from collections.abc import Callable

import numpy as np

from skib._selection.judge import CLEAR_Z_SCORE, Score
from skib._utils.information import Floats, Indices, to_nats

# Sizes double up to this one, and then until that adds less than the share below.
LEAST_EXPLORED = 16
_FLAT_SHARE = 0.02
# A size is found to within this share of itself.
_PRECISION = 0.1
# The number of draws.
_DRAWS = 1000
# The best size of a draw must gain this many standard errors for each doubling.
# Otherwise any of a flat curve's sizes would be the best by luck.
_PRICE = 0.6
# This share of the draws, those with the fewest columns, is left out. That is a margin:
# without it, half of all fits would keep less than was asked for.
_MARGIN = 0.25
# The sizes that the data allow are those between these quantiles of the draws.
_PLAUSIBLE = 0.1, 0.9
# Two sizes are alike if they differ by at most this factor, or by so many candidates.
_ALIKE_FACTOR, _ALIKE_COUNT = 2, 3
# Up to this size one candidate can change everything, so each size is checked.
_CHECKED_SIZES = 2


class RankingCurve:
    """The relevance of the first candidates of one ranking, measured on demand.

    Parameters
    ----------
    score_folds : callable
        Returns the score of a size, when each fold takes its own first candidates.
    score_returned : callable
        The same, when all take the candidates that would be returned.
    limit : int
        The largest size that may be chosen.
    threshold, unit
        The relevance to keep.
    """

    def __init__(
        self,
        score_folds: Callable[[int], Score],
        score_returned: Callable[[int], Score],
        limit: int,
        threshold: float | None,
        unit: str,
    ) -> None:
        self._score_folds, self._score_returned = score_folds, score_returned
        self._limit, self._threshold, self._unit = limit, threshold, unit
        self.scores: dict[int, Score] = {}

    def relevance(self, size: int) -> float:
        """Return the nats saved. A constant guess is always at hand, and saves 0."""
        if size not in self.scores:
            self.scores[size] = self._score_folds(size)
        return max(self.scores[size].relevance, 0.0)

    def best(self, limit: float = np.inf) -> int:
        """Return the size with the most relevance so far. A tie goes to the smaller."""
        sizes = sorted(size for size in self.scores if size <= limit)
        return max(sizes, key=self.relevance)

    def explore(self, n_candidates: int) -> None:
        """Try all the candidates, the limit, and doubling sizes while they gain."""
        for size in n_candidates, self._limit, 1:
            self.relevance(size)
        size = 2
        # A size that is near all the candidates would tell little more than they do.
        while size <= 0.75 * n_candidates:
            gain = self.relevance(size) - self.relevance(size // 2)
            is_flat = gain <= _FLAT_SHARE * self.relevance(self.best())
            if is_flat and size >= LEAST_EXPLORED:
                break
            size *= 2

    def is_informative(self) -> bool:
        """Tell whether the best size saves more than chance would."""
        return self.scores[self.best()].exceeds(CLEAR_Z_SCORE)

    def is_in_doubt(self) -> bool:
        """Tell whether other folds could well lead to quite another size."""
        if not self.is_informative():
            return self.scores[self.best()].exceeds(CLEAR_Z_SCORE / 2)
        fewest, most = self.plausible_sizes()
        return most > max(_ALIKE_FACTOR * fewest, fewest + _ALIKE_COUNT)

    def plausible_sizes(self) -> tuple[int, int]:
        """Return the ends of the range of sizes that the data cannot tell apart."""
        fewest, most = np.quantile(self._drawn_sizes(), _PLAUSIBLE, method="nearest")
        return int(fewest), int(most)

    def last_useful_size(self) -> int:
        """Return the smallest size that is not clearly worse than the best."""
        best = self.scores[self.best()]
        return min(
            size
            for size, score in self.scores.items()
            if not (best - score).exceeds(CLEAR_Z_SCORE)
        )

    def choose(self) -> int:
        """Return a size, whose relevance holds for the candidates that are returned."""
        for size in [size for size in self.scores if size <= _CHECKED_SIZES]:
            self._check(size)
        while True:
            size = self._propose()
            if not self._check(size) or self.keeps(size):
                return size

    def keeps(self, size: int) -> bool:
        """Tell whether a size was measured to keep the threshold."""
        relevance = self.relevance(size)
        return relevance >= self._goal(self.relevance(self.best()))

    def _goal(self, most: float) -> float:
        """Return the threshold in nats, given the most that any size keeps."""
        if self._threshold is None:
            return most
        return to_nats(self._threshold, self._unit, most)

    def _check(self, size: int) -> bool:
        """Score the returned candidates too, and tell whether they keep less.

        They were chosen on all the rows, so their own score flatters them. It is still
        a bound: if the folds' choices score higher, that is no merit of these.
        """
        self.relevance(size)
        returned = self._score_returned(size)
        keeps_less = returned.relevance < self.scores[size].relevance
        if keeps_less:
            self.scores[size] = returned
        return keeps_less

    def _propose(self) -> int:
        if not self.is_informative():
            return 1
        best, most = self.best(self._limit), self.relevance(self.best())
        if self._goal(most) >= most or not self.keeps(best):
            return best
        if self.is_in_doubt():
            # Trying more sizes would only find one that luck has favoured.
            size = self._typical_size()
            self.relevance(size)
            # Fewer candidates will do if they keep as much, and the threshold too.
            fewer = self.best(size)
            return fewer if self.keeps(fewer) else size
        size = self._bisect()
        # The promise is worth some more columns, but not a jump to a lucky size.
        nearest = self._nearest_enough(size)
        if max(nearest / size, size / nearest) > _ALIKE_FACTOR:
            return size
        self.relevance(round(math.sqrt(size * nearest)))
        return self._nearest_enough(size)

    def _nearest_enough(self, size: int) -> int:
        """Return the tried size nearest to this one that keeps the threshold."""
        self.relevance(size)
        allowed = sorted(tried for tried in self.scores if tried <= self._limit)
        enough = list(filter(self.keeps, allowed)) or [self.best(self._limit)]
        return min(enough, key=lambda other: abs(math.log(other / size)))

    def _bisect(self) -> int:
        """Try sizes around the typical one while the data tell them apart."""
        while True:
            typical = self._typical_size()
            below = max((size for size in self.scores if size < typical), default=0)
            above = min(size for size in self.scores if size >= typical)
            if above - below <= max(1, _PRECISION * above):
                return typical
            if not (self.scores[above] - self.scores[below]).exceeds(1):
                return typical
            self.relevance(round(math.sqrt(below * above)))

    def _typical_size(self) -> int:
        """Return the geometric mean of the drawn sizes, with the margin."""
        drawn = np.sort(self._drawn_sizes())[int(_MARGIN * _DRAWS) :]
        return round(math.exp(np.log(drawn).mean()))

    def _drawn_sizes(self) -> Indices:
        """Return the size at which each draw reaches the threshold."""
        sizes = np.array(sorted(self.scores))
        deviations = np.array([self.scores[size].deviations for size in sizes])
        # Shape: (n_draws, n_sizes).
        draws = _noise(deviations @ deviations.T) + list(map(self.relevance, sizes))
        # A step within a doubling has an error that shrinks as the root of its length.
        doublings = np.diff(np.log2(sizes))
        step_errors = np.linalg.norm(np.diff(deviations, axis=0), axis=1)
        step_prices = _PRICE * step_errors * np.maximum(doublings, np.sqrt(doublings))
        best = (draws - np.cumsum([0, *step_prices])).argmax(axis=1)
        tops = draws[np.arange(_DRAWS), best]
        goals = np.array([min(self._goal(top), top) for top in tops])
        return np.minimum(_first_crossings(sizes, draws - goals[:, None]), self._limit)


def _noise(covariance: Floats) -> Floats:
    """Return the same normal draws each time, scaled to a covariance."""
    variances, axes = np.linalg.eigh(covariance)
    # This root does not depend on the signs of the axes.
    root = axes * np.sqrt(variances.clip(0)) @ axes.T
    return np.random.default_rng(0).normal(size=(len(root), _DRAWS)).T @ root


def _first_crossings(sizes: Indices, surplus: Floats) -> Indices:
    """Return where each row first reaches 0, if it is straight in the log of sizes."""
    rows = np.arange(len(surplus))
    after = (surplus >= 0).argmax(axis=1)
    before = np.maximum(after - 1, 0)
    rise = surplus[rows, after] - surplus[rows, before]
    share = -surplus[rows, before] / np.where(rise > 0, rise, np.inf)
    crossings = sizes[before] * (sizes[after] / sizes[before]) ** share
    return np.asarray(np.ceil(crossings - 1e-9), dtype=np.intp)
