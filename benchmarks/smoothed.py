"""What the smoothed joint keeps on held-out rows."""

import numpy as np
from sklearn.cluster import KMeans
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

from benchmarks.data import numeric
from benchmarks.features import splits
from benchmarks.measure import code_information, show
from skib import InformationBottleneck

NOISY = ("spambase", "phoneme", "satimage", "marketing")


def kept_share(name, share, joint):
    """Return the mean and the range over the splits of held-out over fitted I(T;Y)."""
    ratios = []
    for seed, X, X_test, y, y_test in splits(*numeric(name)):
        bottleneck = InformationBottleneck(
            share, unit="fraction", joint=joint, random_state=seed
        )
        ratios.append(
            bottleneck.fit(X, y).score(X_test, y_test) / bottleneck.relevance_
        )
    return f"{np.mean(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def cell_information(cells, seed, X, X_test, y, y_test):
    bottleneck = InformationBottleneck(
        None, n_clusters=cells, joint="smoothed", output="onehot", random_state=seed
    )
    tree = DecisionTreeClassifier(
        criterion="entropy", max_leaf_nodes=cells, random_state=seed
    )
    means = make_pipeline(StandardScaler(), KMeans(cells, n_init=10, random_state=seed))
    codes = (
        bottleneck.fit(X, y).transform(X_test).argmax(axis=1),
        tree.fit(X, y).apply(X_test),
        means.fit(X).predict(X_test),
    )
    return [code_information(code, y_test) for code in codes]


def main():
    rows = [
        {
            "Data": name,
            **{
                f"{joint.capitalize()}, {share}": kept_share(name, share, joint)
                for joint in ("smoothed", "empirical")
                for share in (0.3, 0.7)
            },
        }
        for name in NOISY
    ]
    show("Held-out `score` divided by `relevance_`", rows)
    rows = []
    for name in (*NOISY, "digits", "segment", "vowel"):
        row = {"Data": name}
        for cells in (3, 5):
            kept = [cell_information(cells, *split) for split in splits(*numeric(name))]
            own, tree, means = np.mean(kept, axis=0)
            row[f"{cells} cells, over a tree"] = own / tree
            row[f"{cells} cells, over k-means"] = own / means
        rows.append(row)
    columns = list(rows[0])[1:]
    means = {column: np.mean([row[column] for row in rows]) for column in columns}
    show("Held-out information of one-hot codes", [*rows, {"Data": "Mean", **means}])
