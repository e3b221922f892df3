"""A profile says truly who is in each cluster, and leads with what matters."""

import lzma
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import DATA
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse
from sklearn.exceptions import NotFittedError
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.naive_bayes import MultinomialNB
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier

from skib import ColumnBottleneck, InformationBottleneck, InformationBottleneckCV
from skib._estimators.profile import profile_of

COLUMNS = ["cluster", "feature", "label", "share", "overall_share"]
N = 1200


def profile(X, clusters, weights=None):
    """Profile clusters that are given, so that no model has a say."""
    names = list(getattr(X, "columns", map("x{}".format, range(X.shape[1]))))
    weights = np.ones(X.shape[0]) if weights is None else np.asarray(weights, float)
    return profile_of(X, names, np.asarray(clusters, dtype=int), weights)


def leads(result):
    return result.groupby("cluster").head(1)[["feature", "label"]].to_numpy().tolist()


def fits(column, label):
    """Read a label as a user would, and tell which cells it fits."""
    if label[0] not in "([":
        return (
            column.astype(object).fillna("missing").astype(str).isin(label.split(", "))
        )
    low, high, *extras = label[1:].replace(")", "").split(", ")
    inside = (column >= float(low)) & (column < float(high))
    return inside | (column.isna() & bool(extras))


def customers(n=N, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "noise": rng.normal(size=n),
            "age": rng.integers(18, 70, n),
            "plan": rng.choice(["basic", "family", "plus", "pro"], n),
            "income": np.where(rng.random(n) < 0.2, np.nan, rng.normal(size=n)),
            "shop": rng.choice([f"s{at}" for at in range(60)], n),
        }
    )
    return X, np.select([X["age"] < 30, X["plan"].isin(["plus", "pro"])], [0, 1], 2)


def test_planted_segments_are_described_by_their_rules_and_nothing_else():
    result = profile(*customers())
    assert list(result) == COLUMNS
    labels = result["label"].map(lambda label: ", ".join(sorted(label.split(", "))))
    assert list(zip(result["cluster"], result["feature"], labels, strict=True)) == [
        (0, "age", "(-inf, 30)"),
        (1, "plan", "plus, pro"),
        (1, "age", "[30, inf)"),
        (2, "plan", "basic, family"),
        (2, "age", "[30, inf)"),
    ]
    assert (result["share"] == 1).all()


@given(st.integers(0, 1000), st.sampled_from([0, 1e-6, 1, 1e6]))
def test_the_shares_are_those_of_the_rows_that_the_label_fits(seed, scale):
    rng = np.random.default_rng(seed)
    X = customers(400, seed)[0].drop(columns="shop")
    pull = X["income"].fillna(2 * rng.normal()) + (X["plan"] == "pro") + X["age"] / 20
    clusters = pd.qcut(pull + rng.normal(size=400) / 3, 3, labels=False)
    weights = (
        scale * rng.random(400) * (rng.random(400) < 0.9) if scale else np.ones(400)
    )
    result = profile(X, clusters, weights)
    assert {0, 2} <= set(result["cluster"])
    for cluster, feature, label, share, overall in result.itertuples(index=False):
        has = fits(X[feature], label)
        assert_allclose(overall, np.average(has, weights=weights))
        assert_allclose(share, np.average(has, weights=weights * (clusters == cluster)))
        assert share > overall


STEPS = np.arange(300) % 30
GRADES = pd.Categorical.from_codes(STEPS // 5, list("FEDCBA"), ordered=True)


@pytest.mark.parametrize(
    "column",
    [
        STEPS / 10,
        (STEPS / 10).astype(np.float32),
        STEPS.astype(str),
        np.where(STEPS < 15, np.nan, STEPS),
        np.where(STEPS < 15, "refused", STEPS.astype(str)),
        np.where(STEPS < 15, np.inf, STEPS),
        np.datetime64("2023-12-17") + STEPS,
        pd.to_timedelta(STEPS, unit="h"),
        STEPS < 15,
        GRADES,
        GRADES.as_unordered(),
        np.where(STEPS < 15, "missing", None),
        np.char.add("level ", STEPS.astype(str)),
    ],
    ids=lambda column: str(column[0]),
)
def test_labels_are_written_as_in_the_summary_of_bins(column):
    X, clusters = pd.DataFrame({"x": column}), STEPS < 15
    expected = ColumnBottleneck().fit(X, clusters).summary()["label"]
    assert sorted(profile(X, clusters)["label"]) == sorted(expected)


def test_a_range_may_lie_in_the_middle_or_take_in_the_gaps():
    X = pd.DataFrame({"x": np.where(STEPS < 5, np.nan, STEPS)})
    labels = profile(X, np.digitize(X["x"], [12, 20]))["label"]
    assert labels.tolist() == ["(-inf, 12)", "[12, 20)", "[20, inf), missing"]


@pytest.mark.parametrize("weight", [1, 0.3, 500])
@pytest.mark.parametrize("step", [1, 4], ids=["all rows", "a quarter"])
def test_ids_and_tiny_groups_do_not_lead(weight, step):
    # Each customer has 12 rows. The table is sorted by cluster, and then numbered.
    rng = np.random.default_rng(0)
    customer = np.arange(2 * N) // 12
    clusters = customer >= 120
    X = pd.DataFrame(
        {
            "row": 10_000 + np.arange(2 * N),
            "order": [f"order {at}" for at in range(2 * N)],
            "customer": [f"customer {at}" for at in customer],
            "club": np.where(customer > 195, "gold", "none"),
            "spend": 1.5 * clusters + rng.normal(size=2 * N),
        }
    )
    rows = rng.permutation(2 * N)[::step]
    result = profile(X.iloc[rows], clusters[rows], np.full(len(rows), weight))
    assert [feature for feature, _ in leads(result)] == ["spend", "spend"]
    assert not {"row", "order"} & set(result["feature"])
    assert "gold" not in set(result["label"])


def test_a_row_number_is_named_if_it_is_all_that_parts_the_clusters():
    X = pd.DataFrame({"row": np.arange(100), "noise": np.arange(100) % 7})
    assert leads(profile(X, X["row"] >= 60))[1] == ["row", "[60, inf)"]


def test_many_levels_lead_if_they_make_the_clusters():
    X = customers()[0]
    result = profile(X, X["shop"].str[1:].astype(int) < 25)
    assert result["feature"].tolist() == ["shop", "shop"]
    assert result["label"].str[-12:].tolist() == [" and 30 more", " and 20 more"]


def test_a_level_of_a_few_rows_does_not_clutter_a_label():
    X = customers()[0]
    X.loc[:2, "plan"] = "legacy"
    clusters = X["plan"].isin(["pro", "legacy"]) | (X["noise"] > 1)
    assert ["plan", "pro"] in profile(X, clusters)[["feature", "label"]].values.tolist()


def test_clusters_drawn_at_random_seldom_get_a_trait():
    X, rng = customers(300)[0], np.random.default_rng(1)
    X["id"] = X.index.map("id{}".format)
    assert sum(len(profile(X, rng.integers(3, size=300))) for _ in range(20)) <= 3


def test_a_cluster_has_only_its_few_best_traits_in_their_order():
    rng = np.random.default_rng(0)
    clusters = rng.integers(2, size=4000)
    X = clusters[:, None] * np.arange(1, 4.5, 0.5) + rng.normal(size=(4000, 7))
    assert profile(X, clusters)["feature"].tolist() == ["x6", "x5", "x4", "x3"] * 2


def test_columns_that_say_the_same_do_not_crowd_out_another():
    X = customers()[0]
    for unit in 12, 52, 365:
        X[f"age times {unit}"] = X["age"] * unit
    X["age in decades"] = X["age"] / 10
    result = profile(X, (X["age"] < 40) & (X["plan"] != "pro")).query("cluster == 1")
    assert result["feature"].str[:3].tolist() == ["age", "age", "age", "pla"]


def test_cells_of_any_kind_are_taken():
    cells = [[1, 2] if step < 15 else {"a": 1} for step in STEPS]
    assert leads(profile(pd.DataFrame({"x": cells}), STEPS < 15))[1] == ["x", "[1, 2]"]


def test_whole_weights_act_as_repeated_rows():
    X, clusters = customers()
    weights = np.random.default_rng(0).integers(4, size=N)
    rows = np.repeat(np.arange(N), weights)
    expected = profile(X.iloc[rows], clusters[rows])
    assert_frame_equal(profile(X, clusters, weights), expected)
    counts = pd.DataFrame({"plan": ["a", "b", "c"]})
    assert leads(profile(counts, [0, 1, 1], [50, 20, 30]))[1] == ["plan", "c, b"]


def test_a_cluster_without_rows_is_left_out_and_the_others_keep_their_numbers():
    X, clusters = customers()
    assert set(profile(X, 2 * clusters, clusters != 1)["cluster"]) == {0, 4}
    alone = profile(X, clusters, clusters == 1)
    assert_frame_equal(alone, profile(X, clusters)[:0])


def test_every_form_of_a_table_gives_the_same_profile():
    X, clusters = customers()
    assert_frame_equal(profile(pl.from_pandas(X), clusters), profile(X, clusters))
    numbers = X[["age", "noise"]].assign(empty=np.nan, zero=0).to_numpy()
    expected = profile(numbers, clusters)
    assert leads(expected)[0] == ["x0", "(-inf, 30)"]
    assert_frame_equal(profile(sparse.csr_array(numbers), clusters), expected)


def fitted(kind=InformationBottleneck, **options):
    X, clusters = customers(400)
    X = X.drop(columns="shop")
    return kind(random_state=0, **options).fit(X, clusters), X


@pytest.mark.parametrize("output", ["membership", "onehot", "ordinal", "divergence"])
def test_an_estimator_profiles_the_likeliest_clusters_under_any_output(output):
    step, X = fitted(output=output)
    weights = np.linspace(0, 1, len(X))
    result = step.set_output(transform="polars").profile(X, sample_weight=weights)
    memberships = step.set_params(output="membership").transform(X).to_numpy()
    assert_frame_equal(result, profile(X, memberships.argmax(axis=1), weights))
    assert ["age", "(-inf, 30)"] in leads(result)


def test_a_search_profiles_new_rows_after_it_was_stored():
    search, X = fitted(InformationBottleneckCV, thresholds=2, cv=2)
    new = customers(seed=1)[0][list(X)]
    result = pickle.loads(pickle.dumps(search)).profile(new)
    assert_frame_equal(result, profile(new, search.transform(new).argmax(axis=1)))
    assert {feature for feature, _ in leads(result)} == {"age", "plan"}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize(
    "path", sorted(DATA.glob("format*-cases-*")), ids=lambda path: path.name[:7]
)
def test_the_models_of_every_stored_format_give_a_profile(path):
    n_traits = 0
    for case in pickle.loads(lzma.decompress(path.read_bytes()))["estimators"].values():
        step = pickle.loads(case["estimator"])
        if hasattr(step, "profile") and hasattr(step, "n_features_in_"):
            result = step.profile(case["X"])
            assert set(result["cluster"]) <= set(range(step.n_clusters_))
            n_traits += len(result)
    assert n_traits > 10


def test_the_columns_of_an_array_are_named_by_their_position():
    rows = [[step, step % 7] for step in STEPS.tolist()]
    step = InformationBottleneck(estimator=DecisionTreeClassifier(), random_state=0)
    assert ["x0", "[15, inf)"] in leads(step.fit(rows, STEPS < 15).profile(rows))


def test_input_that_cannot_be_profiled_is_refused():
    step, X = fitted()
    with pytest.raises(NotFittedError):
        InformationBottleneck().profile(X)
    with pytest.raises(ValueError, match="feature names should match"):
        step.profile(X.drop(columns="age"))
    with pytest.raises(ValueError, match="no rows"):
        step.profile(X[:0])
    with pytest.raises(ValueError, match="one weight per sample"):
        step.profile(X, sample_weight=[1, 2])
    texts = [f"{word} {at}th" for at in range(30) for word in ("good", "bad")]
    reader = make_pipeline(CountVectorizer(), MultinomialNB())
    step = InformationBottleneck(estimator=reader).fit(texts, [0, 1] * 30)
    with pytest.raises(TypeError, match="samples without columns"):
        step.profile(texts)
