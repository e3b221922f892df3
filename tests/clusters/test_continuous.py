"""A number as the target."""

import numpy as np
import pandas as pd
import pytest
from helpers import kept
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.metrics import r2_score
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline

import skib

rng = np.random.default_rng(0)
X, X_new = rng.uniform(-2, 2, size=(2, 600, 3))
noise = rng.normal(size=600)


def mean(rows):
    return rows[:, 0] ** 2 + rows[:, 1]


y = mean(X) + 0.3 * noise
shops = pd.DataFrame({"shop": [f"s{row % 30}" for row in range(600)]})
sales = 10.0 * (np.arange(600) % 3) + noise


def bottleneck(I=0.2, **options):
    return skib.InformationBottleneck(I, random_state=0, **options)


def readout(step):
    return make_pipeline(step, LinearRegression())


@pytest.mark.parametrize(
    "options",
    [
        {"n_clusters": 3},
        {"I": 1.0},
        {"joint": "smoothed", "I": 0.8},
        {"output": "divergence"},
        {"estimator": KNeighborsRegressor()},
    ],
    ids=str,
)
def test_a_linear_model_reads_the_mean_back(options):
    model = readout(bottleneck(**options)).fit(X, y)
    assert model.score(X_new, mean(X_new)) > 0.9


@pytest.mark.parametrize("joint", ["empirical", "smoothed"])
def test_the_columns_come_in_the_order_of_y(joint):
    features = bottleneck(0.6, joint=joint).fit(X, y).transform(X_new)
    means = mean(X_new) @ features / features.sum(axis=0)
    assert len(means) > 2
    assert (np.diff(means) > 0).all()


def test_the_threshold_is_about_the_levels_of_y():
    fit = bottleneck(0.5, unit="bit", lookup=True).fit(X, y)
    levels = pd.cut(y, fit.bin_edges_, include_lowest=True, labels=False)
    assert kept(fit.transform(X), levels) == approx(0.5 * np.log(2))
    assert (fit.relevance_, fit.rate_, fit.score(X, y)) == approx((0.5, 0.5, 0.5))
    assert_allclose(fit.classes_, pd.Series(y).groupby(levels).mean())


def test_a_row_that_recurs_does_not_get_the_noise_of_its_few_samples():
    rows = np.round(2 * X)
    model = readout(bottleneck(n_clusters=3)).fit(rows, rows.sum(axis=1) + 3 * noise)
    assert model.score(rows, rows.sum(axis=1)) > 0.9


def test_rows_with_many_samples_each_get_their_exact_memberships():
    fit = bottleneck().fit(shops.assign(shop=np.arange(600) % 3), sales)
    assert_allclose(
        fit.transform(pd.DataFrame({"shop": [0, 1, 2]})), fit.solution_.encoder
    )


def test_the_gaussian_model_gives_its_closed_forms():
    """At a signal-to-noise ratio of 1, I(X;Y) = log(2) / 2."""
    signal, errors = np.random.default_rng(1).normal(size=(2, 20_000))
    fit = bottleneck(joint="smoothed").fit((signal + errors)[:, None], signal)
    assert fit.max_relevance_ == approx(np.log(2) / 2, rel=0.1)
    assert fit.rate_ == approx(-np.log(2 * np.exp(-0.4) - 1) / 2, rel=0.1)


SHAPES = {
    "heavy tail": np.exp,
    "mass at zero": lambda values: np.maximum(values - 1.5, 0),
    "ties": lambda values: np.round(values) / 2,
    "near 1e9": lambda values: 1e9 + values,
    "times 1e9": lambda values: 1e9 * values,
    "near 1e-9": lambda values: 1e-9 * values,
}


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_a_y_of_any_shape_and_scale_works(shape):
    model = readout(bottleneck(n_clusters=3)).fit(X, shape(mean(X) + 0.1 * noise))
    assert model[0].relevance_ == approx(0.2)
    assert r2_score(shape(mean(X_new)), model.predict(X_new)) > 0.85


@pytest.mark.parametrize(
    ("step", "rows"),
    [
        (bottleneck(), X),
        (bottleneck(estimator=KNeighborsRegressor(1)), X),
        (skib.CategoryBottleneck(), np.arange(600)[:, None] // 2),
    ],
)
def test_fit_transform_leaks_no_target(step, rows):
    features = step.fit_transform(rows, noise)
    assert LinearRegression().fit(features, noise).score(features, noise) < 0.03


@pytest.mark.parametrize("step", [bottleneck(), skib.CategoryBottleneck()], ids=repr)
def test_no_row_learns_the_number_of_its_group(step):
    groups = np.arange(600) % 150
    rows, target = np.column_stack([groups, np.arange(600) // 150]), noise[groups]
    features = step.fit_transform(rows, target, groups=groups)
    assert LinearRegression().fit(features, target).score(features, target) < 0.1


@pytest.mark.parametrize(
    ("step", "rows", "target"),
    [(bottleneck(), X, y), (skib.CategoryBottleneck(), shops.to_numpy(), sales)],
)
def test_weights_are_repetition(step, rows, target):
    weights = np.arange(600) % 4
    weighted = clone(step).fit(rows, target, weights)
    repeated = clone(step).fit(rows.repeat(weights, axis=0), target.repeat(weights))
    assert_allclose(weighted.bin_edges_, repeated.bin_edges_)
    assert_allclose(weighted.transform(rows), repeated.transform(rows), atol=1e-5)


@pytest.mark.parametrize(
    ("target", "target_type", "kind"),
    [
        (np.round(y), "auto", "classes"),
        (np.round(y).astype(int), "continuous", "continuous"),
        (np.round(y) / 2, "auto", "continuous"),
        (np.round(y) / 2, "classes", "classes"),
        ((np.round(y) / 2).astype(str), "auto", "classes"),
    ],
)
def test_the_kind_of_target(target, target_type, kind):
    step = skib.CategoryBottleneck(target_type=target_type).fit(shops, target)
    assert step.target_type_ == kind


def test_the_search_scores_a_regressor():
    search = skib.InformationBottleneckCV(
        thresholds=[0.2, 0.5], cv=2, estimator=Ridge(), random_state=0
    ).fit(X, X[:, 0] + 0.5 * noise)
    # The variance of X is 4/3, and that of the noise 1/4.
    assert search.cv_results_["mean_test_score"] == approx([16 / 19] * 2, abs=0.04)


def test_the_summary_gives_the_range_of_y_in_each_group():
    grouper = skib.CategoryBottleneck(None, n_clusters=3, output="ordinal")
    assert_array_equal(grouper.fit(shops, sales).transform(shops)[:6, 0], [0, 1, 2] * 2)
    summary = grouper.summary()
    assert_allclose(summary["y_mean"], [0, 10, 20], atol=1)
    assert (summary["y_low"] < summary["y_mean"]).all()
    assert (summary["y_mean"] < summary["y_high"]).all()


@pytest.mark.parametrize("step", [bottleneck(), skib.CategoryBottleneck()], ids=repr)
@pytest.mark.parametrize(
    ("target", "message"),
    [
        (np.append(y[1:], np.nan), "NaN"),
        (np.append(y[1:], np.inf), "infinity"),
        (np.full(600, 0.5), "constant"),
        (np.column_stack([y, y]), "single column"),
        (np.arange(600), "target_type"),
    ],
)
def test_a_bad_target_is_refused(step, target, message):
    with pytest.raises(ValueError, match=message):
        step.fit(X, target)


def test_a_classifier_is_refused_for_a_number():
    with pytest.raises(ValueError, match="must be a regressor"):
        bottleneck(estimator=LogisticRegression()).fit(X, y)
