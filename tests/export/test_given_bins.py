"""Bins that were set by hand are served alike in Python, each database and ONNX."""

import numpy as np
import pandas as pd
import pytest
from bin_helpers import from_rates
from numpy.testing import assert_allclose, assert_array_equal
from onnx_helpers import Served
from sql_helpers import DATABASES, connect

from skib import ColumnBottleneck

ORDERED = pd.Categorical(list("abcd"), list("abcd"), ordered=True)
# The training values, the bins, the SQL type, and served cells with the bin of each.
CASES = {
    "cuts": (
        [0.1, 0.7, 5, None],
        [0.7, 2],
        "FLOAT8",
        {0.69: 0, 0.7: 1, 1.99: 1, 2.0: 2, 1e9: 2, None: 3},
    ),
    "large cuts": (
        [1, 10**9 + 10, 2 * 10**9, 3 * 10**9],
        [10**9 + 1],
        "BIGINT",
        {10**9: 0, 10**9 + 1: 1},
    ),
    "groups": (
        ["a", "b", "c", None],
        [["b", "it's new"], ["a", None]],
        "TEXT",
        {"b": 0, "it's new": 0, "a": 1, None: 1, "c": 2},
    ),
    "codes": ([1, 2, 3, 4], [[1, 4, 9], [2]], "BIGINT", {1: 0, 9: 0, 2: 1, 3: 2}),
    "runs": (ORDERED, [["a"], ["b", "c"]], "TEXT", {"a": 0, "c": 1, "d": 2}),
}


def fitted(name, output):
    values, bins, *_ = CASES[name]
    binner = ColumnBottleneck(bins={"x": bins}, output=output)
    return binner.fit(*from_rates([0.1, 0.3, 0.6, 0.9], values))


@pytest.mark.parametrize("output", ["woe", "onehot", "ordinal"])
@pytest.mark.parametrize("name", CASES)
def test_in_python_and_in_onnx(name, output):
    bins = CASES[name][3]
    served, binner = pd.DataFrame({"x": list(bins)}), fitted(name, output)
    expected = binner.transform(served)
    if output == "ordinal":
        assert_array_equal(expected[:, 0], list(bins.values()))
    assert_allclose(Served(binner, served).run(served)[0], expected, rtol=1e-6)


@pytest.mark.parametrize("dialect", DATABASES)
def test_in_sql(dialect):
    days = pd.to_datetime(["2024-01-05", "2024-03-01", "2024-08-01"])
    by_date = ColumnBottleneck(bins={"x": ["2024-03-01"]})
    by_date.fit(*from_rates([0.1, 0.5, 0.9], days))
    served_days = ["2024-02-29", "2024-03-01"]
    assert np.diff(by_date.transform(pd.DataFrame({"x": served_days})).T) > 0
    with connect(dialect) as database:
        database.check(by_date, served_days, "TEXT" if dialect == "sqlite" else "DATE")
        for name, (*_, sql_type, bins) in CASES.items():
            database.check(fitted(name, "woe"), list(bins), sql_type)
