"""The foreseen gain of the next step is that of scikit-learn's logistic regression."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from skib._clusters.reader import loss_saved


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 2**32 - 1), st.integers(2, 4), st.sampled_from([0.01, 1, 100]))
def test_it_matches_scikit_learn(seed, n_classes, noise):
    rng = np.random.default_rng(seed)
    rest = rng.choice(n_classes, 300, p=rng.dirichlet(np.ones(n_classes)))
    labels = np.append(np.arange(n_classes), rest)
    shares = np.eye(n_classes)[labels] + noise * rng.random((len(labels), n_classes))
    features = shares / shares.sum(axis=1, keepdims=True)
    weights = rng.uniform(0.5, 1.5, len(labels))
    model = LogisticRegression(tol=1e-10, max_iter=1000).fit(features, labels, weights)
    prior = np.bincount(labels, weights) / weights.sum()
    blind = -weights @ np.log(prior[labels])
    chances = model.predict_proba(features)
    left = log_loss(labels, chances, sample_weight=weights, normalize=False)
    assert loss_saved(features, labels, weights) == pytest.approx(blind - left, abs=0.1)
