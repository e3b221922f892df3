"""A few wild values of y, or its heavy tails, do not hide what X tells of the rest."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.metrics import r2_score

import skib
from skib._data.targets import read_training_target

rng = np.random.default_rng(0)
X, X_new = rng.normal(size=(2, 600, 4))
signal, new_signal = (rows[:, 0] + 0.5 * rows[:, 1] for rows in (X, X_new))
clean = signal + 0.5 * rng.normal(size=len(X))


def spoilt(*values):
    return np.append(values, clean[len(values) :])


def read(y, weights=None, target_type="continuous"):
    weights = np.ones(len(y)) if weights is None else weights
    return read_training_target(y, weights, target_type, 8).values


WILD = {
    "one": spoilt(9999),
    "at the end of the floats": spoilt(-1e308),
    "at both ends": spoilt(9999, -999),
    "a code for missing": spoilt(*[-999] * 30),
    "of many sizes": spoilt(200, 5e3, 1e6, 1e12),
}
HEAVY = {
    "Cauchy": signal + 0.5 * rng.standard_cauchy(len(X)),
    "Student": signal + 0.5 * rng.standard_t(1.5, len(X)),
    "too many to clip": spoilt(*rng.uniform(3000, 9000, 30)),
}
ORDINARY = {
    "Gaussian": clean,
    "skewed": np.exp(0.7 * clean),
    "mostly zero": np.where(np.arange(600) < 4, 100 * np.abs(clean), 0),
    "a rare one": (np.arange(600) == 0) * 1.0,
    "two far modes": clean + 1000 * (np.arange(600) % 5 == 0),
    "a rare mode with many values": clean + 1000 * (np.arange(600) < 8),
    "three samples": np.array([0.1, 0.2, 50]),
}
STEPS = {
    "memberships": skib.InformationBottleneck(),
    "search": skib.InformationBottleneckCV(thresholds=2, cv=2),
    "embedding": skib.EmbeddingBottleneck(),
    "own estimator": skib.EmbeddingBottleneck(estimator=Ridge()),
}


def share_read(step):
    """Return the R² of the true mean of y on new rows' features."""
    features = step.transform(X_new)
    return LinearRegression().fit(features, new_signal).score(features, new_signal)


@pytest.mark.parametrize("y", WILD.values(), ids=WILD)
def test_wild_values_move_to_the_range_of_the_others(y):
    is_wild, given_y = y != clean, y.copy()
    with pytest.warns(UserWarning, match=f'in {is_wild.sum()} of its.*"unclipped"'):
        values = read(y)
    assert_array_equal(values, y.clip(y[~is_wild].min(), y[~is_wild].max()))
    assert_array_equal(y, given_y)
    assert_array_equal(read(y, target_type="unclipped"), y)


@pytest.mark.parametrize("y", ORDINARY.values(), ids=ORDINARY)
def test_an_ordinary_y_is_taken_as_given(y):
    assert_array_equal(read(y), y)


def test_a_wild_value_without_weight_brings_no_warning():
    assert_array_equal(read(spoilt(9999), np.arange(600.0))[1:], clean[1:])


@pytest.mark.filterwarnings("ignore:y has wild values")
@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10_000), st.integers(-60, 60))
def test_clipping_follows_the_unit_of_y_and_takes_weights_as_repeats(seed, power):
    rng, unit = np.random.default_rng(seed), 2.0**power
    y, counts = rng.standard_t(0.7, 80), rng.integers(1, 4, 80)
    weighted = read(y, counts * 1.0)
    assert_array_equal(read(y.repeat(counts)), weighted.repeat(counts))
    assert_array_equal(read(y * unit, counts * unit), weighted * unit)


@pytest.mark.parametrize("step", STEPS.values(), ids=STEPS)
def test_one_wild_y_leaves_the_features_useful(step):
    with pytest.warns(UserWarning, match="such as 9999") as caught:
        step.fit(X, spoilt(9999))
    assert len(caught) == 1
    assert share_read(step) > 0.95
    assert r2_score(new_signal, step.estimator_.predict(X_new)) > 0.95


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("y", HEAVY.values(), ids=HEAVY)
@pytest.mark.parametrize("name", ["memberships", "embedding"])
def test_noise_with_heavy_tails_leaves_the_features_useful(name, y):
    assert share_read(STEPS[name].fit(X, y)) > 0.9


def test_a_heavy_tail_that_x_predicts_is_learnt():
    model = skib.BlendedRegressor().fit(X, np.exp(signal))
    top = new_signal > np.quantile(new_signal, 0.95)
    # A model of the bulk alone predicts about half of the true mean there.
    assert model.predict(X_new[top]).mean() > 0.75 * np.exp(new_signal[top]).mean()


def test_the_regressor_keeps_wild_values_when_it_is_told_to():
    flag = np.arange(600) < 12
    rows, y = np.column_stack([X, flag]), np.where(flag, 1000, clean)
    model = skib.BlendedRegressor(target_type="unclipped").fit(rows, y)
    assert model.predict(rows[flag]).mean() == pytest.approx(1000, rel=0.05)
    with pytest.raises(ValueError, match="target_type"):
        model.set_params(target_type="classes").fit(rows, y)
