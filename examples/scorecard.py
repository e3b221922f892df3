"""
From a raw credit table to a scorecard
======================================

`ColumnBottleneck` cuts each column into a few bins, and a logistic regression weighs
their evidence. Scaled to points, that is a model which fits on one page, runs in a
database, and can be checked on later months. The query needs the ``sqlglot`` package.
"""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
from matplotlib import pyplot
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline

from skib import BinDisplay, ColumnBottleneck
from skib.export import to_scorecard, to_sql

# Made-up loans, with gaps, dates, text, and the code -999 for "no credit history".
rng, n = np.random.default_rng(0), 20_000
grades = ["A", "B", "C", "D", "E", "F", "G"]
purposes = {"car": 0, "home": 0, "study": 0, "holiday": 0.6, "debt": 0.6, "shop": 1.3}
loans = pd.DataFrame(
    {
        "age": rng.integers(18, 75, n),
        "income": np.where(rng.random(n) < 0.08, np.nan, rng.lognormal(10.5, 0.5, n)),
        "arrears": np.where(rng.random(n) < 0.1, -999, rng.poisson(0.6, n)),
        "grade": pd.Categorical(rng.choice(grades, n), grades, ordered=True),
        "purpose": rng.choice(list(purposes), n),
        "joined": np.datetime64("2015-01-01") + rng.integers(3000, size=n),
        "branch": rng.choice([f"b{number}" for number in range(80)], n),
    }
)
risk = (
    0.9 * (loans["age"] < 25)
    + (10.5 - np.log(loans["income"])).fillna(0.7)
    + 0.6 * loans["arrears"].replace(-999, 1.5)
    + 0.3 * loans["grade"].cat.codes
    + loans["purpose"].map(purposes)
    + 0.7 * (loans["joined"] >= "2021-01-01")
)
defaulted = rng.random(n) < expit(risk - 4.2)
X, X_test, y, y_test = train_test_split(loans, defaulted, random_state=0)

# %%
# Bin the columns
# ---------------
#
# The risk must fall with income and rise with the grade. The bands of age are set by
# hand, and the other bins are learned. The branch says nothing, and becomes one bin.

binner = ColumnBottleneck(
    n_clusters=6,
    monotonic_cst={"income": -1, "grade": 1},
    special_values={"arrears": [-999]},
    bins={"age": [25, 40, 60]},
)
model = make_pipeline(binner, LogisticRegression()).fit(X, y)
print(binner.ranking().round(3).to_string(index=False))

_, axes = pyplot.subplots(2, 2, figsize=(11, 7), layout="constrained")
for name, ax in zip(["income", "arrears", "grade", "purpose"], axes.flat, strict=True):
    BinDisplay.from_estimator(binner, name, ax=ax)
pyplot.show()

# %%
# Turn the evidence into points
# -----------------------------
#
# A score of 600 stands for odds of 50 to 1 that a loan is repaid, and 20 points more
# double the odds. An applicant's score is the sum of their bins' points.

card = to_scorecard(model, points=600, odds=50, pdo=20)
print(card.round(1).to_string(index=False))

# %%
# Score new applicants in a database
# ----------------------------------
#
# One query gives the probability of a default from the raw table. It ranks new loans
# almost as well as their true risk does.

query = to_sql(model, "applicants", dialect="sqlite", keep="id")
with closing(sqlite3.connect(":memory:")) as database:
    X_test.to_sql("applicants", database, index_label="id")
    served = pd.read_sql(query, database, index_col="id")["probability"][X_test.index]

difference = np.abs(served - model.predict_proba(X_test)[:, 1]).max()
print(f"The query differs from Python by at most {difference:.0e}")
print(f"The scorecard has AUC {roc_auc_score(y_test, served):.3f}")
print(f"The true risk has AUC {roc_auc_score(y_test, risk[X_test.index]):.3f}")
print(f"It expects {served.mean():.1%} to default, and {y_test.mean():.1%} do")

# %%
# Check later months
# ------------------
#
# Suppose that incomes rise by 40%, and that a tenth of the loans have a new purpose.
# The population stability index shows both before any outcome is known. By a common
# rule of thumb, an index above 0.1 deserves a look, and one above 0.25 a new fit.

later = X_test.assign(
    income=1.4 * X_test["income"],
    purpose=X_test["purpose"].mask(rng.random(len(X_test)) < 0.1, "solar panels"),
)
print(binner.drift(later).round(3).to_string(index=False))
counted = binner.summary("purpose", X=later)
print(counted[["label", "share"]].round(2).to_string(index=False))
