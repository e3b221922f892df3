"""A random sample of a table, stratified by class.

The sample is made of *units*, which are rows, or the user's groups of rows. Each unit
gets a *draw* from 0 to 1 by a seeded hash, so the order of a file plays no part. Its
*stratum* is the rarest class among its rows, and each stratum gives the units with the
lowest draws. The engine returns a few more than enough, and the rest is done here.
"""

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from skib._utils.information import Floats
from skib.lazy._engines.base import Frame
from skib.lazy._survey import Survey, changed_frame
from skib.lazy._table import LazyTable

# Where weights can restore the prior, a class gets at least this share of what an even
# split of the sample would give it. Of two classes, one under 10% then gets more rows.
_LEAST_OF_EVEN_SHARE = 0.2
# The engine returns this many standard deviations more units than a stratum needs.
_MARGIN = 6
# Strata whose chances differ by less than this factor share one test in the query.
_ALIKE = 1.1
# Whole groups may make the sample larger than `max_rows`, up to this factor.
_MOST_EXCESS = 3
# A class may be off its share of the sample by this part of it, and need no weights.
_SHARE_SLACK = 0.02


def draw_rows(
    table: LazyTable, survey: Survey, size: int, seed: int, *, may_weigh: bool
) -> pd.DataFrame:
    """Return about `size` rows of the table, in its order.

    With `may_weigh`, rare classes get more rows, and a column "weight" undoes that.
    """
    rows = table.engine.with_row_numbers(table.present, "position")
    rows = rows.with_columns(stratum=survey.class_numbers())
    draw = _draw_rows if table.group_name is None else _draw_groups
    sample, strata = draw(table, rows, survey, size, seed, may_weigh)
    if len(sample) < min(size, survey.n_present) / 2 and table.group_name is None:
        raise changed_frame()
    if strata["is_raised"].any() or (may_weigh and _shifts_prior(sample, survey)):
        sample = sample.assign(weight=_restoring_weights(sample, strata, survey))
    return sample.sort_values("position", ignore_index=True)


def _draw_rows(
    table: LazyTable, rows: Frame, survey: Survey, size: int, seed: int, may_weigh: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    sizes = [survey.n_present] if survey.classes is None else survey.classes["rows"]
    strata = _with_quotas(
        pd.DataFrame({"rows": sizes, "units": sizes}), size, may_weigh
    )
    rows = table.engine.with_draws(rows, "draw", ["position"], seed)
    drawn = table.engine.collect(rows.filter(_is_below(_ample_chances(strata))))
    return drawn[_fill_quotas(drawn.assign(rows=1), strata)], strata


def _draw_groups(
    table: LazyTable, rows: Frame, survey: Survey, size: int, seed: int, may_weigh: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    engine = table.engine
    labels = table.without_inputs().present.with_columns(stratum=survey.class_numbers())
    # The classes are numbered from the rarest up.
    of_unit = {"stratum": ("stratum", "min"), "rows": ("stratum", "size")}
    units = engine.group(labels, ["unit"], of_unit)
    units = engine.with_draws(units, "draw", ["unit"], seed)
    of_stratum = {"rows": ("rows", "sum"), "units": ("rows", "size")}
    totals = engine.group(units, ["stratum"], of_stratum)
    strata = engine.collect(totals).set_index("stratum").sort_index().astype(int)
    strata = _with_quotas(strata, size, may_weigh)
    # The groups are chosen by their sizes alone, before any of their rows is fetched.
    drawn = engine.collect(units.filter(_is_below(_ample_chances(strata))))
    chosen = drawn[_fill_quotas(drawn, strata)]
    if (n_rows := int(chosen["rows"].sum())) > _MOST_EXCESS * size:
        raise ValueError(
            f"The groups {table.group_name!r} are too large for max_rows={size:,}: a "
            f"sample of {len(chosen):,} whole groups has {n_rows:,} rows. Raise "
            "max_rows, or pass smaller groups."
        )
    last_draws = chosen.groupby("stratum")["draw"].max()
    fetched = units.filter(_is_below(last_draws)).drop("rows")
    sample = engine.collect(rows.drop("stratum").join(fetched, on="unit"))
    return sample[sample["draw"] <= sample["stratum"].map(last_draws)], strata


def _with_quotas(strata: pd.DataFrame, size: int, may_weigh: bool) -> pd.DataFrame:
    """Add to each stratum the rows that it should give, and the least units."""
    rows = strata["rows"].to_numpy(float)
    shares = rows * min(1, size / rows.sum())
    least = np.minimum(rows, may_weigh * _LEAST_OF_EVEN_SHARE * size / len(rows))
    is_raised = shares < least
    if is_raised.any():
        # The other strata share what is left.
        room = (size - least[is_raised].sum()) / rows[~is_raised].sum()
        shares = np.maximum(least, rows * room)
    # Folds need two units of a class. Without weights, a second could shift the prior.
    least_units = 2 if may_weigh or len(rows) == 1 else 1
    return strata.assign(quota=shares, is_raised=is_raised, least_units=least_units)


def _ample_chances(strata: pd.DataFrame) -> pd.Series:
    """Return, by stratum, a draw that is all but sure to have enough units below it."""
    needed = strata["units"] * strata["quota"] / strata["rows"] + strata["least_units"]
    return (needed + _MARGIN * (np.sqrt(needed) + _MARGIN)) / strata["units"]


def _is_below(limits: pd.Series) -> nw.Expr:
    """Test each draw against a limit that is its stratum's, or up to twice that."""
    lowest = _ALIKE * limits.min()
    # Rounding the limits up keeps the query short, however many strata there are.
    rounded = lowest * 2 ** np.ceil(np.log2(np.maximum(limits / lowest, 1)))
    tests = [
        nw.col("stratum").is_in(alike.index.tolist()) & (nw.col("draw") <= alike.max())
        for _, alike in limits.groupby(rounded)
    ]
    return nw.any_horizontal(*tests, ignore_nulls=True)


def _fill_quotas(units: pd.DataFrame, strata: pd.DataFrame) -> pd.Series:
    """Mark the units with the lowest draws, as many as come nearest to each quota."""
    units = units[["stratum", "rows", "draw"]].sort_values("draw", kind="stable")
    by_stratum = units.groupby("stratum")
    middles = by_stratum["rows"].cumsum() - units["rows"] / 2
    is_chosen = middles <= units["stratum"].map(strata["quota"])
    is_chosen |= by_stratum.cumcount() < units["stratum"].map(strata["least_units"])
    return is_chosen.sort_index()


def _shifts_prior(sample: pd.DataFrame, survey: Survey) -> bool:
    """Tell whether some class is off its share, as a few large groups can leave it."""
    if survey.classes is None:
        return False
    labels = pd.Index(survey.classes["y"]).get_indexer(sample["y"])
    expected = survey.classes["rows"].to_numpy(float) * len(sample) / survey.n_present
    gaps = np.abs(np.bincount(labels, minlength=len(expected)) - expected)
    return bool((gaps > np.maximum(_SHARE_SLACK * expected, 1)).any())


def _restoring_weights(
    sample: pd.DataFrame, strata: pd.DataFrame, survey: Survey
) -> Floats:
    """Return weights that give each class its share of the whole table."""
    assert survey.classes is not None
    given = sample["weight"] if "weight" in sample else pd.Series(1.0, sample.index)
    # A row stands for those of its stratum that were not drawn.
    stratum = sample["stratum"]
    weights = given * stratum.map(strata["rows"] / stratum.value_counts())
    # Groups mix the classes, whose totals are then only about right.
    labels = pd.Index(survey.classes["y"]).get_indexer(sample["y"])
    totals = survey.classes["weight"].to_numpy(float)
    weights *= totals[labels] / np.bincount(labels, weights)[labels]
    # A model must not take the sample for more evidence than it is.
    return (weights * given.sum() / weights.sum()).to_numpy()
