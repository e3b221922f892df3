"""What the displays share."""

from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skib._estimators.base import View


def axes(ax: Any, size: tuple[float, float] | None = None) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "skib's displays need Matplotlib. Install it, or skib's `plot` extra."
        ) from error
    return pyplot.subplots(figsize=size, layout="constrained")[1]


def find_step(estimator: Any, attribute: str, wanted: str) -> Any:
    """Return the fitted estimator, or the step of a pipeline, with an attribute."""
    steps = (
        estimator.named_steps.values()
        if isinstance(estimator, Pipeline)
        else [estimator]
    )
    for step in steps:
        if hasattr(step, attribute):
            check_is_fitted(step)
            return step
    raise ValueError(
        f"estimator must be {wanted}, or a Pipeline with one; got {estimator!r}."
    )


def view_of(estimator: Any, feature: int | str | None) -> View:
    return find_step(estimator, "_view", "a fitted skib estimator")._view(feature)
