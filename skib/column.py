"""Cut each column of a mixed table into readable bins."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skib._bins import monitoring, report
from skib._bins.binned import BinnedColumn
from skib._bins.counting import Training, observed_classes, training_of
from skib._bins.fit import ColumnFit
from skib._bins.guesses import warn_of_guesses
from skib._bins.rules import Rules, read_rules
from skib._bins.table import bin_table, serve_table
from skib._data.batch import first_batch
from skib._data.folds.deal import warn_of_small_folds
from skib._data.folds.splits import check_fold_count
from skib._data.folds.table import (
    TableSamples,
    WeightedFolds,
    sketch_samples,
    table_folds,
)
from skib._data.targets import TARGET_TYPES, TargetType
from skib._encoding.grouping import Goal
from skib._encoding.names import safe_names
from skib._encoding.output import OutputForm
from skib._estimators.base import SupervisedTransformer, check_input, input_names
from skib._estimators.per_column import (
    Kept,
    check_output,
    chosen_positions,
    refuse_sparse,
    warn_of_short_columns,
)
from skib._utils.checks import Seed, check_choice, check_threshold, check_weights
from skib._utils.information import (
    Floats,
    Unit,
    allow_underflow,
    entropy,
    exceeds,
    nats_per,
    normalize,
)

_OUTPUTS = "woe", "onehot", "ordinal"


class ColumnBottleneck(SupervisedTransformer):
    """Cut each column into the fewest readable bins that keep I(T;Y) >= I.

    Numbers and dates become intervals, ordered categories become runs, and other
    columns become groups of levels. Each cut is charged for what it would gain by
    chance, and the threshold applies to what is left, so a column of noise is one bin.
    The cuts are optimal among the candidates, and depend on no seed or row order.

    Missing and special values get bins of their own. A value outside the training range
    takes the end bin, and a new level is neutral.

    In `fit_transform`, each fold gets its own cuts and weights of evidence. For
    "onehot" and "ordinal" output, a fold's bin stands for the fitted bin that it
    overlaps most, so the columns keep their meaning. A column with one bin is constant.

    `n_clusters`, `min_bin_size`, `monotonic_cst` and `special_values` take one setting
    for all columns, or a dict by column name or position.

    Parameters
    ----------
    I : float or None, default=0.95
        The relevance to keep of each column. If it is out of reach, the fit warns and
        keeps the most that it can. None asks for that, with no warning.
    unit : {"fraction", "nat", "bit"}, default="fraction"
        The unit of `I`. "fraction" is a share of what the column says beyond chance.
        Results are in bits for "bit", and else in nats.
    n_clusters : int, "auto", dict or array-like, default="auto"
        The most bins per column, counting those of missing and special values. "auto"
        or None leaves their number to `I`.
    output : {"woe", "onehot", "ordinal"}, default="woe"
        "woe" is the shrunken weight of evidence, log P(bin|class) / P(bin|others). Two
        classes give one column per input, for ``classes_[1]``, and more give one per
        input and class. For a continuous y it is the bin's shrunken mean. "onehot"
        gives a column per bin, and "ordinal" the bin's number.
    bins : dict, list or None, default=None
        Bins set by hand, by column name or position: rising cuts, as in
        ``{"age": [25, 40]}``, or the levels of each bin, as in
        ``{"region": [["north", "east"], ["south"]]}``. Other columns are learned. It
        also takes `cuts_` or `groups_`, whole or by column. Training levels that are
        not listed share one more bin. Missing and special values keep their own,
        unless a group lists them. `I`, `n_clusters` and `min_bin_size` do not apply to
        these columns, and bins that are empty or break `monotonic_cst` are an error.
    min_bin_size : float, int, dict, array-like or None, default=None
        The least size of a bin: a share of the samples if a float, and their number if
        an integer. Both go by weight. Missing and special values are exempt. None
        allows a bin of any size, if it differs by more than chance and `I` needs it.
    monotonic_cst : {1, -1, 0, "auto"}, dict, array-like or None, default=None
        1 makes the target rate rise from bin to bin, -1 makes it fall, and "auto" takes
        the better of the two. It needs two classes or a continuous y. A setting for all
        columns passes over those without an order.
    special_values : list, dict of list, or None, default=None
        Codes such as -999, which each get a bin and take no part in the cuts.
    categorical_features : array-like, dict, "all" or "from_dtype", default="from_dtype"
        Columns to group as unordered levels, whatever they hold: names, positions or a
        boolean mask. Text and unordered categoricals are grouped in any case.
    sparse_output : bool, default=False
        Whether "onehot" output is a sparse CSR matrix.
    target_type : {"auto", "classes", "continuous", "unclipped"}, default="auto"
        "auto" takes floats that are not all whole for continuous. A few wild values of
        a continuous y are clipped, with a warning, unless it is "unclipped".
    cv : int, splitter or iterable of splits, default=5
        The folds of `fit_transform`.
    n_jobs : int or None, default=None
        How many columns are binned at once, in threads. -1 uses all cores.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the folds of `fit_transform`, and nothing else.

    Attributes
    ----------
    n_clusters_ : ndarray of shape (n_features_in_,)
        The number of bins of each column, with those of missing and special values.
    cuts_ : list of ndarray or None
        The cuts of each column of numbers or times, and None for other columns. A value
        on a cut lies above it. Dates are in UTC.
    groups_ : list of (list of list) or None
        The levels in each bin of a column of levels, with NaN for missing, and None for
        other columns.
    rate_, relevance_ : ndarray of shape (n_features_in_,)
        I(X;T) and I(T;Y) of each column's bins, on the training samples. Rare levels
        of an unordered column are shrunk first.
    max_relevance_ : ndarray of shape (n_features_in_,)
        The most that each column holds: I(T;Y) of all the cuts that pay for themselves,
        or of its shrunk levels, or of the bins that were set by hand. A model stored
        before version 0.3.0 lacks it.
    feature_importances_ : ndarray of shape (n_features_in_,)
        Each column's share of the total of `relevance_`, for `SelectFromModel`. All
        are 0 if no column says anything.
    classes_ : ndarray of shape (n_classes,)
        The labels, or the mean of a continuous y in each of its bins.
    target_type_ : {"classes", "continuous"}
        What y was taken for.
    n_features_in_ : int
        The number of input columns.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    See Also
    --------
    BinDisplay : Draws the bins of one column.
    CategoryBottleneck : Groups levels only, with soft clusters and `partial_fit`.
    InformationBottleneck : Compresses whole rows, not each column on its own.
    sklearn.preprocessing.KBinsDiscretizer : Bins numbers without looking at y.

    References
    ----------
    N. Tishby, F. C. Pereira and W. Bialek, "The Information Bottleneck Method",
    Proc. 37th Allerton Conference, 1999.

    B. M. Kurkoski and H. Yagi, "Quantization of Binary-Input Discrete Memoryless
    Channels", IEEE Transactions on Information Theory 60(8), 2014.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from skib import ColumnBottleneck
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame({"age": rng.integers(18, 70, 2000), "noise": rng.random(2000)})
    >>> y = rng.random(2000) < np.where(X["age"] < 30, 0.6, 0.1)
    >>> binner = ColumnBottleneck().fit(X, y)
    >>> binner.n_clusters_
    array([2, 1])
    >>> binner.summary("age")[["label", "size", "target_rate", "woe"]].round(2)
            label    size  target_rate   woe
    0  (-inf, 30)   430.0         0.59  1.67
    1   [30, inf)  1570.0         0.11 -0.81
    """

    _columns: list[BinnedColumn]

    def __init__(
        self,
        I: float | None = 0.95,
        *,
        unit: Unit = "fraction",
        n_clusters: Any = "auto",
        output: Literal["woe", "onehot", "ordinal"] = "woe",
        bins: Any = None,
        min_bin_size: Any = None,
        monotonic_cst: Any = None,
        special_values: Any = None,
        categorical_features: Any = "from_dtype",
        sparse_output: bool = False,
        target_type: TargetType = "auto",
        cv: Any = 5,
        n_jobs: int | None = None,
        random_state: Seed = 0,
    ) -> None:
        self.I = I
        self.unit = unit
        self.n_clusters = n_clusters
        self.output = output
        self.bins = bins
        self.min_bin_size = min_bin_size
        self.monotonic_cst = monotonic_cst
        self.special_values = special_values
        self.categorical_features = categorical_features
        self.sparse_output = sparse_output
        self.target_type = target_type
        self.cv = cv
        self.n_jobs = n_jobs
        self.random_state = random_state

    @property
    def feature_importances_(self) -> Floats:
        """Each column's share of the total of `relevance_`."""
        check_is_fitted(self)
        return normalize(self.relevance_)

    @allow_underflow()
    def transform(self, X: Any) -> Any:
        """Replace each value by the output of its bin.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Rows with the columns seen in `fit`.

        Returns
        -------
        ndarray or sparse matrix of shape (n_samples, n_features_out)
            The features that `output` asks for. Floats are float32 if all of X is, and
            else float64.
        """
        check_is_fitted(self)
        table = self._check_table(X, reset=False)
        return serve_table(table, self._columns, self._form(table))

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[Any]:
        """Name each output column by its input column, and by its bin or its class.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The input names. They must match those seen in `fit`, if any.

        Returns
        -------
        ndarray of str
            For "onehot" output, names such as "age_30_to_45". Where an input gives one
            column, its own name. Characters that LightGBM or XGBoost refuse are
            replaced.
        """
        names: Iterable[str] = input_names(self, input_features)
        if self.output == "onehot":
            pairs = zip(self._columns, names, strict=True)
            names = [name for pair in pairs for name in report.bin_names(*pair)]
        elif self.output == "woe" and self._columns[0].woe.shape[1] > 1:
            names = [f"{name}_{label}" for name in names for label in self.classes_]
        return np.array(safe_names(names), dtype=object)

    @allow_underflow()
    def summary(
        self,
        feature: int | str | None = None,
        X: Any = None,
        y: Any = None,
        *,
        sample_weight: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Describe every bin, on the training samples or on others.

        Parameters
        ----------
        feature : str, int or None, default=None
            The name or position of one input column. None is for all of them.
        X : array-like or DataFrame of shape (n_samples, n_features), default=None
            Rows to count in the same bins, in place of the training samples.
        y : array-like of shape (n_samples,), default=None
            Their target. Without it, the summary of X has no rates.
        sample_weight : array-like of shape (n_samples,), default=None
            What each row of X counts for.

        Returns
        -------
        DataFrame
            A row per bin, with "feature", "bin" (its ordinal code), "label" (its range
            or levels as text), "size" (its samples, by weight), "share", "target_rate"
            (the share of ``classes_[1]``) and "woe". "low" and "high" bound an
            interval, and "levels" lists any levels, special values and NaN. Many
            classes have "P(<label>)" and "woe(<label>)" instead, and a continuous y
            has "y_mean".

            "woe" is always the fitted output. A bin that X leaves empty has the rate
            NaN. Values of X that are in no bin, such as new levels, add a last row
            with the bin -1 and the label "unseen".

        Examples
        --------
        >>> import pandas as pd
        >>> from skib import ColumnBottleneck
        >>> X, y = pd.DataFrame({"age": [20, 25, 40, 50]}), [1, 0, 0, 0]
        >>> binner = ColumnBottleneck(bins={"age": [30]}).fit(X, y)
        >>> later = pd.DataFrame({"age": [22, 35, 45, None]})
        >>> binner.summary("age", X=later)[["bin", "label", "share"]]
           bin       label  share
        0    0  (-inf, 30)   0.25
        1    1   [30, inf)   0.50
        2   -1      unseen   0.25
        """
        names = list(input_names(self))
        if len(getattr(feature, "shape", ())) == 2:
            raise ValueError(
                "feature must be the name or the position of one input column; got a "
                f"{type(feature).__name__}. To count other rows, call summary(X=rows)."
            )
        positions = chosen_positions(feature, names)
        if X is not None:
            tallies = self._tally(X, y, sample_weight, positions)
        elif y is None and sample_weight is None:
            tallies = [monitoring.training_tally(self._columns[at]) for at in positions]
        else:
            raise ValueError("y and sample_weight describe the rows of X. Pass X too.")
        parts = [
            report.summary_of(self._columns[at], names[at], self.classes_, tally)
            for at, tally in zip(positions, tallies, strict=True)
        ]
        return pd.concat(parts, ignore_index=True)

    @allow_underflow()
    def drift(
        self, X: Any, y: Any = None, *, sample_weight: ArrayLike | None = None
    ) -> pd.DataFrame:
        """Measure how far each column of later rows has moved from training.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Rows with the columns seen in `fit`.
        y : array-like of shape (n_samples,), default=None
            Their target, if it is known yet.
        sample_weight : array-like of shape (n_samples,), default=None
            What each row counts for.

        Returns
        -------
        DataFrame
            A row per column, in the order of X, with "feature" and "psi". Given y, it
            also has "relevance": I(T;Y) on these rows, in the unit of `relevance_`.

        Notes
        -----
        The population stability index is the sum over bins of (q - p) log(q / p), for
        the shares p in training and q in X. No share counts as less than 0.0001. The
        values that are in no bin count as one more. New levels are expected there up
        to the share of training samples whose level was seen just once.

        Examples
        --------
        >>> import pandas as pd
        >>> from skib import ColumnBottleneck
        >>> X, y = pd.DataFrame({"age": [20, 25, 40, 50]}), [1, 0, 0, 0]
        >>> binner = ColumnBottleneck(bins={"age": [30]}).fit(X, y)
        >>> binner.drift(X + 5).round(3)
          feature    psi
        0     age  0.275
        """
        frame = pd.DataFrame({"feature": input_names(self)})
        tallies = self._tally(X, y, sample_weight, range(len(frame)))
        sizes = [tally.sizes for tally in tallies]
        frame["psi"] = list(map(monitoring.stability_index, self._columns, sizes))
        if y is not None:
            nats = [tally.relevance for tally in tallies]
            frame["relevance"] = np.array(nats) / nats_per(self.unit)
        return frame

    def ranking(self) -> pd.DataFrame:
        """Rank the input columns by what their bins say about y.

        Returns
        -------
        DataFrame
            A row per column, the most informative first, with "feature", "kind",
            "n_bins" and "information", which is `relevance_`. With two classes it also
            has the "information_value" of credit scoring.
        """
        frame = pd.DataFrame({"feature": input_names(self)})
        frame["kind"] = [binned.slots.kind for binned in self._columns]
        frame["n_bins"] = self.n_clusters_
        frame["information"] = self.relevance_
        if self.target_type_ == "classes" and len(self.classes_) == 2:
            values = map(report.information_value, self._columns)
            frame["information_value"] = list(values)
        return frame.sort_values(
            "information", ascending=False, kind="stable", ignore_index=True
        )

    def _tally(
        self, X: Any, y: Any, sample_weight: Any, positions: Sequence[int]
    ) -> list[monitoring.BinCounts]:
        """Check other rows, and count them in the bins of some columns."""
        table = self._check_table(X, reset=False)
        if not table.shape[0]:
            raise ValueError("X has no rows, so its bins have no shares.")
        weights = check_weights(sample_weight, table.shape[0])
        target = None
        if y is not None:
            target = monitoring.read_target(
                y, weights, self.classes_, self.target_type_
            )
        return monitoring.tally_table(table, self._columns, positions, target, weights)

    def _fit(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> None:
        table, samples, training = self._read(X, y, sample_weight, groups)
        del samples  # Its sketch can be as large as the table.
        self._bin_columns(table, training, None)

    def _fit_transform(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> Any:
        table, samples, training = self._read(X, y, sample_weight, groups)
        folds = table_folds(samples, self.cv, table, y, groups, self.random_state)
        if self.output == "woe":
            warn_of_small_folds(folds.folds, samples.observations)
        del samples  # Its sketch can be as large as the table.
        return self._bin_columns(table, training, folds)

    def _read(
        self, X: Any, y: Any, sample_weight: Any, groups: Any = None
    ) -> tuple[Any, TableSamples, Training]:
        """Check the input, and record what y is. The first result is the checked X."""
        check_threshold(self.I, self.unit, optional=True)
        check_choice("target_type", self.target_type, TARGET_TYPES)
        check_fold_count(self.cv)
        table = self._check_table(X, reset=True)
        batch = first_batch(y, sample_weight, table.shape[0], self.target_type)
        target = observed_classes(batch.target, batch.weights)
        self.classes_ = target.classes
        self.target_type_ = target.kind
        samples = sketch_samples(table, target, batch.weights, groups)
        training = training_of(target, batch.weights, samples.observations_per_sample())
        return table, samples, training

    def _check_table(self, X: Any, *, reset: bool) -> Any:
        check_output(self.output, _OUTPUTS, self.sparse_output)
        table = check_input(self, X, reset=reset)
        refuse_sparse(table)
        return table

    def _rules(self, training: Training) -> list[Rules]:
        names, total_weight = list(input_names(self)), float(training.weights.sum())
        rules = read_rules(self.get_params(deep=False), names, total_weight)
        if training.n_woes > 1 and any(column.directions for column in rules):
            raise ValueError(
                f"monotonic_cst needs one target rate, but y has {len(self.classes_)} "
                'classes. Leave it out, or for a number pass target_type="continuous".'
            )
        return rules

    def _bin_columns(
        self, table: Any, training: Training, folds: WeightedFolds | None
    ) -> Any:
        """Set the fitted attributes. Given folds, return the held-out features."""
        rules = self._rules(training)
        form = self._form(table)
        fits, features = bin_table(table, training, rules, folds, form, self.n_jobs)
        self._keep(fits)
        return features

    def _keep(self, fits: list[ColumnFit]) -> None:
        """Set the fitted attributes, and warn of guesses and of missed thresholds."""
        warn_of_guesses(input_names(self), [fit.guesses for fit in fits])
        self._warn_if_short(fits)
        columns = self._columns = [fit.binned for fit in fits]
        self.n_clusters_ = np.array([binned.n_bins for binned in columns])
        self.cuts_ = list(map(report.cuts_of, columns))
        self.groups_ = list(map(report.groups_of, columns))
        rates = [entropy(normalize(binned.counts.sum(axis=1))) for binned in columns]
        unit = nats_per(self.unit)
        self.rate_ = np.array(rates) / unit
        self.relevance_ = np.array([binned.relevance for binned in columns]) / unit
        self.max_relevance_ = np.array([fit.max_relevance for fit in fits]) / unit

    def _warn_if_short(self, fits: list[ColumnFit]) -> None:
        goal = Goal(self.I, self.unit, None, self.random_state)
        # The search applies I to the gain beyond chance, so bins can meet it and yet
        # keep a little less than I times the most. That is no cause for a warning.
        blocked = [
            Kept(name, fit.binned.relevance, fit.max_relevance)
            for name, fit in zip(input_names(self), fits, strict=True)
            if not fit.is_given
            if fit.is_capped
            or exceeds(goal.nats(fit.max_relevance) or 0.0, fit.max_relevance)
        ]
        warn_of_short_columns(goal, blocked)

    def _form(self, table: Any) -> OutputForm:
        return OutputForm(self.output, self.sparse_output, self._output_dtype(table))

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if hasattr(self, "_columns") and "_keeps_float32" not in state:
            # Format 3 kept float32 for one weight of evidence per column, and no more.
            is_single = self._columns[0].woe.shape[1] == 1
            self._keeps_float32 = self.output == "woe" and is_single

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.string = tags.input_tags.allow_nan = True
        floats = [] if self.output == "ordinal" else ["float64", "float32"]
        tags.transformer_tags.preserves_dtype = floats
        return tags
