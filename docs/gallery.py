"""Settings of the gallery that are functions. Sphinx can store these only by name."""

from pathlib import Path

ORDER = (
    "digits",
    "many_classes",
    "scorecard",
    "segments",
    "selection",
    "iris",
    "threshold",
    "new_rows",
    "continuous",
    "categories",
    "words",
    "markov",
    "paper",
    "larger_than_memory",
)


def position(file):
    """Return the place of an example. One that is not listed comes last."""
    name = Path(file).stem
    return ORDER.index(name) if name in ORDER else len(ORDER)


def arguments(gallery_conf, script_vars):
    """Keep the paper's figures out of the folder of examples."""
    return ["--no-save"]
