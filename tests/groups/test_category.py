import numpy as np
import pandas as pd
import pytest
from helpers import classifier, information, kept
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy import sparse
from sklearn.compose import make_column_transformer

from skib import CategoryBottleneck

rng = np.random.default_rng(0)
# The 30 shops are of three kinds, with P(y=1) of 0.1, 0.5 and 0.9.
shops = rng.integers(30, size=6000)
y = (rng.random(6000) < np.array([0.1, 0.5, 0.9])[shops % 3]).astype(int)
X = pd.DataFrame({"shop": shops})
KINDS = [set(range(kind, 30, 3)) for kind in range(3)]


def test_finds_the_planted_groups():
    fit = CategoryBottleneck().fit(X, y)
    assert [set(group) for group in fit.groups_[0]] == KINDS
    assert_array_equal(fit.transform(X), np.eye(3)[shops % 3])
    assert fit.relevance_[0] >= 0.9 * fit.max_relevance_[0]
    assert fit.relevance_[0] == approx(information([[9, 1], [5, 5], [1, 9]]), rel=0.1)


def test_the_summary_counts_each_group():
    summary = CategoryBottleneck().fit(X, y).summary()
    assert_array_equal(summary["size"], np.bincount(shops % 3))
    assert_allclose(summary["P(1)"], pd.Series(y).groupby(shops % 3).mean())
    assert summary["n_levels"].tolist() == [10, 10, 10]


def test_ordinal_output_has_an_integer_column_per_input():
    step = CategoryBottleneck(output="ordinal").set_output(transform="pandas")
    table = X.assign(constant="a")
    result = step.fit(table, y).transform(table)
    expected = pd.DataFrame({"shop": shops % 3, "constant": 0})
    pd.testing.assert_frame_equal(result, expected)


def test_memberships_are_soft_and_keep_the_threshold():
    fit = CategoryBottleneck(0.1, unit="nat", output="membership").fit(X, y)
    memberships = fit.transform(X)
    assert_allclose(memberships.sum(axis=1), 1)
    assert fit.relevance_[0] == approx(0.1)
    assert kept(memberships, y) == approx(0.1, rel=0.05)
    assert information(memberships) == approx(fit.rate_[0], abs=1e-4)


def test_a_cap_warns_unless_the_most_is_asked_for():
    with pytest.warns(UserWarning, match="column 'shop'.*raise n_clusters"):
        short = CategoryBottleneck(n_clusters=2).fit(X, y)
    assert short.groups_ == CategoryBottleneck(None, n_clusters=2).fit(X, y).groups_


def test_rare_and_unseen_levels_go_near_the_prior():
    common = rng.integers(30, size=6000)
    labels = rng.random(6000) < np.array([0.35, 0.5, 0.65])[common % 3]
    fit = CategoryBottleneck(None, n_clusters=3, output="ordinal")
    fit.fit(np.append(common, 99)[:, None], np.append(labels, True))
    assert fit.transform([[99], [1234]]).tolist() == [[1], [1]]


def test_shrinkage_estimates_the_strength_of_the_prior():
    levels = np.arange(40_000) % 2000
    labels = rng.random(40_000) < rng.beta(3, 3, 2000)[levels]
    fit = CategoryBottleneck().fit(levels[:, None], labels)
    assert fit.shrinkage_[0] == approx(6, rel=0.15)


def test_missing_tuples_and_mixed_types_are_levels():
    levels = [None, np.nan, pd.NA, (1, 2), "a", 3, 2.5]
    table = pd.DataFrame({"x": pd.Series(levels * 20, dtype=object)})
    labels = [1, 1, 1, 0, 1, 0, 0] * 20
    fit = CategoryBottleneck(output="ordinal").fit(table, labels)
    assert fit.transform(table).ravel().tolist() == labels
    assert [len(group) for group in fit.groups_[0]] == [3, 2]


def test_fit_transform_keeps_the_meaning_of_the_columns():
    assert_array_equal(CategoryBottleneck().fit_transform(X, y), np.eye(3)[shops % 3])


@pytest.mark.parametrize("output", ["onehot", "ordinal", "membership"])
def test_an_id_column_gives_chance_accuracy(output):
    ids = np.arange(6000)[:, None]
    features = CategoryBottleneck(output=output).fit_transform(ids, y)
    assert classifier().fit(features, y).score(features, y) < 0.53


def test_fit_transform_hides_the_label_of_levels_seen_once():
    noise = rng.integers(2, size=2000)
    levels = np.append(shops, 100 + np.arange(2000))[:, None]
    labels = np.append(y, noise)
    step = CategoryBottleneck(0.99)
    assert kept(step.fit_transform(levels, labels)[6000:], noise) < 0.005
    assert kept(step.transform(levels)[6000:], noise) > 0.5


def test_partial_fit_and_weights_give_the_groups_of_one_fit():
    whole = CategoryBottleneck(0.995).fit(X, y)
    step = CategoryBottleneck(0.995)
    # In this order, later batches bring new levels and a new class.
    for rows in np.array_split(np.lexsort((shops, -y)), 7):
        step.partial_fit(X.iloc[rows], y[rows])
    pairs, counts = np.unique(np.column_stack([shops, y]), axis=0, return_counts=True)
    weighted = CategoryBottleneck(0.995).fit(pairs[:, :1], pairs[:, 1], counts)
    assert step.groups_ == weighted.groups_ == whole.groups_
    assert whole.n_clusters_[0] > 3


def test_names_are_readable_in_a_column_transformer():
    table = pd.DataFrame({"pet": ["cat", "hen", "dog"] * 9, "age": 1.0})
    columns = make_column_transformer((CategoryBottleneck(), ["pet"]))
    columns.set_output(transform="pandas").set_params(verbose_feature_names_out=False)
    result = columns.fit_transform(table, [0, 1, 0] * 9)
    assert list(result) == ["pet_0_cat|dog", "pet_1_hen"]


def test_sparse_input_points_to_the_other_class():
    with pytest.raises(TypeError, match="FeatureBottleneck"):
        CategoryBottleneck().fit(sparse.eye(4), [0, 1, 0, 1])


@pytest.mark.parametrize("weights", [(1, 9), (0.3, 2.5)])
def test_class_weights_leave_a_column_of_ids_as_one_group(weights):
    ids = np.arange(6000)[:, None]
    step = CategoryBottleneck()
    features = step.fit_transform(ids, y, sample_weight=np.array(weights)[y])
    assert_array_equal(features, np.ones((6000, 1)))


def test_fractional_weights_add_no_evidence():
    ids = np.arange(6000)[:, None]
    weights = np.random.default_rng(1).uniform(5, 50, 6000)
    assert CategoryBottleneck().fit(ids, y, weights).n_clusters_[0] == 1


def test_a_few_samples_with_whole_weights_are_counts():
    fit = CategoryBottleneck().fit([["a"], ["b"]], [0, 1], [50, 50])
    assert fit.groups_ == [[["a"], ["b"]]]


def test_a_table_of_amounts_is_evidence_though_they_are_not_whole():
    pairs, counts = np.unique(np.column_stack([shops, y]), axis=0, return_counts=True)
    fit = CategoryBottleneck().fit(pairs[:, :1], pairs[:, 1], counts + 0.5)
    assert [set(group) for group in fit.groups_[0]] == KINDS


def test_a_slight_gain_in_likelihood_is_taken_for_noise():
    # Chi-squared is 2.88 on one degree of freedom: a finite strength gains under 1.
    levels, labels = [["a"], ["a"], ["b"], ["b"]], [0, 1, 0, 1]
    fit = CategoryBottleneck().fit(levels, labels, [56, 44, 44, 56])
    assert fit.shrinkage_[0] == np.inf


def test_sparse_output_holds_the_dense_one():
    step = CategoryBottleneck(sparse_output=True)
    assert_array_equal(step.fit_transform(X, y).toarray(), np.eye(3)[shops % 3])
    assert_array_equal(step.transform(X).toarray(), np.eye(3)[shops % 3])
    with pytest.raises(ValueError, match="sparse_output must be True or False"):
        CategoryBottleneck(sparse_output="yes").fit(X, y)


def test_a_huge_one_hot_output_is_refused_with_a_way_out():
    levels = np.arange(3000) % 300
    fit = CategoryBottleneck(None).fit(levels[:, None], levels)
    many = np.arange(2_000_000)[:, None] % 300
    with pytest.raises(ValueError, match=r"sparse_output=True.*n_clusters"):
        fit.transform(many)
    assert fit.set_params(sparse_output=True).transform(many).shape == (2_000_000, 300)


@pytest.mark.parametrize("output", ["onehot", "membership"])
def test_groups_follow_the_order_of_an_ordered_target(output):
    grades = ["low", "medium", "high"]
    plants = pd.DataFrame({"plant": ["a", "b", "c"] * 20})
    target = pd.Series(pd.Categorical(grades * 20, grades, ordered=True))
    step = CategoryBottleneck(output=output).fit(plants, target)
    assert step.groups_ == [[["a"], ["b"], ["c"]]]
    assert step.partial_fit(plants, grades * 20).groups_ == [[["a"], ["b"], ["c"]]]


HEIGHTS = y + np.random.default_rng(2).normal(size=6000)
INCOMES = np.round(1e6 * HEIGHTS).astype(int)


@pytest.mark.parametrize(
    "values",
    [
        HEIGHTS,
        np.where(shops == 0, None, HEIGHTS),
        INCOMES,
        pd.to_datetime(INCOMES, unit="s"),
    ],
    ids=["floats", "objects", "whole", "dates"],
)
def test_a_column_of_measurements_points_to_the_other_class(values):
    with pytest.warns(UserWarning, match="'size' seems to.*ColumnBottleneck"):
        CategoryBottleneck().fit(X.assign(size=values), y)


@pytest.mark.parametrize(
    "values",
    [
        pd.Categorical(HEIGHTS),
        INCOMES.astype(str),
        np.round(HEIGHTS) / 2,
        np.arange(6000.0),
        shops % 3 * 100 + shops,
    ],
    ids=["declared", "text", "few", "ids", "codes in blocks"],
)
def test_codes_are_not_taken_for_measurements(values, recwarn):
    CategoryBottleneck().fit(pd.DataFrame({"code": values}), y)
    assert not recwarn.list


@pytest.mark.parametrize("feature", ["shop", 1])
def test_the_summary_of_one_column_is_its_part_of_the_whole(feature):
    fit = CategoryBottleneck().fit(X.assign(constant=0)[["constant", "shop"]], y)
    expected = fit.summary()[1:].reset_index(drop=True)
    pd.testing.assert_frame_equal(fit.summary(feature), expected)


@pytest.mark.parametrize("seed", range(4))
def test_no_two_memberships_of_a_number_are_in_proportion(seed):
    rng = np.random.default_rng(seed)
    levels = rng.integers(25, size=120)
    X, y = levels.astype(str)[:, None], levels + rng.normal(0, 1, 120)
    fit = CategoryBottleneck(output="membership").fit(X, y)
    memberships = fit.transform(X)
    correlations = np.corrcoef(memberships.T)[np.triu_indices(fit.n_clusters_[0], 1)]
    assert correlations.max() < 0.9999
    assert information(memberships) == approx(fit.rate_[0], abs=1e-3)
