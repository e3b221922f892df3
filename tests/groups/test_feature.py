import numpy as np
import pandas as pd
import pytest
from helpers import classifier, dense, information
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy import sparse
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.metrics import log_loss
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import LinearSVC

from skib import FeatureBottleneck

# Word w is eight times as common in topic w % 3 as elsewhere.
y = np.arange(600) % 3
words = np.arange(60) % 3
X = np.random.default_rng(0).poisson(np.where(y[:, None] == words, 0.8, 0.1))


def test_finds_the_planted_groups_and_sums_them():
    fit = FeatureBottleneck().fit(X, y)
    assert_array_equal(fit.labels_, words)
    sums = X @ np.eye(3)[words]
    assert_array_equal(fit.transform(X), sums)
    assert fit.relevance_ == approx(information(sums.T @ np.eye(3)[y]))
    assert fit.max_relevance_ == approx(information(X.T @ np.eye(3)[y]))


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csc_array])
def test_sparse_in_gives_sparse_out(form):
    result = FeatureBottleneck().fit_transform(form(X), y)
    assert_array_equal(result.toarray(), X @ np.eye(3)[words])


def test_a_matrix_too_large_to_be_dense_works():
    # As a dense array, this would take 100 GB.
    cells = np.arange(50_000), 5 * np.arange(50_000)
    counts = sparse.csr_array((np.ones(50_000), cells), shape=(50_000, 250_000))
    step = FeatureBottleneck(cv=2)
    assert step.fit_transform(counts, cells[0] % 2).sum() == 50_000
    assert_array_equal(step.transform(counts).toarray(), np.eye(2)[cells[0] % 2])


def test_liblinear_takes_the_sums():
    counts = sparse.csr_array(X)
    counts.indices, counts.indptr = np.int64(counts.indices), np.int64(counts.indptr)
    model = make_pipeline(FeatureBottleneck(), LinearSVC()).fit(counts, y)
    assert model.score(counts, y) > 0.99


def test_empty_columns_and_documents_work():
    padded = np.pad(X, ((0, 1), (0, 1)))
    fit = FeatureBottleneck().fit(padded, np.append(y, 0))
    assert_array_equal(fit.labels_[:-1], words)
    assert_array_equal(fit.transform(padded)[-1], 0)
    assert fit.transform(np.ones((1, 61))).sum() == 61


def test_top_features_are_the_commonest_of_each_group():
    names = np.array([f"w{word}" for word in range(60)])
    top = FeatureBottleneck().fit(X, y).top_features(2, names)
    totals = pd.Series(X.sum(axis=0), names)
    assert top == [list(totals[words == group].nlargest(2).index) for group in range(3)]


def test_partial_fit_and_weights_give_the_groups_of_one_fit():
    weights = np.arange(600) % 4
    whole = FeatureBottleneck(0.995).fit(X.repeat(weights, axis=0), y.repeat(weights))
    step = FeatureBottleneck(0.995)
    for rows in np.array_split(np.argsort(-y), 4):
        step.partial_fit(X[rows], y[rows], weights[rows])
    assert_array_equal(step.labels_, whole.labels_)
    assert whole.n_clusters_ > 3


def test_shrinking_trusts_a_word_seen_once_less_than_a_common_one():
    rng = np.random.default_rng(0)
    shares = rng.beta(2, 2, 3000)
    table = rng.multinomial(40, np.column_stack([shares, 1 - shares]))
    counts = np.vstack([table, [1, 0], [90, 0]]).T
    plain, shrunk = (
        FeatureBottleneck(None, n_clusters=5, shrink=shrink).fit(counts, [0, 1])
        for shrink in (False, True)
    )
    assert plain.labels_[-2] == plain.labels_[-1]
    assert shrunk.labels_[-2] != shrunk.labels_[-1]
    assert (plain.shrinkage_, shrunk.shrinkage_) == approx((0, 4), rel=0.1)


def test_a_cap_warns_unless_the_most_is_asked_for():
    with pytest.warns(UserWarning, match="raise n_clusters"):
        assert FeatureBottleneck(n_clusters=2).fit(X, y).n_clusters_ == 2
    assert FeatureBottleneck(None, n_clusters=7).fit(X, y).n_clusters_ == 7


def test_frames_come_out_of_sparse_input_and_column_transformers():
    step = clone(FeatureBottleneck().set_output(transform="pandas"))
    result = step.fit_transform(sparse.csr_array(X), y)
    assert result.columns[0].startswith("group_0_x")
    columns = make_column_transformer((FeatureBottleneck(), slice(0, 60)))
    assert_allclose(columns.fit_transform(X, y), result)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_negative_values_are_refused(form):
    with pytest.raises(ValueError, match="Negative values"):
        FeatureBottleneck().fit(form(X - 1), y)


def test_a_word_that_most_documents_have_keeps_its_group_in_every_fold():
    # The last word says nothing, so it is about equally near all three groups.
    common = np.random.default_rng(1).exponential(0.001, 600)
    counts = np.column_stack([X, common])
    step = FeatureBottleneck(None, n_clusters=3)
    assert_array_equal(step.fit_transform(counts, y), step.transform(counts))


def test_what_a_fold_lacks_does_not_tell_its_label():
    # With one document held out, all words would lean away from its class.
    labels = np.arange(20) % 2
    counts = np.random.default_rng(0).poisson(5, (20, 200))
    sums = FeatureBottleneck(None, n_clusters=2, cv=20).fit_transform(counts, labels)
    assert abs(np.corrcoef(sums[:, 1] / sums.sum(axis=1), labels)[0, 1]) < 0.6


def rare_words(n_documents, seed):
    """Return documents of 30 words from 6,000, of which most are rare."""
    rng = np.random.default_rng(0)
    rates = rng.gamma(2, size=(4, 6000)) / (50 + np.arange(6000))
    topics = np.arange(n_documents) % 4
    means = 30 * (rates / rates.sum(axis=1, keepdims=True))[topics]
    return sparse.csr_array(np.random.default_rng(seed).poisson(means)), topics


def test_the_default_shrinks_rare_words_and_so_loses_less():
    training, (new, topics) = rare_words(800, 1), rare_words(800, 2)
    default, plain = (
        classifier(
            FeatureBottleneck(None, n_clusters=12, cv=5, **options),
            FunctionTransformer(dense),
        )
        .fit(*training)
        .predict_proba(new)
        for options in ({}, {"shrink": False})
    )
    assert log_loss(topics, default) < log_loss(topics, plain) - 0.03


def test_the_default_leaves_common_words_and_tf_idf_as_they_are():
    assert FeatureBottleneck().fit(X, y).shrinkage_ == 0
    assert FeatureBottleneck(shrink=True).fit(X, y).shrinkage_ > 0
    counts, topics = rare_words(200, 1)
    values = TfidfTransformer().fit_transform(counts)
    assert FeatureBottleneck(shrink=True).fit(values, topics).n_clusters_ == 1
    assert FeatureBottleneck(None, n_clusters=4).fit(values, topics).n_clusters_ == 4


def test_the_default_does_not_let_the_prior_outweigh_every_column():
    table = np.random.default_rng(0).gamma(1, size=(3, 1500))
    forced = FeatureBottleneck(0, shrink=True).fit(table, [0, 1, 2])
    assert table.sum(axis=0).max() < forced.shrinkage_ < np.inf
    assert FeatureBottleneck(0).fit(table, [0, 1, 2]).shrinkage_ == 0


@pytest.mark.parametrize("shrink", ["yes", 1, None])
def test_a_bad_shrink_is_refused(shrink):
    with pytest.raises(ValueError, match='True or False, or "auto"'):
        FeatureBottleneck(shrink=shrink).fit(X, y)


def test_groups_follow_the_order_of_an_ordered_target():
    stars = pd.Categorical.from_codes(y, ["poor", "fair", "good"], ordered=True)
    assert_array_equal(FeatureBottleneck().fit(X, stars).labels_, words)


def test_the_summary_counts_each_group_or_that_of_one_column():
    fit = FeatureBottleneck().fit(X, y)
    summary, sums = fit.summary(), X @ np.eye(3)[words]
    assert_array_equal(summary["size"], sums.sum(axis=0))
    assert_allclose(summary["P(1)"], sums[y == 1].sum(axis=0) / sums.sum(axis=0))
    assert summary["n_features"].tolist() == [20, 20, 20]
    (group,) = fit.summary("x4").to_dict("records")
    assert group["group"] == 1
    assert set(group["features"]) == {f"x{word}" for word in range(1, 60, 3)}
