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


@pytest.mark.parametrize("is_continuous", [False, True])
def test_one_rare_level_that_decides_y_is_not_shrunk_with_the_idle_ones(is_continuous):
    rng = np.random.default_rng(0)
    level = rng.integers(1, 40, 10_000)
    level[:50] = 0
    y = 5 * (level == 0) + rng.normal(size=10_000)
    binner = skib.ColumnBottleneck(categorical_features="all")
    binner.fit(level[:, None], y if is_continuous else y > 1)
    assert binner.groups_[0][-1] == [0]
    assert binner.n_clusters_ <= 4
    # The mean is 5. A rate of 1 against 0.16 has a weight of evidence of over 3.
    assert binner.transform([[0]])[0, 0] > (4 if is_continuous else 3)


@pytest.mark.parametrize("end", [1, -1])
def test_a_few_extreme_values_that_decide_the_label_are_cut_off(end):
    rng = np.random.default_rng(0)
    x = end * rng.permutation(20_000)[:, None]
    is_extreme = end * x[:, 0] >= 19_980
    y = rng.random(20_000) < np.where(is_extreme, 0.9, 0.01)
    rates = skib.ColumnBottleneck().fit(x, y).summary()["target_rate"]
    assert rates.max() > 0.5


def test_the_means_of_levels_shrink_as_a_normal_model_says():
    rng = np.random.default_rng(0)
    level, effects = np.arange(8000) % 400, rng.normal(0, 0.3, 400)
    y = effects[level] + rng.normal(size=8000)
    binner = skib.ColumnBottleneck(categorical_features="all").fit(level[:, None], y)
    # With the right shrinkage, the true effects rise one for one with the output.
    slope = np.polyfit(binner.transform(np.arange(400)[:, None])[:, 0], effects, 1)[0]
    assert slope == pytest.approx(1, abs=0.15)
    assert binner.n_clusters_ <= 8


def test_heavy_samples_do_not_make_their_rare_levels_stand_out():
    rng = np.random.default_rng(0)
    binner, n_bins = skib.ColumnBottleneck(categorical_features="all"), []
    for _ in range(6):
        levels, y = rng.integers(1000, size=(2000, 20)), rng.normal(size=2000)
        n_bins.append(binner.fit(levels, y, rng.lognormal(0, 1.2, 2000)).n_clusters_)
    assert np.mean(np.array(n_bins) > 1) < 0.04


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
    binner = skib.ColumnBottleneck(target_type="unclipped")
    assert binner.fit(x[:, None], y).cuts_[0].tolist() == [10]
