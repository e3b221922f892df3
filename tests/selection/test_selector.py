"""What the selector chooses, and what it claims, on data whose answer is known."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import LINEAR
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import entr, expit
from selection_helpers import additive, chosen
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.metrics import mutual_info_score
from sklearn.model_selection import GroupKFold, TimeSeriesSplit

from skib import BlendedClassifier, BottleneckSelector
from skib._selection.deal import Deal


def test_the_relevance_of_classes_is_their_information():
    X, y = additive(3000)
    selector = BottleneckSelector(estimator=LINEAR).fit(X, y)
    chance = expit(3 * X["a"] + 2 * X["b"])
    information = np.log(2) - np.mean(entr(chance) + entr(1 - chance))
    assert selector.get_feature_names_out().tolist() == ["a", "b"]
    assert selector.ranking_[:2].tolist() == [1, 2]
    assert selector.relevance_ == pytest.approx(information, abs=0.025)


def test_the_relevance_of_a_number_is_that_of_a_gaussian_channel():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(4000, 5))
    y = 2 * X[:, 3] + X[:, 1] + rng.normal(size=4000)
    selector = BottleneckSelector(1.2, unit="bit", estimator=LinearRegression())
    assert selector.fit(X, y).get_support(indices=True).tolist() == [1, 3]
    # The variance of y is 6. One column leaves 2 of it, and two leave 1.
    assert_allclose(selector.curve_["relevance"][:2], np.log2([3, 6]) / 2, atol=0.04)
    assert (selector.target_type_, selector.classes_) == ("continuous", None)


def test_a_lower_threshold_keeps_fewer_columns():
    X, y = additive(1500, slopes=(1, 0, 4, 0, 2))
    assert chosen(X, y, 0.3) == ["c"]
    assert chosen(X, y, 0.8) == ["c", "e"]
    assert chosen(X, y, 0.99) == ["a", "c", "e"]


@pytest.mark.parametrize(("is_number", "n_columns"), [(False, 3000), (True, 200)])
def test_nothing_is_found_in_wide_noise(is_number, n_columns):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(120, n_columns)), rng.normal(size=120)
    with pytest.warns(UserWarning, match="Nothing was found"):
        selector = BottleneckSelector().fit(X, y if is_number else y > 0)
    assert selector.relevance_ < 0.02
    assert selector.n_features_ == 1


def sorted_by_label():
    X, y = additive(300, slopes=(3, 2, 0))
    order = np.argsort(y, kind="stable")
    return X.iloc[order].reset_index(drop=True), y[order]


@pytest.mark.parametrize("flaw", [5, None, 4, "n/a", -99999], ids=repr)
def test_a_row_number_of_a_sorted_table_is_set_aside_and_named(flaw):
    X, y = sorted_by_label()
    numbers = [*range(5), flaw, *range(6, len(y))]
    X = X.assign(row=numbers, key=[f"key of {row}" for row in range(len(y))])
    with pytest.warns(UserWarning, match=r"'row' counts up.*keep=\['row'\]"):
        assert chosen(X, y) == ["a", "b"]


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_zero_weights_and_a_sparse_matrix_do_not_hide_a_row_number(form):
    X, y = sorted_by_label()
    X = form(X.assign(row=np.arange(len(y))).to_numpy())
    with pytest.warns(UserWarning, match="Column 3 counts up"):
        selector = BottleneckSelector(estimator=LINEAR).fit(
            X, y, np.arange(300) % 3 == 0
        )
    assert not selector.support_[3]


def test_a_cause_that_counts_up_is_named_and_can_be_kept():
    X, _ = additive(365, slopes=(0, 0))
    X["day"] = np.arange(365)
    y = X["day"] / 100 + X["a"] + 0.3 * X.pop("b")
    with pytest.warns(UserWarning, match="'day' counts up"):
        assert chosen(X, y, estimator=LinearRegression()) == ["a"]
    assert chosen(X, y, estimator=LinearRegression(), keep="day") == ["a", "day"]


def test_one_wild_target_does_not_hide_the_signal():
    X, _ = additive(slopes=(0, 0, 0, 0))
    y = X["a"] + X["b"] + X.pop("d")
    y[3] = 500
    with pytest.warns(UserWarning, match="wild values"):
        assert chosen(X, y, estimator=LinearRegression()) == ["a", "b"]


def test_heavy_tails_are_clipped_only_if_they_are_noise():
    rng = np.random.default_rng(0)
    X, _ = additive(2000, slopes=(0, 0, 0))
    y = X["a"] + X["b"] + rng.standard_cauchy(2000).clip(-60, 60)
    with pytest.warns(UserWarning, match="heavy tails"):
        assert chosen(X, y, estimator=LinearRegression()) == ["a", "b"]
    X["rare"] = rng.random(2000) < 0.03
    y = X["a"] + 50 * X["rare"] + rng.normal(size=2000)
    assert "rare" in chosen(X, y, estimator=LinearRegression())


@pytest.mark.parametrize("seed", range(3))
def test_a_flag_is_not_kept_beside_the_number_that_it_was_made_from(seed):
    rng = np.random.default_rng(seed)
    X, _ = additive(1000, slopes=(0, 0))
    X["age"] = rng.integers(25, 75, 1000)
    X["older"] = X["age"] > 50
    y = rng.random(1000) < expit((X["age"] - 50) / 8)
    selector = BottleneckSelector(estimator=LINEAR).fit(X, y)
    assert selector.get_feature_names_out().tolist() == ["age"]
    assert selector.summary("older")["reason"].item() == "made from age"


def test_a_flag_stays_if_y_jumps_at_its_edge():
    rng = np.random.default_rng(0)
    age = rng.uniform(25, 75, 1000)
    y = rng.random(1000) < np.where(age > 65, 0.9, 0.2)
    assert chosen(pd.DataFrame({"age": age, "retired": age > 65}), y) == ["retired"]


def test_the_relevance_is_no_more_than_the_returned_column_holds(monkeypatch):
    # The folds prefer the number. Let the ranking on all rows disagree with them.
    monkeypatch.setattr(Deal, "final_order", lambda *_: np.array([1, 0]))
    X, y = additive(slopes=(3,))
    X["flag"] = X["a"] > 1
    selector = BottleneckSelector(None, max_features=1, estimator=LINEAR).fit(X, y)
    assert selector.get_feature_names_out().tolist() == ["flag"]
    assert 0 < selector.relevance_ <= mutual_info_score(X["flag"], y)


def test_seeds_agree_on_the_size_of_a_small_noisy_table():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 30))
    y = rng.random(600) < expit(X[:, :4] @ [0.8, 0.5, 0.2, 0.1])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The data cannot tell")
        fits = [
            BottleneckSelector(estimator=LINEAR, random_state=seed).fit(X, y)
            for seed in range(3)
        ]
    for fit in fits:
        assert fit.support_[:2].all()
        assert fit.n_features_range_[0] <= fit.n_features_ <= fit.n_features_range_[1]
    assert np.ptp([fit.n_features_ for fit in fits]) <= 3


def test_a_fit_says_when_the_data_cannot_tell_sizes_apart():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 30))
    y = X[:, 0] + 0.09 * X[:, 1:].sum(axis=1) + rng.normal(size=200)
    with pytest.warns(UserWarning, match="The data cannot tell"):
        selector = BottleneckSelector(estimator=Ridge(50)).fit(X, y)
    fewest, most = selector.n_features_range_
    assert most > 2 * fewest


def test_a_table_of_ranks_gets_one_warning_that_names_them():
    X, y = additive(100)
    with pytest.warns(UserWarning, match="'b', 'c', 'd', 'e', 'f' counts up"):
        assert chosen(X.rank().assign(a=X["a"]), y) == ["a"]


def test_of_many_rare_words_only_about_the_telling_ones_are_kept():
    rng = np.random.default_rng(0)
    y = rng.integers(2, size=600)
    chance = np.full((600, 2000), 0.005)
    chance[:, :32] += 0.06 * (y[:, None] == np.arange(32) % 2)
    X = sparse.csr_array(rng.poisson(chance).astype(float))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The data cannot tell")
        selector = BottleneckSelector(estimator=LINEAR).fit(X, y)
    assert selector.n_features_ <= 100
    assert selector.support_[:32].sum() >= 20


@pytest.mark.parametrize(
    "twin",
    [lambda a: a, lambda a: -np.exp(a), lambda a: a + 0.01 * np.sin(1e4 * a)],
    ids=["copy", "monotone", "near"],
)
def test_only_one_of_two_twins_is_chosen(twin):
    X, y = additive()
    names = chosen(X.assign(twin=twin(X["a"])), y)
    assert names in (["a", "b"], ["b", "twin"])


def test_columns_that_matter_only_together_are_found():
    X = np.random.default_rng(0).normal(size=(900, 30))
    selector = BottleneckSelector(estimator=BlendedClassifier(["kernel"]))
    selector.fit(X, X[:, 7] * X[:, 21] > 0)
    assert selector.get_support(indices=True).tolist() == [7, 21]
    assert selector.relevance_ > 0.75 * np.log(2)


def test_text_gaps_and_many_levels_can_each_carry_the_signal():
    rng = np.random.default_rng(0)
    X, _ = additive(1500, slopes=(0, 0))
    shop, colour = rng.integers(60, size=1500), rng.choice(["red", "blue"], 1500)
    is_gap = rng.random(1500) < 0.5
    X = X.assign(
        shop=[f"s{code}" for code in shop],
        colour=colour,
        gaps=np.where(is_gap, np.nan, rng.normal(size=1500)),
        town=[f"t{code}" for code in rng.integers(200, size=1500)],
    )
    y = rng.random(1500) < expit(3 * (shop % 2 + (colour == "red") + is_gap - 1.5))
    assert chosen(X, y) == ["shop", "colour", "gaps"]


def test_a_column_that_only_names_the_group_is_not_chosen():
    rng = np.random.default_rng(0)
    X, _ = additive(slopes=(0, 0))
    groups = np.arange(600) // 10
    y = rng.random(600) < expit(2 * X["a"] + 3 * rng.normal(size=60)[groups])
    X["patient"] = [f"p{group}" for group in groups]
    assert "patient" in chosen(X, y)
    assert chosen(X, y, 0.8, groups=groups) == ["a"]
    assert chosen(X, y, 0.8, groups=groups, cv=GroupKFold(3)) == ["a"]


def test_time_ordered_folds_work():
    assert chosen(*additive(), cv=TimeSeriesSplit(3)) == ["a", "b"]


def test_weights_decide_which_rows_count():
    X, y = additive(slopes=(4, 0, 0))
    y[300:] = X["c"][300:] > 0
    selector = BottleneckSelector(0.8, estimator=LINEAR)
    weights = np.repeat([1, 0.001], 300)
    assert selector.fit(X, y, weights).support_.tolist() == [True, False, False]
    assert selector.fit(X, y, weights[::-1]).support_.tolist() == [False, False, True]


def test_kept_columns_stay_and_make_their_twins_needless():
    X, y = additive()
    X = X.assign(twin=2 * X["a"], constant=1)
    assert chosen(X, y, keep=["twin", "constant", 4]) == ["b", "e", "twin", "constant"]


def test_a_group_of_columns_stays_or_goes_together():
    groups = {"first": ["a", "f"], "second": ["c", "d"]}
    assert chosen(*additive(), feature_groups=groups) == ["a", "b", "f"]
    groups = [["a", "d", "e", "f"]]
    assert "a" not in chosen(*additive(), None, feature_groups=groups, max_features=3)


def test_a_threshold_out_of_reach_warns_and_keeps_the_most():
    with pytest.warns(UserWarning, match="I=0.95 is out of reach.*max_features"):
        assert chosen(*additive(), max_features=1) == ["a"]
    with pytest.warns(UserWarning, match="more than the model finds"):
        assert chosen(*additive(), 5, unit="nat")[:2] == ["a", "b"]
    assert chosen(*additive(), None, max_features=1) == ["a"]


def test_the_order_of_rows_and_the_jobs_do_not_change_the_result():
    X, y = additive(300)
    first = BottleneckSelector(estimator=LINEAR).fit(X, y)
    second = BottleneckSelector(estimator=LINEAR, n_jobs=2)
    with parallel_config("threading"):
        second.fit(X[::-1], y[::-1])
    assert_array_equal(first.ranking_, second.ranking_)
    assert_allclose(first.curve_["relevance"], second.curve_["relevance"], rtol=1e-5)
