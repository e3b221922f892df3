"""Which columns look like IDs, and which of those count the rows."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from skib._data.identifiers import id_columns, row_number_columns
from skib._data.samples import read_samples

N = 600


def kinds(X, weights=None):
    """Return the positions of the IDs, and those of the row numbers."""
    y = np.arange(X.shape[0]) % 2
    samples = read_samples(X, y, weights, None, target_type="auto")
    rules = id_columns, row_number_columns
    return [rule(samples.cells, samples.firsts).tolist() for rule in rules]


def beside_noise(values):
    noise = np.random.default_rng(0).normal(size=len(values))
    return pd.DataFrame({"noise": noise, "values": values})


@pytest.mark.parametrize("flaw", [None, 4, "n/a", "oops", 2.5, -999_999_999])
@pytest.mark.parametrize("step", [1, 10])
def test_a_flawed_cell_does_not_hide_a_row_number(flaw, step):
    numbers = list(step * np.random.default_rng(0).permutation(N))
    numbers[5] = flaw
    assert kinds(beside_noise(numbers)) == [[1], [1]]


@pytest.mark.parametrize(
    "weights",
    [np.arange(N) % 2, np.arange(N) > 400, np.random.default_rng(0).random(N) < 0.35],
    ids=["every other row", "the last rows", "a random third"],
)
def test_rows_without_weight_do_not_hide_a_row_number(weights):
    assert kinds(beside_noise(np.arange(N)), weights) == [[1], [1]]


def test_a_row_number_is_found_in_a_sparse_table_and_in_a_table_that_was_copied():
    X = beside_noise(np.arange(N))
    assert kinds(sparse.csr_array(X.to_numpy())) == [[1], [1]]
    assert kinds(pd.concat([X, X])) == [[1], [1]]


@pytest.mark.parametrize(
    "values",
    [
        [f"T-{number}" for number in range(N)],
        pd.date_range("2020-01-01", periods=N),
        2**62 + np.random.default_rng(0).permutation(N) * 2**20 + 1,
    ],
    ids=["text", "dates", "long integers"],
)
def test_text_times_and_long_integers_can_be_ids(values):
    ids, row_numbers = kinds(beside_noise(values))
    assert ids == [1]
    assert row_numbers == [] or np.asarray(values).dtype.kind == "i"


@pytest.mark.parametrize("spread", [30, 300, 1000, 3000, 10_000, 10**6])
def test_whole_amounts_are_no_row_numbers(spread):
    amounts = np.random.default_rng(0).normal(0, spread, (N, 50)).round()
    assert kinds(amounts)[1] == []


def test_measurements_and_recurring_levels_are_no_ids():
    assert kinds(beside_noise([f"shop {row % 400}" for row in range(N)])) == [[], []]
