"""Clone, seed and fit an estimator of the user's, with its weights and groups."""

from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from typing import Any

from numpy.typing import NDArray
from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
)
from sklearn.utils.validation import has_fit_parameter

from skib._data.folds.splits import uses_groups
from skib._utils.information import Floats, Indices
from skib._utils.warnings import warn


def clone_model(estimator: Any) -> Any:
    """Clone an estimator, or copy one whose `get_params` copies, as CatBoost's does."""
    try:
        return clone(estimator)
    except RuntimeError:
        return deepcopy(estimator)


def is_prefit(estimator: Any) -> bool:
    """Tell whether an estimator is its own clone, as a `FrozenEstimator` is."""
    return clone_model(estimator) is estimator


def is_pairwise(estimator: Any) -> bool:
    """Tell whether an estimator takes a column per training sample, as in a kernel."""
    has_tags = hasattr(estimator, "__sklearn_tags__")
    return has_tags and get_tags(estimator).input_tags.pairwise


def names_labels(value: object, classes: NDArray[Any]) -> bool:
    """Tell whether an estimator has a parameter keyed by label, like class_weight."""
    if isinstance(value, Mapping):
        labels = set(map(str, classes))
        if any(not isinstance(key, str) or key in labels for key in value):
            return True
        value = list(value.values())
    elif hasattr(value, "get_params") and not isinstance(value, type):
        value = list(value.get_params(deep=False).values())
    if not isinstance(value, list | tuple):
        return False
    return any(names_labels(part, classes) for part in value)


def seeded_clone(estimator: Any, seed: int) -> Any:
    """Clone an estimator, and give `seed` to each part that has none and is a copy."""
    copy = clone_model(estimator)
    if copy is estimator:
        return copy
    given, parts = ({"": one, **one.get_params()} for one in (estimator, copy))
    for name, value in parts.items():
        owner, _, parameter = name.rpartition("__")
        is_copy = parts.get(owner) is not given.get(owner)
        if parameter == "random_state" and value is None and is_copy:
            copy.set_params(**{name: seed})
    return copy


def fit_clone(
    estimator: Any, X: Any, y: NDArray[Any], weights: Floats, groups: Indices | None
) -> Any:
    """Fit a clone. Weights go along unless they are all 1.

    Under metadata routing, weights and groups go where they were requested. Without
    it, or if a request is unset, they go to the arguments that take them.
    """
    metadata: dict[str, Floats | Indices]
    metadata = {"sample_weight": weights} if (weights != 1).any() else {}
    metadata |= {} if groups is None else {"groups": groups}
    if get_config()["enable_metadata_routing"]:
        with suppress(UnsetMetadataPassedError, NotImplementedError):
            return clone_model(estimator).fit(X, y, **_routed(estimator, metadata))
    arguments: dict[str, Floats | Indices] = {}
    if "sample_weight" in metadata:
        arguments = dict.fromkeys(_weight_arguments(estimator), weights)
    if groups is not None and _is_search(estimator) and uses_groups(estimator.cv):
        arguments["groups"] = groups
    with config_context(enable_metadata_routing=False):
        return clone_model(estimator).fit(X, y, **arguments)


def warn_if_weights_are_lost(estimator: Any, weights: Floats) -> None:
    """Warn if `fit_clone` has no way to pass the weights on."""
    if (weights == 1).all() or _weight_arguments(estimator) or is_prefit(estimator):
        return
    if get_config()["enable_metadata_routing"]:
        with suppress(NotImplementedError):
            if get_routing_for_object(estimator).consumes("fit", ["sample_weight"]):
                return
    warn(
        f"{type(estimator).__name__} takes no sample_weight, so it is fitted without. "
        "Use an estimator that does, or repeat the samples."
    )


def _routed(estimator: Any, metadata: dict[str, Any]) -> dict[str, Any]:
    if not metadata:
        return {}
    mapping = MethodMapping().add(caller="fit", callee="fit")
    router = MetadataRouter(owner="skib").add(model=estimator, method_mapping=mapping)
    return dict(router.route_params(caller="fit", params=metadata).model.fit)


def _is_search(estimator: Any) -> bool:
    return all(hasattr(estimator, name) for name in ("estimator", "cv", "refit"))


def _weight_arguments(estimator: Any) -> list[str]:
    """Return the arguments of `fit` that take weights, if its last step takes them."""
    if isinstance(estimator, Pipeline):
        steps = [(name, step) for name, step in estimator.steps if hasattr(step, "fit")]
        if not _weight_arguments(steps[-1][1]):
            return []
        return [
            f"{at}__{name}" for at, step in steps for name in _weight_arguments(step)
        ]
    if _is_search(estimator):
        return _weight_arguments(estimator.estimator)
    # A vote or a stack hands the weights to each of its members.
    members = [pair[1] for pair in getattr(estimator, "estimators", None) or ()]
    members = [member for member in members if hasattr(member, "fit")] or [estimator]
    takes_weights = all(has_fit_parameter(one, "sample_weight") for one in members)
    return ["sample_weight"] if takes_weights else []
