"""Tell the user of a training column that may hold numbers or dates left unread."""

import re
from collections import Counter

from skib._data.cells.notation import are_strays
from skib._utils.warnings import warn

# This many levels are of use even if they seldom recur.
_FEW_WORDS = 32
# This many words, spread over the column, show what the others are like.
_SAMPLE = 200
# Quantities have at most this many common units, where addresses and hashes have more.
_MAX_UNITS = 12
_DIGITS = re.compile(r"\d", re.ASCII)
_NOT_LETTERS = re.compile(r"[\W\d_]+")
_STARTS_WITH_NUMBER = re.compile(r"\W*\d")
# A code that starts with a letter, as T-1234 and N102UW do, or a hash.
_SERIAL = re.compile(r"(#|[^\W\d])[\w#-]*|[\d-]*[a-f][\da-f-]*")
# Words in a row, as in "1020 center st". Units such as "sq ft" are shorter.
_PROSE = re.compile(r"[a-z]{4}\W+[a-z]|[a-z]\W+[a-z]{4}")


def doubt_about_words(words: list[str], n_word_cells: int, n_cells: int) -> str | None:
    """Return a doubt if a column's distinct words seldom recur and are mostly digits.

    As levels, such words say next to nothing, though "12 kg" would as a number.
    """
    seldom_recur = len(words) > max(_FEW_WORDS, n_word_cells / 2)
    if not seldom_recur or are_strays(n_word_cells, n_cells):
        return None
    sample = words[:: max(1, len(words) // _SAMPLE)]
    quantities = list(filter(_is_mostly_digits, sample))
    units = Counter(_NOT_LETTERS.sub("", word) for word in quantities)
    if sum(count for _, count in units.most_common(_MAX_UNITS)) <= len(sample) / 2:
        return None
    return (
        f"holds texts such as {quantities[0]!r}, which are not read as numbers or "
        "dates, and recur too seldom to be of use as levels. Convert it with "
        "pandas.to_numeric or pandas.to_datetime, once any units are removed"
    )


def _is_mostly_digits(word: str) -> bool:
    """Tell whether a word is mostly digits or starts with them, and is no name."""
    if _SERIAL.fullmatch(word) or _PROSE.search(word):
        return False
    n_digits, n_letters = len(_DIGITS.findall(word)), len(_NOT_LETTERS.sub("", word))
    return bool(_STARTS_WITH_NUMBER.match(word)) or n_digits >= max(n_letters, 1)


def warn_of_doubt(name: str, doubt: str | None) -> None:
    """Warn of a column's `Spellings.doubt`, if it has one. `name` is already quoted."""
    if doubt is not None:
        warn(
            f"Column {name} {doubt}. If its values are only names, give it the dtype "
            '"category".'
        )
