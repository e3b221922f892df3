"""The parts of `summary` that several transformers share."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skib._data.target_bins import quantiles_in
from skib._utils.checks import check_feature
from skib._utils.columns import is_integer
from skib._utils.information import Floats, normalize


def describe_target(
    sums: Floats, classes: NDArray[Any], edges: Floats | None
) -> pd.DataFrame:
    """Return what each cluster says about y, given its weight of each label.

    `edges` are those of the bins of a continuous y, and None for classes.
    """
    shares = normalize(sums)
    if edges is None:
        return pd.DataFrame(shares, columns=[f"P({label})" for label in classes])
    means = np.where(shares.any(axis=1), shares @ classes, np.nan)
    low, high = quantiles_in(shares, edges, [0.1, 0.9]).T
    return pd.DataFrame({"y_mean": means, "y_low": low, "y_high": high})


def rows_of_output(summary: pd.DataFrame, feature: Any) -> pd.DataFrame:
    """Return all of a summary with a row per output column, or the row of one."""
    check_feature(feature)
    if feature is None:
        return summary
    names = list(summary["name"])
    if isinstance(feature, str):
        is_chosen = summary["name"] == feature
    else:
        is_chosen = summary.index == (feature if is_integer(feature) else -1)
    if not is_chosen.any():
        raise ValueError(
            f"feature={feature!r} is no output column. Each output is made from all of "
            f"X, so pass None, a position below {len(names)}, or an output's name such "
            f"as {names[0]!r}."
        )
    return summary[is_chosen].reset_index(drop=True)
