"""Seeded fits that cover each regime, and a script that pins their results.

After a deliberate change of output, pin the cases that it changed anew:

    PYTHONPATH=.:tests python tests/golden/golden_cases.py [name ...]
"""

import json
import sys

import numpy as np
from helpers import DATA, dense, mixed_frame
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import TimeSeriesSplit

import skib

GOLDEN = DATA / "golden"
N_PINNED_ROWS = 12
ATTRIBUTES = (
    "rate_",
    "relevance_",
    "max_relevance_",
    "n_clusters_",
    "n_components_",
    "n_features_",
    "I_",
)


def blobs(n_rows, n_classes):
    rng = np.random.default_rng(0)
    y = np.arange(n_rows) % n_classes
    return 2 * rng.normal(size=(n_classes, 4))[y] + rng.normal(size=(n_rows, 4)), y


def answers(n_rows, n_columns):
    """Return yes-or-no answers, which recur, and a noisy number that follows them."""
    rng = np.random.default_rng(0)
    X = rng.integers(2, size=(n_rows, n_columns))
    return X, 2 * X[:, 0] - X[:, 1] + rng.normal(size=n_rows)


def documents(n_words):
    y = np.arange(120) % 3
    rates = np.where(y[:, None] == np.arange(n_words) % 3, 60, 15) / n_words
    return sparse.csr_array(np.random.default_rng(0).poisson(rates) * 1.0), y


def rows(I=0.2, **options):
    return skib.InformationBottleneck(I, random_state=0, **options)


def cases():
    """Return, by name, an estimator, X, y and the other arguments of its fit."""
    iris, three, eight = load_iris(return_X_y=True), blobs(150, 3), blobs(320, 8)
    frame, colour = mixed_frame(160)
    size = frame["size"].fillna(0).to_numpy() + (colour == "red")
    (few, few_y), (many, many_y) = answers(400, 7), answers(1200, 2)
    weights = {"sample_weight": 0.5 + np.arange(150) % 3}
    curved = np.random.default_rng(0).normal(size=(7500, 3))
    levels = np.arange(600)[:, None] % 20
    level_y = levels[:, 0] / 8 + np.random.default_rng(0).normal(size=600)
    search = skib.InformationBottleneckCV(thresholds=3, cv=2, random_state=0)
    blend = skib.BlendedClassifier(random_state=0)
    rising_bins = skib.ColumnBottleneck(monotonic_cst="auto")
    embedding = skib.EmbeddingBottleneck(random_state=0)
    two_targets = np.c_[eight[1] % 2, eight[1] // 2]
    selector = skib.BottleneckSelector(random_state=0)
    return {
        "iris": (rows(0.5), *iris, {}),
        "more_classes_than_columns": (rows(0.5, n_clusters=3), *eight, {}),
        "rows_with_few_copies": (rows(), few, few_y > 0.5, {}),
        "rows_with_many_copies": (rows(0.1), many, many_y > 0.5, {}),
        "smoothed": (rows(0.8, joint="smoothed", output="divergence"), *eight, {}),
        "one_hot": (rows(0.5, output="onehot"), *three, {}),
        "mixed_frame": (rows(), frame, colour, {}),
        "wide_sparse": (rows(), *documents(1500), {}),
        "number": (rows(n_clusters=3), frame, size, {}),
        "number_with_few_copies": (rows(), few, few_y, {}),
        "number_with_many_copies": (rows(), many, many_y, {}),
        "own_classifier": (rows(estimator=LogisticRegression()), *three, {}),
        "own_regressor": (rows(estimator=Ridge()), curved[:200], curved[:200, 0], {}),
        "weights": (rows(), *three, weights),
        "groups": (rows(), *three, {"groups": np.arange(150) // 5}),
        "time_order": (rows(cv=TimeSeriesSplit(3)), *three, {}),
        "search": (search, *three, {}),
        "blend": (blend, frame, size > 0.5, {}),
        "blend_with_trials": (blend, curved, curved.prod(axis=1) > 0.1, {}),
        "blend_of_a_number": (skib.BlendedRegressor(random_state=0), frame, size, {}),
        "categories": (skib.CategoryBottleneck(), levels, level_y > 1, {}),
        "soft_categories": (
            skib.CategoryBottleneck(output="membership"),
            levels,
            level_y > 1,
            {},
        ),
        "categories_of_a_number": (skib.CategoryBottleneck(), levels, level_y, {}),
        "words": (skib.FeatureBottleneck(shrink=False), *documents(200), {}),
        "shrunk_words": (skib.FeatureBottleneck(shrink=True), *documents(200), {}),
        "bins": (skib.ColumnBottleneck(), frame, size > 0.5, {}),
        "bins_of_classes": (skib.ColumnBottleneck(output="ordinal"), *three, weights),
        "bins_of_a_number": (rising_bins, frame, size, {}),
        "embedding": (embedding, *eight, {}),
        "embedding_of_a_number": (embedding, frame, size, {}),
        "embedding_of_several_targets": (embedding, eight[0], two_targets, {}),
        "selector": (selector, few, few_y > 0.5, {}),
        "selector_of_a_number": (selector, few, few_y, {}),
    }


def results(estimator, X, y, arguments):
    """Fit on the first three quarters, and return some outputs and attributes."""
    estimator, stop = clone(estimator), 3 * len(y) // 4
    arguments = {name: values[:stop] for name, values in arguments.items()}
    # Half of these rows were seen in training, and half are new.
    served = X[stop - N_PINNED_ROWS // 2 : stop + N_PINNED_ROWS // 2]
    if hasattr(estimator, "transform"):
        trained = dense(estimator.fit_transform(X[:stop], y[:stop], **arguments))
        found = {
            "fit_transform": trained[-N_PINNED_ROWS:],
            "transform": dense(estimator.transform(served)),
        }
    else:
        estimator.fit(X[:stop], y[:stop], **arguments)
        predict = getattr(estimator, "predict_proba", estimator.predict)
        found = {"predict": predict(served)}
    names = [name for name in ATTRIBUTES if hasattr(estimator, name)]
    found |= {name: getattr(estimator, name) for name in names}
    return {name: np.round(value, 7).tolist() for name, value in found.items()}


if __name__ == "__main__":
    for name, case in cases().items():
        if name in sys.argv[1:] or not sys.argv[1:]:
            (GOLDEN / f"{name}.json").write_text(json.dumps(results(*case)) + "\n")
