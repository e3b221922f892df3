"""What each tuned rule of the default model gains, on a table that needs it.

A rule is switched off by setting its constants in `skib/_blend/tuning.py`. A score is
the held-out log loss saved over a constant guess, or the R² of a number, as a mean
over a few seeds.
"""

from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit

from benchmarks.measure import show
from skib import BlendedClassifier, BlendedRegressor
from skib._blend import tuning

SEEDS = 0, 1, 2


# Each table returns X, y, and how many of the first rows are for training.


def few_positives(rng):
    X = rng.normal(size=(5300, 6))
    return X, rng.random(5300) < expit(1.5 * X[:, 0] - 4), 300


def outliers(rng):
    X = rng.normal(size=(1500, 2))
    y = np.sin(3 * X[:, 0])
    X[:5, 0] = 150
    return X, y, 1000


def correlated_columns(rng):
    X = rng.normal(size=(300, 40)) @ (np.eye(40) + 1)
    return X, X[:, 0] - X[:, 1], 100


def skewed_rows(rng):
    X = rng.lognormal(size=(6000, 3))
    return X, rng.random(6000) < expit(X @ [3, -1, -1]), 1500


def documents(rng):
    y = np.arange(700) % 4
    rates = np.where(y[:, None] == np.arange(1200) % 4, 0.04, 0.005)
    rates[:, :100] = rng.gamma(0.5, 4, size=(700, 100))
    counts = rng.poisson(rates * rng.lognormal(size=(700, 1)))
    return sparse.csr_array(counts * 1.0), y, 400


def smooth_target(rng):
    X = rng.uniform(-1, 1, size=(600, 8))
    return X, X[:, 0] * X[:, 1] + X[:, 2] ** 2, 200


def wavy_target(rng):
    X = rng.uniform(-1, 1, size=(600, 2))
    return X, np.sin(9 * X).prod(axis=1), 400


def many_levels(rng):
    codes = rng.integers(400, size=(3000, 3))
    y = rng.normal(size=400)[codes[:, 0]] + rng.normal(size=3000)
    return pd.DataFrame(np.char.add("v", codes.astype(str))), y, 2000


def noisy_categories(rng):
    codes = rng.integers([16] * 8 + [2], size=(1500, 9))
    y = codes[:, -1] + rng.normal(size=1500)
    return pd.DataFrame(np.char.add("v", codes.astype(str))), y, 300


def few_among_many(rng):
    X = rng.normal(size=(700, 500))
    return X, np.sign(X[:, -3:]).sum(axis=1), 500


def rare_class(rng):
    X = rng.normal(size=(4000, 3))
    return X, X[:, 0] + rng.normal(size=4000) / 4 > 2, 1000


# The rule, its table, the members to fit, and the constants that switch it off.
RULES = [
    ("Firm ridge of the pool", few_positives, "auto", {"FIRM_POOL_RIDGE": 0}),
    ("Fences for outliers", outliers, ["kernel"], {"FENCES": tuning.FENCES[:1]}),
    ("Search for the penalty", correlated_columns, ["linear"], {"PENALTY_STEPS": 0}),
    ("Logistic steps after LDA", skewed_rows, ["linear"], {"LOGISTIC_STEPS": 1}),
    ("Weight of rare words", documents, ["linear"], {"RARITY_POWER": 0}),
    ("Wide kernel", smooth_target, ["kernel"], {"WIDE_BANDWIDTH": tuning.BANDWIDTH}),
    ("Narrow kernel", wavy_target, ["kernel"], {"BANDWIDTH": tuning.WIDE_BANDWIDTH}),
    ("Effects of levels", many_levels, ["boosting"], {"FEW_LEVELS": 10**6}),
    ("Chance gain of levels", noisy_categories, ["boosting"], {"CHANCE_GAIN": 0}),
    ("Screening of columns", few_among_many, ["boosting"], {"MANY_COLUMNS": 10**6}),
    ("Bounded step of a leaf", rare_class, ["boosting"], {"MOST_LEAF_STEP": np.inf}),
]


def score(table, members, seed):
    X, y, n_train = table(np.random.default_rng(seed))
    X, X_test, y, y_test = X[:n_train], X[n_train:], y[:n_train], y[n_train:]
    if y.dtype.kind == "f":
        return BlendedRegressor(members).fit(X, y).score(X_test, y_test)
    y, y_test = y.astype(int), y_test.astype(int)
    predicted = BlendedClassifier(members).fit(X, y).predict_proba(X_test)
    shares = np.bincount(y) / len(y)
    return np.log(predicted[np.arange(len(y_test)), y_test] / shares[y_test]).mean()


def compare(rule, table, members, switched_off):
    def mean_score():
        return float(np.mean([score(table, members, seed) for seed in SEEDS]))

    row = {"Rule": rule, "Table": table.__name__, "With": mean_score()}
    with patch.multiple(tuning, **switched_off):
        return {**row, "Without": mean_score()}


def main():
    show("The default model's rules", [compare(*rule) for rule in RULES])
