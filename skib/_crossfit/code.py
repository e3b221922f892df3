"""Say what decides the behaviour of a function, a class or a module.

A library's code is known by its name and the library's version. Any other code is read
in full, with every value that it names, whether or not that value can change a result.
"""

import builtins
import dis
import os
import re
import sys
from collections.abc import Iterable, Iterator
from types import CellType, CodeType, FunctionType, ModuleType

Code = ModuleType | type | FunctionType

# What Python itself keeps in a class or a module. Some of it is filled in on first use.
_BOOKKEEPING = frozenset({
    "__annotate__", "__annotate_func__", "__annotations__", "__annotations_cache__",
    "__builtins__", "__cached__", "__classdictcell__", "__conditional_annotations__",
    "__dict__", "__firstlineno__", "__loader__", "__slotnames__", "__spec__",
    "__warningregistry__", "__weakref__", "_abc_impl",
})  # fmt: skip
# Code that calls these picks its values or modules as it runs, so they cannot be read.
_LOOKUP_BUILTINS = frozenset({"__import__", "eval", "exec", "globals"})
_LOOKUP_MODULES = frozenset({"builtins", "importlib", "pkgutil", "runpy"})
_STANDARD_FOLDERS = (
    os.path.dirname(os.__file__) + os.sep,
    # Windows keeps the compiled modules beside the others.
    os.path.join(sys.base_prefix, "DLLs", ""),
)
# The flag of a type that was written in C, and whose members cannot be changed.
_IMMUTABLE_TYPE = 1 << 8


class NoFingerprintError(Exception):
    """A value has a part whose state cannot be read, such as an open connection."""


def code_parts(value: Code) -> Iterable[object]:
    """Return the simpler values that together decide what some code does."""
    if isinstance(value, ModuleType):
        return _module_parts(value)
    if isinstance(value, type):
        return _class_parts(value)
    return _function_parts(value)


def bytecode_parts(code: CodeType) -> Iterable[object]:
    """Return compiled code without its file and lines, which an edit above it moves."""
    arguments = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount
    names = code.co_names, code.co_varnames, code.co_freevars
    steps = code.co_code, code.co_exceptiontable, code.co_flags
    return steps, code.co_consts, names, arguments


def named_parts(value: object, name: str) -> Iterable[object]:
    """Return the parts of an object that pickle knows only by name, as a builtin."""
    # A constant such as NotImplemented, or a ufunc, may not say where it is from.
    home = getattr(value, "__module__", None)
    for module in home, "builtins", "numpy", "scipy.special":
        if library := _library_with(value, module, name):
            return library, name
    if hasattr(value, "__wrapped__"):
        return name, value.__wrapped__
    raise NoFingerprintError(f"it holds {name!r}, whose code cannot be read")


def _module_parts(module: ModuleType) -> Iterable[object]:
    if _library(module.__name__) is not module:
        return _members(module)
    top = module.__name__.partition(".")[0]
    if top in sys.stdlib_module_names:
        return module.__name__, sys.version
    # Installing a package again renews its files, even if its version stays the same.
    package = sys.modules[top]
    version = str(package.__version__)
    return module.__name__, version, _stamp(package), _stamp(module)


def _class_parts(kind: type) -> Iterable[object]:
    name = kind.__module__, kind.__qualname__
    if library := _library_with(kind, *name):
        return library, name
    if kind.__flags__ & _IMMUTABLE_TYPE:
        # Such a type, as that of None, need not be found under its name.
        if library := _library(kind.__module__):
            return library, name
        raise NoFingerprintError(f"it holds {name[1]!r}, whose code cannot be read")
    return name, type(kind), kind.__bases__, _members(kind)


def _function_parts(function: FunctionType) -> Iterable[object]:
    code = function.__code__
    if code.co_name == "__annotate__":
        # From Python 3.14, `functools.wraps` copies this maker of annotations.
        return ()
    name = function.__module__, function.__qualname__
    # `functools.wraps` replaces a function's name, but not the globals of its code.
    home = _library(function.__globals__.get("__name__"))
    if home and (library := _library_with(function, *name)):
        return library, name
    # A function that a library made on request may enclose one of the user's.
    enclosed = [_contents(cell) for cell in function.__closure__ or ()]
    defaults = function.__defaults__, function.__kwdefaults__
    used = home or list(_values_named(code, function.__globals__))
    return name, code, defaults, enclosed, _members(function), used


def _members(owner: Code) -> list[tuple[str, object]]:
    members = sorted(vars(owner).items())
    return [(name, member) for name, member in members if name not in _BOOKKEEPING]


def _contents(cell: CellType) -> list[object]:
    """Return the value that a function encloses, or nothing if it is not set yet."""
    try:
        return [cell.cell_contents]
    except ValueError:
        return []


def _values_named(code: CodeType, namespace: dict[str, object]) -> Iterator[object]:
    """Yield the globals that some code reads, and the modules that it imports."""
    steps = [one for one in dis.get_instructions(code) if one.opname != "EXTENDED_ARG"]
    for place, step in enumerate(steps):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            value = namespace.get(step.argval, vars(builtins).get(step.argval))
            if step.argval in _LOOKUP_BUILTINS and step.argval not in namespace:
                raise NoFingerprintError(f"its code calls {step.argval}()")
            _refuse_lookups(value, code)
            yield value
        elif step.opname == "IMPORT_NAME":
            # The two steps before an import load its count of dots, and its names.
            dots, names = steps[place - 2].argval, steps[place - 1].argval
            try:
                module = __import__(step.argval, namespace, None, names, dots)
            except Exception as error:
                raise NoFingerprintError(f"it imports {step.argval!r}") from error
            _refuse_lookups(module, code)
            yield module
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _values_named(constant, namespace)
        elif isinstance(constant, str):
            # pandas reads its caller's globals, as in frame.eval("price * @rate").
            yield [namespace.get(name) for name in re.findall(r"@(\w+)", constant)]


def _refuse_lookups(value: object, code: CodeType) -> None:
    """Refuse a value through which some code can reach any module, by its name."""
    source = ""
    if isinstance(value, ModuleType):
        source = value.__name__
    elif isinstance(value, FunctionType):
        source = str(value.__module__)
    reads_modules = value is sys and "modules" in code.co_names
    if reads_modules or source.partition(".")[0] in _LOOKUP_MODULES:
        raise NoFingerprintError(f"its code finds modules through {source}")


def _library(module_name: object) -> ModuleType | None:
    """Return a module if it is Python's, or in an installed package with a version."""
    if not isinstance(module_name, str):
        return None
    top = module_name.partition(".")[0]
    package = sys.modules.get(top)
    file = getattr(package, "__file__", None)
    if top in sys.stdlib_module_names:
        # The user's own module may have a name such as `code` or `statistics`.
        is_library = file is None or file.startswith(_STANDARD_FOLDERS)
    else:
        folders = (file or "").split(os.sep)
        is_installed = "site-packages" in folders or "dist-packages" in folders
        # Under a launcher such as Jupyter's, the file of __main__ can be a library's.
        is_library = top == "skib" or (
            is_installed and top != "__main__" and hasattr(package, "__version__")
        )
    return sys.modules.get(module_name) if is_library else None


def _library_with(value: object, module_name: object, name: str) -> ModuleType | None:
    """Return a library's module, if this very value is found there under this name."""
    library = _library(module_name)
    member: object = library
    for attribute in name.split("."):
        member = getattr(member, attribute, None)
    return library if member is value else None


def _stamp(module: ModuleType) -> tuple[int, int] | None:
    """Return the size and time of a module's file, if it has one."""
    try:
        status = os.stat(module.__file__ or "")
    except (AttributeError, OSError):
        return None
    return status.st_size, status.st_mtime_ns
