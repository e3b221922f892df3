"""The two public functions. The modules behind them need PyArrow, so load on use."""

from collections.abc import Sequence
from typing import Any, Literal, TypeVar

from skib._utils.checks import check_choice, check_count
from skib.lazy._engines import engine_of

Estimator = TypeVar("Estimator")
Frame = TypeVar("Frame")


def fit(
    estimator: Estimator,
    frame: Any,
    target: str | Sequence[str],
    *,
    columns: Sequence[str] | None = None,
    sample_weight: str | None = None,
    groups: str | None = None,
    max_rows: int = 500_000,
) -> Estimator:
    """Fit an estimator to a table that need not fit in memory.

    `CategoryBottleneck` and `ColumnBottleneck` learn from counts of every row. Any
    other estimator, and any pipeline, is fitted to a random sample that keeps every
    class and keeps groups whole. The estimator's `random_state` seeds the sample, and
    None counts as 0.

    If every step takes `sample_weight`, rare classes get more than their share of the
    sample, and weights restore the prior. Otherwise each class gets just its share.

    Parameters
    ----------
    estimator : estimator
        A transformer of skib, a pipeline, or another estimator. It is not changed.
    frame : Polars LazyFrame, DuckDB relation, Dask frame or PySpark frame
        The table. It is read a few times, and must give the same rows each time.
    target : str or list of str
        The column of classes or numbers. `EmbeddingBottleneck` takes several.
    columns : list of str, default=None
        The columns of X. None takes all that no other argument names.
    sample_weight : str, default=None
        The column of what each row counts for.
    groups : str, default=None
        The column whose equal values keep rows together, in the sample and the folds.
    max_rows : int, default=500_000
        About how many rows a sample has. A table that has no more is used whole.

    Returns
    -------
    estimator
        A fitted clone, like one that was fitted to a pandas frame.

    See Also
    --------
    transform : Applies the fitted estimator to such a table.

    Examples
    --------
    >>> import polars as pl
    >>> from skib import CategoryBottleneck, lazy
    >>> pets = {"pet": ["cat", "hen", "dog", "duck"] * 10, "has_fur": [1, 0] * 20}
    >>> lazy.fit(CategoryBottleneck(), pl.LazyFrame(pets), "has_fur").groups_
    [[['duck', 'hen'], ['cat', 'dog']]]
    """
    check_count("max_rows", max_rows)
    engine = engine_of(frame)
    from skib.lazy._fit import fit_lazy_table
    from skib.lazy._table import open_table

    table = open_table(engine, target, columns, sample_weight, groups)
    return fit_lazy_table(estimator, table, int(max_rows))


def transform(
    fitted: Any,
    frame: Frame,
    *,
    keep: Sequence[str] = (),
    method: Literal["transform", "predict", "predict_proba"] = "transform",
) -> Frame:
    """Apply a fitted estimator to each batch of a table, once the result is asked for.

    The values are those of the estimator's own method. So the rows that it was fitted
    to are not encoded out of fold, as they are by `fit_transform`: train the next step
    on other rows.

    Parameters
    ----------
    fitted : estimator
        A fitted transformer or pipeline, from `fit` or from its own `fit` method.
    frame : Polars LazyFrame, DuckDB relation, Dask frame or PySpark frame
        The table. The estimator's columns are found by name, and others are ignored.
        If it was fitted without names, it gets the columns that are not in `keep`.
    keep : list of str, default=()
        Columns to pass on unchanged, such as an ID or the target.
    method : {"transform", "predict", "predict_proba"}, default="transform"
        What to call on each batch.

    Returns
    -------
    frame
        A lazy frame of the same kind, with the columns of `keep` and then the results.
        Features are named by `get_feature_names_out`, a prediction is "prediction",
        and probabilities are "probability_<class>". Sparse features become dense.

    See Also
    --------
    fit : Fits an estimator to such a table.

    Examples
    --------
    >>> import polars as pl
    >>> from skib import CategoryBottleneck, lazy
    >>> pets = pl.LazyFrame({"pet": ["cat", "hen"] * 20, "has_fur": [1, 0] * 20})
    >>> grouper = lazy.fit(CategoryBottleneck(output="ordinal"), pets, "has_fur")
    >>> lazy.transform(grouper, pets, keep=["has_fur"]).head(2).collect().to_dicts()
    [{'has_fur': 1, 'pet': 1}, {'has_fur': 0, 'pet': 0}]
    """
    check_choice("method", method, ("transform", "predict", "predict_proba"))
    engine = engine_of(frame)
    from skib.lazy._transform import transform_table

    return transform_table(fitted, engine, keep, method)
