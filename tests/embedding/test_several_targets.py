"""EmbeddingBottleneck with a y of several columns."""

from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import expit
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, StratifiedKFold
from sklearn.neighbors import KNeighborsClassifier

import skib
from skib import EmbeddingBottleneck

LDA = LinearDiscriminantAnalysis()


def quick(*args, **kwargs):
    return EmbeddingBottleneck(*args, **{"estimator": LDA, "random_state": 0, **kwargs})


def related_labels(n_rows=600):
    """Return X, and six labels whose log odds lie in the plane of its first two."""
    rng = np.random.default_rng(0)
    X, angles = rng.normal(size=(n_rows, 5)), np.arange(6) * np.pi / 6
    odds = 3 * X[:, :2] @ [np.cos(angles), np.sin(angles)]
    return X, (rng.random(odds.shape) < expit(odds)).astype(int)


def explained(features, values):
    return LinearRegression().fit(features, values).score(features, values)


X, Y = related_labels()


@cache
def reference():
    model = quick()
    return model, model.fit_transform(X, Y)


def test_related_labels_share_their_columns():
    model, features = reference()
    assert model.n_components_ == 2
    assert explained(features, X[:, :2]) > 0.98
    assert len(model.estimator_) == len(model.classes_) == 6
    each = [quick().fit(X, labels).max_relevance_ for labels in Y.T]
    assert_allclose(model.max_relevance_, sum(each))


def test_independent_labels_cannot_be_compressed():
    assert quick().fit(X, X[:, :4] > 0).n_components_ == 4


@pytest.mark.parametrize(
    "form",
    [
        pd.DataFrame,
        pl.DataFrame,
        lambda y: pa.table(list(y.T), names=list("abcdef")),
        lambda y: pd.DataFrame(y, columns=list("aabbcc")).astype("boolean"),
        lambda y: np.where(y, "yes", "no"),
        np.ndarray.tolist,
        sparse.csr_matrix,
        sparse.coo_array,
    ],
)
def test_every_form_of_y_gives_the_same_features_and_score(form):
    model = quick()
    assert_array_equal(model.fit_transform(X, form(Y)), reference()[1])
    assert model.score(X, form(Y)) == reference()[0].score(X, Y)


def test_one_column_is_one_target():
    model = quick()
    features = model.fit_transform(X, Y[:, :1])
    assert_array_equal(features, quick().fit_transform(X, Y[:, 0]))
    assert model.classes_.tolist() == [0, 1]


def test_numbers_of_any_scale_count_alike():
    rng = np.random.default_rng(1)
    numbers = X[:, [0, 0, 1, 1]] + rng.normal(size=(len(X), 4)) / 2
    model = quick(estimator=LinearRegression())
    features = model.fit_transform(X, numbers * [1e-9, 1, -1e9, 5])
    assert model.n_components_ == 2
    assert explained(features, X[:, :2]) > 0.99
    assert_allclose(model.relevance_, 4 * np.log(5) / 2, rtol=0.05)


def test_an_exact_number_does_not_drown_a_class_or_a_noisy_number():
    noise = np.random.default_rng(1).normal(size=len(X))
    y = pd.DataFrame(
        {
            "exact": X[:, 2],
            "twice": 2 * X[:, 2],
            "noisy": X[:, 1] + noise,
            "side": np.array(["low", "middle", "high"])[np.digitize(X[:, 0], [-1, 1])],
        }
    )
    model = EmbeddingBottleneck(None, n_components=3, random_state=0)
    features = model.fit_transform(X, y)
    assert model.target_type_ == ["continuous"] * 3 + ["classes"]
    assert model.relevance_ > 0.99 * model.max_relevance_
    assert min(explained(features, X[:, column]) for column in (1, 2)) > 0.95
    assert model.score(X, y[y.columns[::-1]]) == model.score(X, y)


@pytest.mark.parametrize(
    "form",
    [
        np.asarray,
        sparse.csr_array,
        np.ma.masked_invalid,
        lambda y: pd.DataFrame(y).astype("Int64"),
        lambda y: pl.DataFrame(y).fill_nan(None).cast(pl.Int8),
        lambda y: np.where(np.isnan(y), None, y.astype(str)),
    ],
)
def test_a_missing_entry_is_left_out_for_its_target(form):
    is_missing = np.random.default_rng(1).random(Y.shape) < 0.4
    is_missing[:5] = True
    y = form(np.where(is_missing, np.nan, Y))
    model = quick()
    features = model.fit_transform(X, y)
    assert explained(features, X[:, :2]) > 0.97
    assert_allclose(features.mean(axis=0), 0, atol=1e-9)
    known = ~is_missing[:, 0]
    alone = LinearDiscriminantAnalysis().fit(X[known], Y[known, 0])
    assert_allclose(model.estimator_[0].coef_, alone.coef_)
    assert_allclose(model.score(X, y), reference()[0].score(X, Y), rtol=0.1)


def test_the_score_adds_up_over_the_targets_that_are_known():
    model, first = reference()[0], np.arange(6) < 2
    parts = [model.score(X, np.where(known, Y, np.nan)) for known in (first, ~first)]
    assert_allclose(sum(parts), model.score(X, Y))


def test_no_target_leaks_into_its_own_row():
    y = np.random.default_rng(1).integers(2, size=(len(X), 4)).astype(float)
    y[::3, 0] = np.nan
    features = quick(None, estimator=KNeighborsClassifier(1)).fit_transform(X, y)
    assert explained(features, y[:, 1:]) < 0.03


def test_a_constant_target_changes_nothing():
    model, y = quick(), np.insert(Y, 2, 0, axis=1)
    assert_array_equal(model.fit_transform(X, y), reference()[1])
    assert model.score(X, y) == reference()[0].score(X, Y)


@pytest.mark.parametrize("kinds", [{"count": "continuous"}, ["auto", "continuous"]])
def test_each_target_can_have_its_own_type(kinds):
    y = pd.DataFrame({"label": Y[:100, 0], "count": Y[:100].sum(axis=1)})
    model = EmbeddingBottleneck(target_type=kinds).fit(X[:100], y)
    assert model.target_type_ == ["classes", "continuous"]


def test_one_set_of_splits_serves_all_targets():
    once = quick(cv=KFold(3).split(X)).fit_transform(X, Y)
    assert_array_equal(once, quick(cv=KFold(3)).fit_transform(X, Y))
    assert quick(cv=StratifiedKFold(3)).fit(X, Y).n_components_ == 2


@pytest.mark.parametrize(
    ("y", "parameters", "message"),
    [
        (pd.DataFrame({"a": Y[:, 0], "b": np.nan}), {}, "column 'b' of y.*only NaN"),
        (np.column_stack([Y[:, 0], X[:, 0]]), {}, "column 1 of y.*must be a regressor"),
        (Y.T, {}, "X has 600 and y has 6"),
        (Y[:, :0], {}, "y has no columns"),
        (Y[:, :, None], {}, "a column per target"),
        ([[1], [1, 2]] * 300, {}, "MultiLabelBinarizer"),
        (Y, {"target_type": ["auto"]}, "1 entries, but y has 6"),
        (Y, {"target_type": {"a": "auto"}}, r"target_type names \['a'\]"),
        (Y, {"estimator": FrozenEstimator(LDA)}, "predicts one target"),
    ],
)
def test_a_y_that_cannot_be_used_says_why(y, parameters, message):
    with pytest.raises(ValueError, match=message):
        quick(**parameters).fit(X, y)


def test_the_score_needs_the_targets_of_the_fit():
    y = pd.DataFrame(Y[:, :2], columns=["a", "b"])
    model = quick().fit(X, y)
    with pytest.raises(ValueError, match="y has 6 columns, but"):
        model.score(X, Y)
    with pytest.raises(ValueError, match=r"fitted on \['a', 'b'\]"):
        model.score(X, y.rename(columns={"b": "c"}))
    with pytest.raises(ValueError, match="nothing to score"):
        model.score(X, y * np.nan)


def test_the_main_estimator_names_this_one():
    with pytest.raises(ValueError, match="EmbeddingBottleneck"):
        skib.InformationBottleneck().fit(X, Y)
