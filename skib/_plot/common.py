"""What the displays share."""

from collections.abc import Iterator
from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils.validation import check_is_fitted

from skib._estimators.base import View
from skib.column import ColumnBottleneck


def axes(ax: Any, size: tuple[float, float] | None = None) -> Any:
    """Return the given axes, or those of a new figure of some size in inches."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "skib's displays need Matplotlib. Run `pip install matplotlib`."
        ) from error
    return pyplot.subplots(figsize=size, layout="constrained")[1]


def as_text(value: Any) -> str:
    """Return a user's label so that Matplotlib draws it as it is written.

    Every class, level, column name, title and legend entry passes through here, as
    "$10 to $20" would otherwise be read as a formula.
    """
    return str(value).replace("$", r"\$")


def find_step(estimator: Any, attribute: str | tuple[str, ...], wanted: str) -> Any:
    """Return the fitted estimator, or the first one inside it, with an attribute.

    Of several attributes, any will do.
    """
    names = (attribute,) if isinstance(attribute, str) else attribute
    for step in _parts(estimator):
        if any(hasattr(step, name) for name in names):
            check_is_fitted(step)
            return step
    raise ValueError(
        f"estimator must be {wanted}, or a Pipeline with one; got {estimator!r}."
    )


def _parts(estimator: Any) -> Iterator[Any]:
    """Yield what a pipeline, a union, a column transformer or a search has fitted."""
    inner: list[Any] = []
    if isinstance(estimator, FrozenEstimator):
        inner = [estimator.estimator]
    elif hasattr(estimator, "best_estimator_"):
        inner = [estimator.best_estimator_]
    elif isinstance(estimator, Pipeline):
        inner = [step for _, step in estimator.steps]
    elif isinstance(estimator, FeatureUnion):
        inner = [step for _, step in estimator.transformer_list]
    elif hasattr(estimator, "transformers_"):
        inner = [step for _, step, _ in estimator.transformers_]
    else:
        yield estimator
    for part in inner:
        yield from _parts(part)


def step_with_curve(estimator: Any) -> Any:
    """Return the first fitted step with a curve, of the rate or of the width."""
    has_curve = "_view", "_width_view"
    parts = list(_parts(estimator))
    any_curve = any(hasattr(part, name) for part in parts for name in has_curve)
    if not any_curve and any(isinstance(part, ColumnBottleneck) for part in parts):
        raise ValueError(
            "ColumnBottleneck has no single curve or set of clusters to show. "
            "BinDisplay draws the bins of its columns."
        )
    return find_step(estimator, has_curve, "a fitted skib estimator")


def view_of(estimator: Any, feature: int | str | None) -> View:
    """Return the clusters of the first fitted step with a curve."""
    step = step_with_curve(estimator)
    if not hasattr(step, "_view"):
        raise ValueError(
            f"{type(step).__name__} has no clusters to show. CurveDisplay draws its "
            "relevance against its width."
        )
    return step._view(feature)
