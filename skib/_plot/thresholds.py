"""The results of a threshold search."""

from typing import Any, Self

import numpy as np

from skib._plot.common import axes, find_step
from skib._utils.information import Floats


class ThresholdDisplay:
    """The cross-validated score and the width against the threshold.

    Create one with `from_estimator`.

    Parameters
    ----------
    results : dict of array-like
        The `cv_results_` of an `InformationBottleneckCV`.
    chosen : float or None, default=None
        The threshold to mark.
    unit : {"nat", "bit", "fraction"}, default="nat"
        The unit of the thresholds.

    Attributes
    ----------
    ax_, width_ax_, figure_ : Matplotlib Axes, Axes and Figure
        Where the score and the width are drawn.
    line_ : Matplotlib Line2D
        The mean score.

    See Also
    --------
    InformationBottleneckCV : The search whose scores are drawn.

    Examples
    --------
    >>> import skib
    >>> from sklearn.datasets import load_iris
    >>> search = skib.InformationBottleneckCV(thresholds=3, cv=2, random_state=0)
    >>> search = search.fit(*load_iris(return_X_y=True))
    >>> skib.ThresholdDisplay.from_estimator(search).ax_.get_xlabel()
    'Threshold I (nats)'
    """

    def __init__(
        self,
        results: dict[str, Floats],
        *,
        chosen: float | None = None,
        unit: str = "nat",
    ) -> None:
        self.results = results
        self.chosen = chosen
        self.unit = unit

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None, **line_kw: Any) -> Self:
        """Draw the results of a threshold search.

        Parameters
        ----------
        estimator : fitted InformationBottleneckCV, or a Pipeline with one
            The search to show.
        ax, **line_kw
            As for `plot`.

        Returns
        -------
        ThresholdDisplay
            Already drawn.
        """
        search = find_step(estimator, "_score_fold", "a fitted InformationBottleneckCV")
        display = cls(search.cv_results_, chosen=search.I_, unit=search.unit)
        return display.plot(ax, **line_kw)

    def plot(self, ax: Any = None, **line_kw: Any) -> Self:
        """Draw the display. The band is one standard deviation over the folds.

        Parameters
        ----------
        ax : Matplotlib Axes or None, default=None
            Where to draw. None makes a new figure.
        **line_kw
            Passed to the score's ``Axes.plot``.

        Returns
        -------
        ThresholdDisplay
            This display.
        """
        self.ax_ = ax = axes(ax)
        self.figure_ = ax.figure
        self.width_ax_ = ax.twinx()
        thresholds = np.asarray(self.results["I"])
        mean = np.asarray(self.results["mean_test_score"])
        spread = np.asarray(self.results["std_test_score"])
        width = np.asarray(self.results["mean_n_clusters"])
        style = {"marker": "o", "label": "Score", **line_kw}
        (self.line_,) = ax.plot(thresholds, mean, **style)
        color = self.line_.get_color()
        ax.fill_between(
            thresholds, mean - spread, mean + spread, color=color, alpha=0.15, lw=0
        )
        lines = [
            self.line_,
            *self.width_ax_.plot(thresholds, width, "s--", color="C1", label="Width"),
        ]
        if self.chosen is not None:
            lines.append(ax.axvline(self.chosen, color="0.3", ls=":", label="Chosen"))
        unit = "share of I(X;Y)" if self.unit == "fraction" else f"{self.unit}s"
        ax.set(xlabel=f"Threshold I ({unit})", ylabel="Cross-validated score")
        self.width_ax_.set(ylabel="Width (columns)", ylim=(0, 1.1 * width.max()))
        self.width_ax_.legend(handles=lines, loc="lower right")
        return self
