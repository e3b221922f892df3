"""`memory` spares the model's fits, and changes no result."""

import threading
from typing import ClassVar

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import classifier, mixed_frame, noisy_samples
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skib import EmbeddingBottleneck, InformationBottleneck, InformationBottleneckCV

X, y = noisy_samples(150)


class Counted(LogisticRegression):
    fits: ClassVar = []

    def fit(self, X, y, sample_weight=None):
        self.fits.append(len(y))
        return super().fit(X, y, sample_weight)


def fits_of(step, *data, **metadata):
    Counted.fits.clear()
    step.fit(*data, **metadata)
    return len(Counted.fits)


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
    shared = dict(estimator=Counted(), memory=str(tmp_path), random_state=random_state)
    assert fits_of(InformationBottleneck(0.1, **shared), X, y) == 6
    assert fits_of(InformationBottleneck(0.2, output="onehot", **shared), X, y) == 0
    assert fits_of(EmbeddingBottleneck(None, **shared), X, y) == 0


def test_the_cross_validated_form_reuses_every_fold(tmp_path):
    search = InformationBottleneckCV(estimator=Counted(), cv=2, memory=tmp_path)
    assert fits_of(search.set_params(thresholds=2), X, y) == 18
    assert fits_of(search.set_params(thresholds=3), X, y) == 0


@pytest.mark.parametrize(
    ("options", "data"),
    [
        ({"estimator__C": 2}, {}),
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
    step = InformationBottleneck(0.1, estimator=Counted(), memory=tmp_path)
    step.set_params(random_state=0).fit(X, y)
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
    step = InformationBottleneck(0.1, estimator=Counted(), memory=tmp_path)
    assert [fits_of(step, table, y) for table in (frame, frame.copy())] == [6, 0]


@pytest.mark.parametrize("kind", [InformationBottleneck, EmbeddingBottleneck])
def test_a_function_of_a_script_is_cached_and_an_edit_to_it_is_seen(tmp_path, kind):
    def features(body, memory):
        # A worker of n_jobs=2 gets a function so: its __main__ lacks the name.
        names = {"__name__": "__main__"}
        exec(f"def prepare(X): return {body}", names)
        model = make_pipeline(FunctionTransformer(names["prepare"]), Counted())
        return kind(0.1, estimator=model, memory=memory).fit(X, y).transform(X)

    for body in "X[:, 1:]", "X[:, :1]":
        expected = features(body, None)
        np.testing.assert_allclose(features(body, tmp_path), expected)
        Counted.fits.clear()
        np.testing.assert_allclose(features(body, tmp_path), expected)
        assert not Counted.fits


def test_a_model_with_no_sound_key_is_fitted_without_the_cache(tmp_path):
    lock = threading.Lock()

    def guarded(X):
        with lock:
            return X

    model = make_pipeline(FunctionTransformer(guarded), LogisticRegression())
    with pytest.warns(UserWarning, match="Fitting without the cache"):
        InformationBottleneck(0.1, estimator=model, memory=tmp_path).fit(X, y)
    assert not list(tmp_path.rglob("output.pkl"))


def test_a_memory_of_another_type_is_refused():
    with pytest.raises(ValueError, match="memory"):
        InformationBottleneck(0.1, memory=3).fit(X, y)
