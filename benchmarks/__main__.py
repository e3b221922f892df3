"""Run the benchmarks: ``python -m benchmarks [name ...]``."""

import argparse
import importlib
import platform

import numpy as np
import sklearn

NAMES = (
    "fits",
    "speed",
    "tables",
    "research",
    "heuristics",
    "jobs",
    "noisy",
    "classes",
    "features",
    "smoothed",
    "regression",
    "search",
    "scale",
    "categories",
    "words",
    "embedding",
    "bins",
    "selection",
    "serving",
    "lazy",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Measure skib beside its peers.")
    parser.add_argument(
        "names", nargs="*", help=f"of {', '.join(NAMES)} (default: all)"
    )
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"no benchmark named {', '.join(sorted(unknown))}")
    print(
        f"Python {platform.python_version()}, NumPy {np.__version__}, "
        f"scikit-learn {sklearn.__version__}"
    )
    for name in names:
        importlib.import_module(f"benchmarks.{name}").main()
