"""Call a fitted estimator on each batch of a table."""

import copy
import logging
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import pyarrow as pa
from sklearn.utils.validation import check_is_fitted

from skib._estimators.base import input_names
from skib._utils.warnings import divert_warnings
from skib.lazy._engines.base import Engine, listed
from skib.lazy._outputs import describe_outputs, to_arrow
from skib.lazy._steps import prefixed_steps
from skib.selector import BottleneckSelector

_LOG = logging.getLogger("skib.lazy")


@dataclass
class _Call:
    """An estimator's method, on batches that have aliases. Workers get a pickle of it.

    `names` are those that the estimator knows the columns by, or None if it has none.
    """

    fitted: Any
    method: str
    names: list[str] | None
    logged: set[str] = field(default_factory=set)

    def __call__(self, batch: pd.DataFrame) -> Any:
        names = range(batch.shape[1]) if self.names is None else self.names
        # A warning on an engine's thread or worker would not reach the caller. And one
        # odd batch of a sorted file must not end a job in which warnings are errors.
        with divert_warnings(self._log):
            return getattr(self.fitted, self.method)(batch.set_axis(names, axis=1))

    def _log(self, message: str) -> None:
        if message not in self.logged:
            self.logged.add(message)
            _LOG.warning("In a batch of skib.lazy.transform: %s", message)


def transform_table(fitted: Any, engine: Engine, keep: Any, method: str) -> Any:
    """Return the user's kind of frame, with the columns `keep` and then the results."""
    check_is_fitted(fitted)
    if not hasattr(fitted, method):
        methods = "transform", "predict", "predict_proba"
        others = [f'method="{other}"' for other in methods if hasattr(fitted, other)]
        raise ValueError(
            f"{type(fitted).__name__} has no {method} method. Pass "
            f"{' or '.join(others) or 'an estimator that has'}."
        )
    keep = [] if keep is None else listed(keep)
    kept = {f"k{at}": place for at, place in enumerate(engine.positions(keep, "keep"))}
    first = next(prefixed_steps(fitted))[1]
    names = (
        list(first.feature_names_in_) if hasattr(first, "feature_names_in_") else None
    )
    sources = _unnamed_inputs(first, engine, keep) if names is None else names
    if isinstance(fitted, BottleneckSelector):
        return _select(fitted, engine, sources, keep)

    positions = engine.positions(sources, "The estimator")
    inputs = {f"x{at}": position for at, position in enumerate(positions)}
    frame = engine.select(kept | inputs)
    # A copy, so that a later refit cannot change a result that is not yet computed.
    call = _Call(copy.deepcopy(fitted), method, names)
    input_types = engine.schema(frame.select(*inputs))
    outputs, schema = describe_outputs(fitted, method, call, input_types)
    _refuse_clashes(keep, outputs)

    def on_batch(batch: pd.DataFrame) -> pa.Table:
        return to_arrow(call(batch), schema, len(batch))

    mapped = engine.map(frame, on_batch, schema, list(kept))
    return engine.renamed(mapped, [*keep, *outputs])


def _unnamed_inputs(first: Any, engine: Engine, keep: list[Hashable]) -> list[Any]:
    """Return the columns for an estimator that knows only how many it had."""
    others = [name for name in engine.names if name not in keep]
    width = getattr(first, "n_features_in_", len(others))
    for names in (others, engine.names):
        if len(names) == width:
            return names
    raise ValueError(
        f"The estimator was fitted on {width} columns without names, but the frame has "
        f"{len(others)} besides keep. Select those columns, in the order of the fit."
    )


def _select(
    selector: BottleneckSelector, engine: Engine, sources: list[Any], keep: list[Any]
) -> Any:
    """Leave a selector's work to the engine, which then reads no other column."""
    support = selector.get_support(indices=True)
    chosen = engine.positions([sources[at] for at in support], "The estimator")
    outputs = input_names(selector)[support].tolist()
    _refuse_clashes(keep, outputs)
    positions = [*engine.positions(keep, "keep"), *chosen]
    frame = engine.select({f"x{at}": place for at, place in enumerate(positions)})
    return engine.renamed(frame, [*keep, *outputs])


def _refuse_clashes(keep: list[Hashable], outputs: list[str]) -> None:
    if not keep and not outputs:
        raise ValueError("The estimator gives no features. Name a column in keep=.")
    name, count = Counter([*keep, *outputs]).most_common(1)[0]
    if count > 1:
        way_out = "Leave it out of keep, or keep a copy of it under another name."
        if name not in keep:
            way_out = "Give the estimator's features names of their own."
        raise ValueError(f"The result would have two columns named {name!r}. {way_out}")
