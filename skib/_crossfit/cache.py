"""Keep a model on disk, for fits that differ only in what comes after it.

In doubt, the cache misses. A needless miss costs seconds, and a false hit is a wrong
model. No fault of the cache stops a fit.
"""

import hashlib
import os
import pickle
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path
from typing import Any, Literal, TypeVar

import joblib
import numpy as np
import pandas as pd
import scipy
import sklearn
from sklearn.utils.validation import check_memory

from skib._crossfit.fingerprint import NoFingerprintError, fingerprint
from skib._crossfit.metadata import clone_model
from skib._data.samples import Samples
from skib._utils.warnings import warn

Model = TypeVar("Model")

_CHECKSUM_BYTES = hashlib.sha256().digest_size
# `warnings.catch_warnings` is not safe in threads that overlap.
_FILTERS_LOCK = threading.Lock()


@dataclass
class Cache:
    """The stored fits of one model.

    Attributes
    ----------
    entries : callable
        `_entry`, as the user's `memory` keeps it.
    model_key : str
        The fingerprint of the model's parameters and code, and of the libraries.
    is_writable : bool
        False after a write has failed, so that the user is warned only once.
    last_samples : tuple
        The samples of the last call and their key, as a fit may store many results.
    """

    entries: Callable[..., bytes]
    model_key: str
    is_writable: bool = True
    last_samples: tuple[Samples | None, str | None] = (None, None)

    def __getstate__(self) -> dict[str, object]:
        # A worker process has samples of its own.
        return vars(self) | {"last_samples": (None, None)}

    def fit(
        self, fit: Callable[[], Model], samples: Samples, settings: object
    ) -> Model:
        """Return `fit()`, or what it gave before for these samples and settings."""
        samples_key = self._key_of(samples)
        if samples_key is None:
            return fit()
        try:
            key = fingerprint((self.model_key, samples_key, settings))
        except NoFingerprintError as error:
            _warn_of_no_key("a parameter", error)
            return fit()
        # Reading a damaged file can raise anything, and all of it is a miss.
        with suppress(Exception):
            return pickle.loads(self._read(key))
        model = fit()
        if self.is_writable:
            try:
                self._write(key, _pickled(model))
            except Exception as error:
                self.is_writable = False
                _warn_of_no_write(error)
        return model

    def _key_of(self, samples: Samples) -> str | None:
        """Return the fingerprint of some samples, or warn and return None."""
        last, key = self.last_samples
        if samples is not last:
            try:
                key = fingerprint([getattr(samples, f.name) for f in fields(samples)])
            except NoFingerprintError as error:
                _warn_of_no_key("X", error)
                key = None
            self.last_samples = samples, key
        return key

    def _read(self, key: str) -> memoryview:
        """Return what was written under a key. Raise unless it is there, and whole."""
        try:
            stored = memoryview(self.entries(key))
        except ValueError:
            # joblib cannot read its own copy of `_entry`, and would fail for good.
            self.entries.clear(warn=False)  # type: ignore[attr-defined]
            raise
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if checksum != _checksum(key, content):
            raise LookupError(key)
        return content

    def _write(self, key: str, content: bytes) -> None:
        # joblib's `call` replaces a damaged entry. Another kind of memory may lack it.
        write = getattr(self.entries, "call", self.entries)
        with _on_failed_write("error"):
            write(key, lambda: _checksum(key, content) + content)


def open_cache(memory: Any, estimator: Any) -> Cache | None:
    """Return the cache that the parameter `memory` asks for, if one can be kept."""
    if memory is None:
        return None
    location = os.fspath(memory) if isinstance(memory, os.PathLike) else memory
    try:
        # A folder that is read-only may still hold the fit.
        with _on_failed_write("ignore"):
            entries = check_memory(location).cache(_entry, ignore=["content"])
    except OSError as error:
        _warn_of_no_write(error)
        return None
    estimator = None if estimator is None else clone_model(estimator)
    try:
        return Cache(entries, fingerprint((estimator, _environment())))
    except NoFingerprintError as error:
        _warn_of_no_key("estimator", error)
        return None


def _entry(key: str, content: Callable[[], bytes] | None = None) -> bytes:
    """Give joblib the bytes to keep under a key. A call without them only reads."""
    if content is None:
        raise LookupError(key)
    return content()


def _checksum(key: str, content: bytes | memoryview) -> bytes:
    """Hash the key with the content, so that another entry's file does not pass."""
    digest = hashlib.sha256(key.encode())
    digest.update(content)
    return digest.digest()


def _pickled(model: object) -> bytes:
    """Return bytes, which load several times faster than joblib's objects."""
    try:
        return pickle.dumps(model)
    except (pickle.PicklingError, AttributeError):
        # pickle stores a function by its name. A lambda has none, nor has a script's
        # function in a worker process, so such a model is stored with its code.
        return pickle.dumps(
            joblib.wrap_non_picklable_objects(model, keep_wrapper=False)
        )


def _environment() -> tuple[object, ...]:
    """Return what every fit depends on: skib, its libraries and their settings."""
    # scikit-learn turns this one on by itself, inside a pipeline or a search.
    config = sklearn.get_config() | {"skip_parameter_validation": None}
    return _source_hash(), np, scipy, pd, sklearn, config


@cache
def _source_hash() -> str:
    """Hash skib's own files, which in a clone change more often than its version."""
    package = Path(__file__).parent.parent
    return fingerprint([path.read_bytes() for path in sorted(package.rglob("*.py"))])


@contextmanager
def _on_failed_write(action: Literal["error", "ignore"]) -> Iterator[None]:
    """Raise or ignore the warnings that joblib gives when it cannot write a file."""
    with _FILTERS_LOCK, warnings.catch_warnings():
        warnings.filterwarnings(action, "Unable to (cache to disk|write)")
        yield


def _warn_of_no_key(name: str, error: NoFingerprintError) -> None:
    warn(
        f"memory cannot tell whether {name} has changed, because {error}. Fitting "
        "without the cache. Do without that object, or pass memory=None."
    )


def _warn_of_no_write(error: BaseException) -> None:
    # joblib's own warning guesses at a race, and holds the true cause as its context.
    cause = error.__context__ if isinstance(error, Warning) else None
    warn(
        f"memory cannot store the model: {cause or error}. The fit goes on without the "
        "cache. Pass a folder that can be written to, or memory=None."
    )
