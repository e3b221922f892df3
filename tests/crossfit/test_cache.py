"""`memory` spares the model's fits, and changes no result."""

import errno
import functools
import shutil
import subprocess
import sys
import threading
from unittest.mock import patch

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from helpers import classifier, mixed_frame, noisy_samples
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skib import EmbeddingBottleneck, InformationBottleneck, InformationBottleneckCV

X, y = noisy_samples(150)


def fits_of(step, *data, **metadata):
    """Fit a step, and count the logistic regressions that it fits."""
    original = LogisticRegression.fit
    with patch.object(
        LogisticRegression, "fit", autospec=True, side_effect=original
    ) as fit:
        step.fit(*data, **metadata)
    return fit.call_count


def cached(memory, model=None):
    model = LogisticRegression() if model is None else model
    return InformationBottleneck(0.1, estimator=model, memory=memory, random_state=0)


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_a_grid_search_gives_the_same_scores(tmp_path, n_jobs):
    def scores(**options):
        model = classifier(InformationBottleneck(random_state=0, **options))
        grid = {"informationbottleneck__I": [0.1, 0.9]}
        search = GridSearchCV(model, grid, cv=2, scoring="neg_log_loss", n_jobs=n_jobs)
        return search.fit(*mixed_frame(80)).cv_results_["mean_test_score"]

    np.testing.assert_allclose(scores(memory=tmp_path), scores(), rtol=1e-9)
    assert len(list(tmp_path.rglob("output.pkl"))) == 3


@pytest.mark.parametrize("random_state", [0, None])
def test_what_comes_after_the_model_reuses_it(tmp_path, random_state):
    shared = dict(
        estimator=LogisticRegression(), memory=str(tmp_path), random_state=random_state
    )
    assert fits_of(InformationBottleneck(0.1, **shared), X, y) == 6
    assert fits_of(InformationBottleneck(0.2, output="onehot", **shared), X, y) == 0
    assert fits_of(EmbeddingBottleneck(None, **shared), X, y) == 0


def test_the_cross_validated_form_reuses_every_fold(tmp_path):
    search = InformationBottleneckCV(cv=2, memory=tmp_path)
    search.set_params(estimator=LogisticRegression())
    # The score fits a regression of its own, for each threshold on each fold.
    assert fits_of(search.set_params(thresholds=2), X, y) == 18 + 2 * 2
    assert fits_of(search.set_params(thresholds=3), X, y) == 3 * 2


@pytest.mark.parametrize(
    ("options", "data"),
    [
        ({"estimator__fit_intercept": False}, {}),
        ({"cv": 4}, {}),
        ({"random_state": 1}, {}),
        ({"joint": "smoothed"}, {}),
        ({"target_type": "classes"}, {"y": 1 - y}),
        ({}, {"X": X + 1}),
        ({}, {"sample_weight": np.linspace(1, 2, 150)}),
        ({}, {"groups": np.arange(150) // 3}),
    ],
)
def test_whatever_the_model_depends_on_fits_it_again(tmp_path, options, data):
    step = cached(tmp_path).fit(X, y)
    assert fits_of(step.set_params(**options), **{"X": X, "y": y, **data}) > 0


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_text_is_known_by_its_value_and_not_by_its_object(tmp_path, frame):
    def stored_after(words):
        step = InformationBottleneck(0.1, memory=tmp_path, random_state=0)
        step.fit(frame({"word": words}), [0, 1] * 10)
        return len(list(tmp_path.rglob("output.pkl")))

    assert stored_after(["word 0", "word 1"] * 10) == 1
    assert stored_after([f"word {row % 2}" for row in range(20)]) == 1
    assert stored_after(["word 0", "word 2"] * 10) == 2


def test_a_copy_of_a_frame_finds_the_stored_fit(tmp_path):
    frame = pd.DataFrame({"a": X[:, 0]}).assign(b=X[:, 1])
    step = cached(tmp_path)
    assert [fits_of(step, table, y) for table in (frame, frame.copy())] == [6, 0]


@pytest.mark.parametrize("kind", [InformationBottleneck, EmbeddingBottleneck])
def test_a_function_of_a_script_is_cached_and_an_edit_to_it_is_seen(tmp_path, kind):
    def step(body, memory):
        # A worker of n_jobs=2 gets a function so: its __main__ lacks the name.
        names = {"__name__": "__main__"}
        exec(f"def prepare(X): return {body}", names)
        prepare = FunctionTransformer(names["prepare"])
        model = make_pipeline(prepare, LogisticRegression())
        return kind(0.1, estimator=model, memory=memory)

    for body in "X[:, 1:]", "X[:, :1]":
        expected = step(body, None).fit(X, y).transform(X)
        for is_stored in False, True:
            fitted = step(body, tmp_path)
            assert (fits_of(fitted, X, y) == 0) == is_stored
            np.testing.assert_allclose(fitted.transform(X), expected)


def test_a_decorated_function_is_not_taken_for_the_one_that_it_wraps(tmp_path):
    def features(power, memory):
        prepare = functools.wraps(np.asarray)(lambda X: X**power)
        model = make_pipeline(FunctionTransformer(prepare), LogisticRegression())
        return cached(memory, model).fit(X, y).transform(X)

    features(1, tmp_path)
    np.testing.assert_allclose(features(2, tmp_path), features(2, None))


def test_a_setting_of_scikit_learn_that_a_model_can_see_fits_it_again(tmp_path):
    step = cached(tmp_path).fit(X, y)
    with sklearn.config_context(transform_output="pandas"):
        assert fits_of(step, X, y) > 0


def test_another_process_finds_the_stored_fit(tmp_path):
    script = (
        "import sys, skib, pandas\n"
        "words = pandas.DataFrame({'word': list('abcde') * 8, 'size': range(40)})\n"
        "skib.InformationBottleneck(0.01, memory=sys.argv[1]).fit(words, [0, 1] * 20)"
    )
    command = [sys.executable, "-c", script, tmp_path]
    subprocess.run(command, check=True)
    # Only a new process reads joblib's copy of the function that it caches.
    for damage in None, b"\xff\xfe":
        if damage:
            next(tmp_path.rglob("func_code.py")).write_bytes(damage)
        subprocess.run(command, check=True)
        assert len(list(tmp_path.rglob("output.pkl"))) == 1
    assert next(tmp_path.rglob("func_code.py")).read_bytes() != damage


def flip(whole, place):
    return whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]


@pytest.mark.parametrize("compress", [False, True])
def test_a_damaged_file_is_a_miss_and_is_replaced(tmp_path, compress):
    step = cached(joblib.Memory(tmp_path, compress=compress, verbose=0))
    expected = step.fit_transform(X, y), step.transform(X + 0.1)
    (file,) = tmp_path.rglob("output.pkl")
    whole = file.read_bytes()
    flipped = [flip(whole, len(whole) * eighth // 8) for eighth in range(8)]
    for damaged in b"", b"N.", whole[: len(whole) // 2], bytes(len(whole)), *flipped:
        file.write_bytes(damaged)
        assert fits_of(step, X, y) > 0
        assert fits_of(step, X, y) == 0
        np.testing.assert_allclose(step.fit_transform(X, y), expected[0])
        np.testing.assert_allclose(step.transform(X + 0.1), expected[1])


def test_the_file_of_another_fit_is_a_miss(tmp_path):
    cached(tmp_path / "ours").fit(X, y)
    cached(tmp_path / "other").fit(X, 1 - y)
    shutil.copy(*(next(tmp_path.glob(f"{n}/**/output.pkl")) for n in ("other", "ours")))
    assert fits_of(cached(tmp_path / "ours"), X, y) > 0


@pytest.mark.parametrize("kind", [InformationBottleneck, InformationBottleneckCV])
@pytest.mark.parametrize("fault", ["Not a directory", "No space left"])
def test_a_cache_that_cannot_be_written_warns_once(tmp_path, monkeypatch, kind, fault):
    def fill_disk(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    step = kind(unit="fraction", estimator=LogisticRegression(), cv=2, random_state=0)
    expected = step.fit_transform(X, y)
    if fault == "Not a directory":
        (tmp_path / "cache").touch()
    else:
        monkeypatch.setattr(joblib.numpy_pickle, "dump", fill_disk)
    with pytest.warns(UserWarning, match=f"cannot store.*{fault}") as caught:
        features = step.set_params(memory=tmp_path / "cache").fit_transform(X, y)
    assert len(caught) == 1
    np.testing.assert_allclose(features, expected)


def test_a_memory_that_keeps_nothing_fits_every_time():
    step = cached(joblib.Memory(None))
    assert [fits_of(step, X, y) for _ in range(2)] == [6, 6]


def test_a_model_with_no_sound_key_is_fitted_without_the_cache(tmp_path):
    lock = threading.Lock()

    def guarded(X):
        with lock:
            return X

    model = make_pipeline(FunctionTransformer(guarded), LogisticRegression())
    with pytest.warns(UserWarning, match="Fitting without the cache"):
        InformationBottleneck(0.1, estimator=model, memory=tmp_path).fit(X, y)
    assert not list(tmp_path.rglob("output.pkl"))


LOCK = threading.Lock()


class Row:
    def __init__(self, values):
        with LOCK:
            self.values = values


def test_samples_with_no_sound_key_are_fitted_without_the_cache(tmp_path):
    def unpack(rows):
        return np.array([row.values for row in rows])

    model = make_pipeline(FunctionTransformer(unpack), LogisticRegression())
    with pytest.warns(UserWarning, match="whether X has changed"):
        cached(tmp_path, model).fit([Row(values) for values in X], y)
    assert not list(tmp_path.rglob("output.pkl"))


def test_a_memory_of_another_type_is_refused():
    with pytest.raises(ValueError, match="memory"):
        InformationBottleneck(0.1, memory=3).fit(X, y)
