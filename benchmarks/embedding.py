"""EmbeddingBottleneck on many classes and on several labels, beside its peers.

Times are CPU seconds on one thread.
"""

import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Memory
from sklearn.base import clone
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import ConvergenceWarning
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from threadpoolctl import threadpool_limits

from benchmarks.embedding_data import MANY, SEVERAL
from benchmarks.measure import peak_megabytes, show, timed
from skib import EmbeddingBottleneck, InformationBottleneck

# UMAP takes most of the time, and does not depend on skib.
PEERS = Memory(Path(tempfile.gettempdir()) / "skib-peers", verbose=0)
BATCH_ROWS = 10_000
FEW_ROWS_PER_CLASS = 12


def split(X, y):
    strata = y if y.ndim == 1 else None
    return train_test_split(X, y, test_size=0.3, stratify=strata, random_state=0)


def as_numbers(X, X_test):
    """Return both parts as the peers need them: filled in, scaled and one-hot."""
    if not isinstance(X, pd.DataFrame):
        scaler = StandardScaler().fit(X)
        return scaler.transform(X), scaler.transform(X_test)
    numbers = make_pipeline(SimpleImputer(), StandardScaler())
    levels = OneHotEncoder(
        handle_unknown="ignore", max_categories=30, sparse_output=False
    )
    prepare = make_column_transformer(
        (numbers, make_column_selector(dtype_include="number")), remainder=levels
    )
    return prepare.fit_transform(X), prepare.transform(X_test)


def saved(y, y_test, probabilities):
    """Return the held-out log loss that is saved over the classes' training shares."""
    classes, counts = np.unique(y, return_counts=True)
    constant = np.tile(counts / len(y), (len(y_test), 1))
    before, after = (
        log_loss(y_test, guess / guess.sum(axis=1, keepdims=True), labels=classes)
        for guess in (constant, probabilities.astype(float))
    )
    return before - after


def peer_reader():
    return make_pipeline(StandardScaler(), LogisticRegression(C=100, max_iter=1000))


@PEERS.cache
def peer_accuracies(X, X_test, y, y_test):
    """Return the accuracy of LDA and UMAP in 3 columns, each with its better reader."""
    from umap import UMAP

    X, X_test = as_numbers(X, X_test)
    y, y_test = (np.searchsorted(np.unique(y), labels) for labels in (y, y_test))
    peers = {
        "LDA": LinearDiscriminantAnalysis(n_components=3),
        "UMAP": UMAP(
            n_components=3, random_state=0, force_approximation_algorithm=True
        ),
    }
    accuracies = {}
    for name, peer in peers.items():
        with warnings.catch_warnings(action="ignore"):
            # UMAP gives NaN for a row that has no neighbour in its graph.
            train = np.nan_to_num(peer.fit_transform(X, y))
            test = np.nan_to_num(peer.transform(X_test))
            readers = peer_reader(), KNeighborsClassifier(15)
            accuracies[name] = max(
                reader.fit(train, y).score(test, y_test) for reader in readers
            )
    return accuracies


def rows_of(X, chosen):
    return X.iloc[chosen] if isinstance(X, pd.DataFrame) else X[chosen]


class Reading(NamedTuple):
    """How a default logistic regression does on a step's features."""

    share: float
    accuracy: float
    n_iter: int


def read(step, features, X_test, y, y_test):
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        reader = LogisticRegression().fit(features, y)
    new = step.transform(X_test)
    most = saved(y, y_test, step.estimator_.predict_proba(X_test))
    kept = saved(y, y_test, reader.predict_proba(new))
    return Reading(kept / most, reader.score(new, y_test), int(reader.n_iter_[0]))


def three_columns(name, X, X_test, y, y_test):
    steps = (
        EmbeddingBottleneck(None, n_components=3, random_state=0),
        InformationBottleneck(0.5, n_clusters=3, random_state=0),
    )
    embedding, memberships = (
        read(step, step.fit_transform(X, y), X_test, y, y_test) for step in steps
    )
    return {
        "Data": name,
        "Classes": len(set(y)),
        "Rows": len(y),
        "Share": embedding.share,
        "Memberships' share": memberships.share,
        "Model": steps[0].estimator_.score(X_test, y_test),
        "Embedding": embedding.accuracy,
        "Memberships": memberships.accuracy,
        **peer_accuracies(X, X_test, y, y_test),
        "Iterations": embedding.n_iter,
    }


def time_ratios(X, X_test, y):
    """Return a default embedding, its features, and its times over the model's.

    Another fit of the model may keep other members. So the model's time is what a
    second fit of the embedding saves by finding it in the cache.
    """
    with tempfile.TemporaryDirectory() as folder:
        embedding = EmbeddingBottleneck(memory=folder, random_state=0)
        features, first = timed(embedding.fit_transform, X, y)
        cached = timed(embedding.fit_transform, X, y)[1]
    model_seconds = first.cpu - cached.cpu
    batch = rows_of(X_test, np.resize(np.arange(len(X_test)), BATCH_ROWS))
    transform = timed(embedding.transform, batch, repeats=3)[1]
    predict = timed(embedding.estimator_.predict_proba, batch, repeats=3)[1]
    ratios = {
        "Model's fit, s": model_seconds,
        "Fit ratio": first.cpu / model_seconds,
        "Transform ratio": transform.cpu / predict.cpu,
    }
    return embedding, features, ratios


def default_threshold(name, X, X_test, y, y_test):
    embedding, features, ratios = time_ratios(X, X_test, y)
    share, accuracy, _ = read(embedding, features, X_test, y, y_test)
    return {
        "Data": name,
        "Width": embedding.n_components_,
        "Estimated share": embedding.relevance_ / embedding.max_relevance_,
        "Share": share,
        "Accuracy": accuracy,
        **ratios,
    }


def few_rows(name, X, X_test, y, y_test):
    chosen = pd.Series(y).groupby(y).cumcount().to_numpy() < FEW_ROWS_PER_CLASS
    X = rows_of(X, chosen)
    y = y[chosen]
    embedding = EmbeddingBottleneck(random_state=0)
    share = read(embedding, embedding.fit_transform(X, y), X_test, y, y_test).share
    return {"Data": name, "Width": embedding.n_components_, "Share": share}


def several_labels(name, load):
    X, X_test, y, y_test = split(*load())
    with tempfile.TemporaryDirectory() as folder:
        full = EmbeddingBottleneck(None, memory=folder, random_state=0)
        held_out = full.fit_transform(X, y)
        new = full.transform(X_test)
        embedding = clone(full).set_params(n_components=3)
        embedded = embedding.fit_transform(X, y), embedding.transform(X_test)
    # With no cap, the columns are a linear map of the out-of-fold log odds. Undoing it
    # gives PCA the same predictions, so that it sees no training label either.
    predicted = np.array([one.predict_proba(X_test) for one in full.estimator_])
    odds = np.log(predicted[..., 1] / predicted[..., 0]).T
    undo = np.linalg.lstsq(np.c_[new, np.ones(len(new))], odds, rcond=None)[0]
    probabilities = 1 / (1 + np.exp(-(held_out @ undo[:-1] + undo[-1])))
    pca = PCA(3).fit(probabilities)
    numbers = as_numbers(X, X_test)
    pls = PLSRegression(3).fit(numbers[0], y)

    def share(features, reader):
        kept = most = 0
        for label, model_guess in zip(y, predicted, strict=True):
            guess = reader.fit(features[0], y[label]).predict_proba(features[1])
            kept += saved(y[label], y_test[label], guess)
            most += saved(y[label], y_test[label], model_guess)
        return kept / most

    return {
        "Data": name,
        "Labels": y.shape[1],
        "Embedding": share(embedded, LogisticRegression()),
        "PLS": share([pls.transform(part) for part in numbers], peer_reader()),
        "PCA of probabilities": share(
            [pca.transform(part) for part in (probabilities, predicted[..., 1].T)],
            peer_reader(),
        ),
    }


def gaussians(n_classes, n_rows):
    """Overlapping classes in 32 dimensions, for which the model is linear and fast."""
    rng = np.random.default_rng(0)
    centres = 0.8 * rng.normal(size=(n_classes, 32))
    y = np.arange(n_rows) % n_classes
    X, X_test = centres[y] + rng.normal(size=(2, n_rows, 32))
    embedding, _, ratios = time_ratios(X, X_test, y)
    most = saved(y, y, embedding.estimator_.predict_proba(X_test))
    return {
        "Classes": n_classes,
        "Width": embedding.n_components_,
        "Share by `score`": embedding.score(X_test, y) / most,
        **ratios,
        "Peak MB, 10,000 rows": peak_megabytes(embedding.transform, X_test),
        "Peak MB, 30,000 rows": peak_megabytes(embedding.transform, X.repeat(3, 0)),
    }


def with_mean(rows):
    means = pd.DataFrame(rows).select_dtypes(float).mean()
    return [*rows, {**dict.fromkeys(rows[0], ""), "Data": "Mean", **means}]


def compare():
    parts = {name: split(*load()) for name, load in MANY.items()}
    for title, measure in {
        "The default threshold": default_threshold,
        f"{FEW_ROWS_PER_CLASS} rows per class": few_rows,
        "Three columns": three_columns,
    }.items():
        show(title, with_mean([measure(name, *parts[name]) for name in parts]))
    rows = [several_labels(*pair) for pair in SEVERAL.items()]
    show("Several labels in 3 columns: share kept", with_mean(rows))
    show("Gaussian classes", [gaussians(count, 10_000) for count in (100, 1000)])


def main():
    with threadpool_limits(1):
        compare()
