"""Tell the user of what was guessed, or left in doubt, while a column was read."""

import reprlib
from collections.abc import Iterable
from typing import NamedTuple

from skib._data.cells.doubts import warn_of_doubt
from skib._utils.warnings import warn


class Guesses(NamedTuple):
    """What to warn of. A worker hands it back, so that the caller's thread warns.

    Attributes
    ----------
    doubt : str or None
        The `Spellings.doubt` of the column.
    stray, n_strays : str, int
        One of the texts among numbers that were taken as missing, and their number.
    """

    doubt: str | None = None
    stray: str = ""
    n_strays: int = 0


def warn_of_guesses(names: Iterable[str], by_column: Iterable[Guesses]) -> None:
    """Give each column's warning, if it has one."""
    for name, guesses in zip(names, by_column, strict=True):
        warn_of_doubt(repr(name), guesses.doubt)
        # A doubt already says that the column's texts were not read.
        if guesses.n_strays and guesses.doubt is None:
            warn(
                f"Column {name!r} is cut into intervals, so its stray texts count as "
                f"missing: {guesses.n_strays:,} in all, such as "
                f"{reprlib.repr(guesses.stray)}. Correct them, list them in "
                "special_values, or name the column in categorical_features."
            )
