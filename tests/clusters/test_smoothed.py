import numpy as np
import pytest
from helpers import information, noisy_samples
from pytest import approx
from scipy.special import expit
from scipy.stats import norm
from sklearn.linear_model import LogisticRegression

from skib import InformationBottleneck

train, test = noisy_samples(15_000), noisy_samples(20_000, seed=1)


def smoothed(I, **options):
    return InformationBottleneck(I, joint="smoothed", random_state=0, **options)


def test_max_relevance_estimates_what_the_features_say():
    grid = np.linspace(-8, 8, 2001)[:, None]
    truth = information(norm.pdf(grid) * expit(grid * [-2, 2]))
    fit = smoothed(0.1, estimator=LogisticRegression()).fit(*train)
    assert fit.max_relevance_ == approx(truth, rel=0.08)


@pytest.mark.parametrize("share", [0.3, 0.7])
def test_the_threshold_holds_on_new_rows(share):
    fit = smoothed(share, unit="fraction").fit(*train)
    assert fit.score(*test) == approx(fit.relevance_, rel=0.1)


def test_the_empirical_joint_overstates_what_new_rows_keep():
    fit = InformationBottleneck(0.7, unit="fraction", random_state=0).fit(*train)
    assert fit.score(*test) < fit.relevance_ / 2


def test_random_labels_warn_and_still_work():
    X, y = train[0], np.random.default_rng(5).permutation(train[1])
    with pytest.warns(UserWarning, match="more than X holds"):
        fit = smoothed(0.5).fit(X, y)
    assert fit.max_relevance_ < 0.005
    assert fit.transform(X).sum(axis=1) == approx(1)


def test_training_rows_go_through_the_model_too():
    X = train[0]
    fit = smoothed(0.1, estimator=LogisticRegression()).fit(*train)
    assert fit.transform(X) == approx(fit.transform(X + 1e-9), abs=1e-5)
