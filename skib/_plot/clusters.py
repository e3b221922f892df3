"""The classes in each cluster."""

import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skib._data.target_bins import quantiles_in
from skib._plot.common import as_text, axes, view_of
from skib._utils.information import Floats, normalize

# An axis labels at most this many rows or columns.
_MAX_TICKS = 40
# With more than this many, the cells are too small to write their shares in.
_MAX_WRITTEN = 10


class ClusterDisplay:
    """Which classes each cluster holds, as a heat map, with each cluster's mass.

    Create one with `from_estimator`, or from a `Solution`'s attributes.

    Parameters
    ----------
    decoder : array-like of shape (n_clusters, n_classes)
        P(Y|T).
    marginal : array-like of shape (n_clusters,)
        P(T).
    classes : array-like of shape (n_classes,) or None, default=None
        The names of the classes.
    bin_edges : array-like of shape (n_classes + 1,) or None, default=None
        The bounds of the levels of a continuous y. Each cluster is then labelled with
        the range from its 10th to its 90th percentile of y.
    title : str or None, default=None
        The title of the axes.

    Attributes
    ----------
    ax_, figure_ : Matplotlib Axes and Figure
        Where it is drawn.
    image_ : Matplotlib AxesImage
        The heat map.

    See Also
    --------
    CurveDisplay : Draws how much the clusters keep, and at what rate.

    Examples
    --------
    >>> import skib
    >>> solution = skib.solve(skib.datasets.block().joint, 0.5)
    >>> display = skib.ClusterDisplay(solution.decoder, solution.marginal).plot()
    >>> [label.get_text() for label in display.ax_.get_yticklabels()]
    ['0 (50.0%)', '1 (50.0%)']
    """

    def __init__(
        self,
        decoder: ArrayLike,
        marginal: ArrayLike,
        *,
        classes: ArrayLike | None = None,
        bin_edges: ArrayLike | None = None,
        title: str | None = None,
    ) -> None:
        self.decoder = np.asarray(decoder)
        self.marginal = np.asarray(marginal)
        self.classes = classes
        self.bin_edges = bin_edges
        self.title = title

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        feature: int | str | None = None,
        ax: Any = None,
        **image_kw: Any,
    ) -> Self:
        """Draw an estimator's clusters, numbered as its output columns are.

        Parameters
        ----------
        estimator, feature
            As for `CurveDisplay.from_estimator`.
        ax, **image_kw
            As for `plot`.

        Returns
        -------
        ClusterDisplay
            Already drawn.
        """
        view = view_of(estimator, feature)
        display = cls(
            normalize(view.sums),
            view.sums.sum(axis=1),
            classes=view.classes,
            bin_edges=view.bin_edges,
            title=view.name,
        )
        return display.plot(ax, **image_kw)

    def plot(self, ax: Any = None, **image_kw: Any) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : Matplotlib Axes or None, default=None
            Where to draw. None makes a new figure, sized to the table.
        **image_kw
            Passed to ``Axes.imshow``.

        Returns
        -------
        ClusterDisplay
            This display.
        """
        n_clusters, n_classes = self.decoder.shape
        width = np.clip(2.5 + 0.3 * n_classes, 6.4, 12)
        self.ax_ = ax = axes(ax, (width, np.clip(1.8 + 0.25 * n_clusters, 3.2, 10)))
        self.figure_ = ax.figure
        style = {
            "cmap": "Blues",
            "vmin": 0,
            "aspect": "auto",
            "interpolation": "nearest",
        }
        self.image_ = ax.imshow(self.decoder, **{**style, **image_kw})
        if self.bin_edges is None:
            self._label_classes(width)
        else:
            self._label_levels(np.asarray(self.bin_edges, dtype=float))
        if self.title:
            ax.set_title(as_text(self.title))
        if max(n_clusters, n_classes) <= _MAX_WRITTEN:
            self._write_shares()
        return self

    def _write_shares(self) -> None:
        """Write each share in its cell, in a colour that stands out."""
        for (row, column), share in np.ndenumerate(self.decoder):
            is_dark = np.mean(self.image_.to_rgba(share)[:3]) < 0.55
            color = "white" if is_dark else "black"
            self.ax_.text(
                column, row, f"{share:.2f}", ha="center", va="center", color=color
            )

    def _label_classes(self, width: float) -> None:
        n_clusters, n_classes = self.decoder.shape
        classes = np.asarray(range(n_classes) if self.classes is None else self.classes)
        columns, rows = _ticks(n_classes), _ticks(n_clusters)
        names = [as_text(classes[column]) for column in columns]
        crowded = max(map(len, names)) * len(names) > 8 * width
        self.figure_.colorbar(self.image_, ax=self.ax_, label="P(class | cluster)")
        self.ax_.set_xticks(columns, names, rotation=90 if crowded else 0)
        self.ax_.set_yticks(rows, [f"{row} ({self.marginal[row]:.1%})" for row in rows])
        self.ax_.set(xlabel="Class", ylabel="Cluster (mass)")

    def _label_levels(self, edges: Floats) -> None:
        spell = _speller(edges)
        ranges = quantiles_in(self.decoder, edges, [0.1, 0.9])
        bounds = np.unique(np.linspace(0, len(edges) - 1, 9).round().astype(int))
        rows = _ticks(len(ranges))
        names = [
            f"{row} ({self.marginal[row]:.1%}): {' to '.join(map(spell, ranges[row]))}"
            for row in rows
        ]
        self.figure_.colorbar(self.image_, ax=self.ax_, label="P(level | cluster)")
        self.ax_.set_xticks(bounds - 0.5, [spell(edge) for edge in edges[bounds]])
        self.ax_.set_yticks(rows, names)
        self.ax_.set(xlabel="y, by quantile", ylabel="Cluster (mass): middle 80% of y")


def _ticks(count: int) -> range:
    return range(0, count, math.ceil(count / _MAX_TICKS))


def _speller(edges: Floats) -> Callable[[float], str]:
    """Return a format with the fewest digits, from 3, that tells the edges apart."""
    digits = 3
    while digits < 17 and len({f"{e:.{digits}g}" for e in edges}) < len(set(edges)):
        digits += 1

    def spell(value: float) -> str:
        rounded = float(f"{value:.{digits}g}")
        # More room than digits keeps 12,300 from being written as 1.23e+04.
        return f"{rounded:.{max(digits, 6)}g}"

    return spell
