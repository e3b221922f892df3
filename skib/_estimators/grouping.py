"""What the two estimators that group the rows of a table of counts share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skib._checks import Seed, check_count, check_threshold, check_weights, make_rng
from skib._data.labels import check_class_count, check_labels, join_levels
from skib._encoding.clusters import NARROW_TOL, solve_narrow
from skib._estimators.base import (
    SupervisedTransformer,
    View,
    all_or_nothing,
    warn_if_short,
)
from skib._information import (
    Floats,
    Indices,
    Unit,
    entropy,
    mutual_information,
    nats_per,
    normalize,
    to_nats,
)
from skib._joint import reduce_joint
from skib._partition.hard import nearest_group
from skib._partition.partition import group_rows
from skib._solver.gas import encode
from skib._solver.optimize import Settings
from skib._solver.threshold import MAX_ITER, warn_unless_converged


@dataclass(frozen=True)
class Grouping:
    """Groups of the rows of a table, in order of their mean class. Amounts are in nats.

    Attributes
    ----------
    labels : ndarray
        Each row's group, or its likeliest cluster.
    sums : ndarray
        P(T,Y).
    slope : float or None
        The slope of soft clusters, or None for hard groups.
    """

    labels: Indices
    sums: Floats
    rate: float
    relevance: float
    max_relevance: float
    slope: float | None

    def amounts(self, unit: str) -> list[float]:
        """Return the rate, the relevance and the most relevance, for reporting."""
        nats = (self.rate, self.relevance, self.max_relevance)
        return [amount / nats_per(unit) for amount in nats]

    def view(self, joint: Floats, classes: Any, unit: str, name: str | None) -> View:
        """Return what the displays draw."""
        return View(joint, self.sums, self.rate, self.relevance, classes, unit, name)

    def nearest(self, conditional: Floats) -> Indices:
        """Return the group nearest each P(Y|x)."""
        return nearest_group(conditional, normalize(self.sums))

    def memberships(self, conditional: Floats) -> Floats:
        """Return P(T|x) for each P(Y|x), if the clusters are soft."""
        marginal = self.sums.sum(axis=1)
        return encode(conditional, marginal, normalize(self.sums), self.slope or 0.0)


@dataclass(frozen=True)
class Batch:
    """The labels of one call to `fit` or `partial_fit`, over all classes so far.

    Attributes
    ----------
    earlier : ndarray
        Where the classes of the earlier calls stand among the present ones.
    """

    labels: Indices
    weights: Floats
    earlier: Indices


class BaseGrouper(SupervisedTransformer, ABC):
    """Counts batches of samples into tables, and groups the rows of each table."""

    I: float | None
    unit: Unit
    n_clusters: int | None
    random_state: Seed
    classes_: NDArray[Any]

    def fit(
        self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Count the samples, and find the groups.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            The samples.
        y : array-like of shape (n_samples,)
            Class labels.
        sample_weight : array-like of shape (n_samples,), default=None
            What each sample counts for.

        Returns
        -------
        self
            Fitted. If the fit fails, the estimator is left as it was.
        """
        with all_or_nothing(self):
            self._learn(X, y, sample_weight, reset=True)
        return self

    def partial_fit(
        self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Add the samples to the counts so far, and find the groups anew.

        The groups are those of one `fit` on all the samples, so the output columns
        can change with each call. A batch may bring new classes.

        Parameters
        ----------
        X, y, sample_weight
            As for `fit`.

        Returns
        -------
        self
            Fitted. If the call fails, the estimator is left as it was.
        """
        with all_or_nothing(self):
            self._learn(X, y, sample_weight, reset=not hasattr(self, "classes_"))
        return self

    @abstractmethod
    def _learn(self, X: Any, y: Any, sample_weight: Any, *, reset: bool) -> Any:
        """Add a batch, to nothing if `reset`, and set the fitted attributes."""

    def _read_batch(
        self, y: Any, sample_weight: Any, n_samples: int, *, reset: bool
    ) -> Batch:
        """Check the parameters and a batch's labels, and update `classes_`."""
        check_threshold(self.I, self.unit, optional=True)
        check_count("n_clusters", self.n_clusters, also=(None,))
        labels, classes = check_labels(y, n_samples, to_learn=reset)
        weights = check_weights(sample_weight, n_samples)
        earlier: Indices = np.arange(0)
        if not reset:
            classes, earlier, places = join_levels(self.classes_, classes)
            check_class_count(len(classes))
            labels = places[labels]
        self.classes_ = classes
        return Batch(labels, weights, earlier)

    def _group(self, table: Floats, name: str, *, soft: bool = False) -> Grouping:
        """Group a table's rows. An empty row goes to the group nearest P(Y)."""
        joint, rng = reduce_joint(table), make_rng(self.random_state)
        most = joint.merged.information
        asked = None if self.I is None else to_nats(self.I, self.unit, most)
        threshold = most if asked is None else min(asked, most)
        labels: Indices
        sums: Floats
        if soft:
            settings = Settings(self.n_clusters, "nat", NARROW_TOL, MAX_ITER, rng)
            solution = solve_narrow(joint, threshold, settings)
            warn_unless_converged(solution)
            labels = solution.encoder.argmax(axis=1)
            rate, slope = solution.rate, solution.slope
            sums = solution.marginal[:, None] * solution.decoder
        else:
            labels, sums = group_rows(joint, threshold, self.n_clusters, rng)
            rate, slope = entropy(sums.sum(axis=1)), None
        relevance = mutual_information(sums)
        warn_if_short(asked, relevance, most, self.unit, name)
        order = np.argsort(normalize(sums) @ np.arange(sums.shape[1]), kind="stable")
        labels = np.append(labels, nearest_group(joint.merged.prior, normalize(sums)))
        labels = np.argsort(order)[labels][joint.rows]
        return Grouping(labels, sums[order], rate, relevance, most, slope)


def group_name(prefix: str, number: int, members: list[Any]) -> str:
    """Name a group by its first members, as in ``dest_2_ATL|ORD|LAX+37``."""
    shown = "|".join(str(member)[:20] for member in members[:3])
    rest = f"+{len(members) - 3}" if len(members) > 3 else ""
    return f"{prefix}_{number}_{shown}{rest}".rstrip("_")


def members_by_group(grouping: Grouping, mass: Floats) -> list[Indices]:
    """List each group's rows, heaviest first."""
    sizes = np.bincount(grouping.labels, minlength=len(grouping.sums))
    return np.split(np.lexsort((-mass, grouping.labels)), np.cumsum(sizes)[:-1])
