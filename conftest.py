"""Settings for the tests and for the examples in the docstrings."""

import os
import sys

import matplotlib
import pytest
from hypothesis import settings
from matplotlib import pyplot

# Workers inherit this. With a thread a core each, they would stall one another.
os.environ.setdefault("OMP_NUM_THREADS", "1")
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def pytest_addoption(parser):
    parser.addoption(
        "--without",
        action="append",
        default=[],
        metavar="PACKAGE",
        help="skip whatever imports this package, where it cannot be installed",
    )


def pytest_configure(config):
    sys.meta_path.insert(0, SkipOnImport(config.getoption("without")))


class SkipOnImport:
    """An import hook that skips the test, or the module, that imports some packages."""

    def __init__(self, packages):
        self.packages = packages

    def find_spec(self, name, path=None, target=None):
        if name in self.packages:
            pytest.skip(f"run --without {name}", allow_module_level=True)
