"""The default pipeline keeps what its model knows, on noisy and imbalanced tables."""

import numpy as np
import pandas as pd
import pytest
from helpers import classifier, kept
from imblearn.over_sampling import RandomOverSampler
from imblearn.pipeline import make_pipeline as make_resampling_pipeline
from scipy.special import expit
from sklearn.datasets import load_breast_cancer, load_iris
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import log_loss, recall_score, roc_auc_score
from sklearn.naive_bayes import BernoulliNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skib import BlendedClassifier, InformationBottleneck

pytestmark = pytest.mark.filterwarnings("ignore:I=0.5 nats")
SCALERS = pytest.mark.parametrize("scaler", ["passthrough", StandardScaler()], ids=str)


def bottleneck(*args, **options):
    return InformationBottleneck(*args, random_state=0, **options)


def rare_positives(n_rows, offset, seed=0):
    """Return X, y and the true P(y=1|x)."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, 4))
    truth = expit(1.2 * X[:, 0] + X[:, 1] + offset)
    return X, (rng.random(n_rows) < truth).astype(int), truth


def survey(n_rows, n_answers):
    rng = np.random.default_rng(1)
    X = rng.integers(2, size=(n_rows, n_answers))
    truth = expit(X[:, :4] @ [1, 0.8, -0.7, 0.5] - 2.2)
    return X, (rng.random(n_rows) < truth).astype(int), truth


def share_kept(model, X, y, truth):
    """Return the share of what the true P(y|x) saves, on the later half."""
    half = len(X) // 2
    served = model.fit(X[:half], y[:half]).predict_proba(X[half:])[:, 1]
    blind = log_loss(y[half:], np.full(half, y[:half].mean()))
    return (blind - log_loss(y[half:], served)) / (
        blind - log_loss(y[half:], truth[half:])
    )


@SCALERS
@pytest.mark.parametrize(
    "data",
    [survey(6000, 10), survey(6000, 6), rare_positives(6000, -4.5)],
    ids=["few copies", "dozens of copies", "rare class"],
)
def test_the_pipeline_keeps_the_log_loss_that_can_be_saved(data, scaler):
    model = make_pipeline(bottleneck(), scaler, LogisticRegression())
    assert share_kept(model, *data) > 0.85


def test_a_strong_signal_is_made_linear_in_the_log_odds():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(8000, 1))
    truth = expit(2.5 * X[:, 0] - 6)
    step = bottleneck(estimator=LogisticRegression())
    model = make_pipeline(step, LogisticRegression())
    assert share_kept(model, X, rng.random(8000) < truth, truth) > 0.97


@pytest.mark.parametrize("joint", ["empirical", "smoothed"])
@pytest.mark.parametrize(("I", "unit"), [(0.5, "nat"), (0.2, "fraction")])
def test_the_code_of_a_rare_class_tells_high_risk_from_low(I, unit, joint):
    X, y, _ = rare_positives(6000, -4.5)
    step = bottleneck(I, unit=unit, joint=joint, output="onehot")
    step.set_params(estimator=LogisticRegression()).fit(X[:3000], y[:3000])
    assert kept(step.transform(X[3000:]), y[3000:]) > 0.005


def count_table():
    """Return a row per level and label, with its count."""
    ones = np.array([10, 20, 30, 40, 60, 70, 80, 90])
    X = pd.DataFrame({"shop": np.repeat(list("abcdefgh"), 2)})
    return X, np.tile([0, 1], 8), np.column_stack([100 - ones, ones]).ravel()


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (load_iris(return_X_y=True), True),
        (rare_positives(300, 0)[:2], False),
        (count_table(), True),
        (survey(3000, 10)[:2], False),
        (survey(3000, 6)[:2], False),
    ],
    ids=["iris", "distinct rows", "hundreds of copies", "few copies", "dozens"],
)
def test_rows_are_looked_up_only_where_that_costs_nothing(data, expected):
    step = bottleneck(0.9, unit="fraction").fit(*data)
    first = step.transform(data[0][:1])[0]
    assert step.lookup_ is expected
    assert np.allclose(first, step.solution_.encoder[0]) is expected


def test_the_smoothed_joint_looks_no_row_up():
    assert not bottleneck(joint="smoothed").fit(*load_iris(return_X_y=True)).lookup_


@pytest.mark.parametrize("joint", ["empirical", "smoothed"])
@pytest.mark.parametrize("scale", [1, 1 / 800], ids=["counts", "shares"])
def test_a_table_of_counts_gives_features_that_point_the_right_way(joint, scale):
    X, y, counts = count_table()
    step = bottleneck(0.9, unit="fraction", joint=joint)
    features = step.fit_transform(X, y, scale * counts)
    reader = LogisticRegression().fit(features, y, counts)
    scores = reader.decision_function(step.transform(X))
    # The true rates give an AUC of 0.8125.
    assert roc_auc_score(y, scores, sample_weight=counts) > 0.75


def test_a_table_of_counts_gives_the_fit_of_its_rows_written_out():
    X, y, counts = count_table()
    rows = np.random.default_rng(0).permutation(np.arange(16).repeat(counts))
    weighted = BlendedClassifier(random_state=0).fit(X, y, counts)
    written_out = BlendedClassifier(random_state=0).fit(X.iloc[rows], y[rows])
    np.testing.assert_allclose(weighted.predict_proba(X), written_out.predict_proba(X))


@pytest.mark.parametrize(
    "steps",
    [
        [BlendedClassifier(random_state=0)],
        [bottleneck(), StandardScaler(), LogisticRegression()],
        [bottleneck(joint="smoothed"), StandardScaler(), LogisticRegression()],
    ],
    ids=["blend", "empirical", "smoothed"],
)
def test_an_oversampled_class_is_found_in_new_rows(steps):
    X, y, _ = rare_positives(3400, -3.3)
    model = make_resampling_pipeline(RandomOverSampler(random_state=0), *steps)
    model.fit(X[:400], y[:400])
    assert recall_score(y[400:], model.predict(X[400:])) > 0.6


def test_many_noisy_classes_stay_apart_in_few_columns():
    """Ten patterns of seven lamps, each lamp wrong one time in ten."""
    rng = np.random.default_rng(0)
    patterns = (rng.choice(128, 10, replace=False)[:, None] >> np.arange(7)) % 2
    y = rng.integers(10, size=3000)
    X = patterns[y] ^ (rng.random((3000, 7)) < 0.1)
    step = bottleneck(estimator=BernoulliNB())
    accuracy = classifier(step).fit(X[:600], y[:600]).score(X[600:], y[600:])
    assert step.n_clusters_ < 10
    assert accuracy > step.estimator_.score(X[600:], y[600:]) - 0.02


def test_the_columns_follow_an_ordered_target():
    grades = np.array(["low", "medium", "high"])
    X, y = load_iris(return_X_y=True)
    ordered = pd.Categorical(grades[y], grades, ordered=True)
    codes = bottleneck(None).fit(X, ordered).transform(X).argmax(axis=1)
    np.testing.assert_array_equal(codes, y)


def test_a_number_is_not_looked_up_where_that_adds_much_to_a_small_error():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 1)).repeat(2, axis=0)
    y = X[:, 0] + 0.12 * rng.normal(size=1000)
    assert not bottleneck(0.2, estimator=LinearRegression()).fit(X, y).lookup_


def test_memberships_are_not_softened_for_a_slight_gain():
    X, y = load_breast_cancer(return_X_y=True)
    step = bottleneck(estimator=make_pipeline(StandardScaler(), LogisticRegression()))
    assert step.fit(X[::2], y[::2]).score(X[1::2], y[1::2]) > 0.34
