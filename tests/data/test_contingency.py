import numpy as np
import pandas as pd
import pytest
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
