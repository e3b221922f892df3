"""Any model that fits the whole table can judge, and the choice suits that model."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from selection_helpers import additive, chosen
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA, TruncatedSVD
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skib import BottleneckSelector, ColumnBottleneck

X, y = additive(400, slopes=(0, 3, 0, 2))


def picking(columns, **options):
    picker = make_column_transformer((StandardScaler(), columns), **options)
    return make_pipeline(picker, GaussianNB())


def boosting(**options):
    return HistGradientBoostingClassifier(
        max_iter=5, learning_rate=0.5, max_depth=2, **options
    )


@pytest.mark.parametrize(
    "model",
    [
        boosting(monotonic_cst={"a": 1, "d": 1}),
        boosting(monotonic_cst=[-1, 1, -1, 1]),
        make_pipeline(ColumnBottleneck(monotonic_cst={"a": 1}, cv=2), GaussianNB()),
        make_pipeline(PCA(3), LogisticRegression()),
        make_pipeline(PCA(4), QuadraticDiscriminantAnalysis()),
        make_pipeline(SelectKBest(k=2), GaussianNB()),
        picking([1, 3]),
        picking(slice("b", "d")),
    ],
    ids=["names", "list", "bins", "three", "no constants", "test", "places", "slice"],
)
def test_a_model_that_needs_the_other_columns_can_judge(model):
    assert chosen(X, y, 0.8, estimator=model, cv=2) == ["b", "d"]


@pytest.mark.parametrize("form", [np.asarray, pl.DataFrame, pa.table, sparse.csr_array])
def test_columns_stay_in_place_in_any_form_of_table(form):
    table = form(X.to_dict("list") if form in (pl.DataFrame, pa.table) else X)
    model = make_pipeline(TruncatedSVD(4), QuadraticDiscriminantAnalysis())
    selector = BottleneckSelector(0.8, estimator=model, cv=2).fit(table, y)
    assert selector.get_support(indices=True).tolist() == [1, 3]


def test_a_column_that_is_named_as_a_category_keeps_its_dtype():
    frame = X.assign(c=pd.Categorical(np.where(X["c"] > 0, "up", "down")))
    model = boosting(categorical_features=["c"])
    assert chosen(frame, y, 0.8, estimator=model, cv=2) == ["b", "d"]


@pytest.mark.parametrize("columns", [["c"], [2]], ids=str)
def test_catboost_can_name_its_categories(columns):
    model = pytest.importorskip("catboost").CatBoostClassifier(
        iterations=5,
        learning_rate=0.5,
        depth=2,
        cat_features=columns,
        thread_count=1,
        logging_level="Silent",
        allow_writing_files=False,
    )
    frame = X.assign(c=np.where(X["c"] > 0, "up", "down"))
    assert chosen(frame, y, 0.8, estimator=model, cv=2) == ["b", "d"]


@pytest.mark.parametrize("columns", [["a", "d"], [0, 3]], ids=str)
def test_a_column_that_the_model_drops_is_not_chosen(columns):
    assert chosen(X, y, 0.8, estimator=picking(columns, remainder="drop")) == ["d"]


def test_free_text_is_chosen_if_the_model_reads_it():
    words = np.where(X["b"] > 0, "fine", "broken")
    frame = X.drop(columns="b").assign(
        note=[f"order {row} was {word}" for row, word in enumerate(words)]
    )
    reader = make_column_transformer(
        (CountVectorizer(), "note"), remainder="passthrough"
    )
    model = make_pipeline(reader, LogisticRegression())
    assert chosen(frame, y, 0.8, estimator=model, cv=2) == ["d", "note"]
    # A model that cannot read it is spared the column.
    assert chosen(frame, y, 0.8, estimator=LogisticRegression(), cv=2) == ["d"]


@pytest.mark.parametrize("cause", ["income", "log_income"])
def test_a_linear_model_gets_the_form_of_a_number_that_it_can_use(cause):
    frame = pd.DataFrame({"income": np.exp(X["a"]), "log_income": X["a"], "b": X["b"]})
    target = frame[cause] + 0.3 * X["c"]
    names = chosen(frame, target, estimator=LinearRegression(), target_type="unclipped")
    assert names == [cause]


@pytest.mark.parametrize("bend", [2, 0.4])
def test_a_linear_model_gets_no_column_whose_effect_is_a_u(bend):
    frame, _ = additive(1500, slopes=[0] * 12)
    target = frame[list("abcde")].sum(axis=1) + bend * frame["f"] ** 2 + frame.pop("l")
    assert chosen(frame, target, estimator=LinearRegression()) == list("abcde")


@pytest.mark.filterwarnings("ignore:The data cannot tell")
@pytest.mark.parametrize("seed", range(3))
def test_strong_bends_that_drown_a_line_add_no_columns(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(2000, 8)), columns=list("abcdefgh"))
    target = (frame[list("abc")] ** 2).sum(axis=1) + 0.8 * frame["d"]
    target += 0.3 * rng.normal(size=2000)
    assert chosen(frame, target, estimator=LinearRegression()) == ["d"]


def test_a_model_that_cannot_read_the_table_gives_its_own_error_and_a_way_out():
    frame = X.assign(side=np.where(X["b"] > 0, "up", "down"))
    with pytest.raises(
        ValueError, match=r"(?s)could not convert.*put it in a Pipeline"
    ):
        chosen(frame, y, estimator=LogisticRegression())
