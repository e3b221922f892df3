"""
How much fits in two columns?
=============================

Ten kinds of digit, drawn in two dimensions by PCA, by LDA and by the bottleneck. Each
panel shows images that the fit never saw, and the accuracy of a nearest-neighbour
classifier on those two coordinates.
"""

import warnings

import numpy as np
from matplotlib import pyplot
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skib import InformationBottleneck

# Two coordinates are few for a linear model, and skib would advise more clusters.
warnings.filterwarnings("ignore", "The features keep much less")

X, y = load_digits(return_X_y=True)
X, X_test, y, y_test = train_test_split(X, y, test_size=0.4, stratify=y, random_state=0)

# Three memberships sum to 1, so they are two coordinates in a triangle.
corners = np.array([[0, 0], [1, 0], [0.5, 0.866]])
reducers = {
    "PCA": PCA(2),
    "LDA": LinearDiscriminantAnalysis(n_components=2),
    "Bottleneck": make_pipeline(
        InformationBottleneck(I=0.3, n_clusters=3, random_state=0),
        FunctionTransformer(lambda memberships: memberships @ corners),
    ),
}

figure, axes = pyplot.subplots(1, 3, figsize=(9, 3.2), layout="constrained")
for ax, (name, reducer) in zip(axes, reducers.items(), strict=True):
    neighbours = KNeighborsClassifier(15).fit(reducer.fit_transform(X, y), y)
    points = reducer.transform(X_test)
    accuracy = neighbours.score(points, y_test)
    print(f"{name}: held-out accuracy {accuracy:.3f}")
    dots = ax.scatter(*points.T, c=y_test, cmap="tab10", s=12, alpha=0.7, lw=0)
    for digit in range(10):
        centre = np.median(points[y_test == digit], axis=0)
        ax.annotate(digit, centre, (4, 3), textcoords="offset points", weight="bold")
    ax.margins(0.1)
    ax.set(title=f"{name}: {accuracy:.0%}", xticks=[], yticks=[])
figure.legend(*dots.legend_elements(alpha=1), loc="outside lower center", ncols=10)
pyplot.show()

# %%
# PCA and LDA can only project the pixels. The bottleneck first learns P(digit | image),
# and then gives each digit a place of its own. An image that the model is unsure of
# lies between the digits that it might be.
