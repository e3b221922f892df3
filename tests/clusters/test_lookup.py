"""A training row that is served again gets its label back only where that is safe."""

import numpy as np
import pytest
from helpers import noisy_samples
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.datasets import load_breast_cancer, load_iris, load_wine
from sklearn.inspection import permutation_importance
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline

from skib import InformationBottleneck, InformationBottleneckCV

X, y = noisy_samples(600)
LINEAR = {"estimator": LogisticRegression()}


@pytest.mark.parametrize(
    "step",
    [
        InformationBottleneck(**LINEAR),
        InformationBottleneckCV(thresholds=2, cv=2, **LINEAR),
    ],
    ids=["threshold", "search"],
)
def test_noisy_rows_scored_again_get_their_chance_and_not_their_old_label(step):
    model = make_pipeline(step, LogisticRegression()).fit(X, y)
    served = model.predict_proba(X)[:, 1]
    assert not step.lookup_
    assert np.corrcoef(served, expit(2 * X[:, 0]))[0, 1] > 0.97
    assert roc_auc_score(y, served) < roc_auc_score(y, X[:, 0]) + 0.01
    assert_allclose(step.transform(X), step.transform(X + 1e-9), atol=1e-6)
    importance = permutation_importance(model, X, y, n_repeats=2, random_state=0)
    assert np.abs(importance.importances_mean[1:]).max() < 0.03


def test_a_noisy_number_is_not_read_back_from_the_training_rows():
    number = X[:, 0] + np.random.default_rng(1).normal(size=len(X))
    model = make_pipeline(InformationBottleneck(estimator=Ridge()), Ridge())
    # Half of the variance is noise.
    assert model.fit(X, number).score(X, number) == pytest.approx(0.5, abs=0.08)


@pytest.mark.parametrize("load", [load_iris, load_wine, load_breast_cancer])
def test_rows_whose_labels_the_model_determines_are_looked_up(load):
    assert InformationBottleneck().fit(*load(return_X_y=True)).lookup_


def test_a_lookup_on_request_gives_the_exact_encoder_which_the_solution_always_has():
    asked = InformationBottleneck(lookup=True, **LINEAR).fit(X, y)
    default = InformationBottleneck(**LINEAR).fit(X, y)
    assert asked.lookup_
    assert_allclose(asked.transform(X), asked.solution_.encoder)
    assert_allclose(default.solution_.encoder, asked.solution_.encoder)
    assert asked.score(X, y) == pytest.approx(0.5)


def test_without_a_lookup_even_clean_rows_go_through_the_model():
    flowers, species = load_iris(return_X_y=True)
    step = InformationBottleneck(lookup=False).fit(flowers, species)
    assert not step.lookup_
    assert len(np.unique(step.transform(flowers).round(6), axis=0)) > 3


@pytest.mark.parametrize(
    "options",
    [{"lookup": "yes"}, {"lookup": 1}, {"lookup": True, "joint": "smoothed"}],
    ids=str,
)
def test_a_lookup_that_cannot_be_had_is_refused(options):
    with pytest.raises(ValueError, match="lookup"):
        InformationBottleneck(**options).fit(X, y)
