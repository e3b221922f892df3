"""What the default pipeline keeps of many noisy classes, beside its own figures."""

import warnings

import numpy as np
import pandas as pd
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import cross_val_predict
from sklearn.pipeline import make_pipeline

from benchmarks.data import keel, labelled, splits
from benchmarks.measure import show
from skib import BlendedClassifier, InformationBottleneck

# The package, the frame, its label, and the columns that give the label away.
TUNED = (
    ("stevedata", "gss_wages", "occrecode", ["occ10", "prestg10"]),
    ("ISLR", "Wage", "education"),
    ("ggplot2", "diamonds", "clarity"),
    ("modeldata", "ames", "Neighborhood", ["Longitude", "Latitude"]),
    ("modeldata", "attrition", "JobRole", ["Department"]),
    ("modeldata", "lending_club", "sub_grade", ["int_rate"]),
    ("modeldata", "hpc_data", "protocol"),
    ("Ecdat", "Males", "occupation", ["nr"]),
    ("AER", "CPS1985", "occupation"),
    ("openintro", "smoking", "highest_qualification"),
    ("wooldridge", "happiness", "workstat"),
    ("openintro", "loans_full_schema", "loan_purpose"),
    ("carData", "GSSvocab", "vocab"),
    ("AER", "GSS7402", "kids", ["agefirstbirth"]),
    ("DAAG", "nassCDS", "injSeverity", ["dead", "caseid"]),
    ("modeldata", "stackoverflow", "Country"),
)
TUNED_KEEL = ("marketing", "led7digit")
LATER = (
    ("AER", "NMES1988", "chronic"),
    ("AER", "Affairs", "occupation"),
    ("openintro", "yrbss", "race"),
    ("carData", "Chile", "income"),
    ("dslabs", "movielens", "rating", ["title"]),
    ("modeldata", "taxi", "company"),
    ("modeldata", "hotel_rates", "market_segment", ["agent", "company"]),
    ("modeldata", "Sacramento", "beds"),
    ("MASS", "fgl", "type"),
)
MOST_ROWS, LEAST_CLASS_ROWS = 8000, 10


def prepared(X, y):
    """Return a random part of a table, without its tiny classes."""
    rows = np.random.default_rng(0).permutation(len(y))[:MOST_ROWS]
    labels = np.unique(y[rows], return_inverse=True)[1]
    rows = rows[np.bincount(labels)[labels] >= LEAST_CLASS_ROWS]
    return X.iloc[rows], np.unique(y[rows], return_inverse=True)[1]


def pca_of_model(seed, X, X_test, y, step):
    """Return the peer's probabilities: as many free columns, by a PCA of P(Y|x)."""
    model = BlendedClassifier(random_state=seed)
    out_of_fold = cross_val_predict(model, X, y, cv=3, method="predict_proba")
    reader = make_pipeline(PCA(step.n_clusters_ - 1), LogisticRegression())
    reader.fit(out_of_fold, y)
    return reader.predict_proba(step.estimator_.predict_proba(X_test))


def one_split(seed, X, X_test, y, y_test):
    step = InformationBottleneck(random_state=seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pipeline = make_pipeline(step, LogisticRegression()).fit(X, y)
        predictions = {
            "Pipeline": pipeline.predict_proba(X_test),
            "Model": step.estimator_.predict_proba(X_test),
            "Peer": pca_of_model(seed, X, X_test, y, step),
        }
    blind = log_loss(y_test, np.tile(np.bincount(y) / len(y), (len(y_test), 1)))
    saved = {name: blind - log_loss(y_test, p) for name, p in predictions.items()}
    hits = {name: np.mean(p.argmax(1) == y_test) for name, p in predictions.items()}
    return {
        "Classes": y.max() + 1,
        "Width": step.n_clusters_,
        "Pipeline saves": saved["Pipeline"],
        "`linear_relevance_`": step.linear_relevance_,
        "Model saves": saved["Model"],
        "`model_relevance_`": step.model_relevance_,
        "PCA saves": saved["Peer"],
        "Accuracy": hits["Pipeline"],
        "Model's": hits["Model"],
        "Warned": any("features keep" in str(one.message) for one in caught),
    }


def report(title, tables):
    means = {
        name: pd.DataFrame(one_split(*part) for part in splits(*prepared(X, y))).mean()
        for name, X, y in tables
    }
    table = pd.DataFrame(means).T
    table.insert(2, "Share", table["Pipeline saves"] / table["Model saves"])
    table.insert(3, "PCA's share", table.pop("PCA saves") / table["Model saves"])
    table.loc["Mean"] = table.mean()
    show(title, table.reset_index(names="Data"))


def r_tables(frames):
    return [(f"{frame[1]}, {frame[2]}", *labelled(*frame)) for frame in frames]


def main():
    report("Tables chosen after tuning", r_tables(LATER))
    from_keel = [(name, *keel(name)) for name in TUNED_KEEL]
    report("Tables that the rule was tuned on", r_tables(TUNED) + from_keel)
