"""Choose how an estimator learns from a table: whole, from counts or from a sample."""

from typing import Any

from sklearn.base import clone, is_regressor

from skib._utils.checks import draw_seed
from skib.category import CategoryBottleneck
from skib.column import ColumnBottleneck
from skib.lazy._counted_bins import fit_bins
from skib.lazy._counted_groups import fit_groups
from skib.lazy._sample import draw_rows
from skib.lazy._steps import fit_rows, takes_weights
from skib.lazy._survey import changed_frame, survey_table
from skib.lazy._table import LazyTable


def fit_lazy_table(estimator: Any, table: LazyTable, max_rows: int) -> Any:
    """Return a fitted clone of the estimator."""
    if isinstance(estimator, type) or not hasattr(estimator, "fit"):
        raise TypeError(
            "estimator must be an instance with a fit method, such as "
            f"ColumnBottleneck(); got {estimator!r}."
        )
    estimator = clone(estimator)
    survey = survey_table(table, _target_type(estimator))
    if survey.n_rows <= max_rows:
        rows = table.engine.collect(table.frame)
        if len(rows) != survey.n_rows:
            raise changed_frame()
    elif isinstance(estimator, CategoryBottleneck):
        return fit_groups(estimator, table, survey)
    elif isinstance(estimator, ColumnBottleneck):
        return fit_bins(estimator, table, survey)
    else:
        seed, may_weigh = _seed(estimator), takes_weights(estimator)
        rows = draw_rows(table, survey, max_rows, seed, may_weigh=may_weigh)
    weights = rows["weight"].to_numpy(float) if "weight" in rows else None
    groups = rows["unit"].to_numpy() if "unit" in rows else None
    return fit_rows(estimator, table.X(rows), table.y(rows), weights, groups)


def _settings(estimator: Any, parameter: str) -> list[Any]:
    """Return the values of a parameter, in the estimator and in all its parts."""
    pairs = estimator.get_params().items()
    return [value for name, value in pairs if name.rpartition("__")[2] == parameter]


def _target_type(estimator: Any) -> str:
    """Return what the estimator will take y for: a value of `target_type`."""
    if is_regressor(estimator):
        return "continuous"
    for value in _settings(estimator, "target_type"):
        if isinstance(value, str) and value != "auto":
            return value
    return "auto"


def _seed(estimator: Any) -> int:
    given = (seed for seed in _settings(estimator, "random_state") if seed is not None)
    return draw_seed(next(given, 0))
