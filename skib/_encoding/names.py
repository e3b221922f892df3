"""Names for groups that people can read, and that LightGBM and XGBoost take."""

import re
from collections.abc import Iterable, Set
from typing import Any

_REFUSED = re.compile(r'<=|[][{},:"<\x00\n\r\ud800-\udfff]')
_INSTEAD = {
    **dict(zip('[]{},:"', "()();.'", strict=True)),
    "<=": "le",
    "<": "lt",
}


def group_name(prefix: str, number: int, members: list[Any]) -> str:
    """Name a group by its first members, as in ``dest_2_ATL|ORD|LAX+37``."""
    shown = "|".join(_text(member)[:20] for member in members[:3])
    rest = f"+{len(members) - 3}" if len(members) > 3 else ""
    return f"{prefix}_{number}_{shown}{rest}".rstrip("_")


def _text(member: Any) -> str:
    # The order in which a set prints changes with the process.
    if isinstance(member, Set):
        return "&".join(sorted(map(_text, member)))
    return str(member)


def safe_names(names: Iterable[str]) -> list[str]:
    """Replace the characters that boosting libraries refuse, and keep names unique.

    Names that need no change have the first claim. LightGBM reads a space as "_".
    """
    given = list(names)
    safe = [_REFUSED.sub(lambda at: _INSTEAD.get(at[0], " "), name) for name in given]
    taken: set[str] = set()
    for place in sorted(
        range(len(safe)), key=lambda place: safe[place] != given[place]
    ):
        name, count = safe[place], 1
        while safe[place].replace(" ", "_") in taken:
            count += 1
            safe[place] = f"{name}~{count}"
        taken.add(safe[place].replace(" ", "_"))
    return safe
