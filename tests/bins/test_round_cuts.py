"""A cut is the shortest decimal that splits the training values, in any row order."""

from decimal import ROUND_FLOOR, Decimal, localcontext

import numpy as np
import pandas as pd
import pytest
from bin_helpers import from_rates, labels_of, loans
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import skib
from skib._bins.cuts import shortest_decimal


def pairs_of(width):
    floats = st.floats(allow_nan=False, allow_infinity=False, width=width)
    return st.lists(floats, min_size=2, max_size=2, unique=True).map(sorted)


def coarsest_place(below, above):
    """Return the highest power of ten with a multiple in (below, above]."""
    low, high = Decimal(repr(below)), Decimal(repr(above))
    with localcontext(prec=700):
        for power in range(309, -330, -1):
            if high.quantize(Decimal(f"1e{power}"), ROUND_FLOOR) > low:
                return power


@given(st.integers(-(10**6), 10**6), st.integers(1, 10**4), st.integers(-12, 12))
def test_no_shorter_decimal_lies_between_two_values(start, gap, power):
    below, above = float(f"{start}.1e{power}"), float(f"{start + gap}.3e{power}")
    cut = shortest_decimal(below, above)
    assert below < cut <= above
    last_place = Decimal(repr(cut)).normalize().as_tuple().exponent if cut else 309
    assert last_place == coarsest_place(below, above)


@given(pairs_of(64))
def test_any_two_floats_are_parted(pair):
    assert pair[0] < shortest_decimal(*pair) <= pair[1]


@given(pairs_of(32))
def test_single_precision_values_are_parted_by_the_rounded_cut(pair):
    assert pair[0] < np.float32(shortest_decimal(*pair)) <= pair[1]


@pytest.mark.parametrize(
    ("below", "above", "cut"),
    [
        (29.99987, 30.00021, 30),
        (29, 30, 30),
        (30, 31, 31),
        (0.1, 0.3, 0.2),
        (-0.004, 17, 0),
        (-1999.5, -1234.5, -1600),
        (1.0, 1.0000000000000002, 1.0000000000000002),
    ],
)
def test_the_estimator_reports_the_shortest_cut(below, above, cut):
    X, y = from_rates([0.1, 0.9], [below, above])
    assert skib.ColumnBottleneck().fit(X, y).cuts_[0].tolist() == [cut]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_round_step_in_a_measurement_is_found_exactly(dtype):
    X = np.random.default_rng(0).uniform(0, 1.3, (5000, 1)).astype(dtype)
    binner = skib.ColumnBottleneck(output="ordinal").fit(X, X[:, 0] >= 0.7)
    assert binner.cuts_[0].tolist() == [0.7]
    assert binner.transform(np.array([[0.69999], [0.7]], dtype)).T.tolist() == [[0, 1]]


def test_a_heavy_value_can_be_a_bin_of_its_own():
    rng = np.random.default_rng(0)
    x = np.where(rng.random(4000) < 0.1, 0.123, rng.normal(size=4000))
    binner = skib.ColumnBottleneck().fit(x[:, None], x == 0.123)
    assert binner.summary()["target_rate"].tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("below", "above", "cut"),
    [
        ("2019-11-20", "2020-02-07", "2020-01-01"),
        ("2020-03-28", "2020-04-09", "2020-04-01"),
        ("2020-03-03 22:10", "2020-03-04 05:00", "2020-03-04"),
        ("2020-03-03 10:41", "2020-03-03 11:07", "2020-03-03 11:00"),
        ("2020-03-03 10:00:00.21", "2020-03-03 10:00:00.38", "2020-03-03 10:00:00.3"),
    ],
)
def test_a_date_is_cut_at_the_roundest_time(below, above, cut):
    X, y = from_rates([0.1, 0.9], [pd.Timestamp(below), pd.Timestamp(above)])
    assert skib.ColumnBottleneck().fit(X, y).cuts_[0] == [np.datetime64(cut)]


def test_a_negative_duration_reads_as_one():
    X, y = from_rates([0.1, 0.9], pd.to_timedelta([-70, -50], unit="min"))
    assert labels_of(X, y) == ["(-inf, -01:00:00)", "[-01:00:00, inf)"]


@pytest.mark.parametrize("target", ["two", "three", "number"])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_the_bins_depend_on_no_row_order_and_no_seed(target, is_weighted):
    X, targets = loans(1500)
    y, rng = targets[target], np.random.default_rng(0)
    weights = rng.exponential(size=len(y)) if is_weighted else np.ones(len(y))
    first = skib.ColumnBottleneck(random_state=0).fit(X, y, weights)
    order = rng.permutation(len(y))
    second = skib.ColumnBottleneck(random_state=None)
    second.fit_transform(X.iloc[order], y[order], weights[order])
    assert_equal(second.cuts_, first.cuts_)
    assert_equal(second.groups_, first.groups_)
    assert_allclose(second.transform(X), first.transform(X), atol=1e-12)


def test_equally_good_cuts_are_chosen_alike_in_any_order():
    X, y = from_rates([0.1, 0.5, 0.9])
    binner = skib.ColumnBottleneck(None, n_clusters=2)
    cuts = [
        binner.fit(X.iloc[order], y[order]).cuts_[0]
        for order in (slice(None), slice(None, None, -1))
    ]
    assert_array_equal(*cuts)
