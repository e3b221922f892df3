"""A fit says what new rows will get, and warns only with advice that helps."""

import re
import warnings

import numpy as np
import pytest
from pytest import approx
from sklearn.datasets import load_iris
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import log_loss, r2_score, roc_auc_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skib import CurveDisplay, InformationBottleneck, InformationBottleneckCV

LINEAR = {"estimator": LogisticRegression()}


def classes(n_rows, n_classes, signal, seed=1):
    slopes = signal * np.random.default_rng(0).normal(size=(8, n_classes))
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, 8))
    return X, (X @ slopes + rng.gumbel(size=(n_rows, n_classes))).argmax(axis=1)


def saved(model, X, y):
    blind = log_loss(y, np.tile(np.bincount(y) / len(y), (len(y), 1)))
    return blind - log_loss(y, model.predict_proba(X))


def messages(estimator, X, y):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        estimator.fit(X, y)
    return [str(one.message) for one in caught]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"I": 0.05},
        {"I": 0.7, "unit": "bit", "output": "divergence"},
        {"I": None, "joint": "smoothed"},
        {"I": None, "n_clusters": 3, "joint": "smoothed", "output": "onehot"},
    ],
    ids=str,
)
@pytest.mark.parametrize("n_classes", [2, 9])
def test_the_two_figures_are_what_new_rows_show(n_classes, options):
    new = classes(20_000, n_classes, 0.5, seed=2)
    step = InformationBottleneck(**options, **LINEAR)
    model = make_pipeline(step, LogisticRegression(max_iter=500))
    model.fit(*classes(4000, n_classes, 0.5))
    expected = saved(step.estimator_, *new), saved(model, *new)
    stated = step.model_relevance_, step.linear_relevance_
    assert stated == approx(expected, rel=0.15, abs=0.01)


def test_the_figures_of_a_number_follow_from_its_explained_variance():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(9000, 2))
    y = 50 + 3 * X[:, 0] + 2 * rng.normal(size=9000)
    step = InformationBottleneck(estimator=LinearRegression())
    model = make_pipeline(step, LinearRegression()).fit(X[:3000], y[:3000])
    shown = -np.log(1 - r2_score(y[3000:], model.predict(X[3000:]))) / 2
    assert step.model_relevance_ == approx(np.log(13 / 4) / 2, rel=0.1)
    assert step.linear_relevance_ == approx(shown, rel=0.1)


def test_a_search_states_the_figures_of_its_refit():
    X, y = classes(600, 3, 0.5)
    search = InformationBottleneckCV(thresholds=[0.3], cv=2, **LINEAR).fit(X, y)
    step = InformationBottleneck(0.3, **LINEAR).fit(X, y)
    assert search.model_relevance_ == approx(step.model_relevance_)
    assert search.linear_relevance_ == approx(step.linear_relevance_)


@pytest.mark.parametrize("joint", ["empirical", "smoothed"])
@pytest.mark.parametrize("n_classes", [2, 7, None])
def test_noise_gets_one_warning(n_classes, joint):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 4))
    y = rng.integers(n_classes, size=500) if n_classes else rng.normal(size=500)
    (message,) = messages(InformationBottleneck(joint=joint), X, y)
    assert message.startswith("X predicts nothing about y")


@pytest.mark.parametrize("data", [load_iris(return_X_y=True), classes(2000, 3, 0.1)])
def test_a_strong_or_a_weak_signal_that_is_kept_gets_no_warning(data):
    assert not messages(InformationBottleneck(), *data)


@pytest.mark.parametrize(
    ("options", "name"), [({}, "I"), ({"I": 0.3, "n_clusters": 2}, "n_clusters")]
)
def test_poor_features_get_advice_that_helps_new_rows(options, name):
    train, new = classes(3000, 15, 0.8), classes(5000, 15, 0.8, seed=2)
    step = InformationBottleneck(**options, **LINEAR)
    model = make_pipeline(step, LogisticRegression())
    (message,) = messages(model, *train)
    before = saved(model, *new)
    value = re.search(rf"A larger {name} would help: with {name}=(\S+)", message)[1]
    step.set_params(**{name: float(value) if name == "I" else int(value)})
    assert saved(model.fit(*train), *new) > 1.1 * before


def test_more_clusters_are_not_advised_where_they_would_only_fit_noise():
    rng = np.random.default_rng(0)
    X = rng.integers(4, size=(2000, 3))
    y = rng.logistic(size=2000) < X[:, 0] - 1.5
    (message,) = messages(InformationBottleneck(), X, y)
    assert "more than X holds" in message
    assert "n_clusters" not in message


@pytest.mark.parametrize("signal", [0, 0.8], ids=["noise", "poor features"])
def test_each_search_gives_a_warning_once(signal):
    X, y = classes(400, 8, signal)
    step = InformationBottleneck(n_clusters=2, cv=2, **LINEAR)
    grid = GridSearchCV(step, {"I": [0.1, 0.2, 0.3]}, cv=2)
    built_in = InformationBottleneckCV(thresholds=3, n_clusters=2, cv=2, **LINEAR)
    for search in grid, built_in, grid:
        assert len(messages(search, X, y)) == 1


def test_a_search_says_once_that_thresholds_are_out_of_reach():
    grid = GridSearchCV(InformationBottleneck(**LINEAR), {"I": [1, 2, 3]}, cv=3)
    (message,) = messages(grid, *classes(300, 2, 0.5))
    assert "more than X holds" in message


@pytest.mark.filterwarnings("ignore:I=.* nats")
def test_a_smoothed_threshold_out_of_reach_keeps_the_most():
    X, y = classes(1500, 5, 0.3)
    most, too_much = (
        InformationBottleneck(I, joint="smoothed", **LINEAR).fit(X, y)
        for I in (None, 9)
    )
    assert too_much.relevance_ == approx(most.relevance_)


@pytest.mark.filterwarnings("ignore:I=.* nats")
def test_the_smoothed_joint_keeps_the_ranking_after_oversampling():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(12_000, 6))
    y = rng.logistic(size=len(X)) < 1.5 * X[:, 0] + 1.5 * X[:, 1] - 5.5
    rare = np.flatnonzero(y[:2000])
    rows = np.r_[np.arange(2000), rng.choice(rare, 2000 - 2 * len(rare))]
    step = InformationBottleneck(joint="smoothed")
    model = make_pipeline(step, LogisticRegression()).fit(X[rows], y[rows])
    ours, its_model = (
        roc_auc_score(y[2000:], one.predict_proba(X[2000:])[:, 1])
        for one in (model, step.estimator_)
    )
    assert ours > its_model - 0.02


@pytest.mark.parametrize("joint", ["empirical", "smoothed"])
@pytest.mark.parametrize("signal", [0.2, 1.0])
def test_the_curve_shows_what_a_fit_at_each_threshold_keeps(signal, joint):
    from matplotlib.figure import Figure

    X, y = classes(1000, 4, signal)
    step = InformationBottleneck(0.05, joint=joint, **LINEAR).fit(X, y)
    display = CurveDisplay.from_estimator(step, ax=Figure().subplots())
    rates, kept = display.new_rows_line_.get_data()
    step.set_params(I=0.6, unit="fraction").fit(X, y)
    assert display.model_relevance == step.model_relevance_
    assert np.interp(step.rate_, rates, kept) == approx(
        step.linear_relevance_, rel=0.05
    )
