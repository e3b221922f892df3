"""Dates as spreadsheets write them, such as 13/12/2023 and 12/13/23 2:30 PM."""

import re
from typing import Literal, NamedTuple, TypeAlias

from skib._data.cells.text import LONGEST_SPELLED, MONTH_NUMBERS, Number, spelled_date

# 13/12/2023, 12/13/2023 and 13-Dec-23.
Order: TypeAlias = Literal["day first", "month first", "named month"]

_IN_DIGITS = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?:,? +(.*))?", re.A)
_WITH_NAME = re.compile(r"(\d\d?)([-/ ]?)([a-z]{3})\2(\d{4}|\d\d)(?:,? +(.*))?", re.A)
_TWELVE_HOURS = re.compile(
    r"(?<![\d:])(1[0-2]|0?[1-9])(:\d\d(?::\d\d(?:[.,]\d+)?)?) ?([ap])\.?m\b\.?", re.A
)
# POSIX takes the years 69 to 99 for the 1900s and the others for the 2000s. But these
# are as likely to be years of birth as of maturity, so they are not read.
_YEARS_OF_EITHER_CENTURY = range(50, 69)


class WrittenDate(NamedTuple):
    """The parts of a date that ends in its year, as they were written."""

    first: str
    separator: str
    second: str
    year: str
    clock: str = ""

    @property
    def has_clear_century(self) -> bool:
        """Whether the year has four digits, or two that leave no doubt."""
        return len(self.year) == 4 or int(self.year) not in _YEARS_OF_EITHER_CENTURY

    def instant(self, order: Order) -> Number | None:
        """Return the instant, if the parts make a date in this order."""
        if self.second.isalpha() != (order == "named month"):
            return None
        day, month = self.first, MONTH_NUMBERS.get(self.second, self.second)
        if order == "month first":
            day, month = month, day
        year = int(self.year)
        if len(self.year) == 2:
            year += 1900 if year >= _YEARS_OF_EITHER_CENTURY.stop else 2000
        return spelled_date(f"{year:04}-{month:0>2}-{day:0>2} {self.clock}".rstrip())


def split_date(folded: str) -> WrittenDate | None:
    """Take a folded text apart, if it is a day and a month in any order, and a year."""
    if len(folded) > LONGEST_SPELLED:
        return None
    if not (match := _IN_DIGITS.fullmatch(folded) or _WITH_NAME.fullmatch(folded)):
        return None
    date = WrittenDate(*match.groups(""))
    # 3.11.12 is the number of a version. A date would be padded, as 03.11.12.
    if date.separator == "." and len(date.first + date.second + date.year) < 6:
        return None
    return date


def on_24_hours(folded: str) -> str:
    """Return a folded text with a time such as 2:30 pm written as 14:30."""

    def rewrite(match: re.Match[str]) -> str:
        hour = int(match[1]) % 12 + (12 if match[3] == "p" else 0)
        return f"{hour:02}{match[2]}"

    has_clock = ":" in folded and len(folded) <= LONGEST_SPELLED
    return _TWELVE_HOURS.sub(rewrite, folded) if has_clock else folded
