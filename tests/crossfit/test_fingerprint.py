"""A fingerprint follows values and code, and not their places in memory."""

import threading

import numpy as np
import pandas as pd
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
    ],
)
def test_an_edit_changes_it_and_running_the_same_code_again_does_not(template):
    first, again, edited = (fingerprint(defined(template.format(n))) for n in (2, 2, 3))
    assert first == again != edited


@pytest.mark.parametrize(
    "source",
    [
        "calls = []\ndef target(): calls.append(1)",
        "calls = 0\ndef target():\n global calls\n calls += 1",
        "target = (lambda calls: lambda: calls.append(1))([])",
        "class target:\n calls = 0\n def __init__(self): type(self).calls += 1",
    ],
)
def test_a_log_that_the_code_keeps_does_not_change_it(source):
    target = defined(source)
    before = fingerprint(target)
    target()
    assert fingerprint(target) == before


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
