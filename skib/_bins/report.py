"""A column's bins in words and in tables."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skib._bins.binned import BinnedColumn, Kind, Slots
from skib._bins.monitoring import BinCounts, training_tally
from skib._encoding.names import group_name
from skib._utils.information import Floats, normalize

# A label lists this many levels of a group. The summary's "levels" has them all.
_LEVELS_SHOWN = 5
# The label of the values that are in no bin, as training had none like them.
UNSEEN = "unseen"


class Contents(NamedTuple):
    """What a bin holds.

    Attributes
    ----------
    bounds : tuple or None
        The two ends of an interval. An end is None if it is open.
    levels : list
        The levels of a group, commonest first, or those of a run in their order.
    extras : list
        Special values and, as NaN, missing ones.
    """

    bounds: tuple[Any, Any] | None
    levels: list[Any]
    extras: list[Any]

    @property
    def values(self) -> list[Any]:
        """The levels, and then the extras."""
        return [*self.levels, *self.extras]


def cuts_of(binned: BinnedColumn) -> NDArray[Any] | None:
    """Return the cuts as numbers, dates or durations, or None for levels."""
    slots = binned.slots
    return typed_cuts(slots.cuts, slots.kind) if slots.n_intervals else None


def typed_cuts(cuts: Floats, kind: Kind) -> NDArray[Any]:
    """Return stored cuts as the numbers, dates or durations that they stand for."""
    if kind == "number":
        return cuts.copy()
    # Times are stored as seconds. They get a finer unit only if a cut needs one.
    whole = np.floor(cuts)
    times = whole.astype(np.int64).astype("M8[s]" if kind == "date" else "m8[s]")
    if (cuts == whole).all():
        return times
    # A float holds today's date to a microsecond.
    per_second, unit = (1e6, "m8[us]") if kind == "date" else (1e9, "m8[ns]")
    return times + np.rint((cuts - whole) * per_second).astype(np.int64).astype(unit)


def interval_ends(slots: Slots) -> list[Any]:
    """Return the ends, where interval t runs from t to t + 1. None is an open end."""
    return [None, *pd.Index(typed_cuts(slots.cuts, slots.kind)), None]


def contents_of(binned: BinnedColumn) -> list[Contents]:
    """List what each bin holds."""
    slots = binned.slots
    ends = interval_ends(slots) if slots.n_intervals else []
    # A column with no numbers at all has the slot of an interval, but no bin for it.
    n_intervals = min(slots.n_intervals, binned.n_ordinary)
    result = [
        Contents((ends[at], ends[at + 1]) if at < n_intervals else None, [], [])
        for at in range(binned.n_bins)
    ]
    # After the intervals, the slots hold levels, special values and missing, in order.
    values = [*slots.values, np.nan]
    bins = binned.bins[slots.n_intervals : slots.missing + 1].tolist()
    n_levels = len(slots.values) - slots.n_special
    order = np.arange(len(values))
    if slots.kind == "categorical":
        order[:n_levels] = np.argsort(-binned.sizes[:n_levels], kind="stable")
    for at in order.tolist():
        if bins[at] == binned.n_bins:
            continue  # Training had none of these, so they are in no bin.
        if at < n_levels:
            result[bins[at]].levels.append(values[at])
        else:
            result[bins[at]].extras.append(values[at])
    return result


def groups_of(binned: BinnedColumn) -> list[list[Any]] | None:
    """Return the levels in each bin, or None for a column of numbers or times."""
    if binned.slots.n_intervals:
        return None
    return [contents.values for contents in contents_of(binned)]


def bin_labels(binned: BinnedColumn) -> list[str]:
    """Describe each bin."""
    return [label_of(contents, binned.slots.kind) for contents in contents_of(binned)]


def label_of(contents: Contents, kind: Kind) -> str:
    """Describe a bin, as in "[30, 45)", "B to D", "own, rent" or "missing"."""
    bounds, levels, extras = contents
    parts = list(map(_written, levels[:_LEVELS_SHOWN]))
    if bounds is not None:
        low, high = bounds
        start = "(-inf" if low is None else f"[{_written(low)}"
        parts = [f"{start}, {'inf' if high is None else _written(high)})"]
    elif kind == "ordered" and len(levels) > 2:
        parts = [f"{_written(levels[0])} to {_written(levels[-1])}"]
    elif len(levels) > _LEVELS_SHOWN:
        parts[-1] += f" and {len(levels) - _LEVELS_SHOWN:,} more"
    return ", ".join([*parts, *map(_written, extras)])


def bin_names(binned: BinnedColumn, feature: str) -> list[str]:
    """Name each bin's one-hot column, as in "age_30_to_45" or "age_missing"."""
    if binned.n_bins == 1:
        return [f"{feature}_all"]
    names = []
    for number, (bounds, levels, extras) in enumerate(contents_of(binned)):
        parts = list(map(_written, extras))
        if bounds is not None:
            parts.insert(0, _interval_name(*bounds))
        elif levels and binned.slots.kind == "ordered":
            # A run of one level names it once.
            ends = dict.fromkeys(map(_written, (levels[0], levels[-1])))
            parts.insert(0, "_to_".join(ends))
        elif levels:
            parts.insert(0, group_name("", number, levels).removeprefix("_"))
        names.append(f"{feature}_{'_or_'.join(parts)}")
    return names


def _interval_name(low: Any, high: Any) -> str:
    if low is None:
        return "any" if high is None else f"below_{_written(high)}"
    if high is None:
        return f"from_{_written(low)}"
    return f"{_written(low)}_to_{_written(high)}"


def _written(value: Any) -> str:
    # repr gives the shortest digits that read back as the same number.
    if isinstance(value, float):
        return "missing" if np.isnan(value) else repr(float(value)).removesuffix(".0")
    if isinstance(value, pd.Timedelta) and value < pd.Timedelta(0):
        # pandas would write minus one hour as "-1 days +23:00:00".
        return f"-{_written(-value)}"
    if isinstance(value, pd.Timestamp | pd.Timedelta):
        return str(value).removesuffix(" 00:00:00").removeprefix("0 days ")
    # Quotes tell a level that reads "missing" from the missing values.
    return "'missing'" if str(value) == "missing" else str(value)


def rates_of(binned: BinnedColumn, classes: NDArray[Any]) -> dict[str, Floats]:
    """Return the target rate of each bin, by the name of its column in a summary."""
    rates = _rates(training_tally(binned), classes)
    return {name: by_bin[:-1] for name, by_bin in rates.items()}


def _rates(tally: BinCounts, classes: NDArray[Any]) -> dict[str, Floats]:
    if tally.counts is None:
        return {}
    if tally.means is not None:
        return {"y_mean": tally.means}
    # An empty bin has no rate.
    shares = np.where(tally.sizes > 0, normalize(tally.counts).T, np.nan)
    if len(classes) == 2:
        return {"target_rate": shares[1]}
    return {f"P({label})": share for label, share in zip(classes, shares, strict=True)}


def summary_of(
    binned: BinnedColumn, feature: str, classes: NDArray[Any], tally: BinCounts
) -> pd.DataFrame:
    """Return a frame with a row per bin, and one for any samples that are in none."""
    contents = [*contents_of(binned), Contents(None, [], [])]
    lows, highs = zip(*(_ends(held.bounds) for held in contents), strict=True)
    woe = binned.woe.T
    names = ["woe"] if len(woe) == 1 else [f"woe({label})" for label in classes]
    columns: dict[str, Any] = {
        "bin": np.append(np.arange(binned.n_bins), -1),
        "label": [*bin_labels(binned), UNSEEN],
        "size": tally.sizes,
        "share": normalize(tally.sizes),
        **_rates(tally, classes),
        **dict(zip(names, woe, strict=True)),
        "low": lows,
        "high": highs,
        "levels": [held.values for held in contents],
    }
    n_rows = binned.n_bins + int(tally.sizes[-1] > 0)
    # Cutting the lists first keeps the unused last row from changing a dtype.
    return pd.DataFrame(
        {"feature": feature} | {name: cells[:n_rows] for name, cells in columns.items()}
    )


def _ends(bounds: tuple[Any, Any] | None) -> tuple[Any, Any]:
    if bounds is None:
        return np.nan, np.nan
    low, high = bounds
    return -np.inf if low is None else low, np.inf if high is None else high


def information_value(binned: BinnedColumn) -> float:
    """Return the sum over bins of (P(t|1) - P(t|0)) times the weight of evidence."""
    # P(t|0) and P(t|1), each of shape (n_bins,).
    first, second = normalize(binned.counts.T)
    return float((second - first) @ binned.woe[:-1, 0])
