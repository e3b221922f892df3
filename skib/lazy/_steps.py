"""Hand weights and groups to an estimator, or to each step of a pipeline."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from sklearn import config_context, get_config
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from skib._data.folds.splits import uses_groups
from skib._utils.information import Floats
from skib._utils.warnings import warn


def prefixed_steps(estimator: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each step, after the prefix that its arguments have in the outer `fit`."""
    if not isinstance(estimator, Pipeline):
        yield prefix, estimator
        return
    for name, step in estimator.steps:
        if hasattr(step, "fit"):
            yield from prefixed_steps(step, f"{prefix}{name}__")


def takes_weights(estimator: Any) -> bool:
    """Tell whether weights would reach all that learns from the rows."""
    # Under routing, the user's requests say where weights go, and may leave steps out.
    if get_config()["enable_metadata_routing"] and isinstance(estimator, Pipeline):
        return False
    parts = (part for _, step in _learners(estimator) for part in _parts(step))
    return all(has_fit_parameter(part, "sample_weight") for part in parts)


def fit_rows(
    estimator: Any, X: pd.DataFrame, y: Any, weights: Floats | None, groups: Any
) -> Any:
    """Fit an estimator, with the weights and groups for each step that takes them."""
    given = {"sample_weight": weights, "groups": groups}
    given = {name: value for name, value in given.items() if value is not None}
    if not given:
        return estimator.fit(X, y)
    if get_config()["enable_metadata_routing"]:
        requested = get_routing_for_object(estimator).consumes("fit", list(given))
        # Groups have a use even if no step asks for them: they are sampled whole.
        if requested and (weights is None or "sample_weight" in requested):
            return estimator.fit(X, y, **{name: given[name] for name in requested})
    arguments = {}
    for prefix, step in _learners(estimator):
        for name, value in given.items():
            if _takes(step, name):
                arguments[prefix + name] = value
            elif any(_needs(part, name) for part in _parts(step)):
                warn(
                    f"{type(step).__name__} takes no {name}, so it is fitted without. "
                    "Use a step that does, or request it by metadata routing."
                )
    with config_context(enable_metadata_routing=False):
        return estimator.fit(X, y, **arguments)


def _learners(estimator: Any) -> Iterator[tuple[str, Any]]:
    steps = prefixed_steps(estimator)
    return (pair for pair in steps if not isinstance(pair[1], FrozenEstimator))


def _parts(step: Any) -> list[Any]:
    """Return a step, and the estimators inside it."""
    values = step, *step.get_params().values()
    return [part for part in values if hasattr(part, "fit") and _is_instance(part)]


def _is_instance(part: Any) -> bool:
    return not isinstance(part, type)


def _takes(step: Any, name: str) -> bool:
    # A search names neither argument. It hands them to its estimator and its splitter.
    if all(hasattr(step, part) for part in ("estimator", "cv", "refit")):
        return (
            uses_groups(step.cv) if name == "groups" else _takes(step.estimator, name)
        )
    return has_fit_parameter(step, name)


def _needs(part: Any, name: str) -> bool:
    """Tell whether it matters that an estimator is fitted without an argument."""
    if name == "groups":
        return has_fit_parameter(part, name)
    return hasattr(part, "__sklearn_tags__") and get_tags(part).target_tags.required
