"""EmbeddingBottleneck with one target."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
import skops.io
from helpers import LINEAR, mixed_frame, noisy_samples, run_check
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.special import log_softmax, logit, softmax
from sklearn.base import clone
from sklearn.callback import ProgressBar
from sklearn.datasets import load_iris
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import TimeSeriesSplit
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import skib
from skib import EmbeddingBottleneck
from skib._embedding.encoder import Encoder
from skib._embedding.stack import Stack

LDA = LinearDiscriminantAnalysis()
IRIS = load_iris(return_X_y=True)


def softmax_samples(rank, n_classes=12, n_rows=3000, seed=0):
    """Return X, y and the true P(Y|x), whose logits have this rank."""
    rng = np.random.default_rng(seed)
    axes = np.linalg.qr(np.random.default_rng(1).normal(size=(n_classes, rank)))[0]
    X = rng.normal(size=(n_rows, 8))
    truth = softmax(4 * X[:, :rank] @ axes.T, axis=1)
    return X, (truth.cumsum(axis=1) < rng.random((n_rows, 1))).sum(axis=1), truth


def saved(y, probabilities):
    """Return the log loss saved over the classes' shares."""
    shares = np.bincount(y) / len(y)
    return -shares @ np.log(shares) - log_loss(y, probabilities)


def quick(*args, **kwargs):
    return EmbeddingBottleneck(*args, **{"estimator": LDA, "random_state": 0, **kwargs})


@cache
def fitted(rank):
    model = quick()
    return model, model.fit_transform(*softmax_samples(rank)[:2])


# Some checks set n_components=1, which keeps less than the default threshold.
@pytest.mark.filterwarnings("ignore:I=.* Keeping the most that was found")
@parametrize_with_checks([EmbeddingBottleneck(cv=2)])
def test_passes_the_estimator_checks(estimator, check):
    run_check(estimator, check, estimator=LINEAR)


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_the_width_is_the_rank_of_the_true_logits(rank):
    model, features = fitted(rank)
    assert model.n_components_ == features.shape[1] == rank
    assert 0.95 * model.max_relevance_ <= model.relevance_ <= model.max_relevance_


def test_a_default_logistic_regression_reads_the_information_on_new_rows():
    model, features = fitted(3)
    reader = LogisticRegression().fit(features, softmax_samples(3)[1])
    X, y, truth = softmax_samples(3, n_rows=10_000, seed=1)
    best = saved(y, truth)
    assert saved(y, reader.predict_proba(model.transform(X))) > 0.95 * best
    assert_allclose([model.score(X, y), model.relevance_], best, rtol=0.06)


def test_one_column_fewer_misses_the_threshold_and_warns():
    X, y, _ = softmax_samples(6)
    model = quick().fit(X, y)
    with pytest.warns(UserWarning, match=r"I=0.95 is out of reach.*raise n_components"):
        narrower = quick(n_components=model.n_components_ - 1).fit(X, y)
    assert narrower.relevance_ < 0.95 * model.max_relevance_ <= model.relevance_
    widths, relevance = model.curve_["n_components"], model.curve_["relevance"]
    assert relevance[widths == narrower.n_components_] == narrower.relevance_


def gaussian_classes(n_classes, rows_per_class, seed=0):
    centres = 0.5 * np.random.default_rng(9).normal(size=(n_classes, 60))
    y = np.arange(n_classes * rows_per_class) % n_classes
    return centres[y] + np.random.default_rng(seed).normal(size=(len(y), 60)), y


NEAREST_CENTRE = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=1.0)


# Judged by its labels alone, each fit takes a column too few and misses its floor.
@pytest.mark.parametrize(("n_unlabelled", "floor"), [(0, 0.92), (60, 0.97)])
def test_new_rows_keep_their_share_with_ten_labels_per_class(n_unlabelled, floor):
    X, y = gaussian_classes(30, 10 + n_unlabelled)
    y = np.where(np.arange(len(y)) < 300, y, np.nan)
    model = quick(estimator=NEAREST_CENTRE).fit(X, y)
    X, y = gaussian_classes(30, 50, seed=1)
    assert model.score(X, y) > floor * saved(y, model.estimator_.predict_proba(X))


def test_a_wide_embedding_is_found_in_fewer_tries_than_by_bisection():
    model = quick(estimator=NEAREST_CENTRE).fit(*gaussian_classes(50, 10))
    widths = model.curve_["n_components"][:-1]
    assert model.n_components_ > 8
    assert model.n_components_ - 1 in widths
    # Doubling and bisecting takes eight tries for a width of 9 to 16.
    assert len(widths) < 8


def test_the_model_is_cached_for_other_widths_and_for_the_main_estimator(
    tmp_path, monkeypatch
):
    X, y = IRIS
    shared = {"estimator": LDA, "memory": tmp_path, "random_state": 0}
    targets = np.column_stack([y, y > 1])
    expected = quick(0.5).fit_transform(X, y), quick(0.5).fit_transform(X, targets)
    skib.InformationBottleneck(0.5, **shared).fit(X, y)
    with monkeypatch.context() as patch:
        patch.setattr(LinearDiscriminantAnalysis, "fit", None)
        features = EmbeddingBottleneck(0.5, **shared).fit_transform(X, y)
    assert_array_equal(features, expected[0])
    EmbeddingBottleneck(None, **shared).fit(X, targets)
    monkeypatch.setattr(LinearDiscriminantAnalysis, "fit", None)
    features = EmbeddingBottleneck(0.5, **shared).fit_transform(X, targets)
    assert_array_equal(features, expected[1])


@given(st.lists(st.integers(1, 5), min_size=1, max_size=4), st.integers(0, 1000))
@settings(max_examples=15, deadline=None, derandomize=True)
def test_the_encoder_finds_the_least_of_its_convex_loss(sizes, seed):
    rng, n_outputs = np.random.default_rng(seed), sum(sizes)
    decoder, bias = rng.normal(size=(n_outputs, 2)), rng.normal(size=n_outputs)
    parts = [
        rng.dirichlet(np.ones(size)) if size > 1 else rng.normal(size=1)
        for size in sizes
    ]

    def loss(point):
        logits = np.split(decoder @ point + bias, np.cumsum(sizes)[:-1])
        return 0.05 * point @ point + sum(
            -part @ log_softmax(raw) if len(part) > 1 else (part - raw)[0] ** 2 / 2
            for part, raw in zip(parts, logits, strict=True)
        )

    encoder = Encoder(
        Stack(tuple(sizes), np.zeros(n_outputs)),
        decoder,
        bias,
        start=np.zeros((2, n_outputs)),
        offset=np.zeros(2),
        precision=np.ones(n_outputs),
        ridge=np.full(2, 0.1),
        n_steps=100,
    )
    point = encoder(np.concatenate(parts)[:, None])[:, 0]
    assert_allclose(loss(point), minimize(loss, np.zeros(2)).fun, atol=1e-6)


def test_more_than_the_model_finds_warns_and_keeps_all():
    with pytest.warns(UserWarning, match="I=5 nats is more than the model finds"):
        model = quick(5, unit="nat").fit(*IRIS)
    assert (model.n_components_, model.relevance_) == (2, model.max_relevance_)


@pytest.mark.parametrize(("cap", "width"), [(3, 3), (50, 11), (None, 11)])
def test_no_threshold_takes_the_cap_or_the_full_width(cap, width):
    X, y, _ = softmax_samples(2, n_rows=500)
    assert quick(None, n_components=cap).fit(X, y).n_components_ == width


def test_bits_are_the_unit_of_the_threshold_the_results_and_the_score():
    nats, bits = quick(0.8, unit="nat").fit(*IRIS), quick(1.15, unit="bit").fit(*IRIS)
    assert_allclose(
        np.log(2) * np.array([bits.relevance_, bits.max_relevance_, bits.score(*IRIS)]),
        [nats.relevance_, nats.max_relevance_, nats.score(*IRIS)],
    )


@pytest.mark.parametrize("cap", [3, None])
def test_the_columns_are_centred_uncorrelated_and_ordered(cap):
    X, y, _ = softmax_samples(3)
    X[:, 0] += np.random.default_rng(2).normal(size=len(X)) * 1.5
    X[:, 2] += np.random.default_rng(3).normal(size=len(X)) * 0.7
    weights = np.random.default_rng(4).uniform(0.5, 2, len(X))
    model = quick(None, n_components=cap, estimator=LogisticRegression())
    features = model.fit_transform(X, y, weights)
    assert_allclose(np.average(features, axis=0, weights=weights), 0, atol=1e-8)
    covariance = np.cov(features.T, aweights=weights)
    assert_allclose(covariance, np.diag(np.diag(covariance)), atol=1e-8)
    assert (np.diff(np.diag(covariance)) < 1e-12).all()
    # The less noise a column of X was given, the earlier it comes.
    matches = np.abs(np.corrcoef(features[:, :3].T, X[:, [1, 2, 0]].T)[:3, 3:])
    assert np.diag(matches).min() > 0.9


def test_two_classes_give_the_log_odds():
    X, y = noisy_samples(400)
    model = EmbeddingBottleneck(random_state=0).fit(X, y)
    new = noisy_samples(200, seed=1)[0]
    odds = logit(model.estimator_.predict_proba(new)[:, 1])
    assert model.n_components_ == 1
    assert_allclose(np.corrcoef(model.transform(new)[:, 0], odds)[0, 1], 1, atol=1e-9)
    assert model.relevance_ == model.max_relevance_


def test_log_odds_that_no_error_calibrates_stop_at_laplaces_rule():
    X, y = IRIS[0][:100], IRIS[1][:100]
    model = quick()
    features = model.fit_transform(X + 10 * y[:, None], y)
    assert len(np.unique(features)) == 2
    assert_allclose(model.relevance_, np.log(2) + np.log(101 / 102), rtol=1e-6)


def test_a_number_gives_its_predicted_mean_and_the_gaussian_information():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(8000, 2))
    y = 1e6 + 100 * (2 * X[:, 0] + rng.normal(size=len(X)))
    model = quick(estimator=LinearRegression()).fit(X[:4000], y[:4000])
    features = model.transform(X[4000:])
    assert (model.target_type_, model.classes_) == ("continuous", None)
    assert np.corrcoef(features[:, 0], X[4000:, 0])[0, 1] > 0.999
    relevances = model.relevance_, model.score(X[4000:], y[4000:])
    assert_allclose(relevances, np.log(5) / 2, atol=0.03)
    assert np.abs(model.transform([[1e300, 0]])) < 100


def test_fit_transform_hides_each_rows_own_label():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(600, 5)), rng.integers(6, size=600)
    model = quick(None, n_components=3, estimator=KNeighborsClassifier(1))
    features = model.fit_transform(X, y)
    assert LogisticRegression().fit(features, y).score(features, y) < 0.25
    assert model.max_relevance_ < 0.02


def test_groups_and_time_order_keep_their_labels_apart():
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(60), 5)
    X = rng.normal(size=(60, 4))[groups] + rng.normal(size=(300, 4)) / 100
    y = rng.integers(3, size=60)[groups]
    model = quick(estimator=KNeighborsClassifier(1))
    assert model.fit(X, y).max_relevance_ > 1
    assert model.fit(X, y, groups=groups).max_relevance_ < 0.1
    assert model.set_params(cv=TimeSeriesSplit(5)).fit(X, y).max_relevance_ < 0.1


def test_a_row_gets_the_same_features_alone_and_in_any_batch():
    model, X = fitted(3)[0], softmax_samples(3, n_rows=6000, seed=1)[0]
    batch = model.transform(X)
    for row in (0, 2999, 5999):
        assert_allclose(model.transform(X[[row]]), batch[[row]], atol=1e-9)
    assert model.transform(X[:0]).shape == (0, 3)
    assert np.isfinite(model.transform(X * 1e6)).all()


def test_the_order_of_the_samples_does_not_matter():
    X, y = IRIS
    order = np.random.default_rng(0).permutation(len(y))
    model = EmbeddingBottleneck(0.5, cv=2, random_state=0)
    first = clone(model).fit(X, y).transform(X)
    assert_array_equal(model.fit(X[order], y[order]).transform(X), first)


def test_a_rare_class_is_kept_when_the_decoder_sees_a_sample_of_the_rows():
    rng = np.random.default_rng(0)
    y = np.repeat(np.arange(8), [20_000, 20_000, 20_000, 8, 8, 8, 8, 8])
    X = 12 * np.eye(8)[y] + rng.normal(size=(len(y), 8))
    model = quick(None, n_components=3)
    features = model.fit_transform(X, y)
    nearest = KNeighborsClassifier(3).fit(features, y)
    new = 12 * np.eye(8) + rng.normal(size=(8, 8))
    assert nearest.predict(model.transform(new)).tolist() == list(range(8))
    assert model.score(new[3:], np.arange(3, 8)) > 0.8 * np.log(len(y) / 8)


def test_nothing_to_learn_gives_one_column_of_zeros():
    X, y = IRIS
    for model, data in [(quick(), (X, 0 * y)), (EmbeddingBottleneck(), (0 * X, y))]:
        assert_array_equal(model.fit_transform(*data), np.zeros((150, 1)))
        assert_allclose([model.relevance_, model.score(*data)], 0, atol=1e-6)


def test_a_new_class_saves_nothing_and_a_weight_counts_as_copies():
    X, y = IRIS
    model = quick().fit(X, y)
    doubled = np.vstack([X, X]), np.append(y, np.full(150, 7))
    assert_allclose(model.score(*doubled), model.score(X, y) / 2)
    weights = np.arange(150) % 3
    repeated = X.repeat(weights, axis=0), y.repeat(weights)
    assert_allclose(model.score(X, y, weights), model.score(*repeated))


def test_a_mixed_frame_gives_a_named_frame():
    X, y = mixed_frame()
    X.index += 1000
    model = EmbeddingBottleneck(None, n_components=2, cv=2, random_state=0)
    for frame in (
        model.set_output(transform="pandas").fit_transform(X, y),
        model.transform(X),
    ):
        assert list(frame) == ["embeddingbottleneck0", "embeddingbottleneck1"]
        pd.testing.assert_index_equal(frame.index, X.index)
    assert (model.estimator_.predict(X) == y).all()


def test_texts_go_to_the_users_pipeline_and_a_frozen_model_is_not_refitted():
    texts = [f"{word} number {n}" for n in range(20) for word in ("red", "tan", "blue")]
    y = [text.split()[0] for text in texts]
    reader = make_pipeline(CountVectorizer(), LogisticRegression())
    for estimator in reader, FrozenEstimator(clone(reader).fit(texts, y)):
        model = quick(estimator=estimator).fit(texts, y)
        assert model.score(["a red one", "tan"], ["red", "tan"]) > 0.9 * np.log(3)


def test_pickle_and_skops_keep_the_output_and_name_no_private_class():
    X, y = IRIS
    targets = pd.DataFrame({"kind": y, "width": X[:, 3]})
    model = EmbeddingBottleneck(None, n_components=2, cv=2).fit(X[:, :3], targets)
    stored = skops.io.dumps(model)
    trusted = skops.io.get_untrusted_types(data=stored)
    assert not [name for name in trusted if "._" in name]
    for copy in pickle.loads(pickle.dumps(model)), skops.io.loads(stored, trusted):
        assert_array_equal(copy.transform(X[:, :3]), model.transform(X[:, :3]))
        assert copy.score(X[:, :3], targets) == model.score(X[:, :3], targets)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"I": 1.5}, "share of"),
        ({"unit": "bits"}, "unit must be"),
        ({"n_components": 0}, "n_components must be a positive integer or None"),
        ({"target_type": "number"}, "target_type must be"),
        ({"cv": 1}, "cv must be 2 or more"),
        ({"estimator": LinearRegression()}, "predict_proba"),
    ],
)
def test_a_bad_parameter_is_named_and_leaves_the_earlier_fit(parameters, message):
    X, y = IRIS
    model = quick().fit(X, y)
    before = model.transform(X)
    with pytest.raises(ValueError, match=message):
        model.set_params(**parameters).fit(X[:, :2], y)
    assert_array_equal(model.transform(X), before)


def test_a_progress_bar_runs_to_the_end(capsys):
    X, y = IRIS
    quick().set_callbacks(ProgressBar()).fit(X, np.column_stack([y, y > 0]))
    assert "100%" in capsys.readouterr().out


def test_the_curve_shows_the_relevance_of_each_width():
    model = fitted(3)[0]
    display = skib.CurveDisplay.from_estimator(make_pipeline(model))
    widths, relevance = display.line_.get_data()
    assert widths[:3].tolist() == [1, 2, 3]
    assert (np.diff(relevance[:3]) > 0.1).all()
    assert display.point_.get_xydata().tolist() == [[3, model.relevance_]]
    assert display.ax_.get_xlabel() == "Width (columns)"
    with pytest.raises(ValueError, match="has no clusters to show"):
        skib.ClusterDisplay.from_estimator(model)


def test_the_displays_send_a_column_bottleneck_to_its_own():
    model = skib.ColumnBottleneck(random_state=0).fit(*IRIS)
    for display in skib.CurveDisplay, skib.ClusterDisplay:
        with pytest.raises(ValueError, match="BinDisplay draws"):
            display.from_estimator(make_pipeline(model))
