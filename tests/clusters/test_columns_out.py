"""The output columns: how many, in what order, and what they keep on new rows."""

import numpy as np
import pandas as pd
import pytest
from helpers import kept, noisy_samples
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_iris
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import roc_auc_score
from sklearn.naive_bayes import CategoricalNB

from skib import EmbeddingBottleneck, InformationBottleneck

IRIS = load_iris(return_X_y=True)
LINEAR = {"estimator": LogisticRegression(max_iter=500)}


def survey(n_classes):
    rng = np.random.default_rng(0)
    X = rng.integers(0, 5, (1000, 2))
    y = np.where(rng.random(1000) < 0.3, X[:, 0], rng.integers(0, 6, 1000))
    return X, y % n_classes


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_threshold_out_of_reach_gives_at_most_a_column_per_class(n_classes):
    step = InformationBottleneck(estimator=CategoricalNB())
    with pytest.warns(UserWarning, match="Keeping the most"):
        assert step.fit_transform(*survey(n_classes)).shape[1] == n_classes


@pytest.mark.parametrize("joint", ["empirical", "smoothed"])
def test_the_ordinal_output_numbers_the_likeliest_cluster(joint):
    step = InformationBottleneck(joint=joint, **LINEAR)
    memberships = step.fit_transform(*IRIS), step.transform(IRIS[0])
    step.set_params(output="ordinal")
    codes = step.fit_transform(*IRIS), step.transform(IRIS[0])
    for found, shares in zip(codes, memberships, strict=True):
        assert found.dtype == np.int64
        assert found.tolist() == shares.argmax(axis=1)[:, None].tolist()
    assert len(step.get_feature_names_out()) == 1
    assert step.summary()["cluster"].tolist() == list(range(step.n_clusters_))


def test_a_noisy_number_out_of_reach_gets_few_columns_that_keep_its_mean():
    X, _ = survey(2)
    y = X[:, 0] / 2 + np.random.default_rng(0).normal(size=len(X))
    step = InformationBottleneck(1, estimator=Ridge())
    with pytest.warns(UserWarning, match="Keeping the most"):
        reader = Ridge().fit(step.fit_transform(X, y), y)
    assert step.n_clusters_ <= 4
    assert np.corrcoef(reader.predict(step.transform(X)), X[:, 0])[0, 1] > 0.99


@pytest.mark.parametrize(
    "options",
    [{"I": None}, {"I": 0.99, "unit": "fraction"}, {"n_clusters": 6}],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:I=0.5 nats")
def test_more_columns_can_still_be_asked_for(options):
    step = InformationBottleneck(estimator=CategoricalNB(), **options)
    assert step.fit(*survey(2)).n_clusters_ > 2


@pytest.mark.filterwarnings("ignore:I=0.5 nats")
def test_two_columns_of_a_table_of_counts_rank_its_rows_as_the_counts_do():
    ones = np.arange(100, 900, 100)
    X = pd.DataFrame({"shop": np.repeat(list("abcdefgh"), 2)})
    y, counts = np.tile([0, 1], 8), np.column_stack([1000 - ones, ones]).ravel()
    features = InformationBottleneck().fit(X, y, counts).transform(X)
    best = roc_auc_score(y, ones.repeat(2), sample_weight=counts)
    assert features.shape[1] == 2
    assert roc_auc_score(y, features[:, 1], sample_weight=counts) > best - 0.005


@pytest.mark.parametrize("joint", ["empirical", "smoothed"])
@pytest.mark.parametrize("seed", range(4))
def test_each_class_has_the_column_of_its_number_whatever_the_seed(joint, seed):
    X, y = IRIS
    step = InformationBottleneck(0.8, n_clusters=3, joint=joint, random_state=seed)
    features = step.set_params(**LINEAR).fit(X, y).transform(X)
    assert_array_equal(pd.DataFrame(features).groupby(y).mean().idxmax(), [0, 1, 2])


@pytest.mark.parametrize("options", [{}, {"joint": "smoothed", "I": 0.1}], ids=str)
def test_the_held_out_relevance_estimates_the_score_on_new_rows(options):
    X, y = noisy_samples(2000)
    step = InformationBottleneck(**LINEAR, **options)
    features = step.fit_transform(X, y)
    assert step.held_out_relevance_ == pytest.approx(kept(features, y))
    new = step.score(*noisy_samples(20_000, seed=1))
    assert step.held_out_relevance_ == pytest.approx(new, rel=0.2)


@pytest.mark.parametrize("output", ["membership", "onehot"])
def test_the_summary_describes_the_clusters_of_the_training_samples(output):
    X, y = noisy_samples(400)
    step = InformationBottleneck(output=output, **LINEAR)
    features = step.fit_transform(X, np.array(["no", "yes"])[y])
    summary = step.summary()
    assert_array_equal(summary["name"], step.get_feature_names_out())
    assert_allclose(summary["share"], features.mean(axis=0))
    assert_allclose(summary["P(yes)"], y @ features / features.sum(axis=0))


def test_the_summary_of_a_number_gives_each_clusters_mean_and_range():
    X, _ = noisy_samples(1000)
    y = 10 * X[:, 0] + X[:, 1]
    step = InformationBottleneck(estimator=Ridge(), lookup=False)
    features = step.fit_transform(X, y)
    summary = step.summary()
    assert_allclose(summary["y_mean"], y @ features / features.sum(axis=0), atol=0.2)
    assert summary.eval("y_low < y_mean < y_high").all()


@pytest.mark.parametrize("kind", [InformationBottleneck, EmbeddingBottleneck])
def test_a_summary_takes_one_output_column_by_name_or_position(kind):
    step = kind(None, **LINEAR).fit(*IRIS)
    expected = step.summary().iloc[[1]].reset_index(drop=True)
    for feature in 1, step.get_feature_names_out()[1]:
        pd.testing.assert_frame_equal(step.summary(feature), expected)
    for feature in "x0", 7:
        with pytest.raises(ValueError, match="no output column"):
            step.summary(feature)


def test_an_embeddings_summary_gives_the_slopes_that_linear_models_find():
    X, label = noisy_samples(4000)
    price = 30 * X[:, 1] + np.random.default_rng(1).normal(size=4000)
    y = pd.DataFrame({"sold": label, "price": price})
    step = EmbeddingBottleneck(None)
    features = step.fit_transform(X, y)
    summary = step.summary()
    # Larger features make the ridge weak.
    odds = 10 * LogisticRegression().fit(10 * features, label).coef_[0]
    assert_allclose(2 * summary["sold: logit(1)"], odds, atol=0.1)
    slopes = Ridge().fit(features, price).coef_
    assert_allclose(summary["price: y_mean"], slopes, atol=0.3)
