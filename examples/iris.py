"""Compress Iris at several thresholds, and classify what is left."""

from sklearn.datasets import load_iris
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from skib import InformationBottleneck

X, y = load_iris(return_X_y=True)
print("    I    rate  relevance  width  accuracy")
for I in (0.05, 0.1, 0.25, 0.5, 0.75, 1.0):
    bottleneck = InformationBottleneck(I, random_state=0).fit(X, y)
    accuracy = cross_val_score(make_pipeline(bottleneck, LogisticRegression()), X, y)
    print(
        f"{I:5.2f}  {bottleneck.rate_:6.4f}  {bottleneck.relevance_:9.4f}  "
        f"{bottleneck.n_clusters_:5d}  {accuracy.mean():8.3f}"
    )
