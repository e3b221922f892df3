"""What `n_jobs=2` gains on the first fit in a process, by the wall clock."""

import subprocess
import sys
import time

from sklearn.datasets import make_classification
from sklearn.ensemble import GradientBoostingClassifier, HistGradientBoostingClassifier
from sklearn.model_selection import cross_val_predict

import skib
from benchmarks.measure import show

# The rows of each case, and its estimator. None is the default model.
CASES = {
    "Default model": (31_000, None),
    "Default model, long": (150_000, None),
    "HistGradientBoosting": (31_000, HistGradientBoostingClassifier(random_state=0)),
    "GradientBoosting, short": (1500, GradientBoostingClassifier(random_state=0)),
    "GradientBoosting": (4000, GradientBoostingClassifier(random_state=0)),
}
# The case that is slow enough for `cross_val_predict` to gain much.
SLOW = "GradientBoosting"


def fit_here(case, caller, n_jobs):
    n_rows, estimator = CASES[case]
    X, y = make_classification(n_rows, n_informative=10, random_state=0)
    began = time.perf_counter()
    if caller == "skib":
        step = skib.InformationBottleneck(estimator=estimator, n_jobs=n_jobs)
        step.fit(X, y)
    else:
        cross_val_predict(estimator, X, y, method="predict_proba", n_jobs=n_jobs)
    return time.perf_counter() - began


def seconds(case, caller, n_jobs):
    """Time one fit in a new process."""
    command = [sys.executable, "-m", "benchmarks.jobs", case, caller, str(n_jobs)]
    return float(subprocess.check_output(command, text=True))


def compare(case):
    n_rows, _ = CASES[case]
    alone = seconds(case, "skib", 1)
    row = {
        "Estimator": case,
        "Rows": f"{n_rows:,}",
        "One job, s": alone,
        "Speed-up": alone / seconds(case, "skib", 2),
        "That of `cross_val_predict`": "",
    }
    if case == SLOW:
        peer = seconds(case, "peer", 1) / seconds(case, "peer", 2)
        row["That of `cross_val_predict`"] = peer
    return row


def main():
    show("Two jobs in a new process", [compare(case) for case in CASES])


if __name__ == "__main__":
    print(fit_here(sys.argv[1], sys.argv[2], int(sys.argv[3])))
