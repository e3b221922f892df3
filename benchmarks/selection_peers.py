"""The selectors that `BottleneckSelector` is compared with. Each returns columns."""

import numpy as np
import pandas as pd
from boruta import BorutaPy
from lightgbm import LGBMClassifier
from mrmr import mrmr_classif
from sklearn.ensemble import RandomForestClassifier
from sklearn.feature_selection import RFECV


def as_numbers(X):
    """Return a frame as all peers take it: codes for text, and medians for gaps."""
    X = X.copy()
    for name in X.select_dtypes(exclude=["number", "bool"]):
        X[name] = pd.factorize(X[name], sort=True)[0]
    X = X.astype(float)
    return X.fillna(X.median()).fillna(0).to_numpy()


def rfecv(X, y, seed=0):
    search = RFECV(RandomForestClassifier(random_state=seed), step=0.1, cv=3)
    return search.fit(X, y).get_support(indices=True)


def boruta(X, y, seed=0):
    """Return the confirmed columns. Its authors advise trees of depth 3 to 7."""
    forest = RandomForestClassifier(max_depth=5)
    search = BorutaPy(forest, n_estimators=100, max_iter=50, random_state=seed)
    return np.flatnonzero(search.fit(X, y).support_)


def forest_order(X, y):
    forest = RandomForestClassifier(random_state=0).fit(X, y)
    return np.argsort(-forest.feature_importances_)


def lightgbm_order(X, y):
    model = LGBMClassifier(importance_type="gain", n_jobs=1, verbose=-1, random_state=0)
    return np.argsort(-model.fit(X, y).feature_importances_)


def mrmr_order(X, y):
    frame, labels = pd.DataFrame(X), pd.Series(y)
    return np.array(mrmr_classif(frame, labels, K=12, n_jobs=1, show_progress=False))
