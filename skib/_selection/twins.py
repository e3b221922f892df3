"""Find the candidates that only repeat another one."""

import numpy as np
from numpy.typing import NDArray

from skib._selection.table import RankingTable
from skib._utils.information import Floats, Indices

# Features that correlate more than this are near twins.
_TWIN_CORRELATION = 0.95
# Bands of a number, such as a flag for "over 50", have at most this many values.
_MOST_BANDS = 16
# They need so many rows for each value, beside the commonest. Fewer could lie in a row
# along another column by chance.
_BAND_ROWS = 5
# The degree of the smooth effect that a number is given, when bands are set against it.
_DEGREE = 4


def near_twins(table: RankingTable, sources: Indices) -> dict[int, int]:
    """Map each candidate to the first other source that has twins of its features."""
    features = table.features - table.features.mean(axis=1, keepdims=True)
    features /= np.linalg.norm(features, axis=1, keepdims=True)
    twins: dict[int, int] = {}
    for source in sources.tolist():
        correlations = features @ features[table.owners == source].T
        is_covered = (np.abs(correlations) > _TWIN_CORRELATION).any(axis=1)
        for candidate in _covered(table.owners, is_covered, source):
            twins.setdefault(candidate, source)
    return twins


def bands(table: RankingTable, sources: Indices) -> dict[int, int]:
    """Map each candidate that cuts a number into bands to that number's candidate."""
    ordered = np.sort(table.features, axis=1)
    n_values = 1 + np.count_nonzero(np.diff(ordered, axis=1), axis=1)
    n_others = np.count_nonzero(ordered != ordered[:, [ordered.shape[1] // 2]], axis=1)
    coarse = np.flatnonzero(
        (n_values <= _MOST_BANDS) & (n_others >= _BAND_ROWS * n_values)
    )
    features = table.features[coarse]
    made_from: dict[int, int] = {}
    for source in sources.tolist():
        for number in np.flatnonzero((table.owners == source) & table.is_rank):
            along = features[:, np.argsort(table.features[number], kind="stable")]
            # Bands change once each. The rows that lack the number may add a few more.
            n_changes = np.count_nonzero(np.diff(along, axis=1), axis=1)
            is_covered = np.zeros(len(n_values), dtype=bool)
            is_covered[coarse] = n_changes <= 2 * n_values[coarse]
            is_covered &= n_values < n_values[number]
            for candidate in _covered(table.owners, is_covered, source):
                made_from.setdefault(candidate, source)
    return made_from


def twins_last(table: RankingTable, order: Indices) -> Indices:
    """Move back each candidate whose features all have a near twin before it.

    Trees split on either twin at random, and so rank both high.
    """
    table = table.of(order)
    is_twin = np.abs(np.atleast_2d(np.corrcoef(table.features))) > _TWIN_CORRELATION
    is_covered = np.zeros(len(table.owners), dtype=bool)
    is_new = np.zeros(len(order), dtype=bool)
    for place, candidate in enumerate(order):
        if not is_covered[table.owners == candidate].all():
            is_new[place] = True
            is_covered |= is_twin[table.owners == candidate].any(axis=0)
    return np.append(order[is_new], order[~is_new])


def bands_last(table: RankingTable, order: Indices, n_forced: int) -> Indices:
    """Move back the bands of a number, and give the number the better of both places.

    Bands look good to a ranking, as they cannot overfit, but the number is then needed
    too. They keep their place if y really jumps at their edges.
    """
    table, places = table.of(order), order.tolist()
    for band, source in bands(table, order).items():
        if band >= n_forced and not _adds_to(table, band, source):
            first = min(places.index(band), places.index(source))
            places.remove(band)
            places.remove(source)
            places.insert(first, source)
            places.append(band)
    return np.array(places, dtype=np.intp)


def _covered(owners: Indices, is_covered: NDArray[np.bool_], source: int) -> list[int]:
    """Return the candidates, other than the source, whose features are all covered."""
    candidates = set(owners[is_covered].tolist()) - set(owners[~is_covered].tolist())
    return sorted(candidates - {source})


def _adds_to(table: RankingTable, band: int, source: int) -> bool:
    """Tell whether bands explain more than a smooth curve of their source, by BIC."""
    numbers = 2 * table.features[table.owners == source].astype(np.float64) - 1
    smooth = np.vstack([numbers**power for power in range(_DEGREE + 1)])
    both = np.vstack([smooth, table.features[table.owners == band]])
    before, rank_before = _unexplained(table, smooth)
    after, rank_after = _unexplained(table, both)
    n_rows = 1 / (table.weights**2 / table.observations).sum()
    penalty = (rank_after - rank_before) * np.log(n_rows) / n_rows
    return bool(before - after > penalty * after + 1e-12)


def _unexplained(table: RankingTable, features: Floats) -> tuple[float, int]:
    """Return the squared error of a least-squares fit, and the rank of its features."""
    roots = np.sqrt(table.weights)[:, None]
    design, outputs = roots * features.T, roots * table.outputs
    coefficients, _, rank, _ = np.linalg.lstsq(design, outputs, rcond=1e-6)
    return float(((outputs - design @ coefficients) ** 2).sum()), int(rank)
