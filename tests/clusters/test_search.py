import numpy as np
import pytest
from helpers import LINEAR, classifier
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from sklearn.datasets import load_wine
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.naive_bayes import GaussianNB

from skib import InformationBottleneck, InformationBottleneckCV

X, y = load_wine(return_X_y=True)


def search(**options):
    return InformationBottleneckCV(**{"cv": 3, "estimator": LINEAR, **options})


@pytest.mark.parametrize("joint", ["empirical", "smoothed"])
def test_scores_match_a_grid_search(joint):
    thresholds, scoring = [0.01, 0.3, 0.9], "neg_log_loss"
    ours = search(thresholds=thresholds, scoring=scoring, joint=joint).fit(X, y)
    pipeline = classifier(InformationBottleneck(joint=joint, estimator=LINEAR))
    grid = {"informationbottleneck__I": thresholds}
    peer = GridSearchCV(pipeline, grid, scoring=scoring, cv=3).fit(X, y)
    for key in ("mean_test_score", "split2_test_score", "rank_test_score"):
        assert_allclose(ours.cv_results_[key], peer.cv_results_[key])


@pytest.mark.parametrize(("tolerance", "chosen"), [(0, 1.0), (0.25, 0.5), (9, 0.01)])
def test_picks_the_smallest_threshold_within_tolerance(tolerance, chosen):
    fit = search(
        classifier=LogisticRegression(),
        thresholds=[1.0, 0.01, 0.5],
        scoring="neg_log_loss",
        tolerance=tolerance,
    ).fit(X, y)
    assert (fit.I_, fit.relevance_) == approx((chosen, chosen))
    plain = InformationBottleneck(chosen, estimator=LINEAR).fit(X, y)
    assert_array_equal(fit.transform(X + 0.1), plain.transform(X + 0.1))


def test_the_model_is_fitted_as_often_for_many_thresholds_as_for_one():
    sizes = []

    class Counting(GaussianNB):
        def fit(self, X, y):
            sizes.append(len(y))
            return super().fit(X, y)

    search(thresholds=1, estimator=Counting()).fit(X, y)
    once = len(sizes)
    fit = search(thresholds=4, estimator=Counting()).fit(X, y)
    assert len(sizes) == 2 * once > 0
    assert_allclose(fit.cv_results_["I"], fit.max_relevance_ * np.arange(1, 5) / 4)


def test_folds_keep_groups_whole():
    rng = np.random.default_rng(0)
    groups = np.arange(400) % 100
    rows, labels = rng.normal(size=(100, 3))[groups], rng.integers(2, size=100)[groups]
    step = search(thresholds=1, estimator=None)
    leaky = step.fit(rows, labels).cv_results_
    honest = step.fit(rows, labels, groups=groups).cv_results_
    assert leaky["mean_test_score"] > 0.9
    assert honest["mean_test_score"] < 0.65


def test_parallel_folds_change_nothing():
    first, second = (search(thresholds=2, n_jobs=n).fit(X, y) for n in (1, 2))
    np.testing.assert_equal(first.cv_results_, second.cv_results_)


@pytest.mark.parametrize(
    "options", [{"thresholds": []}, {"tolerance": -1}, {"scoring": ["accuracy"]}]
)
def test_a_bad_parameter_is_named(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))} must be"):
        search(**options).fit(X, y)


def test_a_generator_of_splits_gives_the_scores_of_its_splitter():
    splitter = KFold(3, shuffle=True, random_state=0)
    first, second = (
        search(thresholds=2, cv=cv).fit(X, y) for cv in (splitter, splitter.split(X))
    )
    np.testing.assert_equal(first.cv_results_, second.cv_results_)


def test_a_plain_function_scores_the_folds_even_beside_weights():
    fit = search(thresholds=2, cv=2, scoring=lambda model, X, y: len(y))
    with pytest.warns(UserWarning, match="sample_weight"):
        fit.fit(X, y, sample_weight=1 + y)
    assert_array_equal(fit.cv_results_["mean_test_score"], len(y) / 2)


@pytest.mark.filterwarnings("ignore:The least populated class")
def test_a_class_that_some_folds_lack_can_be_searched_under_log_loss():
    labels = y.copy()
    labels[:2] = 3
    step = search(thresholds=2, scoring="neg_log_loss", estimator=GaussianNB())
    scores = step.fit(X, labels).cv_results_["mean_test_score"]
    # A uniform guess among the three common classes has a log loss of log 3.
    assert (scores > -np.log(3)).all()
