"""
What does the threshold do?
===========================

Compress Iris at several thresholds, and classify what is left. The rate equals the
threshold, since the measurements determine the species.
"""

import warnings
from tempfile import TemporaryDirectory

from sklearn.datasets import load_iris
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from skib import InformationBottleneck

# The lowest thresholds are too low on purpose, and skib would advise a larger one.
warnings.filterwarnings("ignore", "The features keep much less")

X, y = load_iris(return_X_y=True)
print("    I    rate  relevance  width  accuracy")
# With a cache, the thresholds share each fit of the model inside the bottleneck.
with TemporaryDirectory() as cache:
    for I in (0.05, 0.1, 0.25, 0.5, 0.75, 1.0):
        bottleneck = InformationBottleneck(I, memory=cache, random_state=0).fit(X, y)
        pipeline = make_pipeline(bottleneck, LogisticRegression())
        accuracy = cross_val_score(pipeline, X, y, cv=3).mean()
        print(
            f"{I:5.2f}  {bottleneck.rate_:6.4f}  {bottleneck.relevance_:9.4f}  "
            f"{bottleneck.n_clusters_:5d}  {accuracy:8.3f}"
        )

# %%
# Three memberships sum to 1, so each flower is a point in a triangle. A low threshold
# keeps the species near the centre, and a high one drives them to the corners. Their
# order stays, and so does the accuracy. This part is skipped without Matplotlib.

try:
    from matplotlib import pyplot
except ImportError:
    pyplot = None

if pyplot is not None:
    corners = [[0, 0], [1, 0], [0.5, 0.866]]
    figure, axes = pyplot.subplots(1, 3, figsize=(8, 3), layout="constrained")
    for ax, I in zip(axes, (0.05, 0.4, 1.0), strict=True):
        bottleneck = InformationBottleneck(I, n_clusters=3, random_state=0)
        points = bottleneck.fit_transform(X, y) @ corners
        ax.add_patch(pyplot.Polygon(corners, fill=False, color="0.7"))
        for label, name in enumerate(load_iris().target_names):
            ax.scatter(*points[y == label].T, s=25, alpha=0.6, lw=0, label=name)
        ax.set(title=f"I = {I} nats", aspect="equal")
        ax.axis("off")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    pyplot.show()
