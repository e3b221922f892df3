"""Many rows, and many classes. Each fit runs in a process of its own, on all cores."""

import multiprocessing
import os
import pickle
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.special import rel_entr
from sklearn.callback import FitCallback
from sklearn.datasets import make_classification
from sklearn.ensemble import HistGradientBoostingClassifier
from threadpoolctl import threadpool_limits

from benchmarks.measure import peak_megabytes, show, timed
from skib import InformationBottleneck


class SolveClock(FitCallback):
    """A callback that times the task named "solve"."""

    def on_fit_task_begin(self, estimator, context):
        self.start = time.perf_counter()

    def on_fit_task_end(self, estimator, context):
        if context.task_name == "solve":
            self.seconds = time.perf_counter() - self.start


def alone(function, *args):
    """Run a function in a new process, so that the peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(function, *args).result()


def samples(n_rows):
    return make_classification(
        n_rows, 20, n_informative=10, n_classes=10, random_state=0
    )


def boost(n_rows):
    X, y = samples(n_rows)
    with threadpool_limits(os.cpu_count(), "openmp"):
        return timed(HistGradientBoostingClassifier(random_state=0).fit, X, y)[1]


def fit(bottleneck, X, y):
    clock = SolveClock()
    _, seconds = timed(bottleneck.set_callbacks(clock).fit_transform, X, y)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "Seconds": seconds,
        "Solver's share": f"{clock.seconds / seconds:.1%}",
        "Peak, MB": peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024),
        "Pickle, MB": len(pickle.dumps(bottleneck.set_callbacks())) / 1e6,
    }


def many_rows(n_rows, joint, n_jobs):
    X, y = samples(n_rows)
    bottleneck = InformationBottleneck(joint=joint, n_jobs=n_jobs, random_state=0)
    row = fit(bottleneck, X, y)
    X += 1e-6
    output = 8 * n_rows * bottleneck.n_clusters_ / 1e6
    row["`transform` beyond its output, MB"] = (
        peak_megabytes(bottleneck.transform, X) - output
    )
    return row


def quantization(n_rows):
    """Compare the I(X;Y) of the cells with that of the model's P(Y|x) on new rows."""
    X, y = samples(n_rows + 100_000)
    bottleneck = InformationBottleneck(
        None, joint="smoothed", n_clusters=1024, output="divergence", random_state=0
    )
    bottleneck.fit(X[:n_rows], y[:n_rows])
    new = X[n_rows:]
    conditional = bottleneck.estimator_.predict_proba(new)
    whole = rel_entr(conditional, conditional.mean(axis=0)).sum(axis=1).mean()
    lost = bottleneck.transform(new).min(axis=1).mean()
    return {
        "Rows": f"{n_rows:,}",
        "Cells": bottleneck.n_clusters_,
        "I(X;Y) of the model, nats": whole,
        "Lost to the cells, nats": lost,
        "Share": f"{lost / whole:.1%}",
    }


def many_classes(joint):
    rng = np.random.default_rng(0)
    y = np.arange(20_000) % 1000
    X = 2 * rng.normal(size=(1000, 20))[y] + rng.normal(size=(len(y), 20))
    return fit(InformationBottleneck(joint=joint, n_jobs=-1, random_state=0), X, y)


def main():
    rows = []
    for n_rows in (100_000, 1_000_000):
        peer = alone(boost, n_rows)
        for joint in ("empirical", "smoothed"):
            for n_jobs in (-1, None):
                row = alone(many_rows, n_rows, joint, n_jobs)
                setting = {
                    "Rows": f"{n_rows:,}",
                    "Joint": joint,
                    "`n_jobs`": str(n_jobs),
                }
                rows.append(
                    {**setting, "Times boosting's": row["Seconds"] / peer, **row}
                )
    show(f"`fit_transform`: 20 features, 10 classes, {os.cpu_count()} cores", rows)
    show("The error of quantising", [alone(quantization, 1_000_000)])
    rows = [
        {"Joint": joint, **alone(many_classes, joint)}
        for joint in ("empirical", "smoothed")
    ]
    show("1,000 classes, 20,000 rows", rows)
