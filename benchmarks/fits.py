"""A default fit as users run it: by the wall clock, with no thread setting."""

import time
import warnings

import numpy as np
from lightgbm import LGBMClassifier
from sklearn.base import clone
from sklearn.datasets import load_iris, make_classification
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import log_loss
from threadpoolctl import threadpool_limits

import skib
from benchmarks.data import labelled, late_flights, numeric, splits, with_categories
from benchmarks.measure import peak_megabytes, show, timed

# Each time is the best of this many turns, which alternate between the contestants.
TURNS = 2
# Threads of BLAS or OpenMP spin for a while after their work, and would slow the next.
REST_SECONDS = 0.2
PEERS = {
    "Boosting": HistGradientBoostingClassifier(random_state=0),
    "LightGBM": LGBMClassifier(random_state=0, verbose=-1),
}


def tables():
    """Yield the name, X and y of tables that have 105 to 100,000 training rows."""
    yield "iris", *load_iris(return_X_y=True)
    for name in "wdbc", "digits", "spambase", "texture", "letter":
        yield name, *numeric(name)
    yield "hpc_data", *labelled("modeldata", "hpc_data", "class")
    yield "mlc_churn", *labelled("modeldata", "mlc_churn", "churn")
    yield "diamonds", *labelled("ggplot2", "diamonds", "cut")
    yield "movies", *labelled("ggplot2movies", "movies", "Drama", ["title"])
    yield "synthetic", *make_classification(64_000, n_informative=10, random_state=1)
    yield "InstEval", *labelled("lme4", "InstEval", "y")
    X, y = late_flights()
    rows = np.random.default_rng(1).permutation(len(y))[:142_858]
    yield "flights", X.iloc[rows], y[rows]


def measure(estimator, X, X_test, y, y_test):
    """Return the seconds of a fit, and its model's log loss and accuracy."""
    time.sleep(REST_SECONDS)
    fitted, taken = timed(clone(estimator).fit, X, y)
    probabilities = getattr(fitted, "estimator_", fitted).predict_proba(X_test)
    accuracy = np.mean(probabilities.argmax(axis=1) == y_test)
    return taken.wall, log_loss(y_test, probabilities), accuracy


def bottleneck(part, n_jobs=None):
    return measure(skib.InformationBottleneck(n_jobs=n_jobs, random_state=0), *part)


def peak(X, y):
    return peak_megabytes(skib.InformationBottleneck(random_state=0).fit, X, y)


def compare(name, X, y):
    y = np.unique(y, return_inverse=True)[1]
    ((_, *part),) = splits(X, y, [0])
    ((_, *peer_part),) = splits(with_categories(X), y, [0])
    turns = [
        {
            "skib": bottleneck(part),
            "Two jobs": bottleneck(part, n_jobs=2),
            **{title: measure(peer, *peer_part) for title, peer in PEERS.items()},
        }
        for _ in range(TURNS)
    ]
    best = {title: min(turn[title] for turn in turns) for title in turns[0]}
    seconds, loss, accuracy = best["skib"]
    if best["Two jobs"][1:] != (loss, accuracy):
        raise AssertionError(f"On {name}, the result depends on n_jobs.")
    X, _, y, _ = part
    return {
        "Data": name,
        "Rows": f"{len(y):,}",
        "Seconds": seconds,
        **{f"{title}, s": best[title][0] for title in PEERS},
        "Log loss": loss,
        "Better peer's log loss": min(best[title][1] for title in PEERS),
        "Accuracy": accuracy,
        "Better peer's accuracy": max(best[title][2] for title in PEERS),
        "Speed-up of `n_jobs=2`": seconds / best["Two jobs"][0],
        "Peak MB": peak(X, y),
    }


def thread_ratio(estimator, name):
    X, y = numeric(name)
    default = timed(estimator.fit, X, y, repeats=3)[1]
    with threadpool_limits(1):
        single = timed(estimator.fit, X, y, repeats=3)[1]
    return default.wall / single.wall


def main():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "I=0.5 nats")
        rows = [compare(*table) for table in tables()]
    show("A default fit", rows)
    rows = [
        {"Transformer": kind.__name__}
        | {name: thread_ratio(kind(), name) for name in ("digits", "satimage")}
        for kind in (skib.EmbeddingBottleneck, skib.ColumnBottleneck)
    ]
    show("Time with default threads, over that with one", rows)
