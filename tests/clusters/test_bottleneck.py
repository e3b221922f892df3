import numpy as np
import pytest
from helpers import LINEAR, classifier, information, kept
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy.special import rel_entr
from sklearn.datasets import load_digits, load_iris
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC

from skib import InformationBottleneck
from skib.datasets import bernoulli

X, y = load_iris(return_X_y=True)


@pytest.fixture(scope="module")
def digits():
    return train_test_split(*load_digits(return_X_y=True), random_state=0)


@pytest.mark.parametrize("I", [0, 0.1, 0.5, 1.0, np.log(3)])
def test_on_iris_the_rate_is_the_threshold(I):
    fit = InformationBottleneck(I, random_state=0).fit(X, y)
    memberships = fit.transform(X)
    assert (fit.rate_, fit.relevance_) == approx((I, I), abs=1e-6)
    assert (information(memberships), kept(memberships, y)) == approx((I, I), abs=1e-6)
    assert fit.score(X, y) == approx(I, abs=1e-6)
    assert fit.max_relevance_ == approx(np.log(3))
    assert fit.solution_.encoder.shape == (149, fit.n_clusters_)


def test_repeated_rows_give_the_bernoulli_curve():
    rows, labels = [[0], [0], [1], [1]], [0, 1, 0, 1]
    counts = [85, 15, 15, 85]
    repeated = np.repeat(rows, counts, axis=0), np.repeat(labels, counts)
    for data in (repeated, (rows, labels, counts)):
        fit = InformationBottleneck(0.1, random_state=0).fit(*data)
        assert fit.rate_ == approx(bernoulli().rate(0.1), abs=1e-6)


def test_units_convert():
    bits = InformationBottleneck(1, unit="bit").fit(X, y)
    assert (bits.relevance_, bits.score(X, y)) == approx((1, 1), abs=1e-6)
    half = InformationBottleneck(0.5, unit="fraction").fit(X, y)
    assert half.relevance_ == approx(np.log(3) / 2, abs=1e-6)


@pytest.mark.parametrize("names", [["b", "a", "c"], [True, False, True], [7, -1, 3]])
def test_labels_may_be_strings_booleans_or_integers(names):
    labels = np.array(names)[y]
    fit = InformationBottleneck(0.3, random_state=0).fit(X, labels)
    assert fit.classes_.tolist() == sorted(set(names))
    assert kept(fit.transform(X), labels) == approx(0.3, abs=1e-6)


def test_the_threshold_sets_the_width(digits):
    data = digits[0][:300], digits[2][:300]
    thresholds = 0.1, 0.5, 1, 1.5, 2, 2.25
    fits = [InformationBottleneck(I, estimator=LINEAR).fit(*data) for I in thresholds]
    widths = [fit.n_clusters_ for fit in fits]
    assert widths == sorted(widths)
    assert widths[1] <= 4
    assert widths[-1] <= 10


@pytest.mark.parametrize(
    ("options", "most", "message"),
    [
        ({"I": 5}, np.log(3), "more than X holds"),
        ({"I": 1, "n_clusters": 2}, information(np.diag([1, 2])), "raise n_clusters"),
    ],
)
def test_a_threshold_out_of_reach_warns_and_keeps_the_most(options, most, message):
    with pytest.warns(UserWarning, match=message):
        fit = InformationBottleneck(**options).fit(X, y)
    assert fit.relevance_ == approx(most)
    assert fit.set_params(I=None).fit(X, y).relevance_ == approx(most)


def test_three_columns_beat_lda_even_with_conflicting_duplicates(digits):
    train, test, labels, test_labels = digits
    lda = classifier(LinearDiscriminantAnalysis(n_components=3)).fit(train, labels)
    model = classifier(InformationBottleneck(0.5, n_clusters=3, random_state=0))
    clean = model.fit(train, labels).score(test, test_labels)
    model.fit(np.vstack([train, train[:13]]), np.append(labels, (labels[:13] + 1) % 10))
    assert clean > lda.score(test, test_labels) + 0.07
    assert model.score(test, test_labels) > clean - 0.05


def test_conflicting_duplicates_keep_many_classes_apart():
    rng = np.random.default_rng(0)
    labels = np.arange(2000) % 20
    rows = 3 * rng.normal(size=(20, 6))[labels] + rng.normal(size=(2000, 6))
    noisy = np.vstack([rows, rows[:30]]), np.append(labels, (labels[:30] + 7) % 20)
    step = InformationBottleneck(0.5, n_clusters=3, random_state=0)
    clean, conflicting = (
        classifier(step).fit(*data).score(rows[40:], labels[40:])
        for data in ((rows, labels), noisy)
    )
    assert conflicting > clean - 0.03 > 0.9


def test_nearly_all_relevance_keeps_the_accuracy_of_the_model(digits):
    train, test, labels, test_labels = digits
    step = InformationBottleneck(0.95, unit="fraction", random_state=0)
    score = classifier(step).fit(train, labels).score(test, test_labels)
    assert score > step.estimator_.score(test, test_labels) - 0.01


def test_runs_in_a_parallel_grid_search():
    pipe = make_pipeline(InformationBottleneck(random_state=0), LogisticRegression())
    grid = {"informationbottleneck__I": [0.1, 0.5, 1.0]}
    search = GridSearchCV(pipe, grid, n_jobs=-1, error_score="raise").fit(X, y)
    assert search.cv_results_["mean_test_score"].min() > 0.9


def test_new_rows_go_through_the_estimator_given():
    given = KNeighborsClassifier()
    fit = InformationBottleneck(estimator=given, random_state=0).fit(X, y)
    assert fit.estimator_.n_samples_fit_ == 150
    assert not hasattr(given, "classes_")
    assert_allclose(fit.transform(X[:5] + 1e-3), fit.transform(X[:5]), atol=0.03)


@pytest.mark.parametrize("joint", ["empirical", "smoothed"])
def test_outputs_agree_with_their_definitions(joint):
    new = X + 0.01
    fit = InformationBottleneck(joint=joint, random_state=0).fit(X, y)
    memberships = fit.transform(new)
    assert_allclose(memberships.sum(axis=1), 1)
    one_hot = np.eye(fit.n_clusters_)[memberships.argmax(axis=1)]
    assert_array_equal(fit.set_params(output="onehot").transform(new), one_hot)
    conditional = fit.estimator_.predict_proba(new)[:, None]
    divergences = rel_entr(conditional, fit.solution_.decoder.clip(1e-12)).sum(axis=2)
    fit.set_params(output="divergence")
    assert_allclose(fit.transform(new), divergences, atol=1e-9)


def test_divergences_are_finite_for_pure_clusters():
    fit = InformationBottleneck(None, output="divergence").fit(X, y)
    assert np.isfinite(fit.transform(X)).all()


def test_the_seed_alone_decides_the_output():
    first, second = (
        InformationBottleneck(n_jobs=n_jobs, random_state=3).fit_transform(X, y)
        for n_jobs in (1, 2)
    )
    assert_array_equal(first, second)


@pytest.mark.parametrize("estimator", [None, LogisticRegression(max_iter=1000)])
def test_a_class_may_have_a_single_row(estimator):
    labels = np.append(y[:-1], 9)
    fit = InformationBottleneck(estimator=estimator, random_state=0)
    assert_allclose(fit.fit_transform(X, labels).sum(axis=1), 1)
    assert fit.classes_.tolist() == [0, 1, 2, 9]


def test_many_classes_work():
    rng = np.random.default_rng(0)
    labels = np.arange(1500) % 150
    rows = 5 * rng.normal(size=(150, 8))[labels] + rng.normal(size=(1500, 8))
    fit = InformationBottleneck(1.0, random_state=0).fit(rows, labels)
    assert kept(fit.transform(rows), labels) == approx(1, abs=1e-6)
    assert fit.score(rows + 1e-3, labels) > 0.9


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ((X, None), "requires y"),
        ((X, np.where(y, y, np.nan)), "NaN"),
        ((X, y[1:]), "inconsistent numbers"),
        ((X, np.arange(150)), "ID column"),
        ((np.ones((9000, 1)), np.arange(9000) % 3000), "ID column"),
        ((np.where(X > 7, np.inf, X), y), "infinity"),
        ((X, y, -np.ones(150)), "negative"),
    ],
)
def test_bad_data_is_refused(data, message):
    with pytest.raises(ValueError, match=message):
        InformationBottleneck().fit(*data)


@pytest.mark.parametrize(
    "options",
    [
        {"I": -1},
        {"unit": "bits"},
        {"n_clusters": 2.5},
        {"joint": "smooth"},
        {"output": "codes"},
        {"estimator": LinearSVC()},
        {"cv": 1},
        {"tol": -1},
    ],
)
def test_a_bad_parameter_is_named(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))} must be"):
        InformationBottleneck(**options).fit(X, y)


def test_an_oversized_table_is_refused_before_the_model_is_fitted(monkeypatch):
    for module in ("skib._utils.joint", "skib._clusters.joint"):
        monkeypatch.setattr(f"{module}.MAX_CELLS", 8)
    # This model would fail on its parameter, if it were ever fitted.
    step = InformationBottleneck(estimator=LogisticRegression(C=-1))
    with pytest.raises(ValueError, match="limit of 8 cells"):
        step.fit(*load_iris(return_X_y=True))


def test_an_oversized_one_hot_output_is_refused_with_a_way_out(monkeypatch):
    X, y = load_iris(return_X_y=True)
    step = InformationBottleneck(output="onehot", random_state=0).fit(X, y)
    monkeypatch.setattr("skib._encoding.output._MAX_BYTES", 1000)
    assert step.transform(X[:10]).shape == (10, 3)
    with pytest.raises(ValueError, match="fewer rows at a time"):
        step.transform(X)
