"""
Which categories behave alike?
==============================

`CategoryBottleneck` groups 500 shops by how their orders end. With as many columns,
keeping the most common shops and lumping the rest says almost nothing.
"""

import numpy as np
import pandas as pd
from matplotlib import pyplot
from sklearn.metrics import mutual_info_score
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import OneHotEncoder

from skib import CategoryBottleneck, ClusterDisplay

# Made-up orders. Each shop is of one of four kinds, and a few shops sell the most.
rng = np.random.default_rng(0)
kinds = np.array([[18, 1, 1], [12, 7, 1], [12, 1, 7], [6, 7, 7]]) / 20
popularity = 1 / np.arange(10, 510)
shops = rng.choice(500, 50_000, p=popularity / popularity.sum())
outcomes = rng.multinomial(1, kinds[shops % 4]).argmax(axis=1)
X, X_test, y, y_test = train_test_split(
    pd.DataFrame({"shop": [f"s{shop}" for shop in shops]}),
    np.array(["kept", "late", "returned"])[outcomes],
    random_state=0,
)

grouper = CategoryBottleneck().fit(X, y)
print(grouper.summary().drop(columns="levels").round(2).to_string(index=False))
print("Columns:", ", ".join(grouper.get_feature_names_out()))

lumper = OneHotEncoder(max_categories=grouper.n_clusters_[0], sparse_output=False)
for name, encoder in (("Grouped", grouper), ("Lumped", lumper.fit(X))):
    nats = mutual_info_score(encoder.transform(X_test).argmax(axis=1), y_test)
    print(f"{name} shops keep {nats:.3f} nats on held-out orders")

# %%
# Each group is one column of the output. These are the outcomes within each.

ClusterDisplay.from_estimator(grouper)
pyplot.show()
