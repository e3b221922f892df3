"""InformationBottleneckCV against the same search by GridSearchCV."""

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.data import numeric
from benchmarks.measure import show, timed
from skib import InformationBottleneck, InformationBottleneckCV


def main():
    X, y = numeric("digits")
    search = InformationBottleneckCV(unit="fraction", random_state=0)
    _, own = timed(search.fit, X, y, repeats=3)
    pipeline = make_pipeline(
        InformationBottleneck(unit="fraction", random_state=0),
        StandardScaler(),
        LogisticRegression(max_iter=1000),
    )
    grid = GridSearchCV(pipeline, {"informationbottleneck__I": search.cv_results_["I"]})
    _, peer = timed(grid.fit, X, y, repeats=3)
    scores = [fit.cv_results_["mean_test_score"] for fit in (search, grid)]
    row = {
        "`InformationBottleneckCV`, s": own,
        "`GridSearchCV`, s": peer,
        "Speed-up": peer / own,
        "Largest difference in score": np.abs(np.subtract(*scores)).max(),
    }
    show("Ten thresholds on digits", [row])
