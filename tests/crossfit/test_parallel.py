"""`n_jobs` changes no result, obeys joblib's settings and leaves no process behind."""

import os
import subprocess
import sys
import threading
import time
import warnings
from functools import partial

import joblib
import numpy as np
import pytest
from helpers import ROOT, noisy_samples
from sklearn import config_context, get_config
from sklearn.linear_model import LogisticRegression

import skib
from skib._utils.parallel import run_jobs


def place():
    return os.getpid(), threading.get_ident()


def waiting_for(event):
    """Return a job that is as slow as it takes for another job to be handed over."""
    return partial(event.wait, 60)


@pytest.mark.parametrize("n_jobs", [None, 2, 5])
def test_results_come_in_the_order_of_the_jobs(n_jobs):
    def job(number):
        time.sleep(0.004 * (number % 5))
        return number

    jobs = (partial(job, number) for number in range(30))
    assert list(run_jobs(jobs, n_jobs, threads=True)) == list(range(30))


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_jobs_do_not_wait_for_a_slow_first_one_and_get_its_settings(backend):
    has_run = threading.Event()

    def second():
        has_run.set()
        return get_config()["working_memory"]

    with config_context(working_memory=7), joblib.parallel_config(backend, n_jobs=2):
        results = run_jobs([waiting_for(has_run), second], None, threads=True)
        assert list(results) == [True, 7]


def test_an_error_in_either_place_reaches_the_caller():
    has_run = threading.Event()

    def fail():
        has_run.wait(60)
        raise KeyError("lost")

    for jobs in [fail, has_run.set], [waiting_for(has_run), has_run.set, fail]:
        has_run.clear()
        with pytest.raises(KeyError, match="lost"):
            list(run_jobs(jobs, 2, threads=True))


class Placed(LogisticRegression):
    places = []  # noqa: RUF012

    def fit(self, X, y):
        self.places.append(place())
        return super().fit(X, y)


@pytest.mark.parametrize(
    ("settings", "n_jobs", "is_elsewhere"),
    [
        ({"backend": "threading"}, 2, True),
        ({"backend": "threading", "n_jobs": 2}, None, True),
        ({"prefer": "threads"}, 2, True),
        ({"backend": "threading", "n_jobs": 2}, 1, False),
        ({"backend": "sequential"}, 2, False),
    ],
)
def test_the_folds_run_where_parallel_config_says(settings, n_jobs, is_elsewhere):
    Placed.places.clear()
    step = skib.EmbeddingBottleneck(estimator=Placed(), cv=3, n_jobs=n_jobs)
    # scikit-learn's checks of input change the filters, which threads cannot do safely.
    with warnings.catch_warnings(), joblib.parallel_config(**settings):
        step.fit(*noisy_samples(60))
    assert [one != place() for one in Placed.places] == [is_elsewhere] * 4


def test_threads_do_not_change_the_model_of_a_long_table():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150_000, 2))
    y = X[:, 0] * X[:, 1] + rng.normal(size=len(X)) > 0
    one, two = (
        skib.BlendedClassifier(["boosting"], n_jobs=n_jobs).fit(X, y).predict_proba(X)
        for n_jobs in (1, 2)
    )
    np.testing.assert_array_equal(one, two)


# It says how many processes a quick fit has started, and whether processes change the
# features. Then it waits in a fit that never ends, and names its workers.
SCRIPT = """
import multiprocessing, os, pathlib, sys, time
import numpy as np, skib
from sklearn.naive_bayes import GaussianNB

class Slow(GaussianNB):
    def fit(self, X, y):
        if len(X) == 60:
            while not multiprocessing.active_children():
                time.sleep(0.05)
        return super().fit(X, y)

class Endless(GaussianNB):
    def fit(self, X, y):
        while len(X) < 60 or not multiprocessing.active_children():
            time.sleep(0.05)
        print(*(child.pid for child in multiprocessing.active_children()), flush=True)
        time.sleep(600)

def features(estimator, n_jobs):
    X = np.random.default_rng(0).normal(size=(60, 2))
    step = skib.EmbeddingBottleneck(estimator=estimator, n_jobs=n_jobs)
    return step.fit_transform(X, X[:, 0] > 0)

quick = features(GaussianNB(), 2)
print(len(multiprocessing.active_children()))
print(np.array_equal(features(Slow(), 2), quick))
features(Endless(), 2)
"""


def is_running(process_id):
    """Tell whether a process is there, and is no zombie."""
    try:
        with open(f"/proc/{process_id}/stat", encoding="utf-8") as status:
            return status.read().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


@pytest.mark.skipif(sys.platform != "linux", reason="It reads /proc.")
def test_only_a_slow_estimator_starts_processes_and_they_end_with_their_parent():
    command = [sys.executable, "-c", SCRIPT]
    with subprocess.Popen(
        command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as parent:
        try:
            n_started, is_same, workers = (parent.stdout.readline() for _ in range(3))
            assert (n_started.strip(), is_same.strip()) == ("0", "True")
            assert sum(map(is_running, workers.split())) == 2
        finally:
            parent.kill()
    deadline = time.monotonic() + 120
    while any(map(is_running, workers.split())) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not any(map(is_running, workers.split()))
