"""The fitted bins on later rows: `summary(X=...)` and `drift`."""

import lzma
import pickle

import numpy as np
import pandas as pd
import pytest
from bin_helpers import from_counts, from_rates, loans
from helpers import DATA
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy.stats import entropy
from sklearn.exceptions import NotFittedError
from sklearn.metrics import mutual_info_score

import skib

X, TARGETS = loans(1500)
LATER, LATER_TARGETS = loans(700, seed=1)
y = TARGETS["two"]


@pytest.mark.parametrize("target", TARGETS)
def test_the_training_rows_give_the_training_figures(target):
    weights = np.random.default_rng(0).integers(3, size=len(X))
    data = {"X": X, "y": TARGETS[target], "sample_weight": weights}
    binner = skib.ColumnBottleneck(unit="bit", I=None).fit(**data)
    assert_frame_equal(binner.summary(**data), binner.summary())
    drift = binner.drift(**data).set_index("feature")
    assert_allclose(drift["psi"], 0, atol=1e-12)
    # The fitted relevance of unordered levels is shrunk.
    is_cut = drift.index != "home"
    assert_allclose(drift["relevance"][is_cut], binner.relevance_[is_cut], atol=1e-12)


def test_later_rows_are_counted_as_pandas_counts_their_codes():
    binner = skib.ColumnBottleneck(output="ordinal").fit(X, y)
    older, labels = LATER.assign(age=LATER["age"] + 5), LATER_TARGETS["two"]
    drift = binner.drift(older, labels)
    assert list(drift) == ["feature", "psi", "relevance"]
    for at, codes in enumerate(binner.transform(older).T):
        summary, fitted = binner.summary(at, X=older, y=labels), binner.summary(at)
        assert_allclose(summary["target_rate"], pd.Series(labels).groupby(codes).mean())
        assert_array_equal(summary["size"], np.bincount(codes))
        assert_array_equal(summary["woe"], fitted["woe"])
        # The index is the sum of the two KL divergences.
        now, then = summary["size"], fitted["size"]
        assert drift["psi"][at] == pytest.approx(
            entropy(now, then) + entropy(then, now)
        )
        relevance = mutual_info_score(codes, labels)
        assert drift["relevance"][at] == pytest.approx(relevance)
    assert drift["feature"][drift["psi"].argmax()] == "age"


def test_without_y_there_are_no_rates():
    binner = skib.ColumnBottleneck().fit(X, y)
    assert list(binner.drift(LATER)) == ["feature", "psi"]
    assert set(binner.summary()) - set(binner.summary(X=LATER)) == {"target_rate"}


def test_new_levels_and_empty_bins_are_shown_and_finite():
    binner = skib.ColumnBottleneck().fit(*from_rates([0.1, 0.9], ["a", "b"]))
    later, labels = from_counts([[30, 10], [10, 30], [10, 10]], ["a", "new", None])
    summary = binner.summary(X=later, y=labels)
    assert summary["label"].tolist() == ["a", "b", "unseen"]
    assert summary["bin"].tolist() == [0, 1, -1]
    assert summary["size"].tolist() == [40, 0, 60]
    assert_allclose(summary["target_rate"], [0.25, np.nan, 2 / 3])
    now, then = np.array([0.4, 1e-4, 0.6]), np.array([0.5, 0.5, 1e-4])
    psi = (now - then) @ np.log(now / then)
    assert binner.drift(later)["psi"][0] == pytest.approx(psi)


@pytest.mark.parametrize("weight", [1, 0.001])
def test_new_levels_are_drift_only_beyond_what_rare_levels_foretell(weight):
    rng = np.random.default_rng(0)
    shops = rng.zipf(1.3, 8000) % 5000
    labels = rng.random(8000) < rng.beta(2, 2, 5000)[shops]
    frame = pd.DataFrame({"shop": shops, "ticket": np.arange(8000)})
    binner = skib.ColumnBottleneck(categorical_features="all")
    binner.fit(frame[:4000], labels[:4000], np.full(4000, weight))
    assert binner.summary("shop", X=frame[4000:])["share"].iloc[-1] > 0.05
    assert binner.drift(frame[4000:])["psi"].max() < 0.05
    renumbered = frame[4000:] + 10**6 * (shops[4000:, None] % 2)
    assert binner.drift(renumbered)["psi"][0] > 0.25


@pytest.mark.parametrize("target", TARGETS)
def test_a_single_row_has_finite_figures(target):
    binner = skib.ColumnBottleneck().fit(X, TARGETS[target])
    drift = binner.drift(LATER[:1], LATER_TARGETS[target][:1])
    assert np.isfinite(drift["psi"]).all()
    assert_allclose(drift["relevance"], 0, atol=1e-12)


def test_a_batch_that_lacks_a_class_keeps_the_fitted_ones():
    binner = skib.ColumnBottleneck().fit(X, TARGETS["three"])
    summary = binner.summary("age", X=LATER, y=np.full(len(LATER), "c"))
    assert (summary[["P(a)", "P(b)", "P(c)"]] == [0, 0, 1]).all(axis=None)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("version", [3, 4])
def test_a_stored_model_measures_drift(version):
    (path,) = DATA.glob(f"format{version}-cases-*")
    with lzma.open(path) as file:
        cases = pickle.load(file)["estimators"].values()
    opened = [(pickle.loads(case["estimator"]), case["X"]) for case in cases]
    binners = [pair for pair in opened if isinstance(pair[0], skib.ColumnBottleneck)]
    assert binners
    for binner, rows in binners:
        whole, few = (binner.drift(part)["psi"] for part in (rows, rows[:2]))
        assert whole.median() < 0.1 < few.max() < np.inf
        sizes = binner.summary(X=rows).groupby("feature")["size"].sum()
        assert (sizes == len(rows)).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda binner: binner.summary(X), r"one input column.*summary\(X=rows\)"),
        (lambda binner: binner.summary(y=y), "Pass X too"),
        (lambda binner: binner.drift(X[:0]), "no rows"),
        (lambda binner: binner.drift(X[["age"]]), "feature names"),
        (lambda binner: binner.drift(X, y[1:]), "inconsistent numbers"),
        (lambda binner: binner.drift(X, 2 * y), "label 2, which is not in classes_"),
        (lambda binner: binner.drift(X, y + 0.5), "y is continuous"),
        (lambda binner: binner.drift(X, sample_weight=-y), "negative"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(skib.ColumnBottleneck().fit(X, y))


def test_drift_needs_a_fit():
    with pytest.raises(NotFittedError):
        skib.ColumnBottleneck().drift(X)
