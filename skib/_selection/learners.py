"""Fit a model on some rows and some columns, so that the others tell it nothing."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from inspect import isfunction
from typing import Any, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse
from sklearn.compose import ColumnTransformer

from skib._blend.model import BlendOptions, fit_table
from skib._crossfit.given import fit_given, predict_in_batches
from skib._crossfit.metadata import clone_model
from skib._data.cells.read import Cells
from skib._data.folds.merged import merge_samples, sample_folds
from skib._data.samples import Samples, read_samples
from skib._data.tables import is_frame, take
from skib._data.targets import Target
from skib._selection.columns import make_constant, mix_rows, take_columns
from skib._utils.information import Floats, Indices
from skib._utils.progress import Progress

# The default model is fitted dozens of times here. Without its forest it takes two
# thirds of the time, and tells subsets apart as well.
MEMBERS = "linear", "kernel", "boosting"
# It weighs these members by folds of its own. Few are enough for that.
_INNER_FOLDS = 3
# A typical value of a column is looked for in so many rows.
_FILLER_ROWS = 1000
_WHOLE = int, np.integer, np.bool_


@dataclass(frozen=True)
class Fold:
    """The samples that one fit learns from and is tested on, as places in `Samples`."""

    train: Indices
    weights: Floats
    test: Indices


@dataclass(frozen=True)
class BlendLearner:
    """The default model, and the data that it learns from."""

    options: BlendOptions
    X: Any
    target: Target
    groups: Indices | None

    def predict(self, fold: Fold, columns: Indices) -> Floats:
        """Fit on a fold's training samples, and predict its test samples."""
        X, target, groups = take_columns(self.X, columns), self.target, self.groups
        if groups is not None:
            groups = groups[fold.train] if np.ptp(groups[fold.train]) else None
        known = read_samples(
            take(X, fold.train),
            target.numbers[fold.train],
            fold.weights,
            groups,
            target_type=target.settled_type,
            # X has been checked, and a fold must not repeat the warnings.
            any_input=True,
        )
        rng = np.random.default_rng(self.options.seed)
        merged = merge_samples(known, sample_folds(known, _INNER_FOLDS, rng), rng)
        model, _ = fit_table(self.options, known, merged, False, 1, Progress())
        predictions = model.predict(model.read(take(X, fold.test)), 1)
        if target.values is not None:
            return predictions
        # The training samples may lack some classes.
        scores = np.zeros((len(fold.test), len(target.classes)), dtype=np.float32)
        scores[:, known.target.classes] = predictions
        return scores


@dataclass(frozen=True)
class Fitted:
    """A user's model after one fit.

    Attributes
    ----------
    table : array-like
        The test samples, as the model takes them.
    columns : ndarray
        The position in X of each of their columns.
    predictions : ndarray
        What `predict` gives for them.
    """

    predict: Callable[[Any], Floats]
    table: Any
    columns: Indices
    predictions: Floats


@dataclass(frozen=True)
class GivenLearner:
    """An estimator of the user's, and the data that it learns from.

    Attributes
    ----------
    fillers : ndarray of shape (n_columns,)
        For each column, a sample that has a typical value in it.
    """

    estimator: Any
    X: Any
    target: Target
    groups: Indices | None
    fillers: Indices

    def predict(self, fold: Fold, columns: Indices) -> Floats:
        """Fit on a fold's training samples, and predict its test samples."""
        return self.fit(fold, columns).predictions

    def fit(self, fold: Fold, columns: Indices) -> Fitted:
        """Fit on some sorted columns, in the first way that the estimator accepts.

        Dropping the others is fastest, and is what the selector will do. A model that
        names them, or needs a number of them, gets them as constants. One that cannot
        take constants gets them shuffled, which adds noise.
        """
        ways = [self._fit_without, self._fit_with_constants, self._fit_with_shuffled]
        if len(columns) == self.X.shape[1]:
            ways = ways[:1]
        elif _may_use_positions(list(self.estimator.get_params().values())):
            # Dropping would move the columns, and the model might not even notice.
            ways = [*ways[1:], ways[0]]
        errors = []
        for way in ways:
            try:
                return way(fold, columns)
            except MemoryError:
                raise
            except Exception as error:
                # Libraries have errors of their own, such as CatBoostError.
                errors.append(error)
        errors[0].add_note(
            "`estimator` gets the columns of X as they were given. If it cannot read "
            "them, put it in a Pipeline that prepares them, or pass estimator=None."
        )
        raise errors[0]

    def _fit_without(self, fold: Fold, columns: Indices) -> Fitted:
        X = take_columns(self.X, columns)
        estimator = _narrowed(self.estimator, self.X, columns)
        with _without_warnings(".*greater than n_features"):
            return self._fit(estimator, fold, partial(take, X), columns)

    def _fit_with_constants(self, fold: Fold, columns: Indices) -> Fitted:
        everything = np.arange(self.X.shape[1])
        fillers = {at: self.fillers[at] for at in np.delete(everything, columns)}
        read = partial(make_constant, self.X, fillers=fillers)
        with _without_warnings(".*"):
            return self._fit(self.estimator, fold, read, everything)

    def _fit_with_shuffled(self, fold: Fold, columns: Indices) -> Fitted:
        everything, rng = np.arange(self.X.shape[1]), np.random.default_rng(0)

        def read(rows: Indices) -> Any:
            others = np.delete(everything, columns)
            return mix_rows(self.X, rows, rng.permutation(rows), others)

        return self._fit(self.estimator, fold, read, everything)

    def _fit(
        self,
        estimator: Any,
        fold: Fold,
        read: Callable[[Indices], Any],
        columns: Indices,
    ) -> Fitted:
        """Fit and predict. `read` returns the table of some samples."""
        groups = None if self.groups is None else self.groups[fold.train]
        target = self.target.take(fold.train)
        model = fit_given(estimator, read(fold.train), target, groups, fold.weights)
        predict, table = partial(predict_in_batches, *model), read(fold.test)
        return Fitted(predict, table, columns, predict(table))


Learner: TypeAlias = BlendLearner | GivenLearner


def make_learner(model: Any, samples: Samples) -> Learner:
    """Join the options of the default model, or a user's estimator, to the data."""
    data = samples.X, samples.target, samples.groups
    if isinstance(model, BlendOptions):
        return BlendLearner(model, *data)
    rows = samples.firsts[:_FILLER_ROWS]
    return GivenLearner(model, *data, rows[_typical_rows(samples.cells.take(rows))])


def _typical_rows(cells: Cells) -> Indices:
    """Return for each column the row of its median, or else a row with a word."""
    numbers = cells.numbers
    if sparse.issparse(numbers):
        return np.zeros(numbers.shape[1], dtype=np.intp)
    # Missing values sort last.
    middles = (~np.isnan(numbers)).sum(axis=0) // 2
    rows = np.argsort(numbers, axis=0)[middles, np.arange(numbers.shape[1])]
    for position, words in cells.words.items():
        if not middles[position]:
            rows[position] = np.argmax(words != 0)
    return np.asarray(rows)


def _may_use_positions(parameters: Any) -> bool:
    """Tell whether some parameters may refer to columns by their positions.

    That goes for lists of whole numbers, also as text, for slices, and for the user's
    functions. A false alarm, as for the layers of a network, only costs time.
    """
    for value in parameters:
        is_list = isinstance(value, list | tuple | set | range | np.ndarray | Mapping)
        items = np.ravel(value) if isinstance(value, np.ndarray) else value
        if (
            isinstance(value, slice | partial)
            or (isfunction(value) and not str(value.__module__).startswith("sklearn."))
            or (isinstance(value, str) and re.fullmatch(r"[-\d\s,()\[\]]+", value))
            or (is_list and any(isinstance(item, _WHOLE) for item in items))
            or (is_list and _may_use_positions(items))
        ):
            return True
    return False


def _narrowed(estimator: Any, X: Any, columns: Indices) -> Any:
    """Return a clone whose `ColumnTransformer` steps name no other columns of X."""
    names = nw.from_native(X).columns if is_frame(X) else []
    dropped = set(names) - {names[position] for position in columns if names}
    estimator = clone_model(estimator)
    for step in estimator.get_params().values():
        if isinstance(step, ColumnTransformer):
            step.transformers = [
                (name, transformer, _without(picked, dropped))
                for name, transformer, picked in step.transformers
            ]
    return estimator


def _without(picked: Any, dropped: set[Any]) -> Any:
    listed = np.atleast_1d(np.array(picked, dtype=object)).tolist()
    if not all(isinstance(column, str) for column in listed):
        return picked
    remaining = [column for column in listed if column not in dropped]
    # A single name hands its transformer a 1-D column, and must stay as it is.
    return picked if remaining == listed else remaining


@contextmanager
def _without_warnings(pattern: str) -> Iterator[None]:
    """Silence what a model says of too few or constant columns, which are our doing.

    `warnings.catch_warnings` could leave the filter on for good if threads overlap.
    """
    filters: Any = warnings.filters
    ignore = "ignore", re.compile(pattern), Warning, None, 0
    filters.insert(0, ignore)
    try:
        yield
    finally:
        filters.remove(ignore)
