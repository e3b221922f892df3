"""Turn an estimator's state in format 1 into today's."""

from typing import Any

import numpy as np
import pandas as pd

from skib._counts.tally import Tally
from skib._crossfit.predictor import RowLookup
from skib._data.cells.levels import index_levels
from skib._encoding.grouping import Grouping
from skib._groups.levels import LevelCounts, level_counts
from skib._storage import format2
from skib._storage.format1.cells import VocabularyV1
from skib._storage.format1.forest import CalibrationV1, DesignV1, ForestV1
from skib._storage.format1.predictor import PredictorV1

State = dict[str, Any]
_CLASSES_ONLY = {"target_type_": "classes", "bin_edges_": None}


def upgrade(class_names: set[str], state: State) -> State:
    """Upgrade the state of an estimator that has these classes among its bases."""
    for name, upgrade_fit in _UPGRADES.items():
        if name in class_names and "classes_" in state:
            state.update(upgrade_fit(state))
    return state


def _bottleneck(state: State) -> State:
    reader, codebook = state.pop("_reader"), state["_codebook"]
    forest, given = reader.estimator, None
    if not isinstance(getattr(forest, "_model", None), ForestV1):
        columns = pd.Index(reader.classes).get_indexer(reader.estimator.classes_)
        forest = None
        given = format2.given_model(reader.estimator, columns, len(reader.classes))
    vocabulary = memory = None
    if old := reader.memory:
        vocabulary = _vocabulary(old.vocabulary)
        memory = RowLookup(old.keys, old.table_rows, old.conditional)
    calibration = CalibrationV1(**vars(reader.calibration))
    return {
        **_CLASSES_ONLY,
        "_predictor": PredictorV1(forest, given, calibration, vocabulary, memory),
        "_codebook": format2.codebook(codebook.solution, codebook.by_label),
    }


def _forest(state: State) -> State:
    design, trees = state.pop("_design"), state.pop("_trees")
    model = ForestV1(
        _vocabulary(design.vocabulary),
        DesignV1(
            design.is_sparse,
            design.kept,
            design.exponents,
            getattr(design, "offsets", np.zeros(0)),
            getattr(design, "frequencies", {}),
        ),
        trees.trees,
        trees.leaves,
        CalibrationV1(**vars(state.pop("_calibration"))),
    )
    return {"_model": model, "weights_": {"forest": 1.0}}


def _vocabulary(old: Any) -> VocabularyV1:
    indexes = {
        at: index_levels(texts, edition=1)[0] for at, texts in old.levels.items()
    }
    return VocabularyV1(old.levels, indexes)


def _categories(state: State) -> State:
    return {
        **_CLASSES_ONLY,
        "_levels": [_level_counts(old) for old in state["_levels"]],
        "_groupings": [Grouping(**vars(old)) for old in state["_groupings"]],
        "_keeps_raw_names": True,
    }


def _level_counts(old: Any) -> LevelCounts:
    # Format 1 kept no unweighted counts. It scaled weights up to a mean of 1 at least.
    scale = old.counts.sum() / old.n_samples
    unweighted = old.counts / scale if scale < 1 else None
    counted = Tally(old.counts, unweighted, old.n_samples, unweighted is None)
    index = index_levels(old.values, edition=1)[0]
    return level_counts(old.values, index, counted, old.strength)


def _words(state: State) -> State:
    counts = state.pop("_counts")
    return {
        "_tally": Tally(counts, None, int(np.count_nonzero(counts)), True),
        "_grouping": Grouping(**vars(state["_grouping"])),
        "_keeps_raw_names": True,
    }


_UPGRADES = {
    "BaseBottleneck": _bottleneck,
    "BlendedClassifier": _forest,
    "CategoryBottleneck": _categories,
    "FeatureBottleneck": _words,
}
