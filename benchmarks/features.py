"""Accuracy of a scaled logistic regression on few columns, on held-out rows."""

import warnings

import numpy as np
import pandas as pd
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.neighbors import NeighborhoodComponentsAnalysis
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.data import numeric
from benchmarks.measure import show
from skib import InformationBottleneck

DATA = ("digits", "satimage", "segment", "vowel")
SEEDS = (0, 1, 2)


def splits(name):
    X, y = numeric(name)
    for seed in SEEDS:
        yield (
            seed,
            *train_test_split(X, y, test_size=0.3, stratify=y, random_state=seed),
        )


def classifier(*steps):
    return make_pipeline(*steps, StandardScaler(), LogisticRegression(max_iter=2000))


def with_conflicts(X, y, seed):
    """Add copies of 1% of the rows, each with another label."""
    rng = np.random.default_rng(seed)
    rows = rng.choice(len(y), len(y) // 100, replace=False)
    labels = (y[rows] + rng.integers(1, y.max() + 1, len(rows))) % (y.max() + 1)
    return np.vstack([X, X[rows]]), np.concatenate([y, labels])


def narrow_scores(width, seed, X, X_test, y, y_test):
    bottleneck = InformationBottleneck(0.5, n_clusters=width, random_state=seed)
    scores = {"skib": classifier(bottleneck).fit(X, y).score(X_test, y_test)}
    model = bottleneck.estimator_
    known, new = model.predict_proba(X), model.predict_proba(X_test)
    scores["PCA of P(Y\\|x)"] = classifier(PCA(width)).fit(known, y).score(new, y_test)
    with warnings.catch_warnings(action="error"):
        noisy = classifier(bottleneck).fit(*with_conflicts(X, y, seed))
    scores["skib, 1% conflicts"] = noisy.score(X_test, y_test)
    scaler = StandardScaler().fit(X)
    X, X_test = scaler.transform(X), scaler.transform(X_test)
    nca = NeighborhoodComponentsAnalysis(width, random_state=seed)
    # NCA's cost is quadratic in the rows.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        nca.fit(X[:2000], y[:2000])
    peers = {
        "LDA": LinearDiscriminantAnalysis(n_components=width).fit(X, y),
        "NCA": nca,
        "PLS": PLSRegression(width).fit(X, np.eye(y.max() + 1)[y]),
        "PCA": PCA(width).fit(X),
    }
    for name, peer in peers.items():
        fitted = classifier().fit(peer.transform(X), y)
        scores[name] = fitted.score(peer.transform(X_test), y_test)
    return scores


def wide_scores(seed, X, X_test, y, y_test):
    bottleneck = InformationBottleneck(0.95, unit="fraction", random_state=seed)
    return {
        "skib": classifier(bottleneck).fit(X, y).score(X_test, y_test),
        "The model of P(Y\\|x)": bottleneck.estimator_.score(X_test, y_test),
        "Columns": bottleneck.n_clusters_,
    }


def mean(records):
    return {
        name: f"{value:.3f}" for name, value in pd.DataFrame(records).mean().items()
    }


def main():
    narrow = {
        (name, width): [narrow_scores(width, *split) for split in splits(name)]
        for name in (*DATA, "letter")
        for width in (3, 5)
    }
    rows = [
        {"Data": name, "Columns": width, **mean(records)}
        for (name, width), records in narrow.items()
    ]
    usual = [row for (name, _), part in narrow.items() if name in DATA for row in part]
    rows.insert(-2, {"Data": "Mean of the above", "Columns": "", **mean(usual)})
    show("Accuracy at I = 0.5", rows)
    rows = []
    for name in (*DATA, "letter"):
        records = [wide_scores(*split) for split in splits(name)]
        rows.append({"Data": name, **mean(records), "Columns": records[0]["Columns"]})
    show("Accuracy at 0.95 of I(X;Y)", rows)
