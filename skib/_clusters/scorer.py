"""The model that a threshold search scores on the features."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import check_scoring
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skib._crossfit.given import require_regressor
from skib._crossfit.metadata import fit_clone, seeded_clone, warn_if_weights_are_lost
from skib._data.samples import Samples
from skib._utils.information import Floats
from skib._utils.warnings import warn


@dataclass(frozen=True)
class FeatureScorer:
    """An unfitted classifier or regressor, and its scorer."""

    model: Any
    scorer: Any
    has_classes: bool

    def fit(self, features: Floats, y: Any, weights: Floats, groups: Any) -> Any:
        """Return a fitted clone."""
        if self.has_classes and len(set(y)) == 1:
            return DummyClassifier().fit(features, y)
        return fit_clone(self.model, features, y, weights, groups)

    def score(self, fitted: Any, features: Floats, y: Any, weights: Floats) -> float:
        """Return the score of a fitted clone, even if a fold lacks a rare class."""
        try:
            return self._score(fitted, features, y, weights)
        except ValueError as error:
            if not self.has_classes or set(y) == set(fitted.classes_):
                raise
            cause = error
        # Scorers such as the log loss need the same classes on both sides. Drop the
        # samples of a class that was not learnt, and add each learnt class once more
        # with no weight.
        known = np.flatnonzero(np.isin(y, fitted.classes_))
        rows = np.append(known, np.zeros(len(fitted.classes_), dtype=np.intp))
        weights = np.append(weights[known], np.zeros(len(fitted.classes_)))
        y = np.append(y[known], fitted.classes_)
        try:
            with config_context(enable_metadata_routing=False):
                return self.scorer(fitted, features[rows], y, sample_weight=weights)
        except (TypeError, ValueError, ZeroDivisionError):
            raise ValueError(
                "scoring cannot judge a fold that lacks a rare class. Use fewer folds, "
                "each with every class, or merge the rare classes."
            ) from cause

    def _score(self, fitted: Any, features: Floats, y: Any, weights: Floats) -> float:
        with config_context(enable_metadata_routing=False):
            if (weights != 1).any():
                try:
                    return self.scorer(fitted, features, y, sample_weight=weights)
                except TypeError as error:
                    # No public signature shows what the metric inside a scorer takes.
                    if "sample_weight" not in str(error):
                        raise
                warn(
                    "scoring takes no sample_weight, so the folds are scored without "
                    "it. Give it that argument, to count each sample by its weight."
                )
            return self.scorer(fitted, features, y)


def make_scorer(model: Any, scoring: Any, samples: Samples, seed: int) -> FeatureScorer:
    """Check a search's `classifier` and `scoring` against the samples."""
    if isinstance(scoring, list | tuple | set | dict):
        raise ValueError("scoring must be one scorer, as it picks the threshold.")
    has_classes = samples.target.values is None
    if model is None:
        linear = LogisticRegression(max_iter=1000) if has_classes else Ridge()
        model = make_pipeline(StandardScaler(), linear)
    if not has_classes:
        require_regressor("classifier", model)
    warn_if_weights_are_lost(model, samples.weights)
    return FeatureScorer(
        seeded_clone(model, seed), check_scoring(model, scoring), has_classes
    )
