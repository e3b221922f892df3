"""Search for the peaks of the column sum c(q). Those above 1 are clusters to add.

A step moves q to the mean P(Y|x) of the rows that a cluster at q would draw:

    q <- sum_i phi_i exp(slope lift_i(q)) P(Y|x_i) / c(q).

That never lowers c. Many climbs run at once, as a (climbs, labels) array. Between
stages, those that have arrived, have met another or look hopeless are taken out.
"""

import numpy as np
from numpy.random import Generator

from skib._solver import tuning
from skib._solver.gas import Iterate
from skib._solver.product import product
from skib._solver.sweep import precision
from skib._utils.information import Floats, Indices, normalize, safe_log


def separations(state: Iterate, first: Floats, second: Floats) -> Floats:
    """Return about slope KL(q || q') between the decoder rows of two arrays.

    This is 2 slope |sqrt(q) - sqrt(q')|^2. Centring on P(Y) keeps its digits.
    """
    centre = np.sqrt(state.table.prior).astype(first.dtype)
    first = np.sqrt(first) - centre
    second = np.sqrt(second) - centre
    squares = product(first, second.T)
    squares *= -2
    squares += np.einsum("jk,jk->j", first, first)[:, None]
    squares += np.einsum("jk,jk->j", second, second)
    squares *= 2 * state.slope
    return squares


def share_drawn(heights: Floats) -> Floats:
    """Guess what share of its reach a new cluster draws, from log c at its peak."""
    return np.sqrt(heights.clip(0)).clip(tuning.MIN_DRAWN, tuning.MAX_DRAWN)


class _Climber:
    """Moves decoder rows q to the mean P(Y|x) of the rows that they would draw."""

    def __init__(self, state: Iterate) -> None:
        table = state.table
        self.dtype = precision(state.slope)
        self.rows = table.single if self.dtype == np.float32 else table.conditional
        # log phi_i, and 1 / P(x_i).
        self.offsets = (np.log(table.mass) - state.log_norm).astype(self.dtype)
        self.rarity = (1 / table.mass).astype(self.dtype)
        self.prior = table.prior.astype(self.dtype)
        self.slope = state.slope
        self.size = max(32, 2 * len(table.prior), tuning.BLOCK_CELLS // len(table))

    def step(self, decoder: Floats, reach: Floats | None) -> tuple[Floats, Floats]:
        """Return log c of each decoder row, and the row after one step.

        Also fill `reach` with the mass that a cluster at each row could draw.
        """
        exponents = np.log(decoder / self.prior)
        exponents *= self.slope
        sums = np.empty_like(decoder)
        for start in range(0, len(decoder), self.size):
            block = slice(start, start + self.size)
            terms = product(exponents[block], self.rows.T)
            terms += self.offsets
            # The terms add up to c, which is near 1 wherever it matters. So these
            # limits, which suit single precision, cut off nothing of use.
            np.exp(terms.clip(-36, 40, out=terms), out=terms)
            sums[block] = product(terms, self.rows)
            if reach is not None:
                terms /= sums[block].sum(axis=1, keepdims=True)
                reach[block] = 1 / (np.square(terms, out=terms) @ self.rarity)
        totals = sums.sum(axis=1)
        sums /= totals[:, None]
        return np.log(totals), sums

    def climb(self, decoder: Floats, steps: int) -> tuple[Floats, ...]:
        """Step with momentum. Return the rows, log c, its last rise, and the reach."""
        last = np.sqrt(decoder)
        heights = np.full(len(decoder), -np.inf, self.dtype)
        reach = np.empty_like(heights)
        for _ in range(steps - 1):
            before = heights
            heights, moved = self.step(decoder + 1e-30, None)
            roots = np.sqrt(moved)
            # A climb loses its momentum when it overshoots.
            rising = (heights > before) & (before > -np.inf)
            momentum = rising * self.dtype(tuning.MOMENTUM)
            decoder = np.square(roots + momentum[:, None] * (roots - last))
            decoder /= decoder.sum(axis=1, keepdims=True)
            last = roots
        before = heights
        heights, moved = self.step(decoder + 1e-30, reach)
        return moved, heights, np.abs(heights - before), reach


def _starts(state: Iterate, count: int, rng: Generator) -> Floats:
    """Return starts near rows, halfway to their clusters, and on random chords."""
    table = state.table
    rows = state.table.conditional
    if len(rows) > count:
        # A quarter of the rows are drawn from those that the clusters serve the worst,
        # a quarter from those served the worst for their mass, and the rest at random.
        served = state.log_norm - state.slope * table.divergences
        turns = rng.random(len(rows))
        for score in (served, served - np.log(table.mass)):
            worst = np.argsort(score)[: max(count // 2, len(rows) // 8)]
            turns[rng.permutation(worst)[: count // 4]] = -1
        rows = rows[np.argsort(turns)[:count]]
    nearest = state.decoder[(rows @ safe_log(state.decoder).T).argmax(axis=1)]
    ends = np.vstack([rows, state.decoder, table.prior])
    spare = max(count - len(rows), count // 4)
    pairs = rng.integers(len(ends), size=(2, spare))
    shares = rng.random((spare, 1))
    near = (1 - tuning.CLIMB_OFFSET) * rows + tuning.CLIMB_OFFSET * nearest
    halfway = 0.5 * (rows + nearest)[rng.permutation(len(rows))[:spare]]
    on_chords = shares * ends[pairs[0]] + (1 - shares) * ends[pairs[1]]
    return np.vstack([near, halfway, on_chords])


def find_peaks(
    state: Iterate, count: int, rng: Generator, least_gain: float, quick: bool
) -> Floats:
    """Climb c(q) from about 1.5 `count` starts. Return the new peaks near or over 1.

    A climb is given up once a cluster there seems unable to gain `least_gain`.
    """
    climber = _Climber(state)
    n_labels = len(state.table.prior)
    count = min(count, tuning.MAX_CLIMBS, max(16, tuning.CLIMB_CELLS // n_labels))
    peaks = _starts(state, count, rng).astype(climber.dtype)
    known = state.decoder.astype(climber.dtype)
    noise = 2 * state.slope * np.finfo(climber.dtype).eps
    summits = []
    for steps in tuning.CLIMB_STAGES[: tuning.QUICK_STAGES if quick else None]:
        peaks, heights, rises, reach = climber.climb(peaks, steps)
        hopes = heights + tuning.STEPS_CREDITED * np.maximum(rises - noise, 0)
        gains = reach * share_drawn(hopes) * (hopes - noise)
        # The gains are guesses, so a third of the least is enough to go on.
        hopeful = (hopes > -1e-5) & (gains > least_gain / 3)
        order = np.argsort(-heights)
        order = order[hopeful[order]]
        # A climb with c under 1 beside a known peak is on its way up to that peak.
        radii = np.where(heights[order] < -1e-5, tuning.BASIN, tuning.SAME_PEAK / 5)
        order = order[_new_peaks(state, peaks[order], known, radii)]
        peaks = peaks[order]
        arrived = rises[order] < tuning.ARRIVED * heights[order]
        summits.append(peaks[arrived])
        known = np.vstack([known, peaks[arrived]])
        peaks = peaks[~arrived]
        if not len(peaks):
            break
    return normalize(np.vstack([*summits, peaks], dtype=np.float64))


def _new_peaks(state: Iterate, peaks: Floats, known: Floats, radii: Floats) -> Indices:
    """Return the peaks that are neither known nor beside an earlier one."""
    new = np.flatnonzero(separations(state, peaks, known).min(axis=1) > radii)
    if not len(new):
        return new
    close = separations(state, peaks[new], peaks[new]) < tuning.SAME_PEAK
    np.fill_diagonal(close, True)
    return new[close.argmax(axis=1) == np.arange(len(new))]
