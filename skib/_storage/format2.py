"""The records of format 2 that no longer exist, and what stands for each today."""

from typing import Any

from skib._clusters.codebook import Codebook
from skib._clusters.mixture import LabelMixture
from skib._crossfit.given import columns_by_class
from skib._crossfit.predictor import Predictor
from skib._utils.records import stored_as


@stored_as("Codebook")
def codebook(solution: Any, by_label: Any, power: float = 1.0) -> Codebook:
    """Return the codebook that gives the same features."""
    mixture = None if by_label is None else LabelMixture(by_label, power)
    return Codebook(solution, mixture)


@stored_as("GivenModel")
def given_model(estimator: Any, columns: Any, n_classes: int) -> tuple[Any, Any]:
    """Return a user's estimator and its class columns."""
    return estimator, None if columns is None else columns_by_class(columns, n_classes)


@stored_as("GivenPredictor")
def _given_predictor(model: Any, reader: Any, link: Any, memory: Any) -> Predictor:
    return Predictor(reader, model[0], model[1], link, memory)


@stored_as("DefaultPredictor")
def _default_predictor(estimator: Any, link: Any, memory: Any) -> Predictor:
    blend = estimator._model
    return Predictor(blend.schema.reader, blend, None, link, memory)
