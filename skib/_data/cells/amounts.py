"""Amounts as spreadsheets write them, such as 1243,56, $1,243.56 and (12.5 %)."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from skib._data.cells.text import LONGEST_SPELLED, Number, spelled_number

# The digits with their marks, and whatever stands before and after them. Accounting
# formats write zero as a currency sign and a dash.
_PARTS = re.compile(
    r"(\D*?)([.,]?\d(?:[\d.,'\u2019 ]*\d)?(?:e[+-]?\d+)?)(\D*)", re.ASCII
)
_DASH_FOR_ZERO = re.compile(r"([^\d -]+) *-|- *([^\d -]+)")
# The sign of an amount, by what surrounds its digits (#) once the unit is gone.
_SIGNS = {"#": "", "+#": "", "-#": "-", "#-": "-", "(#)": "-"}
# The currencies that are commonly written in letters. Unicode knows the signs.
_CURRENCY_WORD = re.compile(
    "(aed|ars|aud|brl|cad|chf|clp|cny|cop|czk|dkk|eur|euro|gbp|hkd|huf|idr|ils|inr|jpy"
    "|krw|mxn|myr|nok|nzd|pln|ron|rub|sar|sek|sgd|thb|try|uah|usd|zar"
    "|kr|kč|lei|rp|rs|zł|円|元|원)[.]?"
)
# Up to this many letters name the country before a sign, as in US$ and R$.
_COUNTRY_LETTERS = 3


def _digits_pattern(decimal: str, separators: str) -> re.Pattern[str]:
    """Match digits in groups of three, in India's groups, or in none."""
    grouped = rf"[1-9]\d{{0,2}}(?P<mark>[{separators}'\u2019 ])(?:\d{{3}}(?P=mark))*"
    indian = rf"[1-9]\d?[{separators}](?:\d\d[{separators}])+"
    whole = rf"(?P<whole>(?:{grouped}|{indian})\d{{3}}|\d*)"
    fraction = rf"(?:[{decimal}](?P<fraction>\d+))?"
    return re.compile(rf"{whole}{fraction}(?:e(?P<power>[+-]?\d{{1,3}}))?", re.ASCII)


_DIGITS = {".": _digits_pattern(".", ","), ",": _digits_pattern(",", ".")}
_WITHOUT_MARKS = str.maketrans("", "", ".,'\u2019 ")


class Amount(NamedTuple):
    """The parts of an amount. Its unit is a currency, "%", or "" for none."""

    sign: str
    digits: str
    unit: str

    def number(self, decimal: str) -> Number | None:
        """Return the number, if the digits make one with this decimal mark."""
        if not (match := _DIGITS[decimal].fullmatch(self.digits)):
            return None
        text = self.sign + (match["whole"].translate(_WITHOUT_MARKS) or "0")
        text += f".{match['fraction'] or 0}"
        # A spreadsheet holds 12.5% as 0.125.
        power = int(match["power"] or 0) - (2 if self.unit == "%" else 0)
        return spelled_number(f"{text}e{power}" if power else text)


def split_amount(folded: str) -> Amount | None:
    """Take a folded text apart, if it is digits with at most a sign and a unit."""
    if len(folded) > LONGEST_SPELLED:
        return None
    if match := _DASH_FOR_ZERO.fullmatch(folded):
        unit = match[1] or match[2]
        return Amount("", "0", unit) if _is_currency(unit) else None
    if not (match := _PARTS.fullmatch(folded)):
        return None
    before, digits, after = match.groups()
    unit = before.strip("+-( ") or after.strip("-) ")
    frame = f"{before}#{after}".replace(unit, "", 1).replace(" ", "")
    if frame not in _SIGNS or not (unit in ("", "%") or _is_currency(unit)):
        return None
    # Letters that run into the digits make an ID, such as rs123 or SAR-17.
    if unit.isalpha() and unit in before and not before.endswith((" ", " -", " (")):
        return None
    return Amount(_SIGNS[frame], digits, unit)


# A column asks this of the same few units for each of its texts.
@lru_cache(maxsize=256)
def _is_currency(unit: str) -> bool:
    if _CURRENCY_WORD.fullmatch(unit):
        return True
    country, sign = unit[:-1], unit[-1]
    is_country = not country or (country.isalpha() and len(country) <= _COUNTRY_LETTERS)
    return is_country and unicodedata.category(sign) == "Sc"
