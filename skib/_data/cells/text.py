"""What a text spells: a number, a boolean, a date, a duration, or only a word.

pandas' parsers are not used. Their results can change with its version, which a stored
model must not, and `pandas.to_numeric` can crash the interpreter on a hash.
"""

import datetime as dt
import math
import re
import unicodedata
from typing import TypeAlias

# A number as a float and what that float leaves out. Their sum is exact for 64-bit
# integers, and for times in seconds down to the nanosecond.
Number: TypeAlias = tuple[float, float]


class Date(tuple[float, float]):
    """A number that is an instant, in seconds from 1970."""


class Duration(tuple[float, float]):
    """A number that is a length of time, in seconds."""


# What CSV readers take for a missing value.
MISSING = frozenset(
    ("", "nan", "-nan", "na", "n/a", "#n/a", "#na", "<na>", "nat", "null", "none")
)

# Unicode's spaces, of which U+3000 is the last, and its characters of zero width.
_SPACES = "".join(filter(str.isspace, map(chr, range(0x3001))))
_SPACES += "\u180e\u200b\u2060\ufeff"
# Normalising takes quadratic time on a long run of accents, so longer runs skip it.
_LONGEST_NORMALISED = 2000
# The largest float has 309 digits, so a longer text is not worth parsing.
LONGEST_SPELLED = 400
# A float and its remainder hold 106 bits, which is 31 digits. More make a word.
_LONGEST_INTEGER = 31
# The full-width and half-width characters of East Asian keyboards, and the no-break
# spaces and minus sign of typeset text. The rest of NFKC is left out, since it would
# turn 10² into 102.
_USUAL_CHARACTERS = {
    point: unicodedata.normalize("NFKC", chr(point))
    for point in (0xA0, 0x2007, 0x2009, 0x202F, 0x3000, *range(0xFF01, 0xFFEF))
} | {0x2212: "-"}
_BOOLEANS = {"false": (0.0, 0.0), "true": (1.0, 0.0)}
# A number, a duration and most dates start with one of these. Few words do.
_FIRST_CHARACTERS = frozenset("0123456789+-.")
_INTEGER = re.compile(r"([+-]?\d+)(?:\.0*)?", re.ASCII)
_FLOAT = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?", re.ASCII)
# An amount as a ledger shows it, with thousands commas or another mark for a negative.
# It needs a decimal point, because "1,250" can be a fraction and "(1)" can be a label.
_AMOUNT = r"((?:\d+|[1-9]\d{0,2}(?:,\d{3})+)\.\d+)"
_LEDGER_AMOUNT = re.compile(
    rf"\+?{_AMOUNT}|-{_AMOUNT}|{_AMOUNT}-|\({_AMOUNT}\)", re.ASCII
)
_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?"
# ISO 8601: a year and a month, then perhaps a day, a time and a zone.
_DATE = re.compile(
    rf"(\d{{4}})-(\d\d)(?:-(\d\d)(?:[t ]{_CLOCK})?"
    r" ?(?:z|utc|([+-])(\d\d)(?::?(\d\d))?)?)?",
    re.ASCII,
)
# The `calendar` module would give these names in the language of the locale.
_MONTHS = "january february march april may june july august september october"
_MONTHS += " november december"
MONTH_NUMBERS = {
    name[:length]: str(number)
    for number, name in enumerate(_MONTHS.split(), 1)
    for length in (3, None)
}
# Other dates that can be read in one way only. 01/02/2024 is not one of them.
_OTHER_DATES = [
    re.compile(rf"{pattern}(?P<rest>[t ].*)?", re.ASCII)
    for pattern in (
        r"(?P<year>\d{4})([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)",
        r"(?P<day>\d\d?)([- ])(?P<month>[a-z]{3,9})\2(?P<year>\d{4})",
        r"(?P<month>[a-z]{3,9}) (?P<day>\d\d?),? (?P<year>\d{4})",
    )
]
# No locale writes the month first with dots.
_DOTTED_DATE = re.compile(r"(\d\d?)\. ?(\d\d?)\. ?(\d{4}),?( .*)?", re.ASCII)
_QUARTER = re.compile(r"(\d{4})q([1-4])", re.ASCII)
# A duration as Python and pandas print it, such as "2 days, 3:00:00".
_DURATION = re.compile(rf"(?:(-?\d{{1,9}}) days?,? ?\+?)?(?:{_CLOCK})?", re.ASCII)
_EPOCH = dt.date(1970, 1, 1).toordinal()


def fold(text: str) -> str:
    """Return a text without its outer spaces, its case and its Unicode form."""
    if text.isascii():
        return text.strip().lower()
    return " ".join(map(_fold_word, text.strip(_SPACES).split(" ")))


def _fold_word(word: str) -> str:
    if len(word) > _LONGEST_NORMALISED:
        return word.casefold()
    return unicodedata.normalize("NFC", unicodedata.normalize("NFD", word).casefold())


def in_usual_characters(text: str) -> str:
    """Return a text with ordinary characters for those of another width or typeface."""
    return text if text.isascii() else text.translate(_USUAL_CHARACTERS)


def spelled(folded: str) -> Number | None:
    """Return what a folded text spells. Dates and durations are in seconds."""
    if len(folded) > LONGEST_SPELLED:
        return None
    if folded[:1] not in _FIRST_CHARACTERS:
        is_date = folded[:3] in MONTH_NUMBERS
        return _other_date(folded) if is_date else _BOOLEANS.get(folded)
    return (
        spelled_number(folded)
        or spelled_date(folded)
        or _spelled_duration(folded)
        or _other_date(folded)
    )


def spelled_number(folded: str) -> Number | None:
    """Return the finite number that a folded text spells."""
    if match := _INTEGER.fullmatch(folded):
        fits = len(match[1]) <= _LONGEST_INTEGER
        return from_integer(int(match[1])) if fits else None
    if _FLOAT.fullmatch(folded) and math.isfinite(number := float(folded)):
        return number, 0.0
    return None


def ledger_amount(folded: str) -> Number | None:
    """Return the number of an amount such as 1,250.50, (12.50) or 12.50-."""
    if len(folded) > LONGEST_SPELLED:
        return None
    if not (match := _LEDGER_AMOUNT.fullmatch(folded)):
        return None
    # One group matches, and all but the first are forms of a negative amount.
    digits = "".join(match.groups("")).replace(",", "")
    return spelled_number(digits if match[1] else f"-{digits}")


def spelled_date(folded: str) -> Number | None:
    """Return the instant of an ISO date, month or quarter. With no zone, it is UTC."""
    if match := _QUARTER.fullmatch(folded):
        folded = f"{match[1]}-{3 * int(match[2]) - 2:02}"
    if not (match := _DATE.fullmatch(folded)):
        return None
    year, month, day, *clock, sign, hours, minutes = match.groups()
    try:
        date = dt.date(int(year), int(month), int(day or 1))
    except ValueError:
        return None
    seconds, fraction = _on_clock(*clock)
    offset = _on_clock(hours, minutes)[0] * (-1 if sign == "-" else 1)
    return Date((midnight(date) + seconds - offset, fraction))


def dotted_date(folded: str) -> Number | None:
    """Return the instant of a date such as 31.01.2024."""
    if not (match := _DOTTED_DATE.fullmatch(folded)):
        return None
    day, month, year, rest = match.groups()
    return spelled_date(f"{year}-{month:0>2}-{day:0>2}{rest or ''}")


def _other_date(folded: str) -> Number | None:
    for pattern in _OTHER_DATES:
        if match := pattern.fullmatch(folded):
            year, month, day, rest = match.group("year", "month", "day", "rest")
            month = MONTH_NUMBERS.get(month, month)
            return spelled_date(f"{year}-{month:0>2}-{day:0>2}{rest or ''}")
    return None


def _spelled_duration(folded: str) -> Number | None:
    if not (match := _DURATION.fullmatch(folded)):
        return None
    days, *clock = match.groups()
    seconds, fraction = _on_clock(*clock)
    return Duration((86400.0 * int(days or 0) + seconds, fraction))


def _on_clock(
    hours: str | None = None,
    minutes: str | None = None,
    seconds: str | None = None,
    digits: str | None = None,
) -> Number:
    """Return the whole seconds of a time of day, and the fraction in `digits`."""
    whole = 3600.0 * int(hours or 0) + 60 * int(minutes or 0) + int(seconds or 0)
    nanoseconds = int((digits or "")[:9].ljust(9, "0"))
    return whole, nanoseconds / 1e9


def midnight(date: dt.date) -> float:
    """Return the seconds from 1970 to the start of a day."""
    return 86400.0 * (date.toordinal() - _EPOCH)


def from_integer(integer: int) -> Number:
    """Return an integer as a float, and what that float leaves out."""
    return float(integer), float(integer - int(float(integer)))
