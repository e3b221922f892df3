"""Warnings that point at the caller's line."""

import inspect
import warnings

# A call reaches skib through these too: pipelines, searches and decorators.
_LIBRARIES = frozenset({"skib", "sklearn", "skl2onnx", "joblib", "contextlib"})


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the nearest frame that is outside skib and scikit-learn."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_back is not None:
        if frame.f_globals.get("__name__", "").partition(".")[0] not in _LIBRARIES:
            break
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
