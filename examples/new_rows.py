"""
What do new rows keep?
======================

A threshold holds on the table that was solved. The empirical table takes each training
label as certain, so on noisy data new rows keep far less. The smoothed table is made of
out-of-sample probabilities, and its threshold carries over.
"""

import numpy as np
from matplotlib import pyplot
from sklearn.datasets import make_classification
from sklearn.model_selection import train_test_split

from skib import InformationBottleneck

# Made-up rows, in which about a fifth of the labels are wrong.
X, y = make_classification(12_000, 6, n_informative=4, flip_y=0.4, random_state=0)
X, X_test, y, y_test = train_test_split(X, y, train_size=2000, random_state=0)

thresholds = np.array([0.03, 0.06, 0.09])
figure, ax = pyplot.subplots(figsize=(6, 4), layout="constrained")
ax.axline((0, 0), slope=1, color="0.6", ls="--", label="As much as was asked")
for joint in ("smoothed", "empirical"):
    fits = [InformationBottleneck(I, joint=joint, random_state=0) for I in thresholds]
    kept = [fit.fit(X, y).score(X_test, y_test) for fit in fits]
    ax.plot(thresholds, kept, "o-", label=f'joint="{joint}"')
    print(f"{joint}: new rows keep {np.mean(kept / thresholds):.0%} of the threshold")
ax.set(xlabel="Threshold I (nats)", ylabel="I(T;Y) on new rows (nats)")
ax.legend()
pyplot.show()

# %%
# This is about one cluster, drawn from the memberships. As features for a classifier,
# the empirical memberships are still the better choice.
