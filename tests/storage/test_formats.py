"""What each released format stored opens whole."""

import lzma
import pickle

import numpy as np
import pytest
from helpers import DATA, dense
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from pytest import approx
from scipy.optimize import linear_sum_assignment
from sklearn.base import clone
from store_estimators import N_TRAIN

import skib
from skib._storage.state import FORMAT_VERSION

# These never skip. `.ci/run` also runs them under the scikit-learn that wrote them.
pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.InconsistentVersionWarning"
)


def read(path):
    with lzma.open(path) as file:
        return pickle.load(file)


FIXTURES = {path.name[:7]: read(path) for path in sorted(DATA.glob("format*-cases-*"))}


def cases(kind, needs=None):
    return [
        pytest.param(case, id=f"{version}, {name}")
        for version, fixture in FIXTURES.items()
        for name, case in fixture[kind].items()
        if needs is None or needs in case
    ]


def assert_whole(estimator, X, output, state):
    served, output = dense(estimator.transform(X)), dense(output)
    assert served.dtype == output.dtype
    if served.dtype == object:
        # A selector hands on text as it came.
        assert repr(served.tolist()) == repr(output.tolist())
    else:
        assert_allclose(served, output, atol=1e-6)
    assert_equal({name: getattr(estimator, name) for name in state}, state)


def test_every_format_has_a_fixture():
    assert list(FIXTURES) == [f"format{n + 1}" for n in range(FORMAT_VERSION)]


@pytest.mark.parametrize("case", cases("estimators"))
def test_an_estimator_opens_and_can_be_stored_again(case):
    opened = pickle.loads(case["estimator"])
    again = pickle.dumps(opened)
    assert b"skib._" not in again
    for estimator in (opened, pickle.loads(again)):
        assert_whole(estimator, case["X"], case["output"], case["state"])
        assert_array_equal(estimator.get_feature_names_out(), case["names"])
    assert repr(clone(opened)) == repr(opened)


@pytest.mark.parametrize("case", cases("estimators"))
def test_the_curve_of_an_opened_estimator_can_be_drawn(case):
    estimator = pickle.loads(case["estimator"])
    if not isinstance(estimator, skib.ColumnBottleneck):
        assert skib.CurveDisplay.from_estimator(estimator).point_ is not None


def test_format_1_estimators_of_object_arrays_open():
    (path,) = DATA.glob("format1-arrays-*")
    for case in read(path):
        assert_whole(*case)
        assert skib.CurveDisplay.from_estimator(case[0]).point_ is not None


@pytest.mark.parametrize("case", cases("estimators", "score"))
def test_the_score_is_kept(case):
    score = pickle.loads(case["estimator"]).score(case["X"], case["y"])
    assert score == approx(case["score"], abs=1e-6)


@pytest.mark.parametrize("case", cases("estimators", "summary"))
def test_the_summary_of_bins_is_kept(case):
    summary = pickle.loads(case["estimator"]).summary()
    assert_equal(summary["label"].tolist(), case["summary"]["label"])
    assert_allclose(summary["size"], case["summary"]["size"])


@pytest.mark.parametrize("case", cases("estimators", "score"))
def test_clusters_of_any_format_have_a_summary(case):
    summary = pickle.loads(case["estimator"]).summary()
    assert_array_equal(summary["name"].unique(), case["names"])
    if "clusters" in case:
        assert_allclose(summary.select_dtypes("number"), case["clusters"], atol=1e-9)


@pytest.mark.parametrize("case", cases("estimators", "model"))
def test_the_model_and_the_solution_are_kept(case):
    estimator, X = pickle.loads(case["estimator"]), case["X"]
    assert_array_equal(estimator.solution_.encoder, case["encoder"])
    alone = pickle.loads(case["model"])
    for model in (estimator.estimator_, alone, pickle.loads(pickle.dumps(alone))):
        predict = getattr(model, "predict_proba", model.predict)
        assert_allclose(predict(X), case["probabilities"], atol=1e-6)


@pytest.mark.parametrize("case", cases("estimators", "continued"))
def test_partial_fit_goes_on(case):
    estimator, X, y = pickle.loads(case["estimator"]), case["X"], case["y"]
    estimator.partial_fit(X[N_TRAIN:], y[N_TRAIN:])
    served, stored = dense(estimator.transform(X)), dense(case["continued"])
    if getattr(estimator, "output", None) == "membership":
        # Clusters with the same P(Y|t) tie, and rounding decides their order.
        gaps = np.abs(stored[:, :, None] - served[:, None, :]).max(axis=0)
        served = served[:, linear_sum_assignment(gaps)[1]]
    # Soft clusters are solved anew, and an optimum can be flat.
    assert_allclose(served, stored, atol=1e-2)


@pytest.mark.parametrize("case", cases("results"))
def test_a_result_of_the_solver_opens(case):
    opened = pickle.loads(case[0])
    for result in (opened, pickle.loads(pickle.dumps(opened))):
        assert_equal({name: getattr(result, name) for name in case[1]}, case[1])


def test_a_later_format_is_refused():
    state = skib.InformationBottleneck().__getstate__()
    state["_skib_format"] += 1
    with pytest.raises(ValueError, match="Upgrade skib"):
        skib.InformationBottleneck().__setstate__(state)
