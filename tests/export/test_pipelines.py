"""Bins or groups and their regression, as one query and as a scorecard."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from imblearn.pipeline import make_pipeline as make_sampling_pipeline
from imblearn.under_sampling import RandomUnderSampler
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn import linear_model
from sklearn.base import is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.tree import DecisionTreeClassifier
from sql_helpers import DATABASES, connect, quoted

from skib import CategoryBottleneck, ColumnBottleneck
from skib.export import to_scorecard, to_sql

OUTPUTS = [
    (ColumnBottleneck, "woe"),
    (ColumnBottleneck, "onehot"),
    (ColumnBottleneck, "ordinal"),
    (CategoryBottleneck, "onehot"),
    (CategoryBottleneck, "ordinal"),
    (CategoryBottleneck, "membership"),
]
SCALERS = [
    "passthrough",
    StandardScaler(),
    StandardScaler(with_mean=False),
    StandardScaler(with_std=False),
]


def make_loans(n=600, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "age": rng.integers(18, 70, n).astype(float),
            "income": np.where(rng.random(n) < 0.2, np.nan, rng.normal(size=n)),
            "region": rng.choice(["north", "O'Hare", "south", "west"], n),
            "job": rng.choice(np.array(["a", "b", "c", None]), n),
            "noise": rng.choice(["x", "y"], n),
        }
    )
    risk = (
        2.0 * (X["age"] < 30)
        - X["income"].fillna(-1)
        + X["region"].map({"north": 0, "O'Hare": 2, "south": -2, "west": 0})
        + 2.0 * X["job"].isna()
    )
    return X, rng.random(n) < expit(risk - 1), risk + rng.normal(size=n)


X, DEFAULTED, LOSS = make_loans()
SEEN = make_loans(60, seed=1)[0]
# Training had neither this level nor a missing age.
NEW = pd.concat([SEEN, SEEN[:2].assign(region="moon", age=np.nan)], ignore_index=True)


def fit(kind, *steps, y=None, **options):
    model = make_pipeline(kind(**options), *steps)
    if y is None:
        y = DEFAULTED if is_classifier(model) else LOSS
    columns = list(X) if kind is ColumnBottleneck else ["region", "job", "noise"]
    return model.fit(X[columns], y)


def load(database, frame):
    types = ["DOUBLE PRECISION" if t.kind == "f" else "TEXT" for t in frame.dtypes]
    columns = ", ".join(map(" ".join, zip(map(quoted, frame), types, strict=True)))
    database.execute("DROP TABLE IF EXISTS loans")
    database.execute(f"CREATE TEMP TABLE loans (id INT, {columns})")
    mark = "%s" if database.dialect == "postgres" else "?"
    row = f"({', '.join([mark] * (frame.shape[1] + 1))})"
    cells = frame.reset_index().astype(object)
    cells = cells.where(cells.notna(), None).to_numpy().ravel().tolist()
    database.execute(f"INSERT INTO loans VALUES {', '.join([row] * len(frame))}", cells)


@pytest.fixture(scope="module", params=DATABASES)
def database(request):
    with connect(request.param) as database:
        load(database, NEW)
        yield database


def check(database, model, rows=NEW):
    rows = rows[model.feature_names_in_]
    if is_classifier(model):
        name, expected = "probability", model.predict_proba(rows)[:, 1]
    else:
        name, expected = "prediction", model.predict(rows).ravel()
    cursor = database.execute(to_sql(model, "loans", database.dialect, keep="id"))
    assert [column[0] for column in cursor.description] == ["id", name]
    served = [value for _, value in sorted(cursor.fetchall())]
    assert {type(value) for value in served} == {float}
    assert_allclose(served, expected, rtol=1e-12, atol=1e-12)
    return expected


@pytest.mark.parametrize("regression", [LogisticRegression, Ridge])
@pytest.mark.parametrize(("kind", "output"), OUTPUTS)
def test_the_query_predicts_as_python_does(database, kind, output, regression):
    for scaler in SCALERS:
        model = fit(kind, scaler, regression(), output=output)
        assert np.ptp(check(database, model)) > 0.2


@pytest.mark.parametrize(
    "regression",
    [
        LinearRegression(fit_intercept=False),
        linear_model.BayesianRidge(),
        linear_model.ElasticNetCV(cv=2),
        linear_model.HuberRegressor(),
        linear_model.Lasso(alpha=0.6),
        linear_model.RidgeCV(),
        linear_model.SGDRegressor(random_state=0),
        linear_model.SGDClassifier(loss="log_loss", random_state=0),
        LogisticRegression(fit_intercept=False, class_weight="balanced"),
    ],
    ids=lambda regression: type(regression).__name__,
)
def test_other_regressions_are_served(database, regression):
    check(database, fit(ColumnBottleneck, StandardScaler(), regression))


def test_sparse_features_and_coefficients_are_served(database):
    steps = StandardScaler(with_mean=False), LogisticRegression()
    model = fit(ColumnBottleneck, *steps, output="onehot", sparse_output=True)
    model[-1].sparsify()
    check(database, model)


def test_the_probability_is_that_of_the_second_class_by_name(database):
    y = np.where(DEFAULTED, "bad", "good")
    repaid = check(database, fit(ColumnBottleneck, LogisticRegression(), y=y))
    assert repaid[NEW["age"] < 30].mean() < repaid[NEW["age"] >= 30].mean()


def test_a_target_far_from_zero_keeps_its_digits(database):
    model = fit(ColumnBottleneck, StandardScaler(), Ridge(), y=1e7 + LOSS)
    check(database, model)


def test_a_model_that_found_nothing_gives_a_constant_for_each_row(database):
    model = make_pipeline(ColumnBottleneck(), LogisticRegression())
    assert np.ptp(check(database, model.fit(X[["noise"]], DEFAULTED))) == 0


def test_extreme_log_odds_stop_no_database(database):
    model = fit(ColumnBottleneck, LogisticRegression())
    model[-1].coef_ *= 1e4
    with np.errstate(under="ignore"):
        assert {0.0, 1.0} <= set(check(database, model))


@pytest.mark.parametrize("dialect", DATABASES)
@pytest.mark.parametrize("scale", [1, 1e4])
def test_a_date_that_only_python_reads_gives_no_probability(dialect, scale):
    days = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=200)})
    model = make_pipeline(ColumnBottleneck(), LogisticRegression())
    model.fit(days, days.index >= 100)[-1].coef_ *= scale
    with connect(dialect) as database:
        load(database, pd.DataFrame({"day": ["2024-06-30", "30 Jun 2024"]}))
        query = to_sql(model, "loans", dialect, keep="id")
        (_, plain), (_, spelled) = sorted(database.execute(query).fetchall())
    assert plain > 0.9
    assert spelled is None


def test_wrappers_and_samplers_are_passed_over(database):
    binner = FrozenEstimator(ColumnBottleneck().fit(X, DEFAULTED))
    nested = make_pipeline(
        make_pipeline(binner, StandardScaler()), LogisticRegression()
    )
    check(database, nested.set_output(transform="pandas").fit(X, DEFAULTED))
    steps = ColumnBottleneck(), RandomUnderSampler(random_state=0), LogisticRegression()
    check(database, make_sampling_pipeline(*steps).fit(X, DEFAULTED))


def test_a_pipeline_of_only_bins_gives_their_features():
    model = fit(ColumnBottleneck, LogisticRegression())
    assert to_sql(model[:1], "loans") == to_sql(model[0], "loans")


@pytest.mark.parametrize("dialect", DATABASES)
def test_a_sum_of_over_a_thousand_columns_is_served(dialect):
    y = np.arange(40) % 2
    rows = pd.DataFrame(np.full((40, 1100), np.nan)).add_prefix("x").assign(x0=1.0 * y)
    binner = FrozenEstimator(ColumnBottleneck().fit(rows, y))
    model = make_pipeline(binner, LogisticRegression()).fit(rows, y)
    with connect(dialect) as database:
        load(database, rows[:2])
        assert np.ptp(check(database, model, rows[:2])) > 0.5


@pytest.mark.parametrize("export", [to_scorecard, lambda model: to_sql(model, "loans")])
def test_other_pipelines_are_refused_with_their_cause(export):
    def refused(model, message, error=TypeError):
        with pytest.raises(error, match=message):
            export(model)

    bins, logistic = ColumnBottleneck(), LogisticRegression()
    for last in (
        DecisionTreeClassifier(),
        linear_model.PoissonRegressor(),
        linear_model.RidgeClassifier(),
        linear_model.SGDClassifier(loss="modified_huber"),
        StandardScaler(),
        type("Clipped", (Ridge,), {})(),
    ):
        refused(make_pipeline(bins, last), f"last step, {type(last).__name__}, is no")
    refused(make_pipeline(bins, MinMaxScaler(), logistic), "MinMaxScaler cannot stand")
    refused(make_pipeline(StandardScaler(), bins, logistic), "StandardScaler does not")
    refused(make_pipeline("passthrough"), "has no step")
    refused(make_pipeline(bins, logistic), "not fitted", NotFittedError)
    search = GridSearchCV(make_pipeline(bins, logistic), {}, cv=2).fit(X, DEFAULTED)
    refused(search, "best_estimator_")

    three = fit(ColumnBottleneck, logistic, y=np.digitize(LOSS, [0, 2]))
    refused(three, "3 classes, but only two", ValueError)
    model = fit(ColumnBottleneck, Ridge())
    model[-1].fit(model[0].transform(X), np.column_stack([LOSS, LOSS]))
    refused(model, "2 targets", ValueError)
    model = fit(ColumnBottleneck, logistic)
    model[-1].coef_[0, 0] = np.nan
    refused(model, "NaN or infinite", ValueError)
    model[0].set_params(output="onehot")
    refused(model, "fitted on 5 columns.*Fit the whole pipeline", ValueError)


def test_a_kept_column_cannot_take_the_name_of_the_result():
    with pytest.raises(ValueError, match="two columns named 'prediction'"):
        to_sql(fit(ColumnBottleneck, Ridge()), "loans", keep="prediction")


def add_up(card, model, rows):
    """Score rows from the card alone, by the ordinal code of each cell."""
    step, rows = model[0], rows[model.feature_names_in_]
    output = step.output
    codes = step.set_params(output="ordinal").transform(rows)
    step.set_params(output=output)
    points = card.set_index(["feature", "bin"])["points"]
    return sum(points[name].to_numpy()[codes[:, at]] for at, name in enumerate(rows))


def scores_of(model, rows, points=600, odds=50, pdo=20):
    repaid, defaulted = model.predict_proba(rows[model.feature_names_in_]).T
    return points + pdo * np.log2(repaid / defaulted / odds)


@pytest.mark.parametrize("scaler", SCALERS[:2], ids=["plain", "scaled"])
@pytest.mark.parametrize(("kind", "output"), OUTPUTS[:-1])
def test_the_points_of_a_row_add_up_to_its_score(kind, output, scaler):
    model = fit(kind, scaler, LogisticRegression(), output=output)
    card = to_scorecard(model)
    assert list(card) == ["feature", "bin", "label", "points"]
    assert_allclose(add_up(card, model, SEEN), scores_of(model, SEEN), rtol=1e-12)

    # One value that is in no bin swaps its column's points for those of the unseen.
    for name in {"age", "region"}.intersection(card["feature"]):
        others = card.assign(points=card["points"].where(card["feature"] != name, 0))
        scores = add_up(others, model, SEEN[:5]) + card.attrs["unseen_points"][name]
        unseen = SEEN[:5].assign(**{name: np.nan if name == "age" else "moon"})
        assert_allclose(scores, scores_of(model, unseen), rtol=1e-12)


@pytest.fixture(scope="module")
def model():
    return fit(ColumnBottleneck, LogisticRegression())


@given(st.floats(-1000, 1000), st.floats(0.01, 1000), st.floats(0.1, 100))
def test_any_scale_gives_its_odds_at_its_points(model, points, odds, pdo):
    card = to_scorecard(model, points=points, odds=odds, pdo=pdo)
    expected = scores_of(model, SEEN, points, odds, pdo)
    assert_allclose(add_up(card, model, SEEN), expected, atol=1e-9)


@pytest.mark.parametrize("output", ["woe", "onehot"])
def test_bins_set_by_hand_are_exported(database, output):
    # "west" is not listed.
    bins = {"age": [25, 40, 60], "region": [["north", "O'Hare"], ["south"]]}
    model = fit(ColumnBottleneck, LogisticRegression(), bins=bins, output=output)
    check(database, model)
    card = to_scorecard(model)
    assert_allclose(add_up(card, model, SEEN), scores_of(model, SEEN), rtol=1e-12)
    assert {"[25, 40)", "[40, 60)", "south", "west"} <= set(card["label"])


def test_the_card_lists_the_bins_of_the_summary(model):
    card, keys = to_scorecard(model), ["feature", "bin", "label"]
    pd.testing.assert_frame_equal(card[keys], model[0].summary()[keys])
    young, old = card.loc[card["feature"] == "age", "points"].iloc[[0, -1]]
    assert young < old


def test_groups_are_labelled_by_their_levels():
    card = to_scorecard(fit(CategoryBottleneck, LogisticRegression()))
    assert {"south", "O'Hare", "missing"} <= set(card["label"])


def test_a_scorecard_needs_log_odds_and_one_value_per_group(model):
    with pytest.raises(TypeError, match="must be a logistic regression"):
        to_scorecard(fit(ColumnBottleneck, Ridge()))
    with pytest.raises(TypeError, match="no regression after it"):
        to_scorecard(model[0])
    soft = fit(CategoryBottleneck, LogisticRegression(), output="membership")
    with pytest.raises(ValueError, match='Pass output="onehot"'):
        to_scorecard(soft)


@pytest.mark.parametrize(
    "scale", [{"odds": 0}, {"pdo": -20}, {"points": np.nan}, {"odds": "50:1"}], ids=str
)
def test_a_scale_that_means_nothing_is_refused(model, scale):
    with pytest.raises(ValueError, match=f"{next(iter(scale))} must be"):
        to_scorecard(model, **scale)
