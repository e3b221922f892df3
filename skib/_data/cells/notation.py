"""How a column writes its dates and amounts, where one cell alone cannot tell.

"01/02/2024" may be in January or in February, "1,250" may be under 2 or over 1,000, and
"2003-04" may be a month or a season. Such texts are read only if the whole training
column leaves no doubt. Its distinct texts vote, so weights and copies change nothing,
and a few stray cells are outvoted.
"""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from skib._data.cells.amounts import Amount, split_amount
from skib._data.cells.dates import Order, WrittenDate, on_24_hours, split_date
from skib._data.cells.text import (
    Date,
    Duration,
    Number,
    dotted_date,
    ledger_amount,
    spelled,
)
from skib._utils.records import stored_as

Item = TypeVar("Item", bound=Hashable)
Option = TypeVar("Option", bound=str)

# Cells are strays if they are at most this share of a column, or one among ten or more.
_STRAY_SHARE, _ROOM_FOR_A_STRAY = 0.02, 10
# A reading wins if this many times more texts need it than need any other.
_CLEAR_LEAD = 5
_ORDERS: tuple[Order, ...] = ("day first", "month first", "named month")
# These currencies go with a decimal point, unless the column shows a comma.
_POINT_CURRENCIES = ("$", "us$", "usd", "£", "gbp", "¥", "₹")

_DIGIT = re.compile(r"\d", re.ASCII)
_MONTH = re.compile(r"\d{4}-\d\d", re.ASCII)
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?", re.ASCII)
_PADDED_PART = re.compile(r"(^|:)0\d", re.ASCII)
# Plain numbers, and the labels "(1)" and "18-", which alone are no sign of amounts.
_PLAIN = re.compile(r"[+-]?\d*\.?\d+(e[+-]?\d+)?|\(\d+\)|\d+-", re.ASCII)
_UP_TO_ONE_POINT = re.compile(r"0|-?[1-9]\d{0,2}(\.\d{3})?", re.ASCII)
# Texts that are equal under this table are amounts under the same decimal marks.
_SAME_SHAPE = str.maketrans("23456789", "11111111")

_CONVERT_DATES = "Convert it with pandas.to_datetime and a format"
_CONVERT_AMOUNTS = (
    "Convert it to numbers, as pandas.read_csv does with decimal= and thousands="
)


@stored_as("Notation")
@dataclass(frozen=True)
class Notation:
    """The forms in which a column is read, besides those that are never in doubt.

    Attributes
    ----------
    date_order : {"day first", "month first", "named month"} or None
        How to read dates that end in their year.
    decimal_marks : str
        "." or "," for a column of amounts, both if none had a mark, and "" for any
        other column. A text that both would read, as different numbers, is a word.
    unit : str
        The currency or the "%" that an amount may have.
    reads_months, reads_clocks : bool
        Whether "2003-04" is a month, and whether "1:10" is 70 minutes. False if
        training had such texts, and they may have been seasons or ratios.
    reads_times : bool
        False for a column of numbers that held a few stray times, which are words.
    """

    date_order: Order | None = None
    decimal_marks: str = ""
    unit: str = ""
    reads_months: bool = True
    reads_clocks: bool = True
    reads_times: bool = True

    def read(self, folded: str) -> Number | None:
        """Return what a folded text spells in this column."""
        if self.decimal_marks and (number := self._amount(folded)):
            return number
        number = self._number_or_time(on_24_hours(folded))
        is_time = isinstance(number, Date | Duration)
        return None if is_time and not self.reads_times else number

    def _amount(self, folded: str) -> Number | None:
        amount = split_amount(folded)
        if amount is None or amount.unit not in ("", self.unit):
            return None
        numbers = set(map(amount.number, self.decimal_marks)) - {None}
        return numbers.pop() if len(numbers) == 1 else None

    def _number_or_time(self, folded: str) -> Number | None:
        if self.date_order and (date := split_date(folded)):
            number = date.instant(self.date_order) if date.has_clear_century else None
            if number:
                return number
        number = spelled(folded)
        if number is None and "." in folded:
            return dotted_date(folded) or ledger_amount(folded)
        if type(number) is Date and not self.reads_months:
            return None if _MONTH.fullmatch(folded) else number
        if type(number) is Duration and not self.reads_clocks:
            return None if _CLOCK.fullmatch(folded) else number
        return number


def are_strays(count: float, total: float) -> bool:
    """Tell whether so few of a column's cells or values have no say in its reading."""
    return count <= _STRAY_SHARE * total or (count == 1 and total >= _ROOM_FOR_A_STRAY)


def learn_notation(folded: list[str]) -> tuple[Notation, str | None]:
    """Return the notation of a column's distinct texts, and any doubt that remains.

    A doubt is the part of a warning that follows the column's name.
    """
    texts = list(map(on_24_hours, filter(_DIGIT.search, folded)))
    others = [text for text in texts if not _PLAIN.fullmatch(text)]
    if not others:
        return Notation(), _doubt_about_points(texts)
    notation, doubt = _learn_dates(others, len(folded))
    shapes = {text.translate(_SAME_SHAPE) for text in others}
    if notation == Notation() and doubt is None and any(map(split_amount, shapes)):
        notation, doubt = _learn_amounts(texts, len(folded))
    notation = replace(notation, reads_clocks=_are_clocks(others))
    return replace(notation, reads_months=_are_months(others, notation)), doubt


def _doubt_about_points(texts: list[str]) -> str | None:
    """Return a doubt if plain decimals may be thousands, as 5.913 is beside 870."""
    if not all(map(_UP_TO_ONE_POINT.fullmatch, texts)):
        return None
    with_point = [text for text in texts if "." in text]
    # A column that is written to three decimals has no number without them.
    if not _ROOM_FOR_A_STRAY <= len(with_point) < len(texts):
        return None
    return (
        f"is read as decimals, but the point in {with_point[0]!r} may mark thousands. "
        f"{_CONVERT_AMOUNTS}"
    )


def _are_months(texts: list[str], notation: Notation) -> bool:
    """Tell months from seasons such as 2003-04, of which a year starts only one."""
    months = set(filter(_MONTH.fullmatch, texts))
    if not months:
        return True
    dates = [text for text in texts if text not in months]
    if sum(type(notation.read(text)) is Date for text in dates) > len(months):
        return True
    real = [month for month in months if spelled(month)]
    per_year = Counter(month[:4] for month in real)
    n_in_company = sum(count for count in per_year.values() if count > 1)
    return n_in_company > len(months) / 2


def _are_clocks(texts: list[str]) -> bool:
    """Tell times from ratios such as 1:10, which are never padded as 09:30 and 1:05."""
    with_colon = [text for text in texts if ":" in text]
    clocks = list(filter(_CLOCK.fullmatch, with_colon))
    if not clocks:
        return True
    # A text such as "1 day, 2:30:00" is a duration beyond doubt.
    with_days = [text for text in with_colon if "day" in text]
    n_sure = len(with_days) + len(list(filter(_PADDED_PART.search, clocks)))
    n_valid = len(with_days) + sum(int(text.split(":")[1]) < 60 for text in clocks)
    total = len(with_colon)
    has_witnesses = n_sure > 1 and not are_strays(n_sure, total)
    return has_witnesses and n_valid > total / 2


@dataclass(frozen=True)
class _Vote(Generic[Item, Option]):
    """How some readings fare on the texts of a column.

    Attributes
    ----------
    leaders : list
        The readings that read the most texts.
    n_read : int
        The number of texts that a leader reads.
    misfit : item or None
        A text that the first leader cannot read, if there are too many to be strays.
    ambiguous : item or None
        A text to which the readings give different values.
    lone_witness : item or None
        The one text that decides between the readings, if it could be a stray.
    """

    leaders: list[Option]
    n_read: int
    misfit: Item | None
    ambiguous: Item | None
    lone_witness: Item | None


def _vote(
    counts: Counter[Item],
    options: Iterable[Option],
    read: Callable[[Item, Option], Number | None],
) -> _Vote[Item, Option]:
    """Try each reading on each item, given the number of texts that it stands for."""
    values = {option: [read(item, option) for item in counts] for option in options}
    scores = {
        option: sum(n for n, value in zip(counts.values(), row, strict=True) if value)
        for option, row in values.items()
    }
    leaders = [option for option in scores if scores[option] == max(scores.values())]
    witnesses, opponents, unread, ambiguous = [], [], [], []
    for at, item in enumerate(counts):
        readers = [option for option, row in values.items() if row[at]]
        if not readers:
            unread.append(item)
        elif leaders[0] not in readers:
            opponents.append(item)
        elif len(readers) == 1:
            witnesses.append(item)
        elif len({values[option][at] for option in readers}) > 1:
            ambiguous.append(item)

    def size(items: list[Item]) -> int:
        return sum(counts[item] for item in items)

    misfits = opponents + unread
    is_clear = size(witnesses) >= _CLEAR_LEAD * size(opponents)
    is_clear &= are_strays(size(misfits), counts.total())
    is_lone = size(witnesses) == 1 and are_strays(1, counts.total())
    return _Vote(
        leaders=leaders,
        n_read=scores[leaders[0]],
        misfit=None if is_clear else misfits[0],
        ambiguous=ambiguous[0] if ambiguous else None,
        lone_witness=witnesses[0] if is_lone and ambiguous else None,
    )


def _learn_dates(texts: list[str], n_texts: int) -> tuple[Notation, str | None]:
    """Find the order of day and month. The times of day have no say in it."""
    dates = [(date, text) for text in texts if (date := split_date(text))]
    if are_strays(len(dates), n_texts):
        return Notation(), None
    example = {date._replace(clock=""): text for date, text in dates}
    vote = _vote(Counter(example.keys()), _ORDERS, WrittenDate.instant)
    # Codes such as 20-45-77 and 10-20-10 are dates only by chance.
    are_like_codes = all(
        len(date.year) == 2 and date.separator != "/" and date.second.isdigit()
        for date in example
    )
    are_few = len(example) < _ROOM_FOR_A_STRAY
    if vote.n_read <= len(example) / 2 or (are_like_codes and are_few):
        return Notation(), None
    order = vote.leaders[0]
    no_century = [date for date in example if not date.has_clear_century]
    # No locale writes the month first with dots, so those need no witness.
    is_dotted = all(date.separator == "." for date in example)
    if vote.misfit:
        cause = f"{example[vote.misfit]!r} does not fit the order of the others"
    elif len(vote.leaders) > 1 and not is_dotted:
        cause = f"{next(iter(example.values()))!r} may have its day or its month first"
    elif not are_strays(len(no_century), len(example)):
        cause = f"{example[no_century[0]]!r} may lie in either century"
    elif order == "day first" and _may_start_with_year(list(example)):
        cause = f"{next(iter(example.values()))!r} may have its day or its year first"
    else:
        doubt = None
        if vote.lone_witness and not (is_dotted and order == "day first"):
            doubt = (
                f"is read as dates with the {order}, but only "
                f"{example[vote.lone_witness]!r} shows that. {_CONVERT_DATES}"
            )
        return Notation(date_order=order), doubt
    return Notation(), f"seems to hold dates, but {cause}. {_CONVERT_DATES}"


def _may_start_with_year(dates: list[WrittenDate]) -> bool:
    """Tell whether 23/12/13 may be in 2023. Days take more values than years do."""
    if any(len(date.year) == 4 or date.separator == "." for date in dates):
        return False
    return len({date.first for date in dates}) <= len({date.year for date in dates})


def _learn_amounts(texts: list[str], n_texts: int) -> tuple[Notation, str | None]:
    """Find the decimal mark and the unit, if most of a column's texts are amounts."""
    shapes = [text.translate(_SAME_SHAPE) for text in texts]
    text_of_shape = dict(zip(shapes, texts, strict=True))
    counts: Counter[Amount] = Counter()
    example = {}
    for shape, count in Counter(shapes).items():
        if amount := split_amount(shape):
            counts[amount] += count
            example[amount] = text_of_shape[shape]
    vote = _vote(counts, ".,", Amount.number)
    marked = [amount for amount in counts if not _PLAIN.fullmatch(example[amount])]
    is_any_read = any(amount.number(".") or amount.number(",") for amount in marked)
    if vote.n_read < n_texts / 2 or not is_any_read:
        return Notation(), None

    units = Counter(amount.unit for amount in counts.elements() if amount.unit)
    unit = max(sorted(units), key=units.__getitem__, default="")
    marks = "".join(vote.leaders)
    if len(marks) > 1 and unit in _POINT_CURRENCIES:
        marks = "."
    notation = Notation(decimal_marks=marks, unit=unit)
    if not are_strays(units.total() - units[unit], counts.total()):
        first, second = (name for name, _ in units.most_common(2))
        cause = f"they are in both {first!r} and {second!r}"
    elif vote.misfit:
        cause = f"{example[vote.misfit]!r} is not written as the others are"
    elif vote.ambiguous and len(marks) > 1:
        cause = f"the mark in {example[vote.ambiguous]!r} may be a decimal one or not"
    elif vote.lone_witness:
        return notation, (
            f"is read as amounts with the decimal mark {marks!r}, but only "
            f"{example[vote.lone_witness]!r} shows that. {_CONVERT_AMOUNTS}"
        )
    else:
        # Among plain numbers, one stray such as "12,5" or "$7" stays a word.
        n_marked = sum(counts[amount] for amount in marked if amount.number(marks[0]))
        is_plain = n_marked <= 1 and are_strays(n_marked, counts.total())
        return Notation() if is_plain else notation, None
    return Notation(), f"seems to hold amounts, but {cause}. {_CONVERT_AMOUNTS}"
