"""Settings for the tests and for the examples in the docstrings."""

import os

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
