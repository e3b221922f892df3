"""
Which threshold should I use?
=============================

`InformationBottleneckCV` scores a classifier at each threshold, and takes the least
one that is about as good as the best. Here each image of a digit is cut down to a
single cluster, so the threshold sets how many digits can be told apart.
"""

from matplotlib import pyplot
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

from skib import InformationBottleneckCV, ThresholdDisplay

X, y = load_digits(return_X_y=True)
X, X_test, y, y_test = train_test_split(
    X, y, train_size=600, stratify=y, random_state=0
)

search = InformationBottleneckCV(output="onehot", cv=3, random_state=0).fit(X, y)
print(f"Chose I = {search.I_:.2f} nats, with {search.n_clusters_} clusters")

ThresholdDisplay.from_estimator(search)
pyplot.show()
