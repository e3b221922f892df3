"""A user's own classifier works wherever it works in scikit-learn's meta-estimators."""

import joblib
import numpy as np
import pytest
from helpers import classifier
from numpy.testing import assert_array_equal
from pytest import approx
from sklearn import config_context
from sklearn.datasets import load_iris
from sklearn.ensemble import StackingClassifier, VotingClassifier
from sklearn.feature_extraction import DictVectorizer
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.metrics import euclidean_distances
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from xgboost import XGBClassifier

from skib import InformationBottleneck, InformationBottleneckCV

X, y = load_iris(return_X_y=True)
names = np.array(["setosa", "versicolor", "virginica"])[y]


def bottleneck(estimator, **options):
    return InformationBottleneck(estimator=estimator, random_state=0, **options)


def logistic():
    return LogisticRegression(max_iter=1000)


def test_a_frozen_model_is_used_as_it_is():
    model = logistic().fit(X[::2], names[::2])
    before = model.coef_.copy()
    pipeline = classifier(bottleneck(FrozenEstimator(model))).fit(X[1::2], names[1::2])
    assert pipeline.score(X[::2], names[::2]) > 0.9
    assert_array_equal(pipeline[0].estimator_.coef_, before)


def test_the_classes_of_a_frozen_model_are_matched_by_value():
    frozen = FrozenEstimator(logistic().fit(X, (y + 8).astype(str)))
    assert frozen.classes_.tolist() == ["10", "8", "9"]
    assert classifier(bottleneck(frozen)).fit(X, y + 8).score(X + 0.01, y + 8) > 0.9


def test_an_unmatched_class_is_refused_by_name():
    frozen = FrozenEstimator(logistic().fit(X, names))
    with pytest.raises(ValueError, match="virginica"):
        bottleneck(frozen).fit(X[:100], names[:100])


def test_xgboost_survives_a_fold_without_some_class():
    labels = np.where(y == 0, 0, y + 1)
    labels[0] = 1
    model = classifier(bottleneck(XGBClassifier(n_estimators=5, n_jobs=1)))
    assert model.fit(X, labels).score(X + 0.01, labels) > 0.9


@pytest.mark.parametrize(
    ("reader", "row"),
    [
        (TfidfVectorizer(), "kind{} item{}".format),
        (DictVectorizer(), lambda label, item: {"kind": f"k{label}", f"i{item}": 1}),
    ],
    ids=["texts", "dicts"],
)
def test_the_estimator_gets_x_as_it_was_given(reader, row):
    rows = [row(y[item % 150], item) for item in range(300)]
    step = bottleneck(make_pipeline(reader, logistic())).fit(rows[:150], y)
    assert step.score(rows[:150], y) == approx(0.5, abs=1e-6)
    assert step.score(rows[150:], y) > 0.45


def test_a_stack_whose_probabilities_appear_on_fitting_works():
    stack = StackingClassifier([("one", KNeighborsClassifier())], cv=2)
    assert classifier(bottleneck(stack)).fit(X, y).score(X + 0.01, y) > 0.9


def test_a_pipeline_with_no_probabilities_is_refused():
    with pytest.raises(ValueError, match="CalibratedClassifierCV"):
        bottleneck(make_pipeline(RidgeClassifier())).fit(X, y)


@pytest.mark.parametrize("make", [InformationBottleneck, InformationBottleneckCV])
def test_precomputed_distances_are_cut_to_each_fold(make):
    step = make(estimator=KNeighborsClassifier(metric="precomputed"), random_state=0)
    step.set_params(cv=2)
    scores = cross_val_score(classifier(step), euclidean_distances(X), y, cv=2)
    assert scores.min() > 0.85


def test_a_sample_of_no_weight_leaves_a_precomputed_matrix_with_its_column():
    distances, present = euclidean_distances(X), np.arange(150) % 3 > 0
    step = bottleneck(KNeighborsClassifier(metric="precomputed"))
    model = classifier(step).fit(
        distances, y, informationbottleneck__sample_weight=1.0 * present
    )
    assert step.estimator_.n_samples_fit_ == 100
    assert model.score(euclidean_distances(X + 0.01, X), y) > 0.9


def test_a_class_weight_is_never_moved_to_another_class():
    # The labels are 1, 2 and 3, so the weight of 0 is a mistake that must be reported.
    model = LogisticRegression(class_weight={0: 5, 1: 1}, max_iter=1000)
    with pytest.raises(ValueError, match="class_weight"):
        bottleneck(model).fit(X, y + 1)


class Spy(LogisticRegression):
    def fit(self, X, y, sample_weight=None):
        assert_array_equal(sample_weight, 1 + y)
        return super().fit(X, y, sample_weight)


@pytest.mark.parametrize("routing", [True, False])
@pytest.mark.parametrize(
    "wrap",
    [
        lambda inner: VotingClassifier([("one", inner)], voting="soft"),
        lambda inner: GridSearchCV(
            inner, {"fit_intercept": [True]}, cv=2, error_score="raise"
        ),
        make_pipeline,
    ],
    ids=["vote", "search", "pipeline"],
)
def test_weights_reach_a_nested_classifier(wrap, routing):
    inner = Spy(max_iter=1000)
    with config_context(enable_metadata_routing=routing):
        if routing:
            inner.set_fit_request(sample_weight=True)
            inner.set_score_request(sample_weight=True)
        step = bottleneck(wrap(inner)).fit(X, y, sample_weight=1 + y)
    assert step.relevance_ == approx(0.5)


def test_weights_that_cannot_be_passed_on_warn():
    with pytest.warns(UserWarning, match="takes no sample_weight"):
        bottleneck(KNeighborsClassifier()).fit(X, y, sample_weight=1 + y)


@pytest.mark.parametrize("routing", [True, False])
def test_groups_reach_a_nested_splitter(routing):
    search = GridSearchCV(logistic(), {"fit_intercept": [True]}, cv=GroupKFold(2))
    with config_context(enable_metadata_routing=routing):
        step = bottleneck(search).fit(X, y, groups=np.arange(150) % 25)
    assert step.estimator_.n_splits_ == 2


# Python warns of any fork in a process with threads, which a test runner can have.
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
@pytest.mark.parametrize("estimator", [None, logistic()], ids=["default", "own"])
def test_any_joblib_backend_gives_the_same_features(backend, estimator):
    with joblib.parallel_config(backend=backend):
        features = bottleneck(estimator, n_jobs=2).fit_transform(X, y)
    assert features == approx(bottleneck(estimator).fit_transform(X, y), abs=1e-6)


class CopiesItsList(GaussianNB):
    """As CatBoost's estimators do with `cat_features`, which `clone` refuses."""

    def __init__(self, columns=()):
        super().__init__()
        self.columns = list(columns)


def test_an_estimator_that_cannot_be_cloned_is_copied():
    given = CopiesItsList([0])
    features = bottleneck(given).fit_transform(X, y)
    np.testing.assert_allclose(features, bottleneck(GaussianNB()).fit_transform(X, y))
    assert not hasattr(given, "theta_")
