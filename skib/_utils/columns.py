"""Find the column that a user names in a parameter."""

from numbers import Integral
from typing import Any

# An error lists this many of the column names.
_NAMES_SHOWN = 10


def position_of(column: Any, names: list[str], parameter: str) -> int:
    """Return the position of a column that is given by its name or its position."""
    if isinstance(column, str) and column in names:
        return names.index(column)
    if is_integer(column) and 0 <= column < len(names):
        return int(column)
    shown = ", ".join(map(repr, names[:_NAMES_SHOWN]))
    if len(names) > _NAMES_SHOWN:
        shown += ", ..."
    raise ValueError(
        f"{parameter} names the column {column!r}, which X does not have. A feature "
        f"must be a position below {len(names)}, or one of the names {shown}."
    )


def is_integer(value: Any) -> bool:
    """Tell an integer from a bool, which is neither a position nor a size."""
    return isinstance(value, Integral) and not isinstance(value, bool)
