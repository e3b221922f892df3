"""Noise is one bin, and weak signals survive the charge for chance."""

import numpy as np
import pytest
from bin_helpers import from_rates

import skib

N_ROWS, N_COLUMNS = 1000, 30
TARGETS = {
    "even": lambda rng: rng.integers(2, size=N_ROWS),
    "rare": lambda rng: rng.random(N_ROWS) < 0.03,
    "many": lambda rng: rng.integers(8, size=N_ROWS),
    "skewed number": lambda rng: rng.lognormal(0, 2, N_ROWS),
}


def noise(rng):
    """Return measurements with and without gaps, flags, and levels to be grouped."""
    shape = N_ROWS, N_COLUMNS
    gappy = np.where(rng.random(shape) < 0.1, np.nan, rng.random(shape))
    flags, levels = rng.integers(2, size=shape), rng.integers(30, size=shape)
    return np.hstack([rng.normal(size=shape), gappy, flags, levels])


def share_with_cuts(X, y, weights=None):
    levels = np.arange(4 * N_COLUMNS) >= 3 * N_COLUMNS
    binner = skib.ColumnBottleneck(None, categorical_features=levels)
    return np.mean(binner.fit(X, y, weights).n_clusters_ > 1)


@pytest.mark.parametrize("target", TARGETS)
def test_noise_is_nearly_always_one_bin(target):
    rng = np.random.default_rng(0)
    assert share_with_cuts(noise(rng), TARGETS[target](rng)) < 0.05


@pytest.mark.parametrize("kind", ["large", "uneven", "class"])
def test_weights_do_not_turn_noise_into_evidence(kind):
    rng = np.random.default_rng(0)
    y = rng.random(N_ROWS) < 0.1
    weights = {
        "large": np.full(N_ROWS, 1000.0),
        "uneven": rng.lognormal(5, 1, N_ROWS),
        "class": np.where(y, 9.0, 1.0),
    }
    assert share_with_cuts(noise(rng), y, weights[kind]) < 0.05


def test_oversampled_copies_do_not_turn_noise_into_evidence():
    rng = np.random.default_rng(0)
    X, y = noise(rng), rng.random(N_ROWS) < 0.1
    rows = np.append(np.arange(N_ROWS), rng.choice(np.flatnonzero(y), 800))
    assert share_with_cuts(X[rows], y[rows]) < 0.05


@pytest.mark.parametrize("n_rows", [2000, 20_000])
@pytest.mark.parametrize("values", [(0, 1), (False, True), ("clear", "blocked")])
def test_a_rare_flag_that_decides_the_label_keeps_its_bin(values, n_rows):
    X, y = from_rates([0.01, 0.9], values, size=[n_rows, n_rows // 200])
    summary = skib.ColumnBottleneck().fit(X, y).summary()
    assert summary["target_rate"].tolist() == [0.01, 0.9]


def test_a_weak_steady_trend_is_kept_though_no_cut_proves_it():
    X, y = from_rates(np.linspace(0.455, 0.545, 40), size=70)
    assert skib.ColumnBottleneck().fit(X, y).n_clusters_ > 1


def test_steps_are_found_without_the_bumps_of_noise():
    rng = np.random.default_rng(0)
    step = rng.integers(3, size=2000)
    y = rng.random(2000) < np.array([0.2, 0.5, 0.2])[step]
    binner = skib.ColumnBottleneck().fit(step[:, None] + rng.random((2000, 40)), y)
    assert np.mean(binner.n_clusters_ == 3) >= 0.9


def test_one_outlier_of_y_neither_makes_nor_hides_a_bin():
    rng = np.random.default_rng(0)
    x = np.arange(2000) % 20
    y = (x >= 10) + rng.normal(size=2000)
    y[3] = 1e6
    assert skib.ColumnBottleneck().fit(x[:, None], y).cuts_[0].tolist() == [10]
