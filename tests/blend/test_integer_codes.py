"""Digits that name things are learnt as well as letters are. Amounts stay amounts."""

import numpy as np
import pandas as pd
import pytest
from helpers import classifier
from sklearn.datasets import load_digits

import skib
from skib._blend.integer_codes import find_integer_codes
from skib._data.schema import learn_reader


def shops(n_codes, n_rows, seed=0):
    """Return each row's code, that code's effect, a measurement, and logistic noise."""
    rng = np.random.default_rng(seed)
    codes = rng.choice(np.arange(1000, 99_999), n_codes, replace=False)
    level = rng.integers(n_codes, size=n_rows)
    effects = rng.normal(size=n_codes)[level]
    return codes[level], effects, rng.normal(size=n_rows), rng.logistic(size=n_rows)


def codes_in(columns, y):
    reader, cells, _ = learn_reader(
        pd.DataFrame(dict(enumerate(columns))), any_input=False
    )
    n_classes = None if y.dtype.kind == "f" else int(y.max()) + 1
    y = (y - y.mean()) / y.std() if n_classes is None else y.astype(int)
    weights, folds = np.ones(len(y)), np.arange(len(y)) % 5
    return find_integer_codes(reader, cells, y, weights, folds, n_classes)[0]


@pytest.mark.parametrize(
    "model",
    [
        skib.BlendedClassifier(cv=3, random_state=0),
        skib.BlendedRegressor(cv=3, random_state=0),
        classifier(
            skib.InformationBottleneck(0.9, unit="fraction", cv=3, random_state=0)
        ),
    ],
    ids=["classifier", "regressor", "bottleneck"],
)
def test_every_form_of_a_code_scores_as_it_does_with_a_letter(model):
    codes, effects, x, noise = shops(75, 2000)
    y = 4 * effects + noise
    y = y if isinstance(model, skib.BlendedRegressor) else y > 0

    def score(values):
        X = pd.DataFrame({"zip": values, "x": x})
        return model.fit(X[:500], y[:500]).score(X[500:], y[500:])

    lettered = score([f"z{code}" for code in codes])
    assert lettered > 0.75
    for form in codes, pd.Categorical(codes), [f"{code:05}" for code in codes]:
        assert score(form) > lettered - 0.02


def test_a_table_of_counts_by_integer_code_is_learnt():
    rng = np.random.default_rng(0)
    yes = rng.choice([3, 17], 300)
    X = np.arange(300).repeat(2)[:, None]
    model = skib.BlendedClassifier(random_state=0)
    model.fit(X, np.tile([0, 1], 300), sample_weight=np.c_[20 - yes, yes].ravel())
    assert (model.predict(X[::2]) == (yes > 10)).all()


@pytest.mark.parametrize("offset", [0, 2**62])
def test_a_code_with_many_values_is_found(offset):
    codes, effects, x, noise = shops(200, 1500)
    assert codes_in([x, offset + codes], 2 * effects + noise > 0) == {1: "ordered"}


def test_a_code_with_gaps_is_found():
    codes, effects, x, noise = shops(100, 1500)
    columns = [np.where(x > 1, np.nan, codes)]
    assert codes_in(columns, 2 * effects + noise > 0) == {0: "ordered"}


def test_a_code_on_top_of_a_trend_is_found():
    codes, effects, _, noise = shops(100, 2000)
    assert codes_in([codes], codes / 10_000 + effects + noise / 2) == {0: "ordered"}


def test_a_code_is_found_behind_a_stronger_column():
    codes, effects, x, noise = shops(300, 900)
    assert codes_in([x, codes], 5 * x + effects + noise / 4) == {1: "ordered"}


def test_a_code_that_acts_only_through_a_partner_is_found():
    codes, effects, x, _ = shops(60, 1500)
    assert codes_in([x, codes], (effects > 0) ^ (x > 0)) == {1: "ordered"}


def test_small_codes_are_found_together_but_not_alone():
    rng = np.random.default_rng(0)
    X = rng.integers(4, size=(4, 1000))
    # The last code happens to be in the order of its effects.
    effects = np.array([[0, 2, 0, 1], [2, 0, 1, 0], [1, 2, 0, 2], [0, 1, 2, 3]])
    y = np.take_along_axis(effects, X, axis=1).sum(axis=0) + rng.normal(size=1000)
    assert codes_in(X, y) == dict.fromkeys(range(4), "ordered")
    assert codes_in(X[:1], y) == {}


def test_an_amount_beside_codes_stays_a_number():
    first, second = shops(45, 3000), shops(45, 3000, seed=1)
    age = np.random.default_rng(2).integers(18, 60, 3000)
    y = first[1] + second[1] + age / 10 + first[3] / 2
    assert codes_in([first[0], second[0], age], y) == {0: "ordered", 1: "ordered"}


@pytest.mark.parametrize(
    "curve",
    [np.zeros_like, np.sqrt, lambda v: 3.0 * (v > 70), lambda v: 2 * np.sin(v / 4)],
    ids=["none", "rising", "step", "waves"],
)
def test_an_amount_with_a_smooth_effect_stays_a_number(curve):
    rng = np.random.default_rng(0)
    X = rng.integers(200, size=(10, 3000))
    assert codes_in(X, curve(X[0]) + rng.normal(size=3000)) == {}


def test_a_slight_effect_in_a_long_table_is_not_worth_a_level():
    codes, effects, _, noise = shops(30, 100_000)
    assert codes_in([codes], effects / 12 + noise) == {}


def test_amounts_that_seldom_recur_stay_numbers():
    """The few repeats agree, as copied rows do, so the noise would seem to be zero."""
    rng = np.random.default_rng(0)
    amounts, y = rng.integers(10**9, size=1000), rng.normal(size=1000)
    rows = np.append(np.arange(1000), np.arange(1, 51))
    assert codes_in([amounts[rows]], y[rows]) == {}


def test_amounts_stay_numbers_where_the_rare_values_are_the_noisy_ones():
    rng = np.random.default_rng(0)
    amounts = np.rint(rng.lognormal(4, 1.2, 1500))
    is_rare = pd.Series(amounts).groupby(amounts).transform("size").to_numpy() == 1
    assert codes_in([amounts], rng.normal(size=1500) * (1 + 4 * is_rare)) == {}


def test_a_code_with_a_trend_that_another_column_hides_is_found():
    codes, effects, x, noise = shops(100, 2000)
    size = codes / 10_000 + x
    assert codes_in([size, codes], size + effects + noise / 2) == {1: "ordered"}


@pytest.mark.parametrize("is_explained", [True, False])
def test_the_model_tries_a_code_whose_order_matters_too(is_explained):
    codes, effects, x, noise = shops(100, 600)
    y = codes / 30_000 + effects + noise / 4
    # The search takes out the trends of the first 30 columns only.
    others = np.random.default_rng(1).normal(size=(600, 32))
    X = np.c_[codes, others, effects if is_explained else x]
    assert codes_in(X.T, y) == {0: "ordered"}
    model = skib.BlendedRegressor(["linear"], random_state=0).fit(X, y)
    assert (0 in model.integer_codes_) is not is_explained


def test_the_pixels_of_digits_stay_numbers():
    X, y = load_digits(return_X_y=True)
    assert codes_in(X.T, y) == {}


def test_a_code_keeps_its_number_so_a_new_one_brings_no_warning():
    codes, effects, x, noise = shops(100, 1500)
    model = skib.BlendedClassifier(["linear"]).fit(np.c_[x, codes], 3 * effects > noise)
    assert model.integer_codes_.tolist() == [1]
    assert np.isfinite(model.predict_proba(np.c_[x, codes + 100_000])).all()


def test_the_guess_is_shown_and_can_be_overruled():
    codes, effects, x, noise = shops(400, 3000)
    X = pd.DataFrame(
        {"same": 1, "x": x, "declared": pd.Categorical(x > 0), "zip": codes}
    )
    y, found, scores = 3 * effects + noise, [], []
    for allowed in True, False:
        model = skib.BlendedRegressor(["boosting"], integer_codes=allowed)
        step = skib.EmbeddingBottleneck(estimator=model).fit(X, y)
        found.append(step.estimator_.integer_codes_.tolist())
        scores.append(step.max_relevance_)
    assert found == [[3], []]
    assert scores[0] > scores[1]
    with pytest.raises(ValueError, match="categorical dtype"):
        model.set_params(integer_codes=["zip"]).fit(X, y)
