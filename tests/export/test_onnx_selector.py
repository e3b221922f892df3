"""BottleneckSelector in ONNX Runtime."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from onnx_helpers import Served, frame_rows, numeric_rows
from skl2onnx import to_onnx
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import GradientBoostingClassifier
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from skib import BottleneckSelector, ColumnBottleneck

pytestmark = pytest.mark.filterwarnings("ignore:Nothing was found")
FRAME, Y = frame_rows(200)
# Joined as floats or as strings, these integers would all be equal.
FRAME = FRAME.fillna({"colour": "grey", "size": 0}).assign(count=2**60 + Y)
MATRIX = np.nan_to_num(numeric_rows(200)[0][:, [0, 1, 2, 4]])
NUMBERS = ("size", "weight", "flag")
MIXED = ("colour", "size", "count")


@cache
def selector(*columns):
    """Return a selector of the frame or of the matrix that chose these columns."""
    X = FRAME if isinstance(columns[0], str) else MATRIX
    step = BottleneckSelector(
        None,
        keep=list(columns),
        max_features=len(columns),
        estimator=DummyClassifier(),
        cv=2,
    )
    return step.fit(X, Y)


def pipeline(first, X, *steps):
    """Fit the steps that follow a fitted selector."""
    make_pipeline(*steps).fit(first.transform(X), Y)
    return make_pipeline(first, *steps)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int64, object])
@pytest.mark.parametrize("columns", [(0,), (1, 3)], ids=str)
def test_the_columns_of_a_matrix_come_out_untouched(columns, dtype):
    X = (MATRIX.astype(str) if dtype is object else MATRIX * 1e5).astype(dtype)
    if X.dtype.kind == "f":
        X[0], X[1] = np.nan, np.inf
    (output,) = Served(selector(*columns), X).run(X)
    assert_array_equal(output, X[:, columns], strict=True)


@pytest.mark.parametrize("given", [list(FRAME), list(FRAME)[::-1], None], ids=str)
def test_a_frame_gives_a_matrix_of_numbers_or_an_output_for_each_column(given):
    X = FRAME[given or list(NUMBERS[::-1])]
    (output,) = Served(selector(*NUMBERS), X).run(X)
    assert_array_equal(output, FRAME[list(NUMBERS)].to_numpy(float), strict=True)
    X = FRAME[given or list(MIXED[::-1])]
    outputs = Served(selector(*MIXED), X).run(X)
    for output, name in zip(outputs, MIXED, strict=True):
        assert_array_equal(output, FRAME[[name]].to_numpy(), strict=True)


@pytest.mark.parametrize(
    "last", [LogisticRegression(), GradientBoostingClassifier(n_estimators=2)], ids=str
)
@pytest.mark.parametrize(
    ("X", "columns"),
    [(MATRIX, (1, 3)), (np.float32(MATRIX), (1, 3)), (FRAME, NUMBERS)],
    ids=["doubles", "singles", "frame"],
)
def test_a_classifier_may_follow(X, columns, last):
    model = pipeline(selector(*columns), X, last)
    Served(model, X).check(X)
    labels, _ = Served(model, X, options={}).run(X)
    assert_array_equal(labels, model.predict(X))


@pytest.mark.parametrize("first", [StandardScaler(), ColumnBottleneck()], ids=str)
def test_a_step_may_come_first(first):
    y = MATRIX[:, 1] > 0
    steps = make_pipeline(first.fit(MATRIX, y), selector(1, 3))
    assert Served(steps, MATRIX).check(MATRIX).std() > 0


@pytest.mark.parametrize("columns", [MIXED, ("weight", "count")], ids=str)
def test_a_step_of_skib_reads_each_chosen_column_in_its_own_dtype(columns):
    step = ColumnBottleneck(output="ordinal", categorical_features=["count"])
    model = pipeline(selector(*columns), FRAME, step)
    for X in (FRAME, FRAME[list(columns)]):
        assert len(np.unique(Served(model, X).check(X)[:, -1])) == 3


def test_a_column_transformer_picks_chosen_columns_by_name():
    prepare = make_column_transformer(
        (StandardScaler(), ["size"]), (OneHotEncoder(), ["colour"])
    )
    model = pipeline(selector(*MIXED), FRAME, prepare, LogisticRegression())
    Served(model, FRAME).check(FRAME)


@pytest.mark.parametrize("columns", [["colour", "size"], ["size", "weight"]], ids=str)
def test_a_selector_may_be_a_branch(columns):
    step = clone(selector(*NUMBERS)).set_params(keep="size", max_features=1)
    branches = make_column_transformer((step, columns), (StandardScaler(), ["size"]))
    model = make_pipeline(branches, LogisticRegression()).fit(FRAME, Y)
    Served(model, FRAME).check(FRAME)


@pytest.mark.parametrize("columns", [["colour", "size", "flag"], slice(0, 3)], ids=str)
def test_a_selector_may_be_the_only_branch(columns):
    step = clone(selector(*NUMBERS)).set_params(keep="size", max_features=1)
    model = make_column_transformer((step, columns), remainder="drop").fit(FRAME, Y)
    served = Served(model, FRAME)
    assert [value.name for value in served.session.get_inputs()] == list(FRAME)
    served.check(FRAME)


def test_chosen_text_leaves_the_names_of_the_inputs_alone():
    session = Served(selector(*MIXED), FRAME).session
    assert [value.name for value in session.get_inputs()] == list(FRAME)
    outputs = [value.name for value in session.get_outputs()]
    assert outputs == ["chosen_colour", "chosen_size", "chosen_count"]


def test_a_table_of_other_columns_and_an_unfitted_selector_are_refused():
    with pytest.raises(ValueError, match="fitted on 6 columns"):
        to_onnx(selector(*NUMBERS), FRAME[["size", "count"]])
    with pytest.raises(ValueError, match="fitted on 4 columns"):
        to_onnx(selector(1, 3), MATRIX[:, :2])
    with pytest.raises(NotFittedError):
        to_onnx(BottleneckSelector(), pd.DataFrame({"x": [1.0]}))
