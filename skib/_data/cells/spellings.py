"""Match a served value to a training value, in whatever way it is spelled.

A value matches the training value that equals it exactly. Else it matches the one
training value with the same normal form: the number, date or boolean that it spells,
or its text without outer spaces, case and Unicode form. Where several training values
share that form, such as "01" and "1", it matches none.

Training also shows what kind of column it is. That decides whether its numbers are
amounts or names, and how a plain number is read among dates.
"""

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import blake2b
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from skib._data.cells.text import (
    MISSING,
    Date,
    Duration,
    Number,
    dotted_date,
    fold,
    in_usual_characters,
    ledger_amount,
    spelled,
)
from skib._data.cells.values import Value
from skib._utils.information import Floats, Indices
from skib._utils.records import stored_as

Hashes = NDArray[np.uint64]
Kind: TypeAlias = Literal["number", "date", "duration", "categorical", "ordered"]

# The edition of the reading rules that a new fit uses. A stored model keeps its own.
# Edition 2 added dotted dates, ledger amounts, full-width and typeset characters and
# the kinds of columns, and it drops the zeros that a sparse matrix stores.
EDITION = 2

_ZERO_PADDED = re.compile(r"0\d+")
# The dates that every database reads alike: a day, then perhaps a time and an offset.
_ISO_DAY = re.compile(
    r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)?)?)?", re.ASCII
)
DAY = 86_400
# A spreadsheet counts days from 30 December 1899, so this day is 1 January 1970.
SPREADSHEET_1970 = 25_569
# As seconds, a smaller number would lie within a year of 1970. It is far more likely
# to count days, or to be a date such as 20240131.
LEAST_SECONDS = 365 * DAY
# A number is a date only if it lies this near the training dates. That allows for an
# old model, but not for days that count from 1970, which come out 70 years early.
NEAR_SECONDS = 20 * 365 * DAY


@stored_as("Spellings")
@dataclass(frozen=True)
class Spellings:
    """What a training column showed about how its values are to be read.

    Attributes
    ----------
    exact : frozenset of str
        Texts that share their normal form with another training value.
    not_missing : frozenset of str
        Folded texts such as "none" that stood beside another kind of missing value.
    edition : int
        The reading rules: see `EDITION`.
    kind : {"number", "date", "duration", "categorical", "ordered"}
        What the column held. The numbers of a categorical column are only names.
        Those of an ordered one, whose dtype declares an order, are amounts too.
    has_times : bool
        Whether any value was a date or a duration.
    span : tuple of float, or None
        The first and the last date, if the column held dates and no other numbers.
    codes : frozenset of str
        The folded texts that spelled a number among the words of a column of levels.
        Another text for such a number, as "1.10" is for "1.1", is a new word.
    odd_time : str or None
        A training text that spelled a time in another form than an ISO 8601 day, such
        as "31.01.2024". Exporters need it, as databases read such texts differently.
    """

    exact: frozenset[str] = frozenset()
    not_missing: frozenset[str] = frozenset()
    edition: int = 1
    kind: Kind = "number"
    has_times: bool = False
    span: tuple[float, float] | None = None
    codes: frozenset[str] = frozenset()
    odd_time: str | None = None

    def forms(self, values: list[Value]) -> list[Value]:
        """Return the normal form of each value."""
        forms = [self._form(v) if isinstance(v, str) else v for v in values]
        if self.span is None:
            return forms
        return [_as_date(v, self.span) if type(v) is tuple else v for v in forms]

    def fold(self, text: str) -> str:
        """Return a text without the differences that never tell two values apart."""
        return fold(in_usual_characters(text) if self.edition > 1 else text)

    def _form(self, text: str) -> Value:
        folded = self.fold(text)
        if folded in MISSING and folded not in self.not_missing:
            return None
        number = spelled(folded)
        if number is None and self.edition > 1 and "." in folded:
            number = dotted_date(folded) or ledger_amount(folded)
        if number is None:
            return folded
        spells_a_code = type(number) is tuple and number in self._code_numbers
        return folded if spells_a_code and folded not in self.codes else number

    @cached_property
    def _code_numbers(self) -> set[Number | None]:
        return {spelled(code) or ledger_amount(code) for code in self.codes}


def _as_date(number: Any, span: tuple[float, float]) -> Value:
    """Read a number as a spreadsheet's day or as Unix seconds, or else as a word."""
    if abs(number[0]) < LEAST_SECONDS:
        number = float(round((number[0] - SPREADSHEET_1970) * DAY)), 0.0
    is_near = span[0] - NEAR_SECONDS <= number[0] <= span[1] + NEAR_SECONDS
    return number if is_near else str(number)


def read_values(
    values: list[Value], forms: list[Value], spellings: Spellings
) -> tuple[Floats, Floats, Hashes]:
    """Return each value's number, remainder and word hash, given its normal form."""
    no_number, no_word = (np.nan, 0.0), bytes(8)
    numbers = [form if isinstance(form, tuple) else no_number for form in forms]
    words = [_hash(form, b"") if isinstance(form, str) else no_word for form in forms]
    for place, value in enumerate(values if spellings.exact else ()):
        if isinstance(value, str) and value in spellings.exact:
            words[place] = _hash(value, b"exact")
    number, remainder = np.array(numbers).reshape(-1, 2).T
    return number, remainder, np.frombuffer(b"".join(words), "<u8")


def learn_spellings(
    values: list[Value], counts: Indices, start: Spellings
) -> tuple[Spellings, list[Value]]:
    """Learn from a training column's distinct values. Also return their forms.

    `start` holds the edition, and the kind if the column is known to hold levels.
    """
    spellings, forms = start, start.forms(values)
    blanks = {v for v, form in zip(values, forms, strict=True) if form is None}
    words = frozenset(start.fold(blank) for blank in blanks if isinstance(blank, str))
    if len(words) + (None in blanks) > 1:
        spellings = replace(spellings, not_missing=words)
        forms = spellings.forms(values)
    if len(set(forms)) < len(forms):
        form_of = dict(zip(values, forms, strict=True))
        shared = Counter(form_of.values())
        exact = (v for v in values if isinstance(v, str) and shared[form_of[v]] > 1)
        spellings = replace(spellings, exact=frozenset(exact))
    if start.edition > 1:
        spellings = _with_kind(spellings, values, forms, counts)
    if spellings.has_times:
        spellings = replace(spellings, odd_time=_odd_time(values, forms))
    return spellings, forms


def _odd_time(values: list[Value], forms: list[Value]) -> str | None:
    """Return the least text that spells a time, and is not a day in ISO 8601."""
    pairs = zip(values, forms, strict=True)
    texts = (v for v, f in pairs if isinstance(v, str) and type(f) in (Date, Duration))
    return min((text for text in texts if not _ISO_DAY.fullmatch(text)), default=None)


def _with_kind(
    spellings: Spellings, values: list[Value], forms: list[Value], counts: Indices
) -> Spellings:
    """Decide whether a column holds times, amounts or the names of levels."""
    numbers = [form for form in forms if isinstance(form, tuple)]
    types = set(map(type, numbers))
    is_word = np.array([isinstance(form, str) for form in forms], dtype=bool)
    pairs = zip(values, forms, strict=True)
    texts = [
        spellings.fold(value)
        for value, form in pairs
        if isinstance(value, str) and type(form) is tuple
    ]
    kind = spellings.kind
    # Remarks in a column of amounts are few, or they do not recur.
    are_words = is_word.any() and np.count_nonzero(counts[is_word] > 1) >= len(numbers)
    are_padded = any(map(_ZERO_PADDED.fullmatch, texts)) and all(
        number.is_integer() for number, _ in numbers
    )
    if kind == "number" and (are_words or are_padded):
        kind = "categorical"
    if types in ({Date}, {Duration}):
        seconds = np.array(numbers)[:, 0]
        spellings = of_times(spellings, seconds, are_dates=Date in types)
    if kind != "number" and is_word.any():
        spellings = replace(spellings, kind=kind, codes=frozenset(texts))
    elif not spellings.has_times:
        spellings = replace(spellings, kind=kind)
    return replace(spellings, has_times=bool(types - {tuple}))


def of_times(spellings: Spellings, seconds: Floats, *, are_dates: bool) -> Spellings:
    """Return the spellings of a training column of dates, or of durations."""
    seconds = seconds[~np.isnan(seconds)]
    if spellings.edition == 1 or not len(seconds):
        return spellings
    span = (float(seconds.min()), float(seconds.max())) if are_dates else None
    kind: Kind = "date" if are_dates else "duration"
    return replace(spellings, kind=kind, has_times=True, span=span)


def _hash(text: str, kind: bytes) -> bytes:
    data = text.encode(errors="surrogatepass")
    return blake2b(data, digest_size=8, person=kind).digest()
