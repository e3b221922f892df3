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
from dataclasses import dataclass, field, replace
from functools import cached_property
from hashlib import blake2b
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from skib._data.cells.doubts import doubt_about_words
from skib._data.cells.notation import Notation, are_strays, learn_notation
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
# Edition 3 added the notation of a column.
EDITION = 3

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
    notation : Notation
        How the column wrote its dates and amounts. Editions 1 and 2 do not use it.
    doubt : str or None
        What `warn_of_doubt` should say of the training column.
    """

    exact: frozenset[str] = frozenset()
    not_missing: frozenset[str] = frozenset()
    edition: int = 1
    kind: Kind = "number"
    has_times: bool = False
    span: tuple[float, float] | None = None
    codes: frozenset[str] = frozenset()
    odd_time: str | None = None
    notation: Notation = field(default_factory=Notation)
    doubt: str | None = None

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
        number = self.spelled(folded)
        if number is None:
            return folded
        spells_a_code = type(number) is tuple and number in self._code_numbers
        return folded if spells_a_code and folded not in self.codes else number

    def spelled(self, folded: str) -> Number | None:
        """Return the number or the time that a folded text spells in this column."""
        if self.edition > 2:
            return self.notation.read(folded)
        number = spelled(folded)
        if number is None and self.edition == 2 and "." in folded:
            return dotted_date(folded) or ledger_amount(folded)
        return number

    @cached_property
    def _code_numbers(self) -> set[Number | None]:
        return set(map(self.spelled, self.codes))


def _as_date(number: Number, span: tuple[float, float]) -> Value:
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

    `start` holds the edition, and the kind if the column is known to hold levels. The
    edition is the present one, or 1 to rebuild the index of a stored model.
    """
    folded = [start.fold(value) for value in values if isinstance(value, str)]
    blanks = MISSING.intersection(folded)
    spellings = start
    if len(blanks) + (None in values) > 1:
        spellings = replace(spellings, not_missing=blanks)
    if start.edition == 1:
        forms = spellings.forms(values)
        return _with_exact(spellings, values, forms), forms

    if "none" in blanks and "None" not in values:
        # Only Python's None is a gap. A person's "none" is an answer, as for a degree.
        spellings = replace(spellings, not_missing=spellings.not_missing | {"none"})
    texts = [text for text in dict.fromkeys(folded) if text not in blanks]
    notation, doubt = learn_notation(texts)
    spellings = replace(spellings, notation=notation)
    forms = spellings.forms(values)
    if start.kind == "number":
        spellings, forms = _without_strays(spellings, values, forms, counts)
        doubt = doubt or _doubt_about_words(forms, counts)
        spellings = replace(spellings, doubt=doubt)
    spellings = _with_exact(spellings, values, forms)
    spellings = _with_kind(spellings, values, forms, counts)
    if spellings.has_times:
        spellings = replace(spellings, odd_time=_odd_time(values, forms))
    return spellings, forms


def _with_exact(
    spellings: Spellings, values: list[Value], forms: list[Value]
) -> Spellings:
    """List the texts that share their form with another value."""
    if len(set(forms)) == len(forms):
        return spellings
    form_of = dict(zip(values, forms, strict=True))
    shared = Counter(form_of.values())
    exact = (v for v in values if isinstance(v, str) and shared[form_of[v]] > 1)
    return replace(spellings, exact=frozenset(exact))


def _without_strays(
    spellings: Spellings, values: list[Value], forms: list[Value], counts: Indices
) -> tuple[Spellings, list[Value]]:
    """Keep a few times among numbers, or numbers among dates, from setting the kind."""
    types = set(map(type, forms))
    if tuple not in types or not types & {Date, Duration}:
        return spellings, forms
    n_numbers, n_dates, n_durations = (
        counts[[type(form) is kind for form in forms]].sum()
        for kind in (tuple, Date, Duration)
    )
    n_times = n_dates + n_durations
    if are_strays(n_times, n_times + n_numbers):
        notation = replace(spellings.notation, reads_times=False)
        spellings = replace(spellings, notation=notation)
    elif n_dates > n_numbers:
        seconds = np.array([form[0] for form in forms if isinstance(form, Date)])
        # The numbers are then read as they would be if they were served.
        spellings = replace(
            spellings, span=(float(seconds.min()), float(seconds.max()))
        )
    return spellings, spellings.forms(values)


def _doubt_about_words(forms: list[Value], counts: Indices) -> str | None:
    words = [form for form in forms if isinstance(form, str)]
    n_word_cells = counts[[isinstance(form, str) for form in forms]].sum()
    return doubt_about_words(words, n_word_cells, counts.sum())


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
    is_word = np.array([isinstance(form, str) for form in forms], dtype=bool)
    # The folded text of each plain number that was written as text, and else "".
    texts = [
        spellings.fold(value) if isinstance(value, str) and type(form) is tuple else ""
        for value, form in zip(values, forms, strict=True)
    ]
    kind = spellings.kind
    # Remarks in a column of amounts are few, or they do not recur.
    are_words = is_word.any() and np.count_nonzero(counts[is_word] > 1) >= len(numbers)
    if kind == "number" and (are_words or _are_padded(texts, forms, counts)):
        kind = "categorical"
    types = Counter(map(type, numbers))
    # Plain numbers among dates need `_without_strays`, which has then set the span.
    is_dated = types[Date] > types[Duration] and tuple not in types
    if is_dated or spellings.span is not None:
        seconds = np.array([form[0] for form in numbers if type(form) is Date])
        spellings = of_times(spellings, seconds, are_dates=True)
    elif types[Duration] > len(numbers) / 2:
        spellings = of_times(spellings, np.array(numbers)[:, 0], are_dates=False)
    if kind != "number" and is_word.any():
        spellings = replace(spellings, kind=kind, codes=frozenset(filter(None, texts)))
    elif not spellings.has_times:
        spellings = replace(spellings, kind=kind)
    return replace(spellings, has_times=bool(types.keys() - {tuple}))


def _are_padded(texts: list[str], forms: list[Value], counts: Indices) -> bool:
    """Tell whether a column holds whole numbers with leading zeros, strays aside."""
    n_padded = counts[[bool(_ZERO_PADDED.fullmatch(text)) for text in texts]].sum()
    if are_strays(n_padded, counts.sum()):
        return False
    is_fraction = [isinstance(f, tuple) and not f[0].is_integer() for f in forms]
    return are_strays(counts[is_fraction].sum(), counts.sum())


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
