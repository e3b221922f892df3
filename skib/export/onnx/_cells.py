"""Read one column in the graph as a fitted estimator reads it in Python.

The reading rules are not repeated here. The estimator is asked what it makes of each
known text and of the numbers around each cut, and its answers become a table.
"""

import re
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from skib._data.cells.text import MISSING
from skib._utils.warnings import warn
from skib.export.onnx._graph import ML, Tensor, count_below, look_up, refuse, where
from skib.export.onnx._inputs import Column

# The estimator's answer for each of an array of cells.
Rule: TypeAlias = Callable[[NDArray[Any]], NDArray[Any]]

HOLDS_TIMES = (
    "it holds dates or durations, which ONNX cannot read. Turn them into numbers, such "
    "as days since a fixed date, and fit again."
)
HELD_WORDS = (
    "it held words, but the graph would get numbers. Pass to_onnx a row in which it is "
    "a string, and not missing."
)
# ONNX has no missing string. ONNX Runtime's Python API prints a missing cell as these.
_PRINTED_MISSING = ("nan", "None", "<NA>")
# Every text column knows these, besides its training texts.
_KEYWORDS = (*sorted(MISSING), "true", "false")
_COMMON_TEXTS = (
    *(*_PRINTED_MISSING, " ", "NaN", "NaT"),
    *(case(word) for word in _KEYWORDS for case in (str.lower, str.upper, str.title)),
)
# The numbers that the graph reads from a new text. The lengths keep them within the
# range of a double, as Cast fails outside it.
_DECIMAL = r" *[+-]?([0-9]{1,30}(\.[0-9]{0,99})?|\.[0-9]{1,99})([eE][+-]?[0-9]{1,2})? *"
# What Python reads too, and the graph cannot. The syntax is that of RE2.
_SPACE, _DIGIT = r"[\s\pZ\pC]*", r"[0-9\x{FF10}-\x{FF19}]"
_SIGN, _POINT = r"[-+\x{2212}\x{FF0B}\x{FF0D}]?", r"[.\x{FF0E}]"
_UNREADABLE = "|".join(
    f"(?i:{_SPACE}({form}){_SPACE})"
    for form in (
        # Decimals that are very long, or have other spaces, signs or widths.
        f"{_SIGN}({_DIGIT}+{_POINT}?|{_POINT}{_DIGIT}){_DIGIT}*(e{_SIGN}{_DIGIT}+)?",
        # Amounts in a ledger, such as 1,250.50, (12.50) and 12.50-.
        r"[-+(]?\d+(,\d{3})*\.\d+[-)]?",
        r"\d{4}-\d\d-\d\d.*",
        "|".join(_KEYWORDS),
    )
)
_REGEX_OPSET = 20
# A number matches a level if they agree to 24 bits at the least. So the numbers that
# match a level lie within this share of its size.
_REACH = 2.0**-22


def by_text(
    column: Column, rule: Rule, texts: Iterable[str], if_number: Tensor | None = None
) -> Tensor:
    """Apply a rule to a column of strings, by looking up its training texts.

    Any other text is a new word, unless `if_number` is given and the text spells a
    decimal number. `if_number` is then the answer: see `spelled_numbers`. A number in
    another form stops the run, as it would be taken for a word.
    """
    keys = list(dict.fromkeys([*_COMMON_TEXTS, *texts]))
    try:
        encoded = [key.encode() for key in keys]
    except UnicodeEncodeError as error:
        raise column.error(f"its level {error.object!r} is not valid UTF-8.") from None
    # Being longer than every training text makes a word new.
    new_word = "?" * (2 * max(map(len, encoded)) + 1)
    answers = rule(np.array([*keys, None, new_word], dtype=object))
    _warn_if_missing_is_lost(column, answers[: len(_PRINTED_MISSING)], answers[-2])
    cells = column.cells()
    places = cells.graph.node(
        "LabelEncoder",
        [cells],
        np.int64,
        op_domain=ML,
        op_version=2,
        keys_strings=encoded,
        values_int64s=list(range(len(keys))),
        default_int64=-1,
    )
    if_text = look_up(answers, places)
    if if_number is None:
        return if_text
    is_new = places < 0
    is_decimal = _matches(column, _DECIMAL)
    is_lost = is_new & is_decimal.apply("Not") & _matches(column, _UNREADABLE)
    message = f"Column {column.name} must hold its numbers as plain decimals"
    return refuse(is_lost, where(is_new & is_decimal, if_number, if_text), message)


def _warn_if_missing_is_lost(
    column: Column, answers: NDArray[Any], missing: float
) -> None:
    is_same = np.isclose(answers, missing, rtol=0, atol=0, equal_nan=True)
    if not is_same.all():
        taken = [text for at, text in enumerate(_PRINTED_MISSING) if not is_same[at]]
        warn(
            f"In column {column.name!r}, the texts {taken} are levels apart from a "
            "missing value. ONNX has no missing string, and ONNX Runtime turns NaN, "
            "None and pd.NA into 'nan', 'None' and '<NA>'. Send missing cells as a "
            "text that is no level, such as 'NULL'."
        )


def printed(numbers: list[Any]) -> list[str]:
    """Return the strings that stand for numbers in a column of objects."""
    finite = [number for number in numbers if abs(number) < np.inf]
    whole = [int(number) for number in finite if number % 1 == 0]
    return [str(number) for number in (*numbers, *whole, *map(float, numbers))]


def refuse_rounded(column: Column) -> None:
    """Raise if a column of numbers has become strings inside the graph."""
    if not column.is_input:
        raise column.error(
            "it held numbers, but an earlier step of the graph turns them into "
            "rounded strings. Pass it to this step apart from the text columns."
        )


def refuse_odd_numbers(column: Column, texts: Iterable[str], read: Rule) -> None:
    """Raise if Python can `read` a number in a text where the graph finds none."""
    others = [
        text
        for text in texts
        if not re.fullmatch(_DECIMAL, text) and text.strip().lower() not in _KEYWORDS
    ]
    for text, number in zip(others, read(np.array(others, dtype=object)), strict=True):
        if not np.isnan(number):
            raise column.error(
                f"it holds numbers in texts such as {text!r}, and the graph reads only "
                "plain decimals. Convert it with pandas.to_numeric."
            )


def spelled_numbers(column: Column) -> Tensor:
    """Return the number in each string that spells a decimal one, and else 0."""
    zero = column.tensor.graph.tensor(["0"], object)
    return where(_matches(column, _DECIMAL), column.cells(), zero).astype(np.float64)


def _matches(column: Column, pattern: str) -> Tensor:
    graph = column.tensor.graph
    graph.require_opset(_REGEX_OPSET, f"Column {column.name!r}, with numbers as text,")
    return graph.node("RegexFullMatch", [column.cells()], bool, pattern=pattern)


def by_number(cells: Tensor, *rules: tuple[Rule, Iterable[Any]]) -> Tensor:
    """Apply a rule to each column, which changes only at or next to its marks."""
    is_float = cells.dtype.kind == "f"
    tables = [_number_table(rule, marks, cells.dtype) for rule, marks in rules]
    wide = cells.astype(np.float64 if is_float else np.int64)
    # Integers wrap around alike, so shifting by 2 ** 63 keeps the order of uint64.
    shift = np.iinfo(np.int64).min if cells.dtype == np.uint64 else 0
    # A row for each column, padded with edges that no value lies above.
    size = max(len(column_answers) for _, column_answers in tables)
    largest = np.inf if is_float else np.iinfo(np.int64).max
    edges = np.full((len(rules), size - 1), largest, dtype=wide.dtype)
    answers = np.zeros((len(rules), size), dtype=np.int64)
    for at, (column_edges, column_answers) in enumerate(tables):
        edges[at, : len(column_edges)] = column_edges.astype(wide.dtype) + shift
        answers[at, : len(column_answers)] = column_answers
    places = count_below(edges, wide + shift if shift else wide)
    if_present = look_up(answers.ravel(), shifted(places, [size] * len(rules)))
    if not is_float:
        return if_present
    missing = [rule(np.array([np.nan], cells.dtype))[0] for rule, _ in rules]
    return where(np.isnan(wide), missing, if_present)


def shifted(places: Tensor, sizes: list[int]) -> Tensor:
    """Turn places in a table for each column into places in their concatenation."""
    return places + np.cumsum([0, *sizes[:-1]]) if len(sizes) > 1 else places


def _number_table(
    rule: Rule, marks: Iterable[Any], dtype: np.dtype[Any]
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return edges and answers. An edge is the last number that gets its answer."""
    points_around = _floats_around if dtype.kind == "f" else _integers_around
    points, answers = _pin_changes(points_around(marks, dtype), rule)
    changes = np.flatnonzero(answers[:-1] != answers[1:])
    return points[changes], answers[np.append(changes, -1)]


def _floats_around(marks: Iterable[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Return sorted floats on, next to, near and between the marks."""
    largest = np.finfo(dtype).max
    centres = np.unique([0.0, *map(float, marks)])
    # Infinity can be a level too.
    ends = centres[np.isinf(centres)].astype(dtype)
    centres = np.unique(centres.clip(-largest, largest))
    with np.errstate(over="ignore", under="ignore"):
        between = centres[:-1] / 2 + centres[1:] / 2
        near = [centres, centres * (1 - _REACH), centres * (1 + _REACH), between]
        points = np.concatenate(near).astype(dtype)
        sides = [np.nextafter(points, dtype.type(end)) for end in (-np.inf, np.inf)]
    return np.union1d(np.clip([points, *sides], -largest, largest), ends)


def _integers_around(marks: Iterable[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Return sorted integers or booleans on and next to the marks, and at both ends."""
    if dtype.kind == "b":
        return np.array([False, True])
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    centres = {int(min(max(mark, low), high)) for mark in marks}
    points = {low, high} | {centre + step for centre in centres for step in (-1, 0, 1)}
    return np.array(sorted(p for p in points if low <= p <= high), dtype=dtype)


def _pin_changes(points: NDArray[Any], rule: Rule) -> tuple[NDArray[Any], NDArray[Any]]:
    """Add points by bisection, until answers change only from a number to the next."""
    answers = rule(points)
    while points.dtype != bool:
        at = np.flatnonzero(answers[:-1] != answers[1:])
        low, high = points[at], points[at + 1]
        middles = _halfway(low, high)
        is_open = (low < middles) & (middles < high)
        if not is_open.any():
            break
        at, middles = at[is_open] + 1, middles[is_open]
        points = np.insert(points, at, middles)
        answers = np.insert(answers, at, rule(middles))
    return points, answers


def _halfway(low: NDArray[Any], high: NDArray[Any]) -> NDArray[Any]:
    """Return the means of floats or of integers, without an overflow."""
    if low.dtype.kind != "f":
        return (low & high) + (low ^ high) // 2
    with np.errstate(under="ignore"):
        return low / 2 + high / 2
