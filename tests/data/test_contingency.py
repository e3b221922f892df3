from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from skib import contingency


def test_matches_crosstab():
    rng = np.random.default_rng(0)
    x, y = rng.choice(list("abcd"), 99), rng.integers(3, size=99)
    weights = rng.random(99)
    assert_array_equal(contingency(x, y), pd.crosstab(x, y))
    expected = pd.crosstab(x, y, weights, aggfunc="sum")
    pd.testing.assert_frame_equal(
        contingency(x, y, weights), expected, check_names=False
    )


def test_every_spelling_of_missing_is_one_level():
    table = contingency([None, np.nan, pd.NA, pd.NaT, "a"], [0, 0, 1, 1, 1])
    assert_array_equal(table, [[0, 1], [2, 2]])


def test_series_pair_by_position_and_name_the_axes():
    x = pd.Series([(1, 2), "a", "a"], name="x")
    table = contingency(x, pd.Series([0, 1, 1], index=[2, 1, 0], name="y"))
    assert (table.index.name, table.columns.name) == ("x", "y")
    assert table.loc["a"].tolist() == [0, 2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [1]), "same length"),
        (([], []), "above 0"),
        (([1, 2], [1, None]), "missing labels"),
        (([1, 2], [1, 2], [1, -1]), "negative"),
        ((np.ones((2, 2)), [1, 2]), "1d"),
    ],
)
def test_bad_samples_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        contingency(*arguments)


@given(
    steps=st.lists(st.tuples(st.integers(0, 2), st.sampled_from("ab")), min_size=12),
    past=st.integers(2, 7),
    future=st.integers(2, 5),
)
def test_windows_match_a_count_of_slices(steps, past, future):
    x, y = zip(*steps, strict=True)
    expected = Counter(
        (x[t - past + 1 : t + 1], y[t : t + future])
        for t in range(past - 1, len(x) - future + 1)
    )
    table = contingency(x, y, window_x=past, window_y=future)
    assert list(table.index) == sorted({pair[0] for pair in expected})
    found = {
        (table.index[row], table.columns[column]): table.iloc[row, column]
        for row, column in np.argwhere(table.to_numpy())
    }
    assert found == expected


def test_a_step_counts_for_its_own_weight():
    table = contingency(list("abab"), [0, 1, 0, 1], [9, 2, 3, 4], window_x=2)
    assert_array_equal(table, [[0, 6], [3, 0]])


def test_windows_too_long_for_a_number_stay_apart():
    x = np.zeros(201, dtype=int)
    x[100] = 1
    assert len(contingency(x, x, window_x=100)) == 101


@pytest.mark.parametrize(
    ("windows", "message"),
    [({"window_x": 0}, "window_x"), ({"window_x": 3, "window_y": 2}, "need 4 steps")],
)
def test_bad_windows_are_refused(windows, message):
    with pytest.raises(ValueError, match=message):
        contingency([0, 1, 0], [0, 1, 0], **windows)


def test_a_long_column_of_shared_and_copied_objects_is_counted_by_value():
    cells = ["ab", "".join(["a", "b"]), "ab\0c", None, float("nan")]
    x = np.array(cells, dtype=object)[np.arange(100_000) % 5]
    table = contingency(x, np.zeros(100_000))
    assert table[0].tolist() == [40_000, 20_000, 40_000]
