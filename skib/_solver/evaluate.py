"""Score an encoder that came from elsewhere."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from skib._utils.checks import check_choice
from skib._utils.information import (
    Floats,
    allow_underflow,
    mutual_information,
    nats_per,
    normalize,
    one_hot,
)
from skib._utils.joint import check_encoder_size, check_joint
from skib.result import Solution, make_solution, row_labels, with_labels

# Wide enough for memberships that were computed in float32.
_SUM_TOLERANCE = 1e-5


@allow_underflow()
def evaluate(
    joint: Any, encoder: Any, *, unit: Literal["nat", "bit"] = "nat"
) -> Solution:
    """Measure the rate I(X;T) and the relevance I(T;Y) of any encoder.

    Pass the result to `certify` to learn how far it is from optimal, or to
    `CurveDisplay.from_joint` to draw it against the curve.

    Parameters
    ----------
    joint : array-like, DataFrame or sparse matrix of shape (n_rows, n_labels)
        Counts or probabilities, with X in rows and Y in columns. Not modified.
    encoder : array-like of shape (n_rows, n_clusters) or (n_rows,), or dict
        P(T|X), whose rows sum to 1, or the cluster label of each row. A dict, a
        Series or a pandas frame is matched to the row labels of `joint`, if both
        have labels. Anything else is matched by position.
    unit : {"nat", "bit"}, default="nat"
        The unit of the results.

    Returns
    -------
    Solution
        With the clusters as given, or one per label in sorted order. A cluster that
        no row uses has P(Y) as its decoder.

    Raises
    ------
    ValueError
        If the table or the encoder is not valid, or their rows do not match.

    See Also
    --------
    certify : Bound the distance from a solution to the optimum.
    CurveDisplay : Draw encoders against the curve.

    References
    ----------
    N. Tishby, F. C. Pereira and W. Bialek, "The Information Bottleneck Method",
    Proc. 37th Allerton Conference, 1999.

    Examples
    --------
    >>> import skib
    >>> joint = [[9, 1], [7, 3], [3, 7], [1, 9]]
    >>> naming = skib.evaluate(joint, ["hot", "mild", "mild", "cold"], unit="bit")
    >>> round(naming.rate, 4), round(naming.relevance, 4)
    (1.5, 0.2655)
    >>> round(skib.certify(joint, naming).gap, 2)
    0.6
    """
    check_choice("unit", unit, ("nat", "bit"))
    checked = check_joint(joint)
    mass = row_masses(joint)
    index = row_labels(joint)
    encoder = _align(encoder, index, len(mass))
    memberships, clusters = _read_encoder(encoder, len(mass))
    _check_memberships(memberships, checked.rows >= 0)
    memberships = normalize(memberships)
    # Equal rows may have unequal memberships. Their mean keeps the same relevance,
    # but at a lower rate, so the rate is measured on the caller's own rows.
    pairs = mass[:, None] * memberships
    merged = normalize(checked.merge_rows(pairs))
    solution = make_solution(checked, merged, slope=math.nan, unit=unit)
    memberships[~memberships.any(axis=1)] = solution.marginal
    used = solution.marginal[:, None] > 0
    rate = mutual_information(pairs) / nats_per(unit)
    solution = replace(
        solution,
        rate=rate,
        encoder=memberships,
        decoder=np.where(used, solution.decoder, checked.merged.prior),
        history=np.array([rate]),
    )
    return with_labels(solution, index, clusters)


def row_masses(joint: Any) -> Floats:
    """Return P(x) for each row of a valid table, with no rows merged."""
    if sparse.issparse(joint):
        table = sparse.csr_array(joint, dtype=np.float64, copy=True)
        table.data /= table.data.max()
    else:
        table = np.array(joint, dtype=np.float64)
        table /= table.max()
    return normalize(table.sum(axis=1))


def _align(encoder: Any, index: pd.Index | None, n_rows: int) -> Any:
    """Put the rows of a labelled encoder in the order of the table's."""
    by_label = isinstance(encoder, Mapping)
    if by_label:
        keys = pd.Index(list(encoder), tupleize_cols=False)
        encoder = pd.Series(list(encoder.values()), keys)
        index = pd.RangeIndex(n_rows) if index is None else index
    given = row_labels(encoder)
    if index is None or given is None or given.equals(index):
        return encoder
    if given.is_unique:
        places = given.to_flat_index().get_indexer(index.to_flat_index())
        if (places >= 0).all():
            return encoder.iloc[places]
        fault = f"lacks the row {index[places < 0].tolist()[0]!r}"
    else:
        fault = f"repeats the row {given[given.duplicated()].tolist()[0]!r}"
    unlabelled = any(rows.equals(pd.RangeIndex(len(rows))) for rows in (given, index))
    if unlabelled and not by_label:
        return encoder
    raise ValueError(
        f"encoder {fault}. Give it each row label of joint once, or pass an array to "
        "match the rows by position."
    )


def _read_encoder(encoder: Any, n_rows: int) -> tuple[Floats, pd.Index | None]:
    """Return a dense array with a column per cluster, and the clusters' names."""
    names = encoder.columns if isinstance(encoder, pd.DataFrame) else None
    if sparse.issparse(encoder):
        _check_shape(encoder.shape, n_rows)
        encoder = encoder.toarray()
    try:
        # As objects, labels of mixed types are not all turned into text.
        listed = isinstance(encoder, list | tuple)
        values = np.asarray(encoder, dtype=object if listed else None)
        _check_shape(values.shape, n_rows)
        if values.ndim == 1:
            return _read_labels(values)
    except TypeError as error:
        raise ValueError(
            "encoder must be a rectangular table of numbers, or a hashable label for "
            f"each row ({error})."
        ) from error
    try:
        casting: Literal["unsafe", "same_kind"]
        casting = "unsafe" if values.dtype == object else "same_kind"
        return values.astype(np.float64, casting=casting), names
    except (TypeError, ValueError) as error:
        raise ValueError(
            "A 2-D encoder must hold real numbers, with none missing. Pass labels as "
            "a 1-D array or a Series."
        ) from error


def _check_shape(shape: tuple[int, ...], n_rows: int) -> None:
    if len(shape) not in (1, 2) or shape[0] != n_rows or 0 in shape:
        raise ValueError(
            f"encoder has shape {shape}, but joint has {n_rows} rows. Pass P(T|X) with "
            "X in rows and the clusters in columns, or one label per row."
        )
    check_encoder_size(n_rows, math.prod(shape[1:]), "Merge rare clusters.")


def _read_labels(labels: NDArray[np.generic]) -> tuple[Floats, pd.Index]:
    codes, levels = pd.factorize(labels)
    if (codes < 0).any():
        raise ValueError(
            "encoder holds NaN or other missing labels. Give those rows a label of "
            "their own."
        )
    names = pd.Index(list(levels), tupleize_cols=False)
    shares = names.dtype.kind == "f" and names.min() >= 0 and names.max() <= 1
    if shares and not names.isin([0, 1]).all():
        raise ValueError(
            "A 1-D encoder holds labels, but these look like probabilities. Pass a "
            "column per cluster, as in np.column_stack([p, 1 - p])."
        )
    _check_shape((len(codes), len(names)), len(codes))
    try:
        order = names.argsort()
    except TypeError:
        order = np.arange(len(names))
    return one_hot(np.argsort(order)[codes], len(names)), names[order]


def _check_memberships(memberships: Floats, occurs: NDArray[np.bool_]) -> None:
    if not np.isfinite(memberships).all() or (memberships < 0).any():
        raise ValueError(
            "encoder holds negative, NaN or infinite values. Pass the probabilities "
            "P(T|X)."
        )
    totals = memberships.sum(axis=1)
    wrong = np.flatnonzero(occurs & (np.abs(totals - 1) > _SUM_TOLERANCE))
    if len(wrong):
        raise ValueError(
            f"Each row of encoder must sum to 1, but row {wrong[0]} sums to "
            f"{totals[wrong[0]]:.6g}. Divide each row by its sum, or pass labels as a "
            "1-D array."
        )
