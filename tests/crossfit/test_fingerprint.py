"""A fingerprint follows values and code, and not their places in memory."""

import importlib
import sys
import threading

import numpy as np
import pandas as pd
import polars as pl
import pytest

from skib._crossfit.fingerprint import NoFingerprintError, fingerprint

CLASS = "class Scale:\n def apply(self, x): return x * {}\ntarget = Scale()"


def defined(source):
    """Run some code as a notebook's cell, and return what it calls `target`."""
    names = {"__name__": "__main__"}
    exec(source, names)
    return names["target"]


@pytest.mark.parametrize(
    "template",
    [
        "def target(x): return x * {}",
        "def target(x, factor={}): return x * factor",
        "factor = {}\ndef target(x): return x * factor",
        "def scale(x): return x * {}\ndef target(x): return [scale(v) for v in x]",
        "target = (lambda factor: lambda x: x * factor)({})",
        "from functools import partial\ntarget = partial(lambda x: x * {})",
        "from functools import cache\n@cache\ndef target(x): return x * {}",
        "def target(x): return target(x - {}) if x else 0",
        "sizes = [{}]\ndef target(x):\n sizes.append(x)\n return sizes",
        CLASS,
        # A decorator gives a function the name of a library's.
        "import functools, numpy\n@functools.wraps(numpy.sum)\ndef target(): return {}",
        "import contextlib\n@contextlib.contextmanager\ndef target(): yield {}",
        "class target:\n __module__, __qualname__, size = 'numpy', 'poly1d', {}",
        # These are only appended to, as a log would be.
        "import pandas\nknown = pandas.Index([{}])\ndef target(x): known.append(x)",
        "calls = {}\ndef target():\n global calls\n calls += 1",
        "def target(x): return x * target.factor\ntarget.factor = {}",
        "factor = {}\ndef target():\n class Scale: size = factor\n return Scale",
        "rate = {}\ndef target(frame): return frame.eval('price * @rate')",
        "class target:\n @property\n def __array_priority__(self): return {}",
        "class Meta(type):\n size = {}\nclass target(metaclass=Meta): pass",
        "import types\ntarget = types.MethodType(lambda self: {}, 'text')",
        "import enum\nclass target(enum.Enum):\n SIZE = {}",
        "import dataclasses\n@dataclasses.dataclass\nclass target:\n size: int = {}",
        "import typing\nclass target(typing.NamedTuple):\n size: int = {}",
        "import numpy\ntarget = numpy.vectorize(lambda x: x * {})",
        "import math, numpy, pandas, scipy.special\n"
        "target = {}, math.exp, numpy.log1p, numpy.sum, scipy.special.expit, pandas.NA",
    ],
)
def test_an_edit_changes_it_and_running_the_same_code_again_does_not(template):
    first, again, edited = (fingerprint(defined(template.format(n))) for n in (2, 2, 3))
    assert first == again != edited


def test_using_an_annotated_class_does_not_change_it():
    target = defined(
        "from sklearn.base import BaseEstimator\n"
        "from sklearn.utils.metaestimators import available_if\n"
        "class target(BaseEstimator):\n"
        " size: int = 2\n"
        " @available_if(bool)\n"
        " def predict(self, X: list) -> list: return X"
    )
    before = fingerprint(target)
    assert target.__annotations__ == {"size": int}
    target().__reduce_ex__(4)
    assert fingerprint(target) == before


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Return a function that writes the package `shop`, as a new process finds it."""

    def forget():
        for name in [name for name in sys.modules if name.split(".")[0] == "shop"]:
            del sys.modules[name]

    def write(folder, **modules):
        forget()
        package = tmp_path / folder / "shop"
        package.mkdir(parents=True, exist_ok=True)
        for name, source in {"__init__": "", **modules}.items():
            file = package / f"{name}.py"
            if not file.exists() or file.read_text() != source:
                file.write_text(source)
        monkeypatch.syspath_prepend(package.parent)
        return importlib.import_module("shop.steps").target

    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield write
    forget()


@pytest.mark.parametrize("folder", ["project", "site-packages"])
@pytest.mark.parametrize(
    "steps",
    [
        "from shop.helper import scale\ndef target(): return scale()",
        "def target():\n import shop.helper\n return shop.helper.scale()",
        "def target():\n from shop import helper\n return helper.scale()",
        "def target():\n from shop.helper import scale\n return scale()",
        "def target():\n from . import helper\n return helper.scale()",
        "def target():\n from .helper import scale\n return scale()",
    ],
)
def test_an_edit_to_a_helper_in_a_package_without_a_version_is_seen(
    install, folder, steps
):
    first, again, edited = (
        fingerprint(install(folder, steps=steps, helper=f"def scale(): return {n}"))
        for n in (2, 2, 3)
    )
    assert first == again != edited


def test_a_package_that_is_installed_again_under_its_version_is_seen(install):
    version = {"__init__": "__version__ = '1.0'"}
    first, again, edited = (
        fingerprint(install("site-packages", steps=f"def target(): {n}", **version))
        for n in (2, 2, 30)
    )
    assert first == again != edited


def test_functions_that_all_call_one_another_are_read_once_each():
    # There are 40! paths among them.
    names = ", ".join(f"step{n}" for n in range(40))
    steps = "".join(f"def step{n}(): return {names}\n" for n in range(40))
    first, last = (defined(f"{steps}target = step{n}") for n in (0, 39))
    assert fingerprint(first) != fingerprint(last)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("def target(name): return globals()[name]", "globals"),
        ("def target(): return eval('factor')", "eval"),
        ("def target(): return __import__('helper')", "__import__"),
        ("import importlib\ndef target(): importlib.import_module('a')", "importlib"),
        ("from importlib import import_module as m\ndef target(): m('a')", "importlib"),
        ("def target():\n import sys\n return sys.modules['helper']", "sys"),
        ("def target():\n import no_such_helper", "no_such_helper"),
        ("import numpy\ntarget = numpy.frompyfunc(lambda x: x, 1, 1)", "lambda"),
    ],
)
def test_code_that_cannot_be_followed_has_none(source, cause):
    with pytest.raises(NoFingerprintError, match=cause):
        fingerprint(defined(source))


@pytest.mark.parametrize(
    "column",
    [
        lambda n: pd.Series([2**60 + n, None], dtype="Int64"),
        lambda n: pd.Series([None, 1, None][n:][:2], dtype="Int64"),
        lambda n: pd.Series([f"a{n}", "b"], dtype="category"),
        lambda n: pd.Series([f"a{n}", None], dtype="string"),
        lambda n: pd.Series(pd.to_datetime([n, None], utc=True)),
        lambda n: pl.DataFrame({"a": [2**60 + n, None]}),
        lambda n: pl.DataFrame({"a": [n, None]}).cast(pl.Datetime("ns")),
    ],
)
def test_the_least_change_to_a_cell_is_seen(column):
    assert fingerprint(column(0)) == fingerprint(column(0)) != fingerprint(column(1))


def test_equal_tables_agree_however_they_are_laid_out():
    values = np.arange(6.0).reshape(3, 2)
    grown = pd.DataFrame({"a": values[:, 0]}).assign(b=values[:, 1])
    whole = pd.DataFrame(values, columns=["a", "b"])
    assert fingerprint(grown) == fingerprint(whole) != fingerprint(whole.astype("f4"))
    assert fingerprint(values) == fingerprint(np.asfortranarray(values))
    assert fingerprint(values) != fingerprint(values.reshape(2, 3))


def test_an_object_whose_state_cannot_be_read_has_none():
    with pytest.raises(NoFingerprintError, match="lock"):
        fingerprint({"guard": threading.Lock()})
