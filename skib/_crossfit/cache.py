"""Keep a cross-fit on disk, for fits that differ only in what comes after it."""

import os
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import joblib
import sklearn
from sklearn.base import clone
from sklearn.utils.validation import check_memory

from skib._crossfit.cross_fit import CrossFit
from skib._crossfit.fingerprint import NoFingerprintError, fingerprint
from skib._data.samples import Samples
from skib._utils.warnings import warn
from skib._version import __version__


@dataclass(frozen=True)
class Cache:
    """The stored fits of one model.

    Attributes
    ----------
    model_key : str
        The fingerprint of the model's parameters and code, and of the versions.
    """

    memory: Any
    model_key: str

    def fit(
        self, fit: Callable[[], CrossFit], samples: Samples, settings: Any
    ) -> CrossFit:
        """Return `fit()`, or what it gave before for these samples and settings."""
        data = samples.X, samples.target, samples.weights, samples.groups
        try:
            key = fingerprint((self.model_key, data, samples.present, settings))
        except NoFingerprintError as error:
            _warn_of_no_key("X", error)
            return fit()
        stored = self.memory.cache(_pickled, ignore=["fit"])(key, fit)
        model: CrossFit = pickle.loads(stored)
        return model


def open_cache(memory: Any, estimator: Any) -> Cache | None:
    """Return the cache that the parameter `memory` asks for, if one can be kept."""
    if memory is None:
        return None
    memory = check_memory(
        os.fspath(memory) if isinstance(memory, os.PathLike) else memory
    )
    estimator = None if estimator is None else clone(estimator)
    routing = sklearn.get_config()["enable_metadata_routing"]
    try:
        key = fingerprint((estimator, __version__, sklearn.__version__, routing))
    except NoFingerprintError as error:
        _warn_of_no_key("estimator", error)
        return None
    return Cache(memory, key)


def _warn_of_no_key(name: str, error: NoFingerprintError) -> None:
    warn(
        f"memory cannot tell whether {name} has changed, because {error}. Fitting "
        "without the cache. Do without that object, or pass memory=None."
    )


def _pickled(key: str, fit: Callable[[], CrossFit]) -> bytes:
    """Fit, and return bytes, which load several times faster than joblib's objects."""
    model = fit()
    try:
        return pickle.dumps(model)
    except (pickle.PicklingError, AttributeError):
        # pickle stores a function by its name. A lambda has none, nor has a script's
        # function in a worker process, so such a model is stored with its code.
        return pickle.dumps(
            joblib.wrap_non_picklable_objects(model, keep_wrapper=False)
        )
