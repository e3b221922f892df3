"""Turn a logistic regression on bins or groups into a table of points."""

import math
from numbers import Real
from typing import Any

import pandas as pd

from skib._bins.report import Contents, bin_labels, label_of
from skib.category import CategoryBottleneck
from skib.column import ColumnBottleneck
from skib.export._pipeline import additive_model, steps_of


def to_scorecard(
    pipeline: Any, *, points: float = 600, odds: float = 50, pdo: float = 20
) -> pd.DataFrame:
    """Return the points of each bin. Those of a row's bins add up to its score.

    If the pipeline gives ``classes_[1]`` the probability p, the score is::

        points + pdo * log2((1 - p) / p / odds)

    So a higher score means that ``classes_[1]``, such as a default, is less likely.
    Classes are sorted, so for the labels "bad" and "good", fit on ``y == "bad"``. The
    intercept is shared evenly among the columns, and nothing is rounded.

    Parameters
    ----------
    pipeline : Pipeline
        A fitted `ColumnBottleneck` or `CategoryBottleneck`, then at most one
        `StandardScaler`, and last a logistic regression of two classes.
    points : float, default=600
        The score at which the odds are `odds`.
    odds : float, default=50
        Odds against ``classes_[1]``: 50 is one such row for 50 of the other class.
    pdo : float, default=20
        The points that double the odds.

    Returns
    -------
    DataFrame
        A row per bin or group, as in the transformer's `summary`, with "feature", "bin"
        (its ordinal code), "label" and "points". ``attrs["unseen_points"]`` maps each
        feature to the points of a value that is in no bin, such as a new level, or a
        missing value where training had none.

    Raises
    ------
    TypeError
        If the pipeline has other steps.
    ValueError
        If there are more than two classes, or the groups give memberships.

    See Also
    --------
    to_sql : Writes the same pipeline as one SELECT.
    skib.ColumnBottleneck : Cuts each column into bins or groups.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn.pipeline import make_pipeline
    >>> from skib import ColumnBottleneck
    >>> from skib.export import to_scorecard
    >>> loans = pd.DataFrame({"age": [22] * 500 + [47] * 510})
    >>> defaulted = [1] * 100 + [0] * 900 + [1] * 10
    >>> model = make_pipeline(ColumnBottleneck(), LogisticRegression())
    >>> to_scorecard(model.fit(loans, defaulted)).round(-1)[["label", "points"]]
            label  points
    0  (-inf, 30)   530.0
    1   [30, inf)   600.0
    """
    _check_scale(points, odds, pdo)
    model = additive_model(steps_of(pipeline))
    if not model.is_logistic:
        raise TypeError(
            "A scorecard scales log odds, so the last step must be a logistic "
            "regression. For a linear one, use to_sql."
        )
    # The score is points - per_log_odds * (log(odds) + intercept + the sum of terms).
    per_log_odds = pdo / math.log(2)
    base = points - per_log_odds * (math.log(odds) + model.intercept)
    base_per_column = base / len(model.columns)
    records, unseen_points = [], {}
    for position, column in enumerate(model.columns):
        row_points = base_per_column - per_log_odds * model.terms[position]
        for number, label in enumerate(_labels(model.transformer, position)):
            records.append((column.name, number, label, row_points[number]))
        # A column that is cut has its neutral output in the row after its bins.
        unseen_row = -1 if column.is_cut else column.other_rows[0]
        unseen_points[column.name] = float(row_points[unseen_row])
    card = pd.DataFrame(records, columns=["feature", "bin", "label", "points"])
    card.attrs["unseen_points"] = unseen_points
    return card


def _labels(
    transformer: ColumnBottleneck | CategoryBottleneck, position: int
) -> list[str]:
    """Describe the bins or groups of a column. They are the first rows of its table."""
    if isinstance(transformer, ColumnBottleneck):
        return bin_labels(transformer._columns[position])
    if transformer.output == "membership":
        raise ValueError(
            'With output="membership" the levels of one group differ in their points. '
            'Pass output="onehot", and fit again.'
        )
    return [
        label_of(Contents(None, levels, []), "categorical")
        for levels in transformer.groups_[position]
    ]


def _check_scale(points: float, odds: float, pdo: float) -> None:
    for name, value in ("points", points), ("odds", odds), ("pdo", pdo):
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if not (is_number and math.isfinite(value)):
            raise ValueError(f"{name} must be a finite number; got {value!r}.")
        if name != "points" and value <= 0:
            raise ValueError(f"{name} must be above 0; got {value!r}.")
