"""What the solvers return."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from skib._utils.information import (
    Floats,
    Indices,
    entropy,
    mutual_information,
    nats_per,
    normalize,
)
from skib._utils.joint import Joint

# A gap under this counts as optimal. It is ten times the gap that a proof aims for,
# `tuning.TIGHT`, and far under any difference that matters in practice.
_OPTIMAL_GAP = 1e-6


class _ReadOnlyArrays:
    """Keeps a frozen dataclass's arrays read-only, after unpickling too."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()


@dataclass(frozen=True, eq=False, repr=False)
class Solution(_ReadOnlyArrays):
    """An encoder P(T|X), with what it costs and what it keeps. It is immutable.

    Attributes
    ----------
    rate : float
        I(X;T) of `encoder`.
    relevance : float
        I(T;Y) of `encoder`.
    entropy : float
        H(T). It equals `rate` if the encoder is hard, and is above it otherwise.
    max_relevance : float
        I(X;Y).
    threshold : float
        The relevance that was asked for, or `relevance` if none was.
    slope : float
        dR/dI, the multiplier of the threshold. At I = I(X;Y), where most curves
        turn vertical, it is a finite slope that makes the encoder hard. It is
        infinite for `partition`, and NaN for `evaluate`, which solves nothing.
    encoder : ndarray of shape (n_rows, n_clusters)
        P(T|X), one row per input row. An empty row gets `marginal`, or from
        `partition` the group nearest P(Y).
    marginal : ndarray of shape (n_clusters,)
        P(T).
    decoder : ndarray of shape (n_clusters, n_labels)
        P(Y|T).
    converged : bool
        False if the solver ran out of iterations.
    history : ndarray of shape (n_iter,)
        For `solve` and `solve_curve`, the lowest upper bound on the rate that had
        been reached after each iteration, floored at the final bound. So it never
        rises, although the iterates' own bounds may when clusters are added. The
        entries may have been computed in single precision. With ``accelerate=False``
        they are the iterates' own bounds. Given a `rate`, the histories of all the
        thresholds that were tried follow one another. `blahut_arimoto` records its
        cost instead. A result that took no iteration holds only its `rate`.
    unit : {"nat", "bit"}
        The unit of every amount of information here.
    n_clusters : int
        The number of clusters.
    n_iter : int
        The number of iterations. An answer in closed form counts as one.

    See Also
    --------
    solve : Find the best soft encoder at one threshold.
    evaluate : Measure an encoder that came from elsewhere.
    certify : Bound the distance from a solution to the optimum.

    References
    ----------
    N. Tishby, F. C. Pereira and W. Bialek, "The Information Bottleneck Method",
    Proc. 37th Allerton Conference, 1999.

    Examples
    --------
    >>> import skib
    >>> solution = skib.solve([[40, 10], [10, 40]], 0.1)
    >>> solution.encoder.shape
    (2, 2)
    >>> solution
    Solution(rate=0.299833, relevance=0.1, max_relevance=0.192745, slope=3.30146,
             n_clusters=2, converged=True, unit='nat')
    """

    rate: float
    relevance: float
    max_relevance: float
    threshold: float
    slope: float
    encoder: Floats
    marginal: Floats
    decoder: Floats
    converged: bool
    history: Floats
    unit: Literal["nat", "bit"]

    # The pandas indexes of the encoder's rows and columns, which `with_labels` sets.
    _labels = (None, None)

    @property
    def entropy(self) -> float:
        """H(T), which equals `rate` if the encoder is hard, and is above it if not."""
        return entropy(self.marginal) / nats_per(self.unit)

    @property
    def n_clusters(self) -> int:
        """The number of clusters."""
        return len(self.marginal)

    @property
    def n_iter(self) -> int:
        """The number of iterations."""
        return len(self.history)

    def to_frame(self) -> pd.DataFrame:
        """Return a copy of the encoder, under the row labels of the table.

        Returns
        -------
        DataFrame
            P(T|X), with a column per cluster. The rows are numbered if the table
            was not a pandas frame. So are the columns, unless they had names in
            `evaluate`.

        Examples
        --------
        >>> import skib
        >>> joint = skib.contingency(["ash", "elm", "fir"], ["leaf", "leaf", "needle"])
        >>> skib.partition(joint, n_clusters=2).to_frame().shape
        (3, 2)
        """
        index, columns = map(_copy_of, self._labels)
        return pd.DataFrame(self.encoder, index, columns, copy=True)

    def __repr__(self) -> str:
        return (
            f"Solution(rate={self.rate:.6g}, relevance={self.relevance:.6g}, "
            f"max_relevance={self.max_relevance:.6g}, slope={self.slope:.6g},\n"
            f"         n_clusters={self.n_clusters}, converged={self.converged}, "
            f"unit={self.unit!r})"
        )


def make_solution(
    joint: Joint,
    encoder: Floats,
    *,
    slope: float,
    unit: str,
    threshold: float | None = None,
    history: Sequence[float] = (),
    converged: bool = True,
) -> Solution:
    """Measure an encoder of the merged rows. Its `encoder` keeps one row for each."""
    table = joint.merged
    scale = nats_per(unit)
    sums = encoder.T @ table.joint
    relevance = mutual_information(sums)
    rate = mutual_information(table.mass[:, None] * encoder)
    return Solution(
        rate=rate / scale,
        relevance=relevance / scale,
        max_relevance=table.information / scale,
        threshold=(relevance if threshold is None else threshold) / scale,
        slope=float(slope),
        encoder=encoder,
        marginal=sums.sum(axis=1),
        decoder=normalize(sums),
        converged=converged,
        history=np.array(history or [rate]) / scale,
        unit="bit" if unit == "bit" else "nat",
    )


def for_rows(solution: Solution, rows: Indices, table: Any = None) -> Solution:
    """Give the encoder one row per entry of `rows`. At -1 it is the marginal.

    The rows take the labels of the caller's `table`, if it has any.
    """
    encoder = solution.encoder[rows]
    encoder[rows < 0] = solution.marginal
    return with_labels(replace(solution, encoder=encoder), row_labels(table))


def row_labels(table: Any) -> pd.Index | None:
    """Return the index of a pandas table, and None for any other."""
    return table.index if isinstance(table, pd.DataFrame | pd.Series) else None


def with_labels(
    solution: Solution, rows: pd.Index | None, clusters: pd.Index | None = None
) -> Solution:
    """Name the rows and clusters of a solution that was just made, and return it."""
    if rows is not None or clusters is not None:
        vars(solution)["_labels"] = _copy_of(rows), _copy_of(clusters)
    return solution


def _copy_of(index: pd.Index | None) -> pd.Index | None:
    # The name of an index can be set in place, so none is shared with the caller.
    return None if index is None else index.copy()


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """Points on the curve R(I), in the order of their thresholds. It is immutable.

    Attributes
    ----------
    solutions : tuple of Solution
        The solution at each threshold.
    relevance, rate, slope, n_clusters : ndarray of shape (n_thresholds,)
        The attributes of the same name of `solutions`.

    See Also
    --------
    solve_curve : Solve at many thresholds.
    CurveDisplay : Draw the curve.

    References
    ----------
    N. Tishby, F. C. Pereira and W. Bialek, "The Information Bottleneck Method",
    Proc. 37th Allerton Conference, 1999.

    Examples
    --------
    >>> import skib
    >>> curve = skib.solve_curve(skib.datasets.block().joint, 3, unit="bit")
    >>> curve.to_frame().round(6)
       relevance  rate  slope  n_clusters
    0        0.0   0.0    1.0           1
    1        0.5   0.5    1.0           2
    2        1.0   1.0    1.0           2
    """

    solutions: tuple[Solution, ...]

    def _column(self, name: str) -> np.ndarray:
        column = np.array([getattr(solution, name) for solution in self.solutions])
        column.flags.writeable = False
        return column

    @property
    def relevance(self) -> Floats:
        """I(T;Y) at each threshold."""
        return self._column("relevance")

    @property
    def rate(self) -> Floats:
        """I(X;T) at each threshold."""
        return self._column("rate")

    @property
    def slope(self) -> Floats:
        """The slope dR/dI at each threshold."""
        return self._column("slope")

    @property
    def n_clusters(self) -> Indices:
        """The number of clusters at each threshold."""
        return self._column("n_clusters")

    def to_frame(self) -> pd.DataFrame:
        """Return the four arrays as the columns of a frame.

        Returns
        -------
        DataFrame
            One row per threshold.
        """
        names = ("relevance", "rate", "slope", "n_clusters")
        return pd.DataFrame({name: self._column(name) for name in names})

    def __len__(self) -> int:
        return len(self.solutions)

    def __repr__(self) -> str:
        return (
            f"Curve({len(self)} points, relevance {self.relevance.min():.6g} to "
            f"{self.relevance.max():.6g}, unit={self.solutions[0].unit!r})"
        )


@dataclass(frozen=True)
class Certificate:
    """How far a solution can be from the global optimum, in the solution's unit.

    Attributes
    ----------
    lower_bound : float
        A lower bound on R(I), with any number of clusters.
    gap : float
        The solution's rate minus `lower_bound`.
    proved : bool
        True if the bound is rigorous, False if it is an estimate. This is about
        the bound alone: a poor solution can have a proved bound.
    optimal : bool
        True if the solution is proved optimal: `proved`, with a `gap` under 1e-6.

    See Also
    --------
    certify : Bound the distance from a solution to the optimum.

    References
    ----------
    N. Tishby, F. C. Pereira and W. Bialek, "The Information Bottleneck Method",
    Proc. 37th Allerton Conference, 1999.

    Examples
    --------
    >>> import skib
    >>> joint = [[40, 10], [10, 40]]
    >>> certificate = skib.certify(joint, skib.solve(joint, 0.1))
    >>> certificate.optimal
    True
    >>> print(certificate)
    Optimal: the rate is within 1e-06 of a proved lower bound, 0.2998.
    """

    lower_bound: float
    gap: float
    proved: bool

    @property
    def optimal(self) -> bool:
        """Whether the bound is proved, and the gap is under 1e-6."""
        return bool(self.proved and self.gap < _OPTIMAL_GAP)

    def __repr__(self) -> str:
        kind = "proved" if self.proved else "an estimate"
        return (
            f"Certificate(optimal={self.optimal}, lower_bound={self.lower_bound:.8g} "
            f"({kind}), gap={self.gap:.2g})"
        )

    def __str__(self) -> str:
        verdict = "Optimal" if self.optimal else "Not proved optimal"
        close = self.gap < _OPTIMAL_GAP
        distance = f"within {_OPTIMAL_GAP:g} of" if close else f"{self.gap:.3g} above"
        bound = "a proved lower bound" if self.proved else "an estimated lower bound"
        return f"{verdict}: the rate is {distance} {bound}, {self.lower_bound:.4g}."
