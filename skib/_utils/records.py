"""The names under which the private records of a fitted estimator are stored.

A stored name never changes. The class, its fields and its file are free to.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

Builder = TypeVar("Builder", bound=Callable[..., Any])

_BUILDERS: dict[str, Callable[..., Any]] = {}
_NAMES: dict[Any, tuple[str, dict[str, str]]] = {}


def stored_as(name: str, /, **field_names: str) -> Callable[[Builder], Builder]:
    """Give a dataclass its stored name, and any renamed field its stored name.

    A field that is added later needs a default that gives the old output, as older
    files lack it. For a record that no longer exists, decorate a function that takes
    its stored fields and returns what stands for it today.
    """

    def register(builder: Builder) -> Builder:
        _BUILDERS[name] = builder
        _NAMES[builder] = name, field_names
        return builder

    return register


def take_apart(value: Any) -> tuple[str, dict[str, Any]] | None:
    """Return a record's stored name and fields, or None if it is not a record."""
    if type(value) not in _NAMES:
        return None
    name, renamed = _NAMES[type(value)]
    keys = [field.name for field in fields(value)]
    return name, {renamed.get(key, key): getattr(value, key) for key in keys}


def put_together(name: str, stored: dict[str, Any]) -> Any:
    """Undo `take_apart`."""
    builder = _BUILDERS[name]
    renamed = {old: new for new, old in _NAMES[builder][1].items()}
    return builder(**{renamed.get(key, key): value for key, value in stored.items()})
