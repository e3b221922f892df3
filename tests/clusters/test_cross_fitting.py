"""`fit_transform` keeps each sample's label, and its group's, out of its features."""

import numpy as np
import pytest
from helpers import classifier
from sklearn import config_context
from sklearn.model_selection import GroupKFold, KFold, ShuffleSplit, TimeSeriesSplit
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.class_weight import compute_sample_weight

from skib import (
    CategoryBottleneck,
    FeatureBottleneck,
    InformationBottleneck,
    InformationBottleneckCV,
)

rng = np.random.default_rng(0)
X, y = rng.normal(size=(600, 4)), rng.integers(2, size=600)
groups = np.arange(600) % 150
# The rows of a group are near each other and share a label that nothing predicts.
grouped = X[groups] + 0.01 * rng.normal(size=X.shape), y[groups]


def bottleneck(**options):
    return InformationBottleneck(0.9, unit="fraction", random_state=0, **options)


def training_accuracy(features, labels):
    return classifier().fit(features, labels).score(features, labels)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"joint": "smoothed"},
        {"estimator": KNeighborsClassifier(1)},
        {"cv": KFold(3)},
        {"cv": ShuffleSplit(2, random_state=0)},
        {"cv": TimeSeriesSplit(3)},
    ],
)
def test_random_labels_stay_at_chance(options):
    assert training_accuracy(bottleneck(**options).fit_transform(X, y), y) < 0.58


def test_fit_then_transform_holds_the_labels_if_rows_are_looked_up():
    assert training_accuracy(bottleneck(lookup=True).fit(X, y).transform(X), y) == 1


@pytest.mark.parametrize("n_distinct", [4, 60, 300])
def test_repeated_rows_do_not_give_their_label_away(n_distinct):
    features = bottleneck().fit_transform(X[np.arange(600) % n_distinct], y)
    tree = DecisionTreeClassifier(max_depth=2).fit(features, y)
    assert tree.score(features, y) < 0.6


@pytest.mark.parametrize(
    "options", [{}, {"cv": GroupKFold(3)}, {"estimator": KNeighborsClassifier(1)}]
)
def test_no_row_learns_from_its_group(options):
    features = bottleneck(**options).fit_transform(*grouped, groups=groups)
    assert training_accuracy(features, grouped[1]) < 0.65


def test_without_groups_a_row_does_learn_from_its_neighbours():
    assert training_accuracy(bottleneck().fit_transform(*grouped), grouped[1]) > 0.95


def test_a_splitter_that_breaks_groups_warns_and_does_not_leak():
    step = bottleneck(cv=KFold(4))
    with pytest.warns(UserWarning, match="GroupKFold"):
        features = step.fit_transform(*grouped, groups=groups)
    assert training_accuracy(features, grouped[1]) < 0.65


def test_groups_are_routed_through_a_pipeline():
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(bottleneck(cv=GroupKFold(3)))
        features = pipeline.fit_transform(*grouped, groups=groups)
    assert training_accuracy(features, grouped[1]) < 0.65


@pytest.mark.parametrize("bad", [groups[1:], np.zeros(600)])
def test_bad_groups_are_refused(bad):
    with pytest.raises(ValueError, match="group"):
        bottleneck().fit(X, y, groups=bad)


@pytest.mark.parametrize(
    "step",
    [
        bottleneck(),
        bottleneck(joint="smoothed"),
        bottleneck(estimator=KNeighborsClassifier(1)),
        InformationBottleneckCV(thresholds=[0.5], random_state=0),
        CategoryBottleneck(),
        FeatureBottleneck(),
    ],
    ids=repr,
)
def test_no_row_learns_from_a_later_one(step):
    """Each of four blocks visits the same shops, so only the first knows nothing."""
    shops = np.arange(600) % 150
    is_counts = isinstance(step, FeatureBottleneck)
    rows = np.eye(150)[shops] if is_counts else shops[:, None]
    features = step.set_params(cv=TimeSeriesSplit(3)).fit_transform(rows, y[shops])
    assert np.ptp(features[:150], axis=0).max() == 0
    assert training_accuracy(features[450:], y[shops][450:]) > 0.8


@pytest.mark.parametrize("cv", [5, GroupKFold(3)], ids=["count", "splitter"])
@pytest.mark.parametrize(
    ("kind", "rows"),
    [(CategoryBottleneck, groups[:, None]), (FeatureBottleneck, np.eye(150)[groups])],
)
def test_no_level_or_word_learns_from_its_group(kind, rows, cv):
    step, labels = kind(cv=cv), y[groups]
    assert (
        training_accuracy(step.fit_transform(rows, labels, groups=groups), labels) < 0.6
    )
    assert training_accuracy(step.transform(rows), labels) == 1


@pytest.mark.parametrize("mean_count", [0.004, 2], ids=["rare", "common"])
def test_word_groups_do_not_hold_the_training_labels(mean_count):
    counts = np.random.default_rng(0).poisson(mean_count, size=(600, 3000))
    step = FeatureBottleneck()
    assert training_accuracy(step.fit_transform(counts, y), y) < 0.62
    assert training_accuracy(step.transform(counts), y) > 0.8


def test_class_weights_do_not_make_ids_informative():
    labels = np.arange(4000) % 30 == 0
    ids = np.arange(4000).astype(str)[:, None]
    weights = compute_sample_weight("balanced", labels)
    assert CategoryBottleneck().fit(ids, labels, weights).n_clusters_[0] == 1


def test_the_global_seed_counts_when_random_state_is_unset():
    def features(seed):
        np.random.seed(seed)  # noqa: NPY002
        step = InformationBottleneck(0.1, random_state=None)
        return step.fit_transform(X[:100], X[:100, 0] > 0)

    assert np.array_equal(features(1), features(1))
    assert not np.array_equal(features(1), features(2))


@pytest.mark.parametrize("seed", range(3))
def test_every_column_that_is_served_also_varies_in_training(seed):
    """Noisy rows recur, so one cluster holds only the rows with both labels."""
    rng = np.random.default_rng(seed)
    rows = np.round(2.5 * rng.normal(size=(1200, 3)))
    labels = rows[:600, 0] + 2 * rng.normal(size=600) > 0
    step = InformationBottleneck(0.95, unit="fraction", random_state=0)
    trained, served = step.fit_transform(rows[:600], labels), step.transform(rows[600:])
    assert step.n_clusters_ > 2
    assert (trained.std(axis=0) > 0.5 * served.std(axis=0)).all()
