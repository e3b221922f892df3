"""A table whose answer is known, and a short way to fit a selector."""

import numpy as np
import pandas as pd
from helpers import LINEAR
from scipy.special import expit

from skib import BottleneckSelector


def additive(n_rows=600, slopes=(3, 2, 0, 0, 0, 0), seed=0):
    """Return a frame of normal columns a, b, ..., and labels from a logistic model."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, len(slopes)))
    y = rng.random(n_rows) < expit(X @ slopes)
    return pd.DataFrame(X, columns=list("abcdefghijkl"[: len(slopes)])), y


def chosen(X, y, I=0.95, *, estimator=LINEAR, groups=None, **parameters):
    selector = BottleneckSelector(I, estimator=estimator, **parameters)
    return selector.fit(X, y, groups=groups).get_feature_names_out().tolist()
