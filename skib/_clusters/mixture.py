"""Encode a predicted row as a mixture of the memberships of the labels."""

from dataclasses import dataclass

from skib._utils.information import Floats, normalize
from skib._utils.records import stored_as


@stored_as("LabelMixture")
@dataclass(frozen=True)
class LabelMixture:
    """A weighted mean of the labels' memberships, which gives a sure row its label's.

    P(t|x) ∝ (sum over y of w(y|x) P(t|y) ** (1 / root)) ** root, where the weights
    w(y|x) are proportional to P(y|x) ** exponent * label_weights[y].

    Attributes
    ----------
    memberships : ndarray of shape (n_classes, n_clusters)
        P(T|Y).
    label_weights : ndarray of shape (n_classes,), or None
        The weight of each label. None is 1 for all.
    """

    memberships: Floats
    exponent: float
    label_weights: Floats | None = None
    root: int = 1

    def __call__(self, conditional: Floats) -> Floats:
        shares = conditional**self.exponent
        if self.label_weights is not None:
            shares = shares * self.label_weights
        mean = normalize(shares) @ self.memberships ** (1 / self.root)
        return mean if self.root == 1 else normalize(mean**self.root)
