"""The information plane, and the relevance against a number of columns."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skib._estimators.base_bottleneck import BaseBottleneck
from skib._plot.common import as_text, axes, step_with_curve
from skib._plot.frontier import frontier
from skib._solver.curve import solve_curve
from skib._utils.information import Unit, nats_per
from skib._utils.joint import Joint, check_joint
from skib.result import Solution

RateAndRelevance = tuple[float, float]

_MARKERS = "osD^vPX"
_COLOURS = ("C3", "C1", "C2", "C4", "C5", "C6", "C8", "C9")
# An upright column name takes these inches of the axis, and is cut to these characters.
_NAME_INCHES, _NAME_WIDTH = 0.15, 30
# The log axis of columns reaches this factor past the curve at both ends.
_MARGIN = 1.15


class CurveDisplay:
    """The information plane: the curve, the feasible region below it, and encoders.

    For an `EmbeddingBottleneck` or a `BottleneckSelector`, the number of columns takes
    the place of the rate. Create one with `from_estimator` or `from_joint`.

    Parameters
    ----------
    rate, relevance : array-like
        The points of the curve.
    point : (float, float), dict or None, default=None
        The rate and relevance of a fit, or several such pairs by name.
    unit : {"nat", "bit"}, default="nat"
        The unit of all of these.
    title : str or None, default=None
        The title of the axes.
    max_relevance : float or None, default=None
        If given, `rate` holds numbers of columns, and a line marks this relevance.
    names : array-like of str or None, default=None
        The input columns in the order in which they are added. The first are written
        along the axis, which then has a log scale.
    error : array-like or None, default=None
        The standard error of each relevance, which is drawn as a band.
    new_rows : (array-like, array-like) or None, default=None
        Rates, and what a linear model saves on new rows from the features at each.
    model_relevance : float or None, default=None
        If given, a line marks what the model itself saves on new rows.

    Attributes
    ----------
    ax_, figure_ : Matplotlib Axes and Figure
        Where it is drawn.
    line_, region_ : Matplotlib artists
        The curve and the region.
    band_, new_rows_line_ : Matplotlib artists or None
        The error band and the line of `new_rows`, if there are any.
    points_ : list of Matplotlib artists
        The marked points.
    point_ : Matplotlib artist or None
        The first of them, if there is one.

    See Also
    --------
    solve_curve : Solves a table at many thresholds.
    ClusterDisplay : Draws what each cluster holds.

    References
    ----------
    .. [1] N. Tishby, F. C. Pereira and W. Bialek, "The information bottleneck
       method", 1999. arXiv:physics/0004057.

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
        point: RateAndRelevance | Mapping[str, RateAndRelevance] | None = None,
        unit: str = "nat",
        title: str | None = None,
        max_relevance: float | None = None,
        names: ArrayLike | None = None,
        error: ArrayLike | None = None,
        new_rows: tuple[ArrayLike, ArrayLike] | None = None,
        model_relevance: float | None = None,
    ) -> None:
        self.rate = np.asarray(rate)
        self.relevance = np.asarray(relevance)
        self.point = point
        self.unit = unit
        self.title = title
        self.max_relevance = max_relevance
        self.names = names
        self.error = error
        self.new_rows = new_rows
        self.model_relevance = model_relevance

    @classmethod
    def from_joint(
        cls,
        joint: Any,
        thresholds: int | ArrayLike = 50,
        *,
        solution: Solution | Mapping[str, Solution] | None = None,
        n_clusters: int | None = None,
        unit: Unit = "nat",
        ax: Any = None,
        **line_kw: Any,
    ) -> Self:
        """Solve a table's curve and draw it.

        Parameters
        ----------
        joint, thresholds
            As for `solve_curve`.
        solution : Solution, dict or None, default=None
            An encoder of this table to mark, from `evaluate` or a solver and in any
            unit. A dict marks several, with its keys in the legend.
        n_clusters, unit
            As for `solve_curve`.
        ax, **line_kw
            As for `plot`.

        Returns
        -------
        CurveDisplay
            Already drawn.
        """
        point = None
        if solution is not None:
            named = solution if isinstance(solution, Mapping) else {"Encoder": solution}
            checked = check_joint(joint)
            point = {name: _point(checked, one, unit) for name, one in named.items()}
        curve = solve_curve(joint, thresholds, n_clusters=n_clusters, unit=unit)
        rate, relevance, top = curve.rate, curve.relevance, curve.solutions[0]
        levels = [pair[1] for pair in (point or {}).values()]
        if inside := [one for one in levels if relevance.min() < one < relevance.max()]:
            # A chord between thresholds can pass under an encoder that is optimal.
            more = solve_curve(joint, inside, n_clusters=n_clusters, unit=top.unit)
            relevance = np.append(relevance, more.relevance)
            order = np.argsort(relevance)
            rate, relevance = np.append(rate, more.rate)[order], relevance[order]
        furthest = max((pair[0] for pair in (point or {}).values()), default=0.0)
        if furthest > rate.max() and np.isclose(relevance.max(), top.max_relevance):
            # Past the top the curve is flat. An encoder that parts equal rows is there.
            rate = np.append(rate, furthest)
            relevance = np.append(relevance, relevance.max())
        display = cls(rate, relevance, point=point, unit=top.unit)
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

        For an `InformationBottleneck`, a second line shows the `linear_relevance_` of
        a fit at each threshold. Where it levels off, a larger `I` gains nothing. A
        model that was stored in format 4 or earlier needs a refit for it.

        For an `EmbeddingBottleneck`, draw the out-of-fold relevance of the widths that
        it tried. With ``I=None`` they go up to `n_components`. For a
        `BottleneckSelector`, draw that of the numbers of columns that it tried, with
        its error band and the names of the first columns.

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
        step = step_with_curve(estimator)
        if hasattr(step, "_width_view"):
            error = getattr(step, "curve_error_", None)
            return cls(**step._width_view(), error=error).plot(ax, **line_kw)
        view = step._view(feature)
        scale = nats_per(view.unit)
        rate, relevance = frontier(check_joint(view.joint), view.rate, view.relevance)
        display = cls(
            rate / scale,
            relevance / scale,
            point=(view.rate / scale, view.relevance / scale),
            unit="bit" if view.unit == "bit" else "nat",
            title=view.name,
        )
        if isinstance(step, BaseBottleneck) and (kept := step._kept_on_new_rows()):
            display.new_rows = kept[0] / scale, kept[1] / scale
            display.model_relevance = step.model_relevance_ / scale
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
        if self.max_relevance is None:
            order = np.lexsort((self.rate, self.relevance))
            style: dict[str, Any] = {"label": "Best encoders"}
            ax.set_xlabel(f"Rate I(X;T) ({self.unit}s)")
            ax.set_ylabel(f"Relevance I(T;Y) ({self.unit}s)")
        else:
            order = np.argsort(self.rate)
            style = {"label": "Out of fold", "marker": "."}
            if self.names is None:
                self._label_widths()
            else:
                self._label_columns(np.asarray(self.names))
        rate, relevance = self.rate[order], self.relevance[order]
        (self.line_,) = ax.plot(rate, relevance, **{**style, **line_kw})
        self.region_ = ax.fill_between(
            rate,
            relevance,
            color=self.line_.get_color(),
            alpha=0.15,
            lw=0,
            label="Feasible",
        )
        self.band_ = None
        if self.error is not None:
            error = np.asarray(self.error)[order]
            self.band_ = ax.fill_between(
                rate,
                relevance - error,
                relevance + error,
                color=self.line_.get_color(),
                alpha=0.35,
                lw=0,
                label="One standard error",
            )
        self._draw_new_rows()
        self._mark_points()
        if self.names is None:
            ax.set_xlim(left=0, auto=None)
        ax.set_ylim(bottom=0, auto=None)
        if self.title:
            ax.set_title(as_text(self.title))
        # A legend that finds its own entries skips a name that starts with "_".
        entries = ax.get_legend_handles_labels()[0] + self.points_
        # Column names stand along the bottom.
        place = "lower right" if self.names is None else "center right"
        if self.new_rows is not None:
            # That line can run anywhere.
            place = "best"
        ax.legend(handles=list(dict.fromkeys(entries)), loc=place)
        return self

    def _draw_new_rows(self) -> None:
        self.new_rows_line_ = None
        if self.new_rows is not None:
            (self.new_rows_line_,) = self.ax_.plot(
                *self.new_rows, ".-", color="C2", label="New rows: a linear model"
            )
        if self.model_relevance is not None:
            self.ax_.axhline(
                self.model_relevance, color="0.4", ls="--", label="New rows: the model"
            )

    def _mark_points(self) -> None:
        points = self.point
        if not isinstance(points, Mapping):
            points = {} if points is None else {"Fitted": points}
        self.points_ = []
        styles = zip(cycle(_MARKERS), cycle(_COLOURS))
        for (name, point), (marker, colour) in zip(
            points.items(), styles, strict=False
        ):
            self.points_ += self.ax_.plot(
                *point, marker, color=colour, label=as_text(name), clip_on=False
            )
        self.point_ = self.points_[0] if self.points_ else None

    def _label_widths(self) -> None:
        ax = self.ax_
        ax.axhline(self.max_relevance, color="0.4", ls="--", label="The model")
        ax.locator_params(axis="x", integer=True)
        ax.set_xlabel("Width (columns)")
        ax.set_ylabel(f"Relevance to a linear model ({self.unit}s)")

    def _label_columns(self, names: NDArray[Any]) -> None:
        """Count the columns on a log scale, and name as many as have room."""
        ax = self.ax_
        ax.axhline(self.max_relevance, color="0.4", ls="--", label="The most found")
        ax.set(xlabel="Columns kept", ylabel=f"Relevance ({self.unit}s)")
        ax.set_xscale("log", base=2)
        ax.xaxis.set_major_formatter("{x:,.0f}")
        last = max(self.rate.max(), 2)
        ax.set_xlim(1 / _MARGIN, last * _MARGIN)
        # Names k - 1 and k stand log(k / (k - 1)) apart, on an axis of log(last).
        inches = ax.bbox.width / self.figure_.dpi
        room = 1 + inches / _NAME_INCHES / np.log(last * _MARGIN**2)
        for place, name in enumerate(names[: int(min(room, last))], start=1):
            name = str(name)
            if len(name) > _NAME_WIDTH:
                name = name[: _NAME_WIDTH - 1] + "…"
            ax.axvline(place, color="0.85", lw=0.5, zorder=0)
            ax.text(
                place,
                0.02,
                as_text(name),
                transform=ax.get_xaxis_transform(),
                fontsize="small",
                rotation=90,
                ha="center",
                va="bottom",
            )


def _point(joint: Joint, solution: Any, unit: str) -> RateAndRelevance:
    """Return a solution's rate and relevance in a unit, if it is one of this table."""
    if not isinstance(solution, Solution):
        raise ValueError(
            "solution must be a skib.Solution, or a dict of them; got "
            f"{type(solution).__name__}. skib.evaluate(joint, encoder) makes one."
        )
    information = solution.max_relevance * nats_per(solution.unit)
    if len(solution.encoder) != len(joint.rows) or not np.isclose(
        information, joint.merged.information
    ):
        raise ValueError(
            "This solution is not one of this table. Pass the joint that it was made "
            "from."
        )
    scale = nats_per(solution.unit) / nats_per(unit)
    return solution.rate * scale, solution.relevance * scale
