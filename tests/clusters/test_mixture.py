"""The learned rule for memberships, and the reader that it is learned with."""

import numpy as np
import pytest
from helpers import classifier
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from scipy.special import softmax
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.naive_bayes import GaussianNB

from skib import InformationBottleneck
from skib._clusters import learn
from skib._clusters.mixture import LabelMixture
from skib._clusters.reader import fit_default_reader
from skib._clusters.sample import HeldOutSample


def sample_of(conditional, labels, saved=1.0):
    mass = np.full(len(labels), 1 / len(labels))
    return HeldOutSample(conditional, labels, mass, len(labels), saved, None)


def noisy_sample(n_rows, n_classes, rng):
    conditional = softmax(rng.normal(size=(n_rows, n_classes)), axis=1)
    labels = (np.log(conditional) + rng.gumbel(size=conditional.shape)).argmax(axis=1)
    return sample_of(conditional, labels)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(0, 10**6), st.integers(2, 9), st.floats(0.1, 4))
def test_a_row_gets_shares_and_a_sure_row_those_of_its_label(seed, n_classes, exponent):
    rng = np.random.default_rng(seed)
    by_label = rng.dirichlet(np.full(3, 0.3), n_classes)
    rule = LabelMixture(by_label, exponent, rng.uniform(0.01, 1, n_classes), root=3)
    memberships = rule(rng.dirichlet(np.full(n_classes, 0.1), 20))
    assert memberships.min() >= 0
    assert_allclose(memberships.sum(axis=1), 1)
    assert_allclose(rule(np.eye(n_classes)), by_label, atol=1e-12)


def test_the_gradient_of_the_rule_matches_differences(monkeypatch):
    rng, checked = np.random.default_rng(0), []

    def check(loss, start, sample):
        point = start + 0.2 * rng.normal(size=len(start))
        differences = approx_fprime(point, lambda x: loss(x)[0], 1e-7)
        assert_allclose(loss(point)[1], differences, atol=1e-5)
        checked.append(len(point))
        return point

    monkeypatch.setattr(learn, "descend_until_flat", check)
    prior, logits = np.full(5, 0.2), rng.normal(size=(5, 3))
    learn.learn_mixture(noisy_sample(100, 5, rng), prior, logits, (0.3, 0.3))
    assert checked


@pytest.mark.parametrize("n_classes", [2, 5])
def test_the_reader_is_a_default_logistic_regression(n_classes):
    rng = np.random.default_rng(0)
    features = rng.dirichlet(np.ones(3), 300)
    logits = 4 * features @ rng.normal(size=(3, n_classes))
    labels = (logits + rng.gumbel(size=logits.shape)).argmax(axis=1)
    fitted = LogisticRegression(tol=1e-8).fit(features, labels)
    # If the model is sure of every label, the targets are the labels.
    sample = sample_of(np.eye(n_classes)[labels], labels, saved=0.1)
    reader, best = fit_default_reader(features.T, sample)
    loss = reader.loss(best, features.T)[0] - reader.ridge_cost(best)
    expected = log_loss(labels, fitted.predict_proba(features))
    assert loss == pytest.approx(expected, abs=1e-3)


def related_classes(n_rows, seed):
    """Twelve unequal classes, whose log odds depend on three directions of X."""
    slopes = np.random.default_rng(0).normal(size=(3, 12))
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, 3))
    logits = 0.6 * X @ slopes - 0.2 * np.arange(12)
    return X, (logits + rng.gumbel(size=logits.shape)).argmax(axis=1)


def test_four_columns_keep_a_dozen_noisy_classes_that_have_three_directions():
    (X, y), (X_new, y_new) = related_classes(4000, 1), related_classes(10_000, 2)
    step = InformationBottleneck(estimator=LogisticRegression())
    reader = LogisticRegression().fit(step.fit_transform(X, y), y)
    blind = log_loss(y_new, np.tile(np.bincount(y) / len(y), (len(y_new), 1)))
    kept = blind - log_loss(y_new, reader.predict_proba(step.transform(X_new)))
    modelled = blind - log_loss(y_new, step.estimator_.predict_proba(X_new))
    assert step.n_clusters_ == 4
    assert step.relevance_ == pytest.approx(0.5)
    assert kept > 0.9 * modelled


def test_one_distinct_label_does_not_crowd_the_others_in_three_columns():
    rng = np.random.default_rng(0)
    centres = np.vstack([np.eye(23), np.full(23, 5)])
    y = np.arange(2400) % 24
    X = centres[y] + 0.15 * rng.normal(size=(2400, 23))
    step = InformationBottleneck(n_clusters=3, estimator=GaussianNB())
    assert classifier(step).fit(X[:1200], y[:1200]).score(X[1200:], y[1200:]) > 0.9


def test_a_new_row_that_is_sure_of_its_label_gets_what_training_rows_have():
    X, y = load_digits(return_X_y=True)
    step = InformationBottleneck(estimator=GaussianNB(var_smoothing=0.1), lookup=True)
    centres = np.array([X[y == label].mean(axis=0) for label in range(10)])
    new = step.fit(X, y).transform(centres)
    # The first ten digits are 0 to 9.
    distances = np.abs(new[:, None] - step.solution_.encoder[:10]).sum(axis=2)
    assert (distances.argmin(axis=1) == np.arange(10)).all()
