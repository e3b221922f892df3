import lzma
import os
import pickle
import subprocess
import sys

import pytest
import sklearn
from helpers import DATA
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from store_estimators import fitted_estimators

import skib
from skib._storage.state import FORMAT_VERSION

TRANSFORM = """
import pickle, sys
pairs = pickle.load(sys.stdin.buffer)
pickle.dump([estimator.transform(X) for estimator, X in pairs], sys.stdout.buffer)
"""


def test_a_pickle_gives_the_same_output_in_another_process():
    pairs = fitted_estimators()
    output = subprocess.check_output(
        [sys.executable, "-c", TRANSFORM],
        input=pickle.dumps(pairs),
        env={**os.environ, "PYTHONHASHSEED": "1"},
    )
    for (estimator, X), result in zip(pairs, pickle.loads(output), strict=True):
        assert_array_equal(result, estimator.transform(X))


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_stored_format_opens_whole(version):
    (path,) = DATA.glob(f"format{version}-arrays-*")
    if f"-sklearn{sklearn.__version__}." not in path.name:
        pytest.skip(f"{path.name} was stored under another scikit-learn")
    with lzma.open(path) as file:
        records = pickle.load(file)
    for estimator, X, output, state in records:
        assert_allclose(estimator.transform(X), output, atol=1e-6)
        assert_equal({name: getattr(estimator, name) for name in state}, state)
        assert len(estimator.get_feature_names_out()) == output.shape[1]
        assert skib.CurveDisplay.from_estimator(estimator).point_ is not None


def test_a_later_format_is_refused():
    state = skib.InformationBottleneck().__getstate__()
    state["_skib_format"] += 1
    with pytest.raises(ValueError, match="Upgrade skib"):
        skib.InformationBottleneck().__setstate__(state)
