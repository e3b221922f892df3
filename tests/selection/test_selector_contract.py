"""The selector's input, output, errors and storage."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import skops.io
from helpers import mixed_frame, noisy_samples
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import sparse
from selection_helpers import additive
from sklearn import config_context
from sklearn.base import clone
from sklearn.callback import ProgressBar
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils.estimator_checks import parametrize_with_checks

from skib import BlendedClassifier, BottleneckSelector, CurveDisplay

X, y = noisy_samples(200)
FRAME, COLOURS = mixed_frame()


def quick(**parameters):
    return BottleneckSelector(
        **{"estimator": BlendedClassifier(["linear"])} | parameters
    )


@pytest.fixture(scope="module")
def fitted():
    return quick(keep=["day", "count"]).fit(FRAME, COLOURS)


# The checks' labels are often random.
@pytest.mark.filterwarnings("ignore:Nothing was found", "ignore:The data cannot tell")
@parametrize_with_checks([quick(cv=2)])
def test_passes_the_estimator_checks(estimator, check):
    check(estimator)


def test_a_frame_comes_back_untouched(fitted):
    expected = FRAME[["colour", "count", "day"]]
    assert_frame_equal(fitted.transform(FRAME), expected)
    assert_frame_equal(fitted.transform(FRAME[["day", "colour", "count"]]), expected)
    assert_frame_equal(fitted.transform(FRAME[:0]), expected[:0])
    with pytest.raises(ValueError, match="colour"):
        fitted.transform(FRAME[["day", "count"]])


@pytest.mark.parametrize("form", [pl.DataFrame, pa.table])
def test_other_frames_keep_their_form(form):
    table = form({"noise": X[:, 1], "signal": X[:, 0].astype(np.float32)})
    assert quick().fit_transform(table, y).equals(table.select(["signal"]))


def test_a_wide_sparse_matrix_stays_sparse():
    rng = np.random.default_rng(0)
    words = sparse.random_array((400, 1500), density=0.01, rng=rng).tolil()
    labels = rng.random(400) < 0.5
    words[:, [1234]] = labels[:, None]
    result = quick().fit_transform(words.tocsr(), labels)
    assert_array_equal(result.toarray()[:, 0], labels)
    assert result.shape == (400, 1)


def test_the_inverse_puts_columns_back():
    selector = quick().fit(X, y)
    assert_array_equal(selector.inverse_transform(X[:, :1]), X * [1, 0, 0])
    with pytest.raises(ValueError, match="1 were chosen"):
        selector.inverse_transform(X)


def test_a_pipeline_that_names_columns_can_judge():
    prepare = make_column_transformer(
        (OneHotEncoder(), ["side", "noise"]), ("passthrough", ["x"])
    )
    frame = pd.DataFrame(
        {
            "x": X[:, 1],
            "side": np.where(X[:, 0] > 0, "up", "down"),
            "noise": X[:, 2] > 0,
        }
    )
    selector = quick(estimator=make_pipeline(prepare, LogisticRegression()))
    assert list(selector.fit_transform(frame, y)) == ["side"]
    assert prepare.transformers[0][2] == ["side", "noise"]


def test_the_summary_has_a_row_for_each_column_in_order(fitted):
    summary = fitted.summary()
    assert summary["feature"][:3].tolist() == ["count", "day", "colour"]
    assert summary["rank"].tolist() == list(range(1, 9))
    assert summary["selected"].tolist() == [True] * 3 + [False] * 5
    assert summary["relevance"][2] == fitted.relevance_
    assert summary["share"].max() == 1
    assert_frame_equal(fitted.summary("colour"), summary[2:3].reset_index(drop=True))


def test_the_summary_gives_each_column_a_reason_and_no_gaps():
    frame, labels = additive(1500, slopes=(3, 3, 1.5, 0, 1.5))
    frame = frame.assign(
        copy=frame["a"],
        near=frame["b"] + 0.2 * frame["d"].to_numpy()[::-1],
        one=1,
        key=[f"key of {row}" for row in range(1500)],
        row=np.arange(1500),
    )
    summary = quick(I=0.5).fit(frame, labels).summary().set_index("feature")
    assert summary["reason"].to_dict() == {
        "a": "chosen",
        "b": "chosen",
        "c": "not needed for I",
        "d": "adds nothing",
        "e": "not needed for I",
        "copy": "a twin of a",
        "near": "a near twin of b",
        "one": "constant",
        "key": "looks like an ID",
        "row": "looks like an ID or a row number",
    }
    assert summary["folds"].tolist() == [1, 1] + [0] * 8
    assert summary.notna().all(axis=None)


def test_the_error_is_that_of_a_gaussian_channel():
    # Half the log of 1 / (1 - r^2) has the standard error r / sqrt(n).
    frame, _ = additive(4000, slopes=(0, 0))
    selector = BottleneckSelector(unit="bit", I=0.3, estimator=LinearRegression())
    selector.fit(frame[["a"]], frame["a"] + frame["b"])
    expected = np.sqrt(0.5 / 4000) / np.log(2)
    assert selector.curve_error_ == pytest.approx([expected], rel=0.1)
    assert selector.summary()["error"].item() == selector.curve_error_.item()


def test_a_selector_of_format_4_still_has_a_summary(fitted):
    state = fitted.__getstate__() | {"_skib_format": 4}
    for name in (
        "memory",
        "curve_error_",
        "n_features_range_",
        "_reasons",
        "_fold_shares",
    ):
        del state[name]
    stored = BottleneckSelector.__new__(BottleneckSelector)
    stored.__setstate__(state)
    summary = stored.summary()
    assert summary["reason"].tolist() == ["chosen"] * 3 + ["not chosen"] * 5
    assert_array_equal(summary["relevance"].notna(), summary["measured"])
    assert clone(stored).memory is None


@pytest.mark.parametrize("library", ["pandas", "polars"])
@pytest.mark.parametrize("form", [pd.DataFrame, pl.DataFrame, pa.table])
def test_output_in_another_library_keeps_the_numbers_as_numbers(form, library):
    table = form({"x": X[:, 0], "side": np.where(X[:, 1] > 0, "up", "down").tolist()})
    selector = quick(keep=["x", "side"], cv=2)
    results = [clone(selector).set_output(transform=library).fit_transform(table, y)]
    with config_context(transform_output=library):
        results.append(selector.fit_transform(table, y))
    for result in results:
        assert type(result).__module__.startswith(library)
        assert_array_equal(result["x"].to_numpy(), X[:, 0], strict=True)


@pytest.mark.parametrize("random_state", [0, None])
def test_with_memory_other_thresholds_share_the_fits(
    random_state, tmp_path, monkeypatch
):
    frame, labels = additive(slopes=(3, 2, 1.5, 0, 0))
    fits, fit = [], GaussianNB.fit
    monkeypatch.setattr(GaussianNB, "fit", lambda *given: fits.append(1) or fit(*given))

    def search(memory):
        fits.clear()
        selector = quick(
            estimator=GaussianNB(), memory=memory, random_state=random_state
        )
        found = [
            clone(selector).set_params(I=I).fit(frame, labels).summary()
            for I in (0.2, 0.3, 0.5, 0.6, 0.9)
        ]
        return pd.concat(found), len(fits)

    (cold, n_cold), (warm, n_warm) = search(tmp_path), search(tmp_path)
    plain, n_plain = search(None)
    assert n_cold <= n_plain / 2
    assert n_warm == 0
    assert_frame_equal(cold, warm)
    if random_state is not None:
        assert_frame_equal(cold, plain)


def test_too_many_classes_are_refused_at_once():
    labels = np.arange(10_000) % 1900
    rows = np.random.default_rng(0).normal(size=(10_000, 2))
    with pytest.raises(ValueError, match=r"1,900 classes.*Merge rare classes"):
        BottleneckSelector(target_type="classes").fit(rows, labels)


def test_the_curve_is_drawn_with_the_first_names(fitted):
    display = CurveDisplay.from_estimator(fitted)
    assert_array_equal(display.line_.get_xdata(), fitted.curve_["n_features"])
    assert_array_equal(display.line_.get_ydata(), fitted.curve_["relevance"])
    names = [text.get_text() for text in display.ax_.texts]
    assert names[:3] == ["count", "day", "colour"]


def test_it_stores_with_pickle_and_skops(fitted):
    stored = skops.io.dumps(fitted)
    trusted = skops.io.get_untrusted_types(data=stored)
    for copy in pickle.loads(pickle.dumps(fitted)), skops.io.loads(stored, trusted):
        assert_frame_equal(copy.transform(FRAME), fitted.transform(FRAME))
        assert_frame_equal(copy.summary(), fitted.summary())


def test_a_progress_bar_runs_to_the_end(capsys):
    quick().set_callbacks(ProgressBar()).fit(X, y)
    assert "100%" in capsys.readouterr().out


def test_a_failed_fit_leaves_the_selector_as_it_was(fitted):
    selector = clone(fitted)
    for method in selector.summary, selector.get_support, lambda: selector.transform(X):
        with pytest.raises(ValueError, match="keep"):
            selector.fit(X, y)
        with pytest.raises(NotFittedError):
            method()


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"I": 1.5}, "I"),
        ({"max_features": 0}, "max_features"),
        ({"keep": ["nobody"]}, "nobody"),
        ({"keep": [0, 1], "max_features": 1}, "keep asks for 2"),
        ({"feature_groups": [0, 1]}, "a list of columns for each group"),
        ({"feature_groups": [[0, 1], [1, 2]]}, "in two of feature_groups"),
        ({"feature_groups": [[0, 1, 2]], "max_features": 2}, "at least 3"),
        ({"estimator": FrozenEstimator(GaussianNB().fit(X, y))}, "cannot be frozen"),
    ],
)
def test_bad_parameters_get_a_clear_error(parameters, message):
    with pytest.raises(ValueError, match=message):
        quick(**parameters).fit(X, y)
