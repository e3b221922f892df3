"""The transformers that rest on a model, in ONNX Runtime."""

import re

import numpy as np
import pandas as pd
import pytest
from onnx_helpers import Served, frame_rows, numeric_rows
from onnxruntime.capi.onnxruntime_pybind11_state import InvalidArgument
from skl2onnx import to_onnx
from sklearn.compose import make_column_transformer
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import (
    BaggingClassifier,
    ExtraTreesRegressor,
    GradientBoostingClassifier,
    HistGradientBoostingClassifier,
    RandomForestClassifier,
)
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import KernelCenterer, OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeClassifier

from skib import (
    BlendedClassifier,
    BlendedRegressor,
    CategoryBottleneck,
    ColumnBottleneck,
    EmbeddingBottleneck,
    InformationBottleneck,
    InformationBottleneckCV,
)

OUTPUTS = ["membership", "onehot", "ordinal", "divergence"]


def bottleneck(estimator=None, **parameters):
    parameters = {"I": 0.8, "unit": "fraction", "cv": 2, **parameters}
    return InformationBottleneck(estimator=estimator, random_state=0, **parameters)


def quick_bottleneck():
    return bottleneck(BlendedClassifier(["linear", "boosting"]))


def plain_rows(n_classes, dtype):
    X, y = numeric_rows(700, n_classes)
    return np.nan_to_num(X[:, :3]).astype(dtype), y


@pytest.mark.parametrize("joint", ["empirical", "smoothed"])
@pytest.mark.parametrize("n_classes", [2, 5, None])
def test_each_output_matches_python_on_new_rows(n_classes, joint):
    X, y = frame_rows(500, n_classes)
    model = BlendedClassifier if n_classes else BlendedRegressor
    fitted = bottleneck(model(["linear"]), joint=joint).fit(X[:200], y[:200])
    assert fitted.n_clusters_ > 1
    for output in OUTPUTS:
        Served(fitted.set_params(output=output), X).check(X[200:])


@pytest.mark.parametrize(
    "parameters",
    [
        {"n_clusters": 3, "I": None},
        {"I": 0},
        {"I": None, "joint": "smoothed", "n_clusters": 8},
        {"I": 0.5, "unit": "bit", "output": "divergence"},
    ],
    ids=str,
)
def test_the_ends_of_the_curve_match_python(parameters):
    X, y = numeric_rows(700, 6)
    X = X.astype(np.float32)
    fitted = bottleneck(BlendedClassifier(["linear"]), **parameters)
    Served(fitted.fit(X[:400], y[:400]), X).check(X[400:])


@pytest.mark.parametrize("n_classes", [5, None])
def test_threads_do_not_change_a_steep_output(n_classes):
    X, y = frame_rows(1000, n_classes)
    kind = BlendedClassifier if n_classes else BlendedRegressor
    fitted = bottleneck(kind(["forest", "boosting"]), I=None, joint="smoothed")
    output = Served(fitted.fit(X[:250], y[:250]), X, n_threads=2).run(X)[0]
    np.testing.assert_allclose(output, fitted.transform(X), atol=1e-7)


def test_the_cross_validated_form_matches_python():
    X, y = numeric_rows(500)
    model = BlendedClassifier(["linear"])
    fitted = InformationBottleneckCV(estimator=model, cv=2, random_state=0)
    fitted.fit(X[:300], y[:300])
    for output in OUTPUTS:
        Served(fitted.set_params(output=output), X).check(X[300:])


def test_the_code_of_a_rare_class_matches_python():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(4000, 2))
    y = rng.logistic(size=4000) < X.sum(axis=1) - 4.5
    fitted = bottleneck(LogisticRegression(), I=0.2, output="onehot", joint="smoothed")
    assert fitted.fit(X[:3000], y[:3000])._codebook.code_weights is not None
    assert len(np.unique(Served(fitted, X).check(X[3000:]), axis=0)) > 1


def test_a_precomputed_kernel_drops_the_samples_without_weight():
    X, y = plain_rows(None, np.float64)
    kernel, weights = X @ X[:100].T / 10, np.arange(100) % 5 > 0
    fitted = bottleneck(make_pipeline(KernelCenterer(), Ridge()))
    fitted.fit(kernel[:100], y[:100], weights)
    assert len(fitted._predictor.sample_columns) == 80
    Served(fitted, kernel).check(kernel[100:])


def test_noisy_rows_that_are_not_looked_up_match_python():
    X, y = frame_rows(600)
    X = X[["colour", "count"]]
    Served(bottleneck().fit(X, y), X).check(X)


def test_rows_that_recur_are_warned_of_and_treated_as_new():
    X = frame_rows(600)[0][["colour", "count"]]
    y = X["count"] % 2
    fitted = bottleneck().fit(X, y)
    with pytest.warns(UserWarning, match="recur.*every row as new"):
        served = Served(fitted, X)
    served.check(X.assign(count=X["count"] + 9))
    Served(bottleneck(joint="smoothed").fit(X, y), X).check(X)
    Served(bottleneck(lookup=False).fit(X, y), X).check(X)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("estimator", "n_classes"),
    [
        (LogisticRegression(), 2),
        (make_pipeline(StandardScaler(), LogisticRegression()), 3),
        (make_pipeline(StandardScaler(), RandomForestClassifier(3)), 3),
        (DecisionTreeClassifier(max_depth=4), 3),
        (GradientBoostingClassifier(n_estimators=3), 2),
        (GaussianNB(), 3),
        (KNeighborsClassifier(), 3),
        (Ridge(), None),
        (ExtraTreesRegressor(3), None),
    ],
    ids=str,
)
def test_an_estimator_of_the_users_matches_python(estimator, n_classes, dtype):
    X, y = plain_rows(n_classes, dtype)
    fitted = bottleneck(estimator).fit(X[:300], y[:300])
    Served(fitted, X).check(X[300:])
    if dtype == np.float32:
        Served(fitted.set_params(output="divergence"), X).check(X[300:])


def test_a_forest_that_is_sure_gives_no_vote_to_the_other_class():
    X, y = plain_rows(2, np.float32)
    X[:, 0] += 1.5 * y
    step = EmbeddingBottleneck(estimator=RandomForestClassifier(), cv=2, random_state=0)
    Served(step.fit(X[:300], y[:300]), X).check(X[300:])


@pytest.mark.parametrize(
    ("estimator", "fault"),
    [
        (HistGradientBoostingClassifier(max_iter=3), "rounds its splits"),
        (LinearDiscriminantAnalysis(), "LinearDiscriminantAnalysis.* differs"),
        (KNeighborsClassifier(weights="distance"), "KNeighborsClassifier.* differs"),
    ],
    ids=str,
)
def test_a_fault_of_skl2onnx_is_warned_of(estimator, fault):
    X, y = plain_rows(2, np.float32)
    fitted = bottleneck(estimator).fit(X, y)
    with pytest.warns(UserWarning) as caught:
        to_onnx(fitted, X[:1])
    assert any(re.search(fault, str(item.message)) for item in caught)


@pytest.mark.parametrize(
    ("estimator", "n_classes"),
    [
        (RandomForestClassifier(8), 2),
        (GridSearchCV(DecisionTreeClassifier(), {"max_depth": [5]}, cv=2), 3),
        (make_pipeline(StandardScaler(), ExtraTreesRegressor(8)), None),
    ],
    ids=str,
)
def test_nan_goes_down_the_users_trees_as_in_python(estimator, n_classes):
    X, y = numeric_rows(500, n_classes)
    # One column has gaps in training, and another only when it is served.
    X[300::5, 0] = np.nan
    Served(bottleneck(estimator).fit(X[:300], y[:300]), X).check(X[300:])


@pytest.mark.parametrize(
    "estimator", [LogisticRegression(), BaggingClassifier(n_estimators=3)], ids=str
)
def test_nan_that_the_graph_of_an_estimator_cannot_take_stops_the_run(estimator):
    X, y = plain_rows(3, np.float64)
    served = Served(bottleneck(estimator).fit(X[:300], y[:300]), X)
    served.check(X[300:])
    with pytest.raises(InvalidArgument, match="X_contains_NaN"):
        served.run(np.array([[0, np.nan, 0]]))


def test_an_estimator_may_pick_columns_by_name():
    X, y = frame_rows(500)
    X = X.fillna({"colour": "grey", "size": 0})
    prepare = make_column_transformer(
        (StandardScaler(), ["size", "weight"]),
        (OneHotEncoder(handle_unknown="ignore"), ["colour", "shop"]),
    )
    fitted = bottleneck(make_pipeline(prepare, LogisticRegression())).fit(
        X[:300], y[:300]
    )
    Served(fitted, X).check(X[300:])


def test_an_estimator_may_hold_a_step_of_skib():
    X, y = frame_rows(500)
    fitted = bottleneck(make_pipeline(ColumnBottleneck(), LogisticRegression()))
    Served(fitted.fit(X[:300], y[:300]), X).check(X[300:])


def test_a_frozen_classifier_may_lack_a_class_and_get_a_frame():
    X, y = plain_rows(3, np.float64)
    X, y = pd.DataFrame(X, columns=list("abc")), np.array(["x", "y", "z"])[y]
    frozen = FrozenEstimator(LogisticRegression().fit(X[y != "y"], y[y != "y"]))
    Served(bottleneck(frozen).fit(X[:300], y[:300]), X).check(X[300:])


def test_an_estimator_with_no_converter_is_named():
    class Homemade(LogisticRegression):
        pass

    X, y = plain_rows(2, np.float32)
    with pytest.raises(ValueError, match="cannot convert `estimator`, at Homemade"):
        to_onnx(bottleneck(Homemade()).fit(X, y), X[:1])


def test_an_unfitted_step_is_refused():
    for unfitted in (bottleneck(), BlendedClassifier()):
        with pytest.raises(NotFittedError):
            to_onnx(
                unfitted,
                np.zeros((1, 2)),
                options={BlendedClassifier: {"zipmap": False}},
            )


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_pipeline_of_matrices_matches_python(dtype):
    X, y = plain_rows(3, dtype)
    both = make_union(quick_bottleneck(), StandardScaler())
    pipeline = make_pipeline(StandardScaler(), both, LogisticRegression())
    Served(pipeline.fit(X[:300], y[:300]), X).check(X[300:])


def test_a_pipeline_on_a_frame_gives_labels_and_shares():
    X, y = frame_rows(500)
    pipeline = make_pipeline(quick_bottleneck(), LogisticRegression()).fit(
        X[:300], y[:300]
    )
    labels, shares = Served(pipeline, X, options={}).run(X[300:])
    assert labels.tolist() == pipeline.predict(X[300:]).tolist()
    expected = pipeline.predict_proba(X[300:])
    np.testing.assert_allclose(pd.DataFrame(shares), expected, atol=1e-4)


def test_a_column_transformer_does_not_round_numbers_beside_strings():
    X, y = frame_rows(600)
    # As strings of 8 digits, or as float32, each column's values would all be equal.
    X = X.assign(size=X["size"] + 1e10, count=X["count"] + 10**12)
    branches = make_column_transformer(
        (CategoryBottleneck(), ["shop"]),
        (quick_bottleneck().set_params(joint="smoothed"), ["colour", "size", "flag"]),
        (quick_bottleneck(), ["weight", "count"]),
        (CategoryBottleneck(), ["count", "colour"]),
    )
    pipeline = make_pipeline(branches, LogisticRegression()).fit(X[:400], y[:400])
    Served(pipeline, X).check(X[400:])
    shares = Served(pipeline, X, options={}).run(X[400:])[1]
    expected = pipeline.predict_proba(X[400:])
    np.testing.assert_allclose(pd.DataFrame(shares), expected, atol=1e-4)


def test_a_branch_may_stand_beside_one_of_doubles():
    X, y = frame_rows(300)
    X = X[["shop", "size"]].fillna(0)
    branches = make_column_transformer(
        (CategoryBottleneck(), ["shop"]), remainder=StandardScaler()
    )
    Served(make_pipeline(branches, LogisticRegression()).fit(X, y), X).check(X)


@pytest.mark.parametrize(
    "branches",
    [
        make_union(ColumnBottleneck(), ColumnBottleneck(output="ordinal")),
        make_column_transformer(
            (ColumnBottleneck(), [0, 1, 2]), (ColumnBottleneck(), [0])
        ),
    ],
    ids=["union", "columns"],
)
def test_a_branch_may_take_all_the_columns_of_doubles(branches):
    X, y = plain_rows(3, np.float64)
    Served(make_pipeline(branches, LogisticRegression()).fit(X, y), X).check(X)


@pytest.mark.parametrize(
    ("last", "n_classes"),
    [(GradientBoostingClassifier(n_estimators=5), 3), (ExtraTreesRegressor(3), None)],
    ids=str,
)
def test_a_later_step_need_not_take_doubles(last, n_classes):
    X, y = numeric_rows(400, n_classes)
    model = BlendedClassifier if n_classes else BlendedRegressor
    pipeline = make_pipeline(bottleneck(model(["linear"]), output="onehot"), last).fit(
        X[:300], y[:300]
    )
    Served(pipeline, X).check(X[300:])


def test_an_estimator_that_must_round_doubles_is_warned_of():
    X, y = numeric_rows(500)
    X = X[:, :3]
    fitted = bottleneck(make_pipeline(SimpleImputer(), LogisticRegression())).fit(
        X[:300], y[:300]
    )
    Served(fitted, X.astype(np.float32)).check(X[300:].astype(np.float32))
    with pytest.warns(UserWarning, match="(?s)SimpleImputer.*only in float32"):
        Served(fitted, X).check(X[300:])


def test_numbers_that_an_earlier_step_turns_into_strings_are_refused():
    X, y = frame_rows(200)
    keep = make_column_transformer(("passthrough", ["shop", "size"]))
    pipeline = make_pipeline(keep, quick_bottleneck()).fit(X, y)
    with pytest.raises(ValueError, match=r"'x1'.*rounded strings"):
        to_onnx(pipeline, X[:1])
