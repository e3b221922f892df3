"""What the docs promise of the default model, on tables that put it to the test.

`python -m benchmarks heuristics` measures what each of its tuned rules gains.
"""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import member_score
from scipy import sparse
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from skib import BlendedClassifier, BlendedRegressor, EmbeddingBottleneck
from skib._blend import tuning

MEMBERS = "linear", "kernel", "forest", "boosting"


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def count_table(rng, n_shops, n_each):
    """Return a row per shop and label, its count, and each row's true P(y = 1)."""
    rates = expit(rng.normal(size=n_shops) - 1)
    ones = rng.binomial(n_each, rates)
    X = pd.DataFrame({"shop": [f"s{at // 2}" for at in range(2 * n_shops)]})
    counts = np.column_stack([n_each - ones, ones]).ravel()
    return X, np.tile([0, 1], n_shops), counts, rates.repeat(2)


@pytest.mark.parametrize(("member", "n_shops"), [("forest", 8), ("boosting", 60)])
def test_large_counts_are_trusted_as_far_as_their_observations(rng, member, n_shops):
    X, y, counts, true = count_table(rng, n_shops, 10_000)
    model = BlendedClassifier([member], random_state=0).fit(X, y, counts)
    errors = model.predict_proba(X)[:, 1] - true
    # Each shop's observed rate has a mean squared error of 1 in this unit.
    assert np.mean(errors**2 / (true * (1 - true) / 10_000)) < 1.6


def test_the_linear_member_learns_that_a_number_is_missing(rng):
    X = np.where(rng.random((300, 1)) < 0.5, np.nan, rng.normal(size=(300, 1)))
    X = np.hstack([X, rng.normal(size=(300, 1))])
    assert member_score("linear", X, np.isnan(X[:, 0]), 200) == 1


def test_the_linear_member_matches_a_logistic_regression_on_skewed_rows(rng):
    X = rng.lognormal(size=(6000, 3))
    y = rng.random(6000) < expit(X @ [3, -1, -1])
    ours, peer = (
        log_loss(y[1500:], model.fit(X[:1500], y[:1500]).predict_proba(X[1500:]))
        for model in (
            BlendedClassifier(["linear"], random_state=0),
            LogisticRegression(),
        )
    )
    assert ours < 1.03 * peer


def as_text(codes):
    return pd.DataFrame(np.char.add("v", codes.astype(str)))


def test_twenty_copies_of_a_category_do_not_upset_boosting(rng):
    codes, size = rng.integers(100, size=(1000, 1)), rng.normal(size=1000)
    X = as_text(np.tile(codes, 20)).rename(columns=str).assign(size=size)
    y = rng.normal(size=100)[codes[:, 0]] + size
    assert member_score("boosting", X, y, 800) > 0.9


def test_trees_take_the_trend_of_a_number_that_only_looks_like_an_id(rng):
    X = 2.0 * rng.integers(400, size=(2500, 1))
    y = np.sin(X[:, 0] / 100) + 0.1 * rng.normal(size=2500)
    model = BlendedRegressor(["boosting"], random_state=0).fit(X, y)
    # The odd numbers were never seen, so they have no effects.
    assert np.abs(model.predict(X + 1) - np.sin((X[:, 0] + 1) / 100)).mean() < 0.15


def test_separable_rows_do_not_make_the_model_certain():
    y = np.arange(500) % 2
    X = y[:, None] + np.linspace(0, 0.1, 500)[:, None]
    assert BlendedClassifier().fit(X, y).predict_proba(X).min() > 1e-5


def test_a_member_with_almost_no_weight_is_not_stored(rng):
    X = rng.normal(size=(500, 3))
    blend, forest = (
        BlendedRegressor(members).fit(X, X @ [1, 2, 3])
        for members in ("auto", ["forest"])
    )
    assert blend.weights_["forest"] == blend.weights_["boosting"] == 0
    assert len(pickle.dumps(blend)) < len(pickle.dumps(forest)) / 4


@pytest.mark.parametrize("member", ["kernel", "forest", "boosting"])
def test_a_member_keeps_to_the_size_limit(rng, monkeypatch, member):
    X = rng.normal(size=(600, 30))
    model = BlendedRegressor([member], random_state=0)
    free = len(pickle.dumps(model.fit(X, np.abs(X[:, :4]).sum(axis=1))))
    # A table that fills the real limit would take a minute.
    monkeypatch.setattr(tuning, "MODEL_BYTES", 0)
    monkeypatch.setattr(tuning, "LEAST_MEMBER_BYTES", 20_000)
    assert len(pickle.dumps(model.fit(X, np.abs(X[:, :4]).sum(axis=1)))) < 0.7 * free


def test_a_wide_member_keeps_to_the_size_limit_and_stays_accurate(rng, monkeypatch):
    monkeypatch.setattr(tuning, "WIDE_COEFFICIENTS", 2000)
    y = np.arange(400) % 20
    X = sparse.csr_array(np.eye(2000)[y] + (rng.random((400, 2000)) < 0.003))
    model = BlendedClassifier(["linear"], random_state=0).fit(X[:300], y[:300])
    assert model.score(X[300:], y[300:]) > 0.95
    assert len(pickle.dumps(model)) < 2000 * 20 * 2


def test_a_number_far_outside_the_training_range_is_clipped(rng):
    X = rng.random((200, 1))
    near, far = BlendedRegressor(["linear"]).fit(X, X[:, 0]).predict([[10], [1e9]])
    assert near == far < 3


def test_a_rare_flag_is_not_taken_for_an_outlier(rng):
    flag = np.arange(2000) % 200 == 0
    X, y = np.c_[flag, rng.normal(size=2000)], 3 * flag + rng.normal(size=2000) / 10
    model = BlendedRegressor(["linear"]).fit(X, y)
    assert model.predict([[1, 0], [0, 0]]) == pytest.approx([3, 0], abs=0.2)


@pytest.mark.parametrize(("n_outliers", "value"), [(5, 150), (100, 1e9)])
def test_outliers_in_a_column_do_not_hide_what_its_other_rows_tell(
    rng, n_outliers, value
):
    X = rng.normal(size=(1300, 1))
    y = X[:, 0] > 0
    X[:n_outliers], y[:n_outliers] = value, True
    assert member_score("kernel", X, y, 1000) > 0.95


@pytest.mark.parametrize("goes_with", [-1, 1])
def test_a_missing_value_can_go_with_the_low_values_or_with_the_high(rng, goes_with):
    X = np.where(rng.random((400, 1)) < 0.3, np.nan, rng.normal(size=(400, 1)))
    assert (
        member_score("boosting", X, np.nan_to_num(X[:, 0], nan=goes_with) > 0, 300)
        > 0.95
    )


def test_a_column_of_mostly_zeros_still_tells_its_other_values_apart(rng):
    X = np.where(rng.random((3000, 1)) < 0.9, 0, rng.random((3000, 1)))
    assert member_score("boosting", X, np.sin(12 * X[:, 0]), 2500) > 0.95


def test_trees_see_the_fullest_columns_of_a_sparse_table(rng):
    X = 1.0 * (rng.random((200, 1000)) < 0.005)
    X[::2, 900] = 1
    assert member_score("boosting", sparse.csr_array(X), X[:, 900] > 0, 150) > 0.95


def test_boosting_finds_three_columns_among_hundreds(rng):
    X = rng.normal(size=(700, 500))
    assert member_score("boosting", X, np.sign(X[:, -3:]).sum(axis=1), 500) > 0.8


@pytest.mark.parametrize("member", MEMBERS)
def test_noise_gives_nearly_the_mean(rng, member):
    X, y = rng.normal(size=(600, 5)), rng.normal(size=600)
    assert member_score(member, X, y, 300) > -0.05


@pytest.mark.parametrize("member", ["linear", "forest", "boosting"])
def test_many_classes_in_a_row_are_told_apart(rng, member):
    y = np.arange(600) % 12
    assert member_score(member, y[:, None] + rng.random((600, 1)) / 4, y, 400) > 0.9


def test_an_embedding_of_many_classes_finds_nothing_in_noise(rng):
    """Its trees are blind to two folds each, and must be so to the row's."""
    X, y = rng.normal(size=(600, 5)), np.arange(600) % 6
    step = EmbeddingBottleneck(None, estimator=BlendedClassifier(["forest"])).fit(X, y)
    assert step.max_relevance_ < 0.02
