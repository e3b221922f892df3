"""The groupers share out the weights of a table of counts, and keep copies together."""

import numpy as np
import pytest
from helpers import dense
from scipy import sparse
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from skib import CategoryBottleneck, FeatureBottleneck

BOTH = pytest.mark.parametrize("kind", [CategoryBottleneck, FeatureBottleneck])


def table(kind, levels):
    """Return a column of levels, or documents of one word."""
    if kind is CategoryBottleneck:
        return levels[:, None]
    return sparse.eye_array(levels.max() + 1, format="csr")[levels]


@BOTH
@pytest.mark.parametrize("scale", [1, 0.0137], ids=["counts", "amounts"])
def test_a_table_of_counts_keeps_the_direction_of_its_groups(kind, scale):
    ones = np.array([100, 200, 300, 400, 600, 700, 800, 900] * 3)
    X, y = table(kind, np.arange(24).repeat(2)), np.tile([0, 1], 24)
    counts = scale * np.column_stack([1000 - ones, ones]).ravel()
    step = kind()
    features = step.fit_transform(X, y, sample_weight=counts)
    scores = LogisticRegression().fit(features, y, counts).decision_function
    best = roc_auc_score(y, ones.repeat(2), sample_weight=counts)
    assert (
        roc_auc_score(y, scores(step.transform(X)), sample_weight=counts) > best - 0.03
    )


@BOTH
@pytest.mark.parametrize("as_weights", [False, True])
def test_copies_of_a_rare_class_do_not_tell_each_other_their_label(kind, as_weights):
    rng = np.random.default_rng(0)
    levels, y = rng.integers(3000, size=2000), rng.random(2000) < 0.1
    copies = np.where(y, 1 + rng.poisson(8, 2000), 1)
    if not as_weights:
        levels, y, copies = levels.repeat(copies), y.repeat(copies), None
    step, X = kind(None, n_clusters=3), table(kind, levels)
    held_out, served = step.fit_transform(X, y, copies), step.transform(X)
    held_out, served = (
        roc_auc_score(y, dense(features) @ np.arange(3), sample_weight=copies)
        for features in (held_out, served)
    )
    assert held_out < 0.56
    assert served > 0.9
