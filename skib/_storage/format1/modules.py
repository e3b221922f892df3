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


class Stored:
    """The attributes of a private object of format 1, until `upgrade` reads them."""


def register_old_modules(forest: type) -> None:
    """Let pickle find what format 1 names. Its forest opens as the class given.

    Format 1 also names the public classes by the modules that hold them today. If one
    of those moves, add its old path here.
    """
    contents: dict[str, dict[str, Any]] = {
        module: dict.fromkeys(names, Stored) for module, names in _PRIVATE.items()
    }
    contents["forest"] = {"CalibratedForest": forest}
    for name, classes in contents.items():
        module = ModuleType(f"skib._estimators.{name}")
        vars(module).update(classes)
        sys.modules[module.__name__] = module
