"""Imports lead only downward, and never in a circle."""

import ast
from collections import Counter
from graphlib import CycleError, TopologicalSorter

import pytest
from helpers import ROOT

# The folders and files of skib, lowest first. None may import from a later line.
ROOMS = ["_clusters", "_embedding", "_bins", "_groups", "_selection"]
LAYERS = [
    ["_version", "_utils"],
    ["result", "datasets"],
    ["_solver"],
    ["_data"],
    ["_blend", "_counts"],
    ["_crossfit"],
    ["_encoding"],
    ROOMS,
    ["_storage"],
    ["_estimators", "blended"],
    ["bottleneck", "search", "embedding", "column", "category", "feature", "selector"],
    ["_plot", "export", "lazy"],
    ["__init__"],
]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for path in sorted((ROOT / "skib").rglob("*.py"))
}


def imports_of(module):
    """Return the files of skib that a file imports, inside its functions too."""
    found = set()
    for node in ast.walk(ast.parse(FILES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            sources = [(alias.name, "__init__") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import."
            sources = [(node.module, alias.name) for alias in node.names]
        else:
            continue
        for source, name in sources:
            # The name is a file or a folder in the source, or else is defined there.
            inside = f"{source}.{name}"
            options = inside, f"{inside}.__init__", source, f"{source}.__init__"
            found.update([option for option in options if option in FILES][:1])
    return found


def top_of(module):
    return module.split(".")[1]


def layer_of(module):
    (layer,) = [at for at, names in enumerate(LAYERS) if top_of(module) in names]
    return layer


@pytest.fixture(scope="module")
def imports():
    return {module: imports_of(module) for module in FILES}


def test_no_files_import_each_other_in_a_circle(imports):
    assert "skib._solver.tuning" in imports["skib._solver.gas"]
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        pytest.fail(" is imported by ".join(error.args[1]))


def test_no_folder_imports_from_a_higher_one(imports):
    upward = [
        f"{module} imports {source}"
        for module, sources in imports.items()
        for source in sources
        if layer_of(source) > layer_of(module)
    ]
    assert not upward


def test_no_transformer_imports_from_the_folder_of_another(imports):
    across = [
        f"{module} imports {source}"
        for module, sources in imports.items()
        for source in sources
        if len({top_of(module), top_of(source)} & set(ROOMS)) == 2
    ]
    assert not across


def test_a_shared_name_has_one_meaning():
    names = Counter(
        node.name
        for path in FILES.values()
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.ClassDef | ast.FunctionDef)
    )
    twice = {name for name, count in names.items() if count > 1}
    assert not {name for name in twice if not name.startswith("_")}
