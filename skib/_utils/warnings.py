"""Warnings that point at the caller's line, and that a search does not repeat."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# A call reaches skib through these too: pipelines, searches and decorators.
_LIBRARIES = frozenset({"skib", "sklearn", "skl2onnx", "joblib", "contextlib"})
# One call into these modules makes many fits, for each fold and setting.
_SEARCHES = ("sklearn.model_selection.", "skib.search")

_RECEIVER: ContextVar[Callable[[str], None] | None] = ContextVar(
    "receiver", default=None
)


def warn(
    message: str, category: type[Warning] = UserWarning, *, topic: str | None = None
) -> None:
    """Warn at the nearest frame that is outside skib and scikit-learn.

    During one call of a search, each `topic` is warned of once. The default topic is
    the message, so give one if the message holds figures that differ between folds.
    """
    if (receive := _RECEIVER.get()) is not None:
        receive(message)
        return
    level, said = _caller()
    if (topic or message) not in said:
        warnings.warn(message, category, stacklevel=level)
        said.add(topic or message)


def is_repeat(topic: str) -> bool:
    """Tell whether the search that is running has already warned of a topic."""
    return topic in _caller()[1]


def _caller() -> tuple[int, set[str]]:
    """Return the stack level of the user's call, and the topics of a search in it."""
    frame, level, search = inspect.currentframe(), 0, None
    while frame is not None and frame.f_back is not None:
        module = frame.f_globals.get("__name__", "")
        if module.partition(".")[0] not in _LIBRARIES:
            break
        if module.startswith(_SEARCHES):
            search = frame
        frame, level = frame.f_back, level + 1
    if search is None:
        return level, set()
    # The topics are kept with the search's outermost call, so they end with it.
    return level, search.f_locals.setdefault("_skib_warned_of", set())


@contextmanager
def divert_warnings(receive: Callable[[str], None]) -> Iterator[None]:
    """Hand the text of skib's warnings to a function, in this thread only."""
    token = _RECEIVER.set(receive)
    try:
        yield
    finally:
        _RECEIVER.reset(token)
