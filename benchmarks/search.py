"""Three ways to search ten thresholds, by the wall clock and with default threads."""

import tempfile

import numpy as np
from sklearn.datasets import load_iris
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.data import labelled, numeric
from benchmarks.measure import show, timed
from skib import InformationBottleneck, InformationBottleneckCV

THRESHOLDS = np.linspace(0.1, 1, 10)
SCORING = "neg_log_loss"
# Each time is the best of this many turns, which alternate between the searches.
TURNS = 2


def grid_search(X, y, memory=None):
    pipeline = make_pipeline(
        InformationBottleneck(unit="fraction", memory=memory, random_state=0),
        StandardScaler(),
        LogisticRegression(max_iter=1000),
    )
    grid = {"informationbottleneck__I": THRESHOLDS}
    return GridSearchCV(pipeline, grid, scoring=SCORING).fit(X, y)


def cached_search(X, y):
    with tempfile.TemporaryDirectory() as folder:
        return grid_search(X, y, folder)


def built_in_search(X, y):
    return InformationBottleneckCV(
        thresholds=THRESHOLDS, unit="fraction", scoring=SCORING, random_state=0
    ).fit(X, y)


SEARCHES = {
    "`GridSearchCV`": grid_search,
    "With `memory`": cached_search,
    "`InformationBottleneckCV`": built_in_search,
}


def measure(search, X, y):
    """Return the seconds of a search, and its best log loss."""
    fitted, time = timed(search, X, y)
    return time.wall, -fitted.cv_results_["mean_test_score"].max()


def compare(name, X, y):
    turns = [[measure(way, X, y) for way in SEARCHES.values()] for _ in range(TURNS)]
    seconds, losses = np.min(turns, axis=0).T
    return [
        {
            "Data": name,
            "Search": title,
            "Seconds": taken,
            "Speed-up over `GridSearchCV`": seconds[0] / taken,
            "Best log loss": loss,
        }
        for title, taken, loss in zip(SEARCHES, seconds, losses, strict=True)
    ]


def main():
    tables = {
        "iris": load_iris(return_X_y=True),
        "pima": numeric("pima"),
        "Chile": labelled("carData", "Chile", "vote"),
        "penbased, 1,500 rows": [part[:1500] for part in numeric("penbased")],
    }
    rows = [row for name, data in tables.items() for row in compare(name, *data)]
    show("Ten thresholds and five folds", rows)
