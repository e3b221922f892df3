"""The sample that an estimator with a model, or a pipeline, is fitted to."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from lazy_helpers import Recorder, UnweightedRecorder, make_orders
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from pytest import approx
from scipy.stats import chisquare, entropy, kstest
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler

import skib
from skib import lazy

N_ROWS = 40_000
# Sorted by the label, which is "rare" in 20 rows and "some" in 4,000.
SORTED = pd.DataFrame(
    {
        "id": np.arange(N_ROWS),
        "y": np.repeat(["most", "some", "rare"], [35_980, 4000, 20]),
        "customer": np.random.default_rng(0).integers(4000, size=N_ROWS),
    }
)
PRIOR = SORTED["y"].value_counts(normalize=True).sort_index()


def recorded(engine, estimator=None, table=SORTED, **options):
    options = {"columns": ["id"], "max_rows": 2000} | options
    return lazy.fit(estimator or Recorder(), engine.frame(table), "y", **options)


def weighted_prior(fitted):
    totals = pd.Series(fitted.weights_).groupby(fitted.y_.to_numpy()).sum()
    return totals / totals.sum()


def test_a_sample_of_a_sorted_file_is_fair_and_keeps_a_rare_class(engine):
    fitted = recorded(engine)
    ids = fitted.X_["id"]
    assert len(ids) == approx(2000, abs=3)
    assert ids.is_unique
    assert_array_equal(fitted.y_, SORTED["y"][ids])
    assert (fitted.y_ == "rare").sum() == 20
    assert_allclose(weighted_prior(fitted), PRIOR)
    assert fitted.weights_.mean() == approx(1)
    common = ids[fitted.y_ == "most"]
    assert kstest(common / 35_980, "uniform").pvalue > 1e-3
    # No cycle in the file, such as the days of a week, is favoured or sampled evenly.
    for period in (7, 64):
        assert 1e-3 < chisquare(np.bincount(common % period)).pvalue < 1 - 1e-3


@pytest.mark.parametrize("groups", [None, "customer"])
def test_a_sample_keeps_the_order_of_the_table(duckdb, groups):
    assert recorded(duckdb, groups=groups).X_["id"].is_monotonic_increasing


def test_the_seed_decides_the_sample(engine):
    seeds = None, 0, 1
    first, again, other = (recorded(engine, Recorder(seed)).X_["id"] for seed in seeds)
    assert_array_equal(first, again)
    assert first.isin(other).mean() < 0.15


def test_equal_rows_are_drawn_one_by_one(engine):
    table = pd.DataFrame({"id": np.arange(N_ROWS) % 3, "y": np.arange(N_ROWS) % 2})
    fitted = recorded(engine, table=table)
    assert_allclose(np.bincount(fitted.X_["id"]), 2000 / 3, rtol=0.1)
    assert fitted.weights_ is None


def test_groups_are_kept_whole(engine):
    fitted = recorded(engine, groups="customer")
    whole = SORTED[SORTED["customer"].isin(fitted.groups_)]
    assert_array_equal(np.sort(fitted.X_["id"]), whole["id"])
    assert_array_equal(fitted.groups_, whole["customer"][fitted.X_["id"]])
    assert len(whole) == approx(2000, rel=0.05)
    assert (fitted.y_ == "rare").sum() >= 10
    assert_allclose(weighted_prior(fitted), PRIOR)


def test_the_rows_that_come_with_a_rare_class_are_weighted_down(polars):
    with_rare = SORTED["customer"].isin(SORTED["customer"][SORTED["y"] == "rare"])
    fitted = recorded(polars, groups="customer")
    share = np.average(with_rare[fitted.X_["id"]], weights=fitted.weights_)
    assert share == approx(with_rare.mean(), rel=0.1)


def test_weights_restore_the_prior_that_a_few_large_groups_shift(polars):
    table = SORTED.assign(customer=SORTED["id"] // 500, y=SORTED["id"] < 6000)
    fitted = recorded(polars, table=table, groups="customer")
    assert fitted.y_.mean() > 0.25
    assert_allclose(weighted_prior(fitted), [0.85, 0.15])


def test_groups_too_large_for_the_sample_are_refused(polars):
    with pytest.raises(ValueError, match=r"'customer' are too large.*Raise max_rows"):
        recorded(
            polars, table=SORTED.assign(customer=SORTED["id"] % 4), groups="customer"
        )


@pytest.mark.parametrize(
    "estimator",
    [
        make_pipeline(UnweightedRecorder()),
        make_pipeline(MinMaxScaler(), Recorder()),
        make_pipeline(Recorder(), KNeighborsClassifier()),
    ],
    ids=["alone", "first step", "last step"],
)
def test_a_step_that_takes_no_weights_leaves_the_prior_as_it_is(polars, estimator):
    (fitted,) = (step for step in recorded(polars, estimator) if hasattr(step, "X_"))
    assert fitted.weights_ is None
    assert_allclose(fitted.y_.value_counts().sort_index(), 2000 * PRIOR, atol=1)


def test_a_class_too_rare_for_its_share_still_has_a_row(polars):
    fitted = recorded(polars, UnweightedRecorder(), max_rows=100)
    assert fitted.y_.value_counts().to_dict() == {"most": 90, "some": 10, "rare": 1}


def test_the_weights_of_the_table_are_part_of_the_prior(engine):
    table = SORTED.assign(w=np.where(SORTED["y"] == "some", 3, SORTED["id"] % 2))
    fitted = recorded(engine, table=table, sample_weight="w")
    totals = table.groupby("y")["w"].sum()
    assert_allclose(weighted_prior(fitted), totals / totals.sum())
    assert (table["w"][fitted.X_["id"]] > 0).all()


def test_a_small_table_is_used_whole(engine):
    table = make_orders(300).rename(columns={"late": "y"})
    fitted = recorded(
        engine, table=table, columns=None, sample_weight="size", groups="id"
    )
    # Spark reads its files in an order of its own.
    table = table.iloc[fitted.groups_].reset_index(drop=True)
    assert sorted(fitted.groups_) == list(range(300))
    X = table[["shop", "price", "day", "delay"]]
    assert_frame_equal(fitted.X_.fillna(np.nan), X.fillna(np.nan), check_dtype=False)
    assert_array_equal(fitted.weights_, table["size"])


@pytest.mark.parametrize(
    "y", [SORTED["id"] / 7, SORTED["id"] // 3], ids=["any", "whole"]
)
def test_a_number_gets_a_plain_sample(engine, y):
    fitted = recorded(engine, table=SORTED.assign(y=y))
    assert len(fitted.y_) == 2000
    assert fitted.weights_ is None
    assert kstest(fitted.y_ / y.max(), "uniform").pvalue > 1e-3


def test_the_few_values_of_a_regression_are_no_classes(polars):
    table = SORTED.assign(y=(SORTED["id"] < 40).astype(int))
    pipeline = recorded(polars, make_pipeline(Recorder(), LinearRegression()), table)
    assert pipeline[0].weights_ is None


def test_each_step_of_a_pipeline_gets_the_weights_and_groups(polars):
    pipeline = make_pipeline(Recorder(), make_pipeline(Recorder()))
    outer, (inner,) = recorded(polars, pipeline, groups="customer")
    assert_array_equal(outer.weights_, inner.weights_)
    assert_allclose(weighted_prior(inner), PRIOR)
    assert len(inner.groups_) == len(inner.y_)


def test_under_routing_the_requests_decide(polars):
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(
            Recorder().set_fit_request(sample_weight=False),
            Recorder().set_fit_request(sample_weight=True),
        )
        first, last = recorded(polars, pipeline, sample_weight="customer")
    assert first.weights_ is None
    assert_array_equal(last.weights_, SORTED["customer"][last.X_["id"]])


def test_weights_that_a_model_cannot_take_get_a_warning(polars):
    with pytest.warns(UserWarning, match="KNeighborsClassifier takes no sample_weight"):
        recorded(polars, KNeighborsClassifier(), sample_weight="customer")


def test_a_pipeline_predicts_the_true_rate_of_a_rare_class(duckdb):
    orders = make_orders(N_ROWS)
    orders["y"] = orders["delay"] > orders["delay"].quantile(0.99)
    pipeline = make_pipeline(skib.ColumnBottleneck(), LogisticRegression())
    fitted = recorded(duckdb, pipeline, orders, columns=["size", "day"], max_rows=4000)
    rates = fitted.predict_proba(orders[["size", "day"]])[:, 1]
    assert rates.mean() == approx(0.01, rel=0.1)
    assert rates[orders["y"]].mean() > 1.15 * rates.mean()


def test_a_transformer_with_a_model_learns_from_the_sample(polars):
    # The file is sorted by day, and only its last days are late.
    orders = make_orders(20_000).assign(late=lambda rows: rows["id"] > 15_000)
    frame, X = polars.frame(orders), orders[["size", "day"]]
    bottleneck = skib.InformationBottleneck(random_state=0)
    fitted = lazy.fit(bottleneck, frame, "late", columns=list(X), max_rows=400)
    assert fitted.score(X, orders["late"]) > 0.7 * entropy([0.25, 0.75])
    assert not hasattr(bottleneck, "n_features_in_")


def test_several_targets_come_as_a_frame(polars):
    frame = polars.frame(SORTED)
    fitted = lazy.fit(Recorder(), frame, ["y", "customer"], max_rows=500)
    assert_frame_equal(
        fitted.X_.join(fitted.y_),
        SORTED.iloc[fitted.X_["id"]].reset_index(drop=True),
        check_dtype=False,
    )
    assert len(fitted.y_) == 500
