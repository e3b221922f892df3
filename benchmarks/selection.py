"""BottleneckSelector beside the usual selectors and rankings, all on one thread."""

import multiprocessing
import os
import resource
import tempfile
from functools import cache, partial

import numpy as np
import pandas as pd
from lightgbm import LGBMClassifier
from sklearn.calibration import CalibratedClassifierCV
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import accuracy_score, log_loss
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from benchmarks import selection_data as data
from benchmarks import selection_peers as peers
from benchmarks.measure import show, timed
from skib import BlendedClassifier, BottleneckSelector, InformationBottleneck

SEEDS, SIZES = range(3), (3, 6, 12)
SELECTORS = {"RFECV": peers.rfecv, "Boruta": peers.boruta}
RANKINGS = {
    "Forest": peers.forest_order,
    "LightGBM": peers.lightgbm_order,
    "mRMR": peers.mrmr_order,
}
LARGE = {
    "200 x 10,000": partial(data.made_up, 200, 10_000),
    "20,000 words, sparse": data.words,
    "50,000 x 100": partial(data.made_up, 50_000, 100),
    "200,000 x 100": partial(data.made_up, 200_000, 100),
    "60,000 x 10, 1,000 classes": data.many_classes,
}
NOISY_ROWS = 1200
THRESHOLDS = 0.5, 0.7, 0.8, 0.9, 0.95


@cache
def split(name, seed):
    return data.split(*(data.TUNED | data.LATER)[name](), seed)


def score(model, X, X_test, y, y_test):
    """Fit a model. Return the log loss that it saves on new rows, and its accuracy."""
    probabilities = model.fit(X, y).predict_proba(X_test)
    prior = np.unique(y, return_counts=True)[1] / len(y)
    constant = log_loss(y_test, np.tile(prior, (len(y_test), 1)))
    accuracy = accuracy_score(y_test, model.classes_[probabilities.argmax(axis=1)])
    return constant - log_loss(y_test, probabilities), accuracy


@cache
def judged(name, seed, judge, columns):
    """Return the `score` of a judge on some columns."""
    X, X_test, y, y_test = split(name, seed)
    X, X_test = X.iloc[:, list(columns)], X_test.iloc[:, list(columns)]
    if judge == "skib":
        return score(BlendedClassifier(random_state=0), X, X_test, y, y_test)
    numbers = peers.as_numbers(pd.concat([X, X_test]))
    # Without calibration, boosting on a few columns can lose to a constant guess.
    trees = LGBMClassifier(
        n_estimators=30, learning_rate=0.2, num_leaves=12, n_jobs=1, verbose=-1
    )
    model = CalibratedClassifierCV(trees, method="temperature", cv=2, ensemble=False)
    return score(model, numbers[: len(y)], numbers[len(y) :], y, y_test)


def quality(name, seed, columns, judge="skib"):
    """Return the share of what all columns save that some keep, and their accuracy."""
    everything = tuple(range(split(name, seed)[0].shape[1]))
    saved, accuracy = judged(name, seed, judge, tuple(sorted(map(int, columns))))
    return saved / judged(name, seed, judge, everything)[0], accuracy


@cache
def fit_selector(name, seed):
    X, _, y, _ = split(name, seed)
    return timed(BottleneckSelector().fit, X, y)


def fit_peer(name, seed, peer):
    X, _, y, _ = split(name, seed)
    labels = np.unique(y, return_inverse=True)[1]
    return timed((SELECTORS | RANKINGS)[peer], peers.as_numbers(X), labels)


def selections(name, seed):
    """Yield a row for each selector."""
    selector, time = fit_selector(name, seed)
    results = {"skib": (selector.get_support(indices=True), time)}
    results |= {peer: fit_peer(name, seed, peer) for peer in SELECTORS}
    for method, (columns, time) in results.items():
        share, accuracy = quality(name, seed, columns) if len(columns) else (0, np.nan)
        yield {
            "Table": name,
            "Selector": method,
            "Columns": len(columns),
            "Share": share,
            "Accuracy": accuracy,
            "CPU seconds": time.cpu,
        }


def rankings(name, seed):
    """Yield a row for each ranking and judge, with the shares of the first columns."""
    orders = {"skib": np.argsort(fit_selector(name, seed)[0].ranking_)}
    orders |= {peer: fit_peer(name, seed, peer)[0] for peer in RANKINGS}
    for judge in "skib", "LightGBM":
        for method, order in orders.items():
            shares = {f"{k}": quality(name, seed, order[:k], judge)[0] for k in SIZES}
            yield {"Judge": judge, "Ranking": method, **shares}


def means(rows, *keys):
    frame = pd.DataFrame(rows).groupby(list(keys), sort=False)
    return frame.mean(numeric_only=True).reset_index()


def real_tables(title, names):
    cases = [(name, seed) for name in names for seed in SEEDS]
    rows = [row for case in cases for row in selections(*case)]
    show(f"{title}: each table", means(rows, "Table", "Selector"))
    show(f"{title}: means", means(rows, "Selector"))
    least = min(row["Share"] for row in rows if row["Selector"] == "skib")
    print(f"\nskib's least share on one split is {least:.3f}.")
    rows = [row for case in cases for row in rankings(*case)]
    show(f"{title}: shares of the first columns", means(rows, "Judge", "Ranking"))


def nogueira(selections, n_columns):
    """Return the stability of Nogueira, Sechidis and Brown (2018): 1 if all are equal.

    Random selections give 0. It is undefined if each has all the columns, or none.
    """
    is_chosen = np.array([np.isin(np.arange(n_columns), one) for one in selections])
    by_chance = is_chosen.mean() * (1 - is_chosen.mean())
    return 1 - is_chosen.var(axis=0, ddof=1).mean() / by_chance if by_chance else np.nan


def agreement(name, method):
    """Return a row on how far a selector's seeds agree, on the same training rows."""
    X, _, y, _ = data.split(*data.NOISY[name](), 0, NOISY_ROWS)
    if method == "skib":
        fits = [BottleneckSelector(random_state=seed).fit(X, y) for seed in SEEDS]
        chosen = [fit.get_support(indices=True) for fit in fits]
    else:
        labels = np.unique(y, return_inverse=True)[1]
        chosen = [
            SELECTORS[method](peers.as_numbers(X), labels, seed) for seed in SEEDS
        ]
    sizes = list(map(len, chosen))
    return {
        "Table": name,
        "Shape": X.shape,
        "Selector": method,
        "Sizes": sizes,
        "Steady": float(max(sizes) <= max(2 * min(sizes), min(sizes) + 3)),
        "Nogueira": nogueira(chosen, X.shape[1]),
    }


def stability():
    methods = "skib", *SELECTORS
    rows = [agreement(name, method) for name in data.NOISY for method in methods]
    show("Agreement between seeds: each table", rows)
    show("Agreement between seeds: means", means(rows, "Selector"))


def thresholds():
    """Time five values of I on one table, with and without `memory`."""
    X, _, y, _ = split("spambase", 0)

    def search(memory):
        for I in THRESHOLDS:
            BottleneckSelector(I, memory=memory).fit(X, y)

    with tempfile.TemporaryDirectory() as folder:
        plain, cached = (timed(search, memory)[1].wall for memory in (None, folder))
    row = {"Seconds": plain, "With memory": cached, "Ratio": cached / plain}
    show("Five thresholds", [row])


def madelon():
    if not (path := os.environ.get("SKIB_MADELON")):
        print("\nFor MADELON, set SKIB_MADELON to the path of praznik's MadelonD.rda.")
        return
    X, y = data.madelon(path)
    rows = []
    for seed in SEEDS:
        parts = train_test_split(X, y, test_size=0.3, stratify=y, random_state=seed)
        for step in "passthrough", BottleneckSelector():
            bottleneck = InformationBottleneck(random_state=0)
            model = make_pipeline(
                step, bottleneck, StandardScaler(), LogisticRegression()
            )
            saved, accuracy = score(model, *parts)
            rows.append(
                {
                    "First step": str(step),
                    "Columns": bottleneck.n_features_in_,
                    "Nats saved": saved,
                    "Accuracy": accuracy,
                }
            )
    show("MADELON, through InformationBottleneck", means(rows, "First step"))


def fit_large(name):
    X, y = LARGE[name]()
    with threadpool_limits(1):
        selector, time = timed(BottleneckSelector().fit, X, y)
    return {
        "Table": name,
        "Columns kept": selector.n_features_,
        "Relevance": selector.relevance_,
        "CPU seconds": time.cpu,
        # Linux counts kilobytes.
        "Peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000,
    }


def large_tables():
    """Fit each in a process of its own, whose peak memory includes the table."""
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        show("Large tables", pool.map(fit_large, LARGE, chunksize=1))


def main():
    with threadpool_limits(1):
        real_tables("Tables chosen after tuning", data.LATER)
        real_tables("Tables used for tuning", data.TUNED)
        stability()
        madelon()
    thresholds()
    large_tables()
