"""Say why each column was chosen or left out."""

from collections.abc import Sequence

from skib._selection.candidates import Candidates
from skib._selection.curve import RankingCurve
from skib._selection.table import RankingTable
from skib._selection.twins import bands, near_twins
from skib._utils.information import Indices

# Twins and bands are looked for only of so many of the chosen candidates.
_MOST_SOURCES = 64


def explain(
    candidates: Candidates,
    order: Indices,
    size: int,
    curve: RankingCurve,
    table: RankingTable,
    names: Sequence[str],
) -> list[str]:
    """Return a reason for each column of X, when the first `size` of `order` stay."""
    sources = order[:size][:_MOST_SOURCES]
    twins, made_from = near_twins(table, sources), bands(table, sources)
    limit = candidates.within_limit(order)[1]
    n_useful = n_plausible = 0
    if is_informative := curve.is_informative():
        n_useful, n_plausible = curve.last_useful_size(), curve.plausible_sizes()[1]

    def name_of(candidate: int) -> str:
        return ", ".join(names[column] for column in candidates.columns[candidate])

    def reason_of(place: int, candidate: int) -> str:
        if candidate < candidates.n_forced:
            return "kept on request"
        if place < size:
            return "chosen" if is_informative else "chosen, but may be noise"
        if candidate in twins:
            return f"a near twin of {name_of(twins[candidate])}"
        if candidate in made_from:
            return f"made from {name_of(made_from[candidate])}"
        if limit <= place < n_useful:
            return "over max_features"
        if place < n_plausible:
            return "too close to call"
        return "not needed for I" if place < n_useful else "adds nothing"

    reasons = dict(candidates.set_aside)
    for place, candidate in enumerate(order.tolist()):
        members = candidates.columns[candidate].tolist()
        reasons |= dict.fromkeys(members, reason_of(place, candidate))
    return [reasons[column] for column in range(len(names))]
