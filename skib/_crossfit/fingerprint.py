"""Hash data by its values, and the user's functions and classes by their code.

A pickle would not do as a key. It names a function without saying what it does, so an
edit in a notebook goes unseen. It also differs between equal tables that are laid out
differently in memory.
"""

import copyreg
import dis
import hashlib
import importlib
import sys
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from skib._data.tables import is_frame

# The types whose `repr` tells their whole value.
_PLAIN = frozenset({str, bytes, int, float, complex, bool, type(None)})


class NoFingerprintError(Exception):
    """A value has a part whose state cannot be read, such as an open connection."""


def fingerprint(value: Any) -> str:
    """Return a hash that changes whenever the value, or the code in it, does."""
    digest = hashlib.sha256()
    # The objects that are being read, and their depths. Meeting one again is a cycle.
    ancestors: dict[int, int] = {}

    def add(value: Any) -> None:
        if isinstance(value, memoryview):
            digest.update(value)
        elif type(value) in _PLAIN:
            digest.update(f"{value!a},".encode())
        elif type(value) in (list, tuple) and _PLAIN.issuperset(map(type, value)):
            digest.update(ascii(value).encode())
        elif id(value) in ancestors:
            digest.update(f"@{ancestors[id(value)]},".encode())
        else:
            ancestors[id(value)] = len(ancestors)
            digest.update(f"{type(value).__name__}(".encode())
            for part in _parts(value):
                add(part)
            digest.update(b")")
            del ancestors[id(value)]

    try:
        add(value)
    except RecursionError as error:
        raise NoFingerprintError("its objects are nested too deeply") from error
    return digest.hexdigest()


def _parts(value: Any) -> Any:
    """Return the simpler values that together decide a value."""
    if type(value) in (list, tuple):
        return value
    if type(value) is dict:
        return value.items()
    if type(value) in (set, frozenset):
        return sorted(map(fingerprint, value))
    if type(value) is np.ndarray:
        if value.dtype.kind in "OT":
            return value.shape, value.ravel().tolist()
        return value.shape, str(value.dtype), value.ravel().view(np.uint8).data
    if is_frame(value) or isinstance(value, pd.Series):
        return _table_parts(value)
    if isinstance(value, ModuleType | type | FunctionType | CodeType):
        return _code_parts(value)
    return _state(value)


def _table_parts(table: Any) -> Iterator[Any]:
    if isinstance(table, pd.DataFrame | pd.Series):
        yield table.index.to_numpy()
        for name, column in pd.DataFrame(table).items():
            is_plain = isinstance(column.dtype, np.dtype)
            yield name, column.dtype, column.to_numpy(None if is_plain else object)
    else:
        for column in nw.from_native(table).iter_columns():
            values = column.to_list() if column.null_count() else column.to_numpy()
            yield column.name, str(column.dtype), values


def _state(value: Any) -> Any:
    """Return what pickle would store of an object, or the function that it wraps."""
    if isinstance(value, property):
        return value.fget, value.fset
    if isinstance(value, cached_property):
        return (value.func,)
    if isinstance(value, staticmethod | classmethod):
        return (value.__func__,)
    try:
        reducer = copyreg.dispatch_table.get(type(value))
        recipe: Any = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception as error:
        raise NoFingerprintError(f"it holds a {type(value).__name__}") from error
    if isinstance(recipe, str):
        # The object is known by its name, as a builtin or a memoised function is.
        module = getattr(value, "__module__", None)
        return module, recipe, getattr(value, "__wrapped__", None)
    return [list(part) if isinstance(part, Iterator) else part for part in recipe]


def _code_parts(value: ModuleType | type | FunctionType | CodeType) -> Any:
    """Return a library's code as its name and version, and the user's in full."""
    if isinstance(value, CodeType):
        arguments = value.co_argcount, value.co_kwonlyargcount, value.co_varnames
        return value.co_code, value.co_consts, value.co_names, arguments
    if isinstance(value, ModuleType):
        if version := _library_version(value.__name__):
            return value.__name__, version
        return [item for item in vars(value).items() if not item[0].startswith("__")]
    name = value.__module__, value.__qualname__
    # A function that a library made on request may enclose one of the user's.
    if (version := _library_version(value.__module__)) and "<" not in name[1]:
        return name, version
    if isinstance(value, type):
        return name, value.__bases__, _class_body(value)
    steps = list(_instructions(value.__code__))
    cells = zip(value.__code__.co_freevars, value.__closure__ or (), strict=True)
    logs = _logs(steps)
    enclosed = [_contents(cell) for variable, cell in cells if variable not in logs]
    defaults = value.__defaults__, value.__kwdefaults__
    used = _globals_used(
        (step for step in steps if step.argval not in logs), value.__globals__
    )
    return name, value.__code__, defaults, enclosed, list(used)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Yield the steps of some code, and of the functions inside it."""
    for step in dis.get_instructions(code):
        if isinstance(step.argval, CodeType):
            yield from _instructions(step.argval)
        else:
            yield step


def _logs(steps: list[dis.Instruction]) -> list[str]:
    """Return the names that some code only appends to, or counts up.

    They change with every fit, but cannot change its result.
    """
    loads = "LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR"
    stores = "STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR"
    stored = {step.argval for step in steps if step.opname in stores}
    written, read = set(), set()
    for step, second, third in zip(steps, steps[1:], [*steps[2:], None], strict=False):
        if step.opname in loads:
            counts_up = step.argval in stored and getattr(third, "argrepr", "") == "+="
            if second.argval == "append" or (counts_up and second.argval == 1):
                written.add(step.argval)
            else:
                read.add(step.argval)
    return list(written - read)


def _contents(cell: CellType) -> list[Any]:
    """Return the value that a function encloses, or nothing if it is not set yet."""
    try:
        return [cell.cell_contents]
    except ValueError:
        return []


def _class_body(kind: type) -> dict[str, Any]:
    """Return a class's methods and constants, without Python's own bookkeeping."""
    members = dict(sorted(vars(kind).items()))
    methods = [member for member in members.values() if type(member) is FunctionType]
    logs = _logs([step for one in methods for step in _instructions(one.__code__)])
    return {
        name: member
        for name, member in members.items()
        if callable(member) or not (name in logs or name.startswith(("__", "_abc_")))
    }


def _globals_used(
    steps: Iterable[dis.Instruction], namespace: dict[str, Any]
) -> Iterator[Any]:
    """Yield the global values that some code reads, and the modules that it imports."""
    for step in steps:
        if step.opname == "LOAD_GLOBAL" and step.argval in namespace:
            yield namespace[step.argval]
        elif step.opname == "IMPORT_NAME":
            try:
                yield importlib.import_module(step.argval)
            except (ImportError, ValueError) as error:
                raise NoFingerprintError(f"it imports {step.argval!r}") from error


def _library_version(module_name: str | None) -> str | None:
    """Return the version of an installed package, or None for the user's own module."""
    top = (module_name or "").partition(".")[0]
    if top in sys.stdlib_module_names:
        return sys.version
    package = sys.modules.get(top)
    folders = Path(getattr(package, "__file__", None) or "").parts
    is_installed = "site-packages" in folders or "dist-packages" in folders
    # Under a launcher such as Jupyter's, the file of __main__ can be a library's.
    if top == "skib" or (is_installed and top != "__main__"):
        return str(getattr(package, "__version__", "installed"))
    return None
