"""The bins of one column: their sizes, and the target rate over them."""

import textwrap
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skib._bins.report import bin_labels, rates_of
from skib._estimators.base import input_names
from skib._plot.common import as_text, axes, find_step
from skib._utils.columns import position_of

# A label is wrapped to this many characters, and cut after this many lines.
_LABEL_WIDTH, _LABEL_LINES = 14, 4
# About this many characters of tick labels fit side by side in an inch.
_CHARACTERS_PER_INCH = 11
# With more classes than the colour cycle has colours, a legend would mislead.
_MAX_LEGEND = 10


class BinDisplay:
    """The bins of a column as bars of their sizes, with the target rate over them.

    Create one with `from_estimator`, or from the columns of a summary.

    Parameters
    ----------
    labels : sequence of str
        The name of each bin.
    sizes : array-like of shape (n_bins,)
        The samples in each bin.
    rates : array-like of shape (n_bins,) or (n_bins, n_classes)
        The target rate in each bin, or the share of each class.
    n_ordinary : int or None, default=None
        The line joins only this many bins. The rest, of special and missing values, are
        hatched. None is for all.
    rate_label : str, default="Target rate"
        The label of the rates' axis.
    classes : array-like of shape (n_classes,) or None, default=None
        The names of the classes, for a legend.
    title : str or None, default=None
        The title of the axes.

    Attributes
    ----------
    ax_, rate_ax_ : Matplotlib Axes
        The axes of the sizes, and their twin with the rates.
    figure_ : Matplotlib Figure
        Where it is drawn.
    bars_ : Matplotlib BarContainer
        The bars.
    lines_ : list of Matplotlib Line2D
        The line of each column of `rates`.

    See Also
    --------
    ColumnBottleneck : Finds the bins, and lists them in `summary`.

    Examples
    --------
    >>> import skib
    >>> from sklearn.datasets import load_iris
    >>> X, y = load_iris(return_X_y=True, as_frame=True)
    >>> binner = skib.ColumnBottleneck().fit(X, y == 0)
    >>> display = skib.BinDisplay.from_estimator(binner, "petal length (cm)")
    >>> display.labels
    ['(-inf, 2)', '[2, inf)']
    """

    def __init__(
        self,
        labels: Sequence[str],
        sizes: ArrayLike,
        rates: ArrayLike,
        *,
        n_ordinary: int | None = None,
        rate_label: str = "Target rate",
        classes: ArrayLike | None = None,
        title: str | None = None,
    ) -> None:
        self.labels = list(labels)
        self.sizes = np.asarray(sizes)
        self.rates = np.asarray(rates)
        self.n_ordinary = n_ordinary
        self.rate_label = rate_label
        self.classes = classes
        self.title = title

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        feature: int | str | None = None,
        *,
        ax: Any = None,
        **bar_kw: Any,
    ) -> Self:
        """Draw the training samples in the bins of one column.

        Parameters
        ----------
        estimator : ColumnBottleneck
            Fitted. It may stand inside a pipeline, a column transformer or a search.
        feature : str, int or None, default=None
            The name or position of the column. None is for the most informative one.
        ax, **bar_kw
            As for `plot`.

        Returns
        -------
        BinDisplay
            Already drawn.
        """
        binner = find_step(estimator, "ranking", "a fitted ColumnBottleneck")
        names = list(input_names(binner))
        feature = binner.relevance_.argmax() if feature is None else feature
        position = position_of(feature, names, "feature")
        binned = binner._columns[position]
        classes = binner.classes_
        rates = np.column_stack(list(rates_of(binned, classes).values()))
        has_many = rates.shape[1] > 1
        if binned.means is not None:
            rate_label = "Mean of y"
        elif has_many:
            rate_label = "Share of the class"
        else:
            rate_label = f"P(y = {classes[-1]})"
        display = cls(
            bin_labels(binned),
            binned.counts.sum(axis=1),
            rates if has_many else rates[:, 0],
            n_ordinary=binned.n_ordinary,
            rate_label=rate_label,
            classes=classes if has_many else None,
            title=names[position],
        )
        return display.plot(ax, **bar_kw)

    def plot(self, ax: Any = None, **bar_kw: Any) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : Matplotlib Axes or None, default=None
            Where to draw. None makes a new figure, sized to the bins.
        **bar_kw
            Passed to ``Axes.bar``.

        Returns
        -------
        BinDisplay
            This display.
        """
        places = np.arange(len(self.labels))
        n_joined = len(places) if self.n_ordinary is None else self.n_ordinary
        self.ax_ = ax = axes(ax, (np.clip(1.5 + 1.1 * len(places), 6.4, 14), 4))
        self.figure_ = ax.figure
        self.rate_ax_ = ax.twinx()
        style = {"color": "0.82", "edgecolor": "white", "width": 0.75}
        self.bars_ = ax.bar(places, self.sizes, **{**style, **bar_kw})
        for bar in self.bars_[n_joined:]:
            bar.set_hatch("//")
        self.lines_ = []
        for rates in self.rates.reshape(len(places), -1).T:
            [line] = self.rate_ax_.plot(places[:n_joined], rates[:n_joined], "o-")
            apart = places[n_joined:], rates[n_joined:]
            self.rate_ax_.plot(*apart, "o", color=line.get_color())
            self.lines_.append(line)
        if self.classes is not None and len(self.lines_) <= _MAX_LEGEND:
            names = [as_text(name) for name in np.asarray(self.classes).tolist()]
            self.rate_ax_.legend(self.lines_, names, fontsize="small")
        ax.set(ylabel="Samples", xlim=(-0.6, len(places) - 0.4))
        self.rate_ax_.set_ylabel(as_text(self.rate_label))
        if self.title:
            ax.set_title(as_text(self.title))
        self._label_bins()
        return self

    def _label_bins(self) -> None:
        """Wrap the labels under the bars, and slant them if they would overlap."""
        inches = self.ax_.bbox.width / self.figure_.dpi / len(self.labels)
        room = int(inches * _CHARACTERS_PER_INCH)
        longest = max(map(len, " ".join(self.labels).split()), default=0)
        n_lines = _LABEL_LINES
        slant = {}
        if longest > room:
            room, n_lines = 2 * _LABEL_WIDTH, _LABEL_LINES // 2
            slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
        wrapper = textwrap.TextWrapper(
            room, max_lines=n_lines, placeholder="…", break_on_hyphens=False
        )
        texts = [as_text(wrapper.fill(label)) for label in self.labels]
        self.ax_.set_xticks(range(len(texts)), texts, **slant)
