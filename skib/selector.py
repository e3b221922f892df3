"""The fewest input columns that keep what a model finds about the target."""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, Self

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from sklearn import get_config
from sklearn.callback import CallbackSupportMixin, with_callbacks
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skib._crossfit.cache import open_cache
from skib._crossfit.metadata import is_pairwise, is_prefit, warn_if_weights_are_lost
from skib._data.cells.doubts import warn_of_doubt
from skib._data.folds.splits import check_fold_count, read_cv
from skib._data.samples import Samples, read_samples
from skib._data.tables import check_table, column_name, is_frame
from skib._data.targets import TARGET_TYPES, TargetType
from skib._estimators.base import (
    SupervisedTransformer,
    check_input,
    input_names,
    warn_if_short,
)
from skib._estimators.modelling import is_blended, seeded_estimator, with_input_tags
from skib._selection.candidates import Request, survey_columns
from skib._selection.columns import as_library, take_columns
from skib._selection.deal import SelectionProblem
from skib._selection.judge import refuse_many_classes
from skib._selection.learners import MEMBERS, make_learner
from skib._selection.search import Selection, select, without_tails
from skib._utils.checks import (
    Seed,
    check_choice,
    check_count,
    check_feature,
    check_threshold,
    draw_seed,
)
from skib._utils.columns import position_of
from skib._utils.information import Floats, Unit, describe, nats_per, to_nats
from skib._utils.progress import Progress
from skib._utils.warnings import warn

Columns = str | int | Iterable[str | int]

# A warning names at most this many columns.
_NAMED_COLUMNS = 10


class BottleneckSelector(CallbackSupportMixin, SelectorMixin, SupervisedTransformer):
    """Keep the fewest input columns from which a model reads `I`.

    The columns are ranked inside each fold, and a model judges the first few on the
    rows that the fold held out. The fewest that keep `I` are then taken from a ranking
    on all rows. Constants, IDs and copies of another column are set aside. `summary`
    gives the reason for each column.

    X is a table of numbers, text, categories, booleans and dates, or a sparse matrix.
    Values may be missing. If X tells nothing about y, the fit warns and keeps only the
    first column of the ranking.

    Parameters
    ----------
    I : float or None, default=0.95
        The relevance to keep: the log loss that the model saves on the chosen columns,
        over a constant guess. If the data or `max_features` do not allow it, the fit
        warns and keeps the most that it can. None asks for that, with no warning. If
        only more columns keep it, by a gain within noise, the fit warns and keeps
        the fewer.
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
    target_type : {"auto", "classes", "continuous", "unclipped"}, default="auto"
        "auto" takes floats that are not all whole for continuous. Wild values and heavy
        tails that hide the signal are clipped with a warning, unless it is "unclipped".
    estimator : classifier, regressor or None, default=None
        The model that judges. None is a `BlendedClassifier` for classes and a
        `BlendedRegressor` for a number, without their slow forest. Yours can be any
        model that fits the whole table. A column that it needs, but that is left out,
        reaches it as a constant.
    cv : int, splitter or iterable of splits, default=3
        The folds in which columns are ranked and judged. Of a long table, each uses a
        sample of the rows. If the size is in doubt on a short table, a number of folds
        is dealt three times.
    n_jobs : int or None, default=None
        The folds that are worked on at once. It does not change the result.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the folds, the rankings and the model.
    memory : str, path, joblib.Memory or None, default=None
        A folder in which to cache the rankings and the scores, which a search over `I`
        then shares. With ``random_state=None``, the first seed is used again.

    Attributes
    ----------
    support_ : ndarray of bool, of shape (n_features_in_,)
        Whether each column is chosen.
    ranking_ : ndarray of int, of shape (n_features_in_,)
        Each column's place in the order, from 1. The chosen ones come first.
    n_features_ : int
        The number of chosen columns.
    n_features_range_ : tuple of int
        The fewest and the most columns that `I` may need, given the noise in the data.
    relevance_ : float
        What the chosen columns keep on new rows, as estimated out of fold.
    max_relevance_ : float
        The most that any number of columns kept. A few can keep more than all.
    curve_ : dict of ndarray
        Each "n_features" that was tried, in rising order, and its "relevance".
    curve_error_ : ndarray
        The standard error of each of those relevances.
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

    # The container that `set_output` asked for.
    _output: str | None = None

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
        memory: Any = None,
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
        self.memory = memory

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
        library = self._output or get_config()["transform_output"]
        return as_library(take_columns(X, positions), library)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Set the container that `transform` returns.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"} or None, default=None
            None changes nothing. A frame of another library keeps its kinds of values.

        Returns
        -------
        self
            This estimator.
        """
        # scikit-learn has no public way to read this back, and would make objects of
        # the numbers in a frame of another library.
        self._output = transform or self._output
        return super().set_output(transform=transform)

    def __sklearn_clone__(self) -> Self:
        return super().__sklearn_clone__().set_output(transform=self._output)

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
            A row per column, with "feature", "rank", "selected" and:

            - "relevance": what the columns down to this one keep.
            - "share": that over `max_relevance_`.
            - "error": the standard error of the relevance.
            - "measured": False where those three are interpolated between the sizes
              that were tried.
            - "folds": the share of the folds that chose the column.
            - "reason": why it stays or goes, such as "a twin of age".
        """
        check_feature(feature)
        check_is_fitted(self)
        names = input_names(self)
        positions = np.argsort(self.ranking_)
        if feature is not None:
            positions = np.array([position_of(feature, list(names), "feature")])
        ranks, sizes = self.ranking_[positions], self.curve_["n_features"]
        is_chosen, is_measured = self.support_[positions], np.isin(ranks, sizes)

        def at_ranks(values: Floats) -> Floats:
            # The curve starts at 0, and is nearly straight in the log of the size.
            return np.interp(np.log1p(ranks), np.log1p([0, *sizes]), [0, *values])

        relevance = at_ranks(self.curve_["relevance"])
        if hasattr(self, "curve_error_"):
            error = at_ranks(self.curve_error_)
            folds, reasons = self._fold_shares[positions], self._reasons[positions]
        else:
            # A selector that was stored in format 4 knows only what it measured.
            relevance[~is_measured] = np.nan
            error = folds = np.full(len(ranks), np.nan)
            reasons = np.where(is_chosen, "chosen", "not chosen")
        return pd.DataFrame(
            {
                "feature": names[positions],
                "rank": ranks,
                "selected": is_chosen,
                "relevance": relevance,
                "share": relevance / (self.max_relevance_ or 1),
                "error": error,
                "measured": is_measured,
                "folds": folds,
                "reason": reasons,
            }
        )

    @with_callbacks
    def _fit(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> None:
        check_threshold(self.I, self.unit, optional=True)
        check_count("max_features", self.max_features, also=(None,))
        check_choice("target_type", self.target_type, TARGET_TYPES)
        check_fold_count(self.cv)
        X = check_input(self, X, reset=True)
        problem = self._read_problem(X, y, sample_weight, groups)
        context = self._init_callback_context(max_subtasks=3)
        with Progress(self, context).running() as progress:
            judged = (
                problem if self.target_type == "unclipped" else without_tails(problem)
            )
            selection = select(judged, self.I, self.unit, progress)
            self._store(selection, problem.samples)
        if judged is not problem and selection.is_informative:
            bulk = judged.samples.target.numbers
            warn(
                "y has heavy tails that hide what X tells about the rest of it. So the "
                f"columns were judged on y clipped to the range {bulk.min():g} to "
                f"{bulk.max():g}. Fit on a transformed y such as its logarithm, or "
                'pass target_type="unclipped" to keep the tails.'
            )
        self._warn_of(selection, X)

    def _fit_transform(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> Any:
        self._fit(X, y, sample_weight, groups)
        return self.transform(X)

    def _read_problem(
        self, X: Any, y: Any, sample_weight: Any, groups: Any
    ) -> SelectionProblem:
        """Check the data and the parameters that refer to it."""
        names = list(input_names(self))
        request = Request(
            _positions(self.keep, names, "keep"),
            _read_groups(self.feature_groups, names),
            self.max_features,
        )
        samples = read_samples(
            X,
            y,
            sample_weight,
            groups,
            target_type=self.target_type,
            any_input=not is_blended(self.estimator),
        )
        refuse_many_classes(samples)
        samples.warn_of_ids(row_numbers=False)
        if not is_blended(self.estimator):
            # The rankings read the cells as the default model does.
            for position, spellings in samples.reader.spellings.items():
                warn_of_doubt(column_name(X, position), spellings.doubt)
        cache = open_cache(self.memory, self.estimator)
        seed = draw_seed(self.random_state)
        if cache is not None and self.random_state is None:
            # Any seed will do, but the cached scores must all share one.
            seed = cache.fit(partial(int, seed), samples, "the selector's seed")
        return SelectionProblem(
            samples=samples,
            survey=survey_columns(samples, names, by_rank=self.estimator is None),
            request=request,
            learner=make_learner(self._model(samples, seed), samples),
            is_own_model=self.estimator is not None,
            cv=read_cv(self.cv, X, y, samples.strata, groups),
            seed=seed,
            n_jobs=self.n_jobs,
            cache=cache,
        )

    def _model(self, samples: Samples, seed: int) -> Any:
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
        self.n_features_range_ = selection.n_plausible
        self.support_ = self.ranking_ <= selection.n_chosen
        scale, curve = nats_per(self.unit), selection.curve
        self.relevance_ = curve[selection.n_chosen] / scale
        self.max_relevance_ = max(curve.values()) / scale
        self.curve_ = {
            "n_features": np.array(list(curve)),
            "relevance": np.array(list(curve.values())) / scale,
        }
        self.curve_error_ = np.array(list(selection.errors.values())) / scale
        self._fold_shares = selection.fold_shares
        self._reasons = np.array(selection.reasons, dtype=object)
        target = samples.target
        self.target_type_, self._unit = target.kind, self.unit
        self.classes_ = target.classes if target.values is None else None

    def _warn_of(self, selection: Selection, X: Any) -> None:
        if positions := selection.telling_row_numbers:
            names = ", ".join(column_name(X, at) for at in positions[:_NAMED_COLUMNS])
            names += ", ..." if len(positions) > _NAMED_COLUMNS else ""
            warn(
                f"Column {names} counts up like a row number. It was set aside, but "
                "may predict y. If such a column is a real cause, as a day or a rank "
                f"can be, pass keep=[{names}]. If it only numbers the rows, drop it."
            )
        if not selection.is_informative:
            warn(
                "Nothing was found: no columns of X predict y better than chance on "
                "held-out rows. Keeping as few as are allowed, which may be noise. "
                "Check y, or add rows or better columns. IDs and row numbers are "
                "ignored unless `keep` names them."
            )
            return
        if self.I is None:
            return
        kept, most = selection.curve[self.n_features_], max(selection.curve.values())
        threshold = to_nats(self.I, self.unit, most)
        if selection.n_enough is None:
            warn_if_short(
                threshold,
                kept,
                most,
                self.unit,
                of="the model",
                verb="finds",
                cap="max_features",
            )
        elif kept < threshold:
            warn(
                f"The data cannot tell {self.n_features_} columns from "
                f"{selection.n_enough}: the larger number reaches I={self.I:g}, but by "
                f"a gain that is within noise. Keeping {self.n_features_}, with "
                f"{describe(kept, self.unit)} of at most {describe(most, self.unit)}. "
                "Add rows, or pass I=None for the best size that was measured."
            )
        elif selection.is_in_doubt and threshold < most:
            fewest, largest = self.n_features_range_
            warn(
                f"The data cannot tell how many columns I={self.I:g} needs: any number "
                f"from {fewest} to {largest} is within noise. Keeping "
                f"{self.n_features_}. Add rows, or set the size with I=None and "
                "max_features."
            )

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
