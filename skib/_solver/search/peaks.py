"""Search for the peaks of the column sum c(q). Those above 1 are clusters to add."""

import numpy as np

from skib._information import Floats, Indices, normalize, safe_log
from skib._joint import Table
from skib._solver.gas import Iterate
from skib._solver.sweep import precision

_BLOCK_CELLS = 65_536
# Every two starts are compared, and each holds a number per label.
_MAX_STARTS = 2048
_START_CELLS = 2_000_000
_MOMENTUM = 0.8
# A climb is credited with this many more steps like its last.
_HOPE = 30
# The separation under which two decoder rows stand on one peak.
SAME_PEAK = 0.02
_BASIN = 5 * SAME_PEAK
# The steps of a climb between two cullings of its starts.
_STAGES = (2, 2, 3, 5, 8, 12)


def separations(slope: float, table: Table, first: Floats, second: Floats) -> Floats:
    """Return about slope KL(q || q') between the decoder rows of two arrays."""
    centre = np.sqrt(table.prior).astype(first.dtype)
    first, second = np.sqrt(first) - centre, np.sqrt(second) - centre
    squares = first @ second.T
    squares *= -2
    squares += np.einsum("jk,jk->j", first, first)[:, None]
    squares += np.einsum("jk,jk->j", second, second)
    squares *= 2 * slope
    return squares


def share_drawn(heights: Floats) -> Floats:
    """Guess the share of its reach that a new cluster draws, from log c at its peak.

    It then gains about its mass times that height.
    """
    return np.sqrt(heights.clip(1 / 1600, 1 / 4))


class _Climber:
    """Moves decoder rows q to the mean P(Y|x) of the rows that they would draw."""

    def __init__(self, table: Table, state: Iterate) -> None:
        self.dtype = precision(state.slope)
        single = self.dtype == np.float32
        self.rows = table.single if single else table.conditional
        self.offsets = (np.log(table.mass) - state.log_norm).astype(self.dtype)
        self.rarity = (1 / table.mass).astype(self.dtype)
        self.prior, self.slope = table.prior.astype(self.dtype), state.slope
        self.size = max(32, 2 * len(table.prior), _BLOCK_CELLS // len(table))

    def step(self, decoder: Floats, reach: Floats | None) -> tuple[Floats, Floats]:
        """Return log c of each decoder row, and the row after one step.

        Also fill `reach` with the mass that a cluster at each row could draw.
        """
        exponents = np.log(decoder / self.prior)
        exponents *= self.slope
        sums = np.empty_like(decoder)
        for start in range(0, len(decoder), self.size):
            block = slice(start, start + self.size)
            terms = exponents[block] @ self.rows.T
            terms += self.offsets
            # The terms add up to c, which is near 1 wherever it matters.
            np.exp(terms.clip(-36, 40, out=terms), out=terms)
            np.matmul(terms, self.rows, out=sums[block])
            if reach is not None:
                terms /= sums[block].sum(axis=1, keepdims=True)
                reach[block] = 1 / (np.square(terms, out=terms) @ self.rarity)
        totals = sums.sum(axis=1)
        sums /= totals[:, None]
        return np.log(totals), sums

    def climb(self, decoder: Floats, steps: int) -> tuple[Floats, ...]:
        """Step with momentum. Return the rows, log c, its last rise, and the reach."""
        last, heights = np.sqrt(decoder), np.full(len(decoder), -np.inf, self.dtype)
        reach = np.empty_like(heights)
        for _ in range(steps - 1):
            before, (heights, moved) = heights, self.step(decoder + 1e-30, None)
            roots = np.sqrt(moved)
            momentum = ((heights > before) & (before > -np.inf)) * self.dtype(_MOMENTUM)
            decoder = np.square(roots + momentum[:, None] * (roots - last))
            decoder /= decoder.sum(axis=1, keepdims=True)
            last = roots
        before, (heights, moved) = heights, self.step(decoder + 1e-30, reach)
        return moved, heights, np.abs(heights - before), reach


def _starts(
    table: Table, state: Iterate, count: int, rng: np.random.Generator
) -> Floats:
    """Return points near single rows, between a row and its cluster, and between."""
    rows = table.conditional
    if len(rows) > count:
        # Half are rows that the clusters serve badly: outright, or for their mass.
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
    return np.vstack(
        [
            0.99 * rows + 0.01 * nearest,
            0.5 * (rows + nearest)[rng.permutation(len(rows))[:spare]],
            shares * ends[pairs[0]] + (1 - shares) * ends[pairs[1]],
        ]
    )


def find_peaks(
    table: Table,
    state: Iterate,
    count: int,
    rng: np.random.Generator,
    least_gain: float = -np.inf,
    quick: bool = False,
) -> Floats:
    """Climb c(q) from about 1.5 `count` starts. Return the new peaks near or over 1.

    A climb is given up once a cluster there seems unable to gain `least_gain`.
    """
    climber = _Climber(table, state)
    count = min(count, _MAX_STARTS, max(16, _START_CELLS // len(table.prior)))
    peaks = _starts(table, state, count, rng).astype(climber.dtype)
    known = state.decoder.astype(climber.dtype)
    noise = 2 * state.slope * np.finfo(climber.dtype).eps
    found = []
    for steps in _STAGES[: 3 if quick else None]:
        peaks, heights, rises, reach = climber.climb(peaks, steps)
        hopes = heights + _HOPE * np.maximum(rises - noise, 0)
        gains = reach * share_drawn(hopes) * (hopes - noise)
        hopeful = (hopes > -1e-5) & (gains > least_gain / 3)
        order = np.argsort(-heights)
        order = order[hopeful[order]]
        # One that is under 1 beside a known peak is on the way up to it.
        radii = np.where(heights[order] < -1e-5, _BASIN, SAME_PEAK / 5)
        order = order[_distinct(table, state.slope, peaks[order], known, radii)]
        peaks, arrived = peaks[order], rises[order] < 1e-3 * heights[order]
        found.append(peaks[arrived])
        known, peaks = np.vstack([known, peaks[arrived]]), peaks[~arrived]
        if not len(peaks):
            break
    return normalize(np.vstack([*found, peaks], dtype=np.float64))


def _distinct(
    table: Table, slope: float, peaks: Floats, known: Floats, radii: Floats
) -> Indices:
    """Return the peaks that are neither known nor beside an earlier one."""
    new = np.flatnonzero(separations(slope, table, peaks, known).min(axis=1) > radii)
    if not len(new):
        return new
    close = separations(slope, table, peaks[new], peaks[new]) < SAME_PEAK
    np.fill_diagonal(close, True)
    return new[close.argmax(axis=1) == np.arange(len(new))]
