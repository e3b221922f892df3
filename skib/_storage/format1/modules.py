"""The module paths by which format 1 names its classes."""

import sys
from types import ModuleType
from typing import Any

_PRIVATE = {
    "calibration": ["Calibration"],
    "codebook": ["Codebook"],
    "design": ["Design"],
    "evidence": ["Memory", "Reader"],
    "grouping": ["Grouping"],
    "levels": ["Levels"],
    "symbols": ["Vocabulary"],
    "trees": ["Trees"],
}
# The modules of the public classes, by the paths that they had in format 1.
_MOVED = {
    "skib._estimators.bottleneck": "skib.bottleneck",
    "skib._estimators.category": "skib.category",
    "skib._estimators.feature": "skib.feature",
    "skib._estimators.search": "skib.search",
    "skib._solver.result": "skib.result",
}


class Stored:
    """The attributes of a private object of format 1, until `upgrade` reads them."""


def register_old_modules(forest: type) -> None:
    """Let pickle find what format 1 names. Its forest opens as the class given.

    Call this once the public classes are imported.
    """
    for old_path, path in _MOVED.items():
        sys.modules[old_path] = sys.modules[path]
    contents: dict[str, dict[str, Any]] = {
        module: dict.fromkeys(names, Stored) for module, names in _PRIVATE.items()
    }
    contents["forest"] = {"CalibratedForest": forest}
    for name, classes in contents.items():
        module = ModuleType(f"skib._estimators.{name}")
        vars(module).update(classes)
        sys.modules[module.__name__] = module
