"""The information plane."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skib._information import Unit, nats_per
from skib._joint import check_joint
from skib._plot.common import axes, view_of
from skib._plot.frontier import frontier
from skib._solver.curve import solve_curve


class CurveDisplay:
    """The information plane: the curve, the feasible region below it, and a fit.

    Create one with `from_estimator` or `from_joint`.

    Parameters
    ----------
    rate, relevance : array-like
        The points of the curve.
    point : (float, float) or None, default=None
        The rate and relevance of a fit.
    unit : {"nat", "bit"}, default="nat"
        The unit of all of these.
    title : str or None, default=None
        The title of the axes.

    Attributes
    ----------
    ax_, figure_ : Matplotlib Axes and Figure
        Where it is drawn.
    line_, region_, point_ : Matplotlib artists
        The curve, the region, and the fit or None.

    Examples
    --------
    >>> import skib
    >>> display = skib.CurveDisplay.from_joint(skib.datasets.bernoulli().joint)
    >>> display.ax_.get_xlabel()
    'Rate I(X;T) (nats)'
    """

    def __init__(
        self,
        rate: ArrayLike,
        relevance: ArrayLike,
        *,
        point: tuple[float, float] | None = None,
        unit: str = "nat",
        title: str | None = None,
    ) -> None:
        self.rate = np.asarray(rate)
        self.relevance = np.asarray(relevance)
        self.point = point
        self.unit = unit
        self.title = title

    @classmethod
    def from_joint(
        cls,
        joint: Any,
        thresholds: int | ArrayLike = 50,
        *,
        n_clusters: int | None = None,
        unit: Unit = "nat",
        ax: Any = None,
        **line_kw: Any,
    ) -> Self:
        """Solve a table's curve and draw it.

        Parameters
        ----------
        joint, thresholds, n_clusters, unit
            As for `solve_curve`.
        ax, **line_kw
            As for `plot`.

        Returns
        -------
        CurveDisplay
            Already drawn.
        """
        curve = solve_curve(joint, thresholds, n_clusters=n_clusters, unit=unit)
        display = cls(curve.rate, curve.relevance, unit=curve.solutions[0].unit)
        return display.plot(ax, **line_kw)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        feature: int | str | None = None,
        ax: Any = None,
        **line_kw: Any,
    ) -> Self:
        """Draw the curve of the table that an estimator solved, and its fit.

        Above 200 distinct rows the curve is solved with few clusters, to stay quick.
        Every point drawn can then be reached, but the true curve may lie higher.

        Parameters
        ----------
        estimator : fitted skib estimator, or a Pipeline with one
            The fit to show.
        feature : int, str or None, default=None
            For `CategoryBottleneck`, the column. None is the first.
        ax, **line_kw
            As for `plot`.

        Returns
        -------
        CurveDisplay
            Already drawn.
        """
        view = view_of(estimator, feature)
        scale = nats_per(view.unit)
        rate, relevance = frontier(check_joint(view.joint), view.rate, view.relevance)
        display = cls(
            rate / scale,
            relevance / scale,
            point=(view.rate / scale, view.relevance / scale),
            unit="bit" if view.unit == "bit" else "nat",
            title=view.name,
        )
        return display.plot(ax, **line_kw)

    def plot(self, ax: Any = None, **line_kw: Any) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : Matplotlib Axes or None, default=None
            Where to draw. None makes a new figure.
        **line_kw
            Passed to the curve's ``Axes.plot``.

        Returns
        -------
        CurveDisplay
            This display.
        """
        self.ax_ = ax = axes(ax)
        self.figure_ = ax.figure
        order = np.argsort(self.relevance)
        rate, relevance = self.rate[order], self.relevance[order]
        (self.line_,) = ax.plot(
            rate, relevance, **{"label": "Best encoders", **line_kw}
        )
        self.region_ = ax.fill_between(
            rate,
            relevance,
            color=self.line_.get_color(),
            alpha=0.15,
            lw=0,
            label="Feasible",
        )
        self.point_ = None
        if self.point is not None:
            (self.point_,) = ax.plot(
                *self.point, "o", color="C3", label="Fitted", clip_on=False
            )
        ax.set_xlabel(f"Rate I(X;T) ({self.unit}s)")
        ax.set_ylabel(f"Relevance I(T;Y) ({self.unit}s)")
        ax.set_xlim(left=0, auto=None)
        ax.set_ylim(bottom=0, auto=None)
        if self.title:
            ax.set_title(self.title)
        ax.legend(loc="lower right")
        return self
