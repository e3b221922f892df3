"""The fewest input columns that keep what a model finds about the target."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from sklearn.callback import CallbackSupportMixin, with_callbacks
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skib._crossfit.metadata import is_pairwise, is_prefit, warn_if_weights_are_lost
from skib._data.folds.splits import check_fold_count, read_cv
from skib._data.samples import Samples, read_samples
from skib._data.tables import check_table, is_frame
from skib._data.targets import TARGET_TYPES, TargetType
from skib._estimators.base import (
    SupervisedTransformer,
    check_input,
    input_names,
    warn_if_short,
)
from skib._estimators.modelling import is_blended, seeded_estimator, with_input_tags
from skib._selection.candidates import find_candidates
from skib._selection.columns import take_columns
from skib._selection.judge import MEMBERS
from skib._selection.search import Selection, select
from skib._utils.checks import (
    Seed,
    check_choice,
    check_count,
    check_threshold,
    draw_seed,
)
from skib._utils.columns import position_of
from skib._utils.information import Unit, nats_per, to_nats
from skib._utils.progress import Progress
from skib._utils.warnings import warn

Columns = str | int | Iterable[str | int]


class BottleneckSelector(CallbackSupportMixin, SelectorMixin, SupervisedTransformer):
    """Keep the fewest input columns from which a model reads `I`.

    The columns are ranked inside each fold, and a model judges the first few on the
    rows that the fold held out. The fewest that keep `I` are then taken from a ranking
    on all rows. Constants, IDs and copies of another column are never chosen.

    X is a table of numbers, text, categories, booleans and dates, or a sparse matrix.
    Values may be missing. If X tells nothing about y, the fit warns and keeps only the
    first column of the ranking.

    Parameters
    ----------
    I : float or None, default=0.95
        The relevance to keep: the log loss that the model saves on the chosen columns,
        over a constant guess. If the data or `max_features` do not allow it, the fit
        warns and keeps the most that it can. None asks for that, with no warning.
    unit : {"fraction", "nat", "bit"}, default="fraction"
        The unit of `I`. "fraction" is a share of `max_relevance_`. Results are in
        bits for "bit", and else in nats.
    max_features : int or None, default=None
        The most columns to keep, those of `keep` and `feature_groups` included.
    keep : list of str or int, or None, default=None
        The names or positions of columns that must stay. Their groups stay too.
    feature_groups : list of lists, dict of lists, or None, default=None
        Columns that stay or go together, such as the dummies of one category, by name
        or position. The keys of a dict only label the groups.
    target_type : {"auto", "classes", "continuous"}, default="auto"
        "auto" takes floats that are not all whole for continuous.
    estimator : classifier, regressor or None, default=None
        The model that judges. None is a `BlendedClassifier` for classes and a
        `BlendedRegressor` for a number, without their slow forest. Yours is fitted on
        subsets of the columns, so a `ColumnTransformer` in it must pick them by name
        or by a callable.
    cv : int, splitter or iterable of splits, default=3
        The folds in which columns are ranked and judged. Of a long table, each uses a
        sample of the rows.
    n_jobs : int or None, default=None
        The folds that are worked on at once. It does not change the result.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the folds, the rankings and the model.

    Attributes
    ----------
    support_ : ndarray of bool, of shape (n_features_in_,)
        Whether each column is chosen.
    ranking_ : ndarray of int, of shape (n_features_in_,)
        Each column's place in the order, from 1. The chosen ones come first.
    n_features_ : int
        The number of chosen columns.
    relevance_ : float
        What that many columns keep on new rows, as estimated out of fold.
    max_relevance_ : float
        The most that any number of columns kept. A few can keep more than all.
    curve_ : dict of ndarray
        Each "n_features" that was tried, in rising order, and its "relevance".
    target_type_ : {"classes", "continuous"}
        What y was taken for.
    classes_ : ndarray of shape (n_classes,), or None
        The labels, or None for a number.
    n_features_in_ : int
        The number of input columns.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    See Also
    --------
    EmbeddingBottleneck : The fewest new columns, made from all the inputs.
    CurveDisplay : Draws the relevance against the number of columns.

    References
    ----------
    .. [1] D. Koller and M. Sahami, "Toward Optimal Feature Selection", International
       Conference on Machine Learning, 1996.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skib import BottleneckSelector
    >>> X, y = load_iris(return_X_y=True)
    >>> BottleneckSelector(I=0.7).fit_transform(X, y).shape
    (150, 1)
    """

    def __init__(
        self,
        I: float | None = 0.95,
        *,
        unit: Unit = "fraction",
        max_features: int | None = None,
        keep: Columns | None = None,
        feature_groups: Iterable[Columns] | Mapping[Any, Columns] | None = None,
        target_type: TargetType = "auto",
        estimator: Any = None,
        cv: Any = 3,
        n_jobs: int | None = None,
        random_state: Seed = 0,
    ) -> None:
        self.I = I
        self.unit = unit
        self.max_features = max_features
        self.keep = keep
        self.feature_groups = feature_groups
        self.target_type = target_type
        self.estimator = estimator
        self.cv = cv
        self.n_jobs = n_jobs
        self.random_state = random_state

    def transform(self, X: Any) -> Any:
        """Return the chosen columns untouched, in the order that they had in `fit`.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix
            Rows with the columns seen in `fit`. A frame may instead hold only the
            chosen columns, in any order.

        Returns
        -------
        array-like of shape (n_samples, n_features_)
            A frame stays a frame, with its dtypes, and a sparse matrix stays sparse.
        """
        check_is_fitted(self)
        positions = self._places_of_chosen(X)
        if positions is None:
            X = check_input(self, X, reset=False)
            positions = np.flatnonzero(self.support_)
        return take_columns(X, positions)

    def inverse_transform(self, X: Any) -> Any:
        """Put the chosen columns back in their places, with zeros in the others.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features_)
            The chosen columns.

        Returns
        -------
        ndarray or sparse matrix of shape (n_samples, n_features_in_)
            As from scikit-learn's selectors, but values may be missing.
        """
        check_is_fitted(self)
        if sparse.issparse(X):
            return super().inverse_transform(X)
        if (positions := self._places_of_chosen(X)) is not None:
            X = take_columns(X, positions)
        chosen = np.asarray(check_table(X, min_rows=0))
        if chosen.shape[1] != self.n_features_:
            raise ValueError(
                f"X has {chosen.shape[1]} columns, but {self.n_features_} were chosen. "
                "Pass what `transform` returned."
            )
        restored = np.zeros((len(chosen), len(self.support_)), dtype=chosen.dtype)
        restored[:, self.support_] = chosen
        return restored

    def summary(self, feature: int | str | None = None) -> pd.DataFrame:
        """List the columns in the order of the ranking, for a report.

        Parameters
        ----------
        feature : str, int or None, default=None
            The name or position of one input column. None is for all of them.

        Returns
        -------
        DataFrame
            A row per column, with "feature", "rank" and "selected". "relevance" is
            what the columns down to this one keep, and "share" is that over
            `max_relevance_`. Both are NaN where the search did not try that many.
        """
        check_is_fitted(self)
        names = input_names(self)
        positions = np.argsort(self.ranking_)
        if feature is not None:
            positions = np.array([position_of(feature, list(names), "feature")])
        ranks = self.ranking_[positions]
        curve = pd.Series(self.curve_["relevance"], self.curve_["n_features"])
        relevance = curve.reindex(ranks).to_numpy()
        return pd.DataFrame(
            {
                "feature": names[positions],
                "rank": ranks,
                "selected": self.support_[positions],
                "relevance": relevance,
                "share": relevance / (self.max_relevance_ or 1),
            }
        )

    @with_callbacks
    def _fit(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> None:
        check_threshold(self.I, self.unit, optional=True)
        check_count("max_features", self.max_features, also=(None,))
        check_choice("target_type", self.target_type, TARGET_TYPES)
        check_fold_count(self.cv)
        X = check_input(self, X, reset=True)
        names = list(input_names(self))
        keep = _positions(self.keep, names, "keep")
        feature_groups = _read_groups(self.feature_groups, names)
        samples = read_samples(
            X,
            y,
            sample_weight,
            groups,
            target_type=self.target_type,
            any_input=not is_blended(self.estimator),
        )
        candidates = find_candidates(samples, keep, feature_groups, self.max_features)
        seed = draw_seed(self.random_state)
        learner = self._learner(samples, seed)
        cv = read_cv(self.cv, X, y, samples.strata, groups)
        context = self._init_callback_context(max_subtasks=3)
        with Progress(self, context).running() as progress:
            selection = select(
                samples,
                candidates,
                learner,
                cv,
                self.I,
                self.unit,
                seed=seed,
                n_jobs=self.n_jobs,
                progress=progress,
            )
            self._store(selection, samples)
        self._warn_of(selection)

    def _fit_transform(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> Any:
        self._fit(X, y, sample_weight, groups)
        return self.transform(X)

    def _learner(self, samples: Samples, seed: int) -> Any:
        """Return the options of the default model, or a clone of the user's."""
        estimator = seeded_estimator(self.estimator, samples, seed, None)
        if self.estimator is None:
            estimator.set_params(members=MEMBERS)
        if is_blended(estimator):
            return estimator._options()
        if is_prefit(estimator) or is_pairwise(estimator):
            raise ValueError(
                "estimator is fitted on subsets of the columns, so it cannot be frozen "
                "or take a precomputed matrix. Pass one that can be refitted, or None."
            )
        warn_if_weights_are_lost(estimator, samples.weights)
        return estimator

    def _store(self, selection: Selection, samples: Samples) -> None:
        # The columns that could not be chosen come last.
        order = pd.unique(np.append(selection.order, np.arange(self.n_features_in_)))
        self.ranking_ = np.argsort(order) + 1
        self.n_features_ = selection.n_chosen
        self.support_ = self.ranking_ <= selection.n_chosen
        scale, curve = nats_per(self.unit), selection.curve
        self.relevance_ = curve[selection.n_chosen] / scale
        self.max_relevance_ = max(curve.values()) / scale
        self.curve_ = {
            "n_features": np.array(list(curve)),
            "relevance": np.array(list(curve.values())) / scale,
        }
        target = samples.target
        self.target_type_, self._unit = target.kind, self.unit
        self.classes_ = target.classes if target.values is None else None

    def _warn_of(self, selection: Selection) -> None:
        if not selection.is_informative:
            warn(
                "Nothing was found: no columns of X predict y better than chance on "
                "held-out rows. Keeping as few as are allowed, which may be noise. "
                "Check y, or add rows or better columns. IDs and row numbers are "
                "ignored unless `keep` names them."
            )
        elif self.I is not None:
            kept = selection.curve[self.n_features_]
            most = max(selection.curve.values())
            threshold = to_nats(self.I, self.unit, most)
            words = {"of": "the model", "verb": "finds", "cap": "max_features"}
            warn_if_short(threshold, kept, most, self.unit, **words)

    def _places_of_chosen(self, X: Any) -> NDArray[np.intp] | None:
        """Return where the chosen columns stand, if X is a frame of only those."""
        if not (is_frame(X) and hasattr(self, "feature_names_in_")):
            return None
        served = pd.Index(nw.from_native(X).columns)
        chosen = self.feature_names_in_[self.support_]
        return served.get_indexer(chosen) if set(served) == set(chosen) else None

    def _get_support_mask(self) -> NDArray[np.bool_]:
        check_is_fitted(self)
        return self.support_

    def _width_view(self) -> dict[str, Any]:
        """Return the arguments of a `CurveDisplay`."""
        return {
            "rate": self.curve_["n_features"],
            "relevance": self.curve_["relevance"],
            "point": (self.n_features_, self.relevance_),
            "unit": "bit" if self._unit == "bit" else "nat",
            "max_relevance": self.max_relevance_,
            "names": input_names(self)[np.argsort(self.ranking_)],
        }

    def __sklearn_tags__(self) -> Tags:
        tags = with_input_tags(super().__sklearn_tags__(), self.estimator)
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _positions(columns: Any, names: list[str], parameter: str) -> list[int]:
    """Return the distinct positions of no column, one column or a list of them."""
    if columns is None:
        return []
    if isinstance(columns, str) or not isinstance(columns, Iterable):
        columns = [columns]
    return sorted({position_of(column, names, parameter) for column in columns})


def _read_groups(groups: Any, names: list[str]) -> list[list[int]]:
    """Return the positions of each group's columns."""
    if groups is None:
        return []
    listed = groups.values() if isinstance(groups, Mapping) else groups
    listed = list(listed) if isinstance(listed, Iterable) else [listed]
    if any(isinstance(one, str) or not isinstance(one, Iterable) for one in listed):
        raise ValueError(
            "feature_groups must hold a list of columns for each group, such as "
            f'[["red", "green"], [4, 5]]; got {groups!r}.'
        )
    members = [_positions(group, names, "feature_groups") for group in listed]
    counts = Counter(position for group in members for position in group)
    if shared := [names[position] for position, count in counts.items() if count > 1]:
        raise ValueError(
            f"The column {shared[0]!r} is in two of feature_groups. Join those groups, "
            "or take it out of one."
        )
    return [group for group in members if group]
