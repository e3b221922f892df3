"""A fit leaves the process as it found it."""

import random
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import noisy_samples
from numpy.exceptions import ComplexWarning
from sklearn import get_config
from threadpoolctl import threadpool_info, threadpool_limits

import skib
from skib._blend.blas import limit_blas
from skib._utils.filters import keep_warning_filters

SMALL = 150, 4


def blas():
    return {
        own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"
    }


def state():
    drawn = np.random.get_state()  # noqa: NPY002
    seeds = drawn[1].tobytes(), drawn[2], random.getstate()
    return blas(), list(warnings.filters), np.geterr(), get_config(), seeds


@pytest.fixture
def two_threads():
    with threadpool_limits(2, "blas"):
        if blas() != {2}:
            pytest.skip("The threads of this BLAS cannot be set.")
        yield


@pytest.mark.usefixtures("two_threads")
@pytest.mark.parametrize("first_out", [0, 1])
def test_overlapping_limits_restore_blas_in_either_order(first_out):
    fits = [limit_blas(*SMALL), limit_blas(*SMALL)]
    for fit in fits:
        fit.__enter__()
    during = blas()
    for fit in fits.pop(first_out), fits.pop():
        fit.__exit__(None, None, None)
    assert (during, blas()) == ({1}, {2})


@pytest.mark.usefixtures("two_threads")
def test_a_fit_that_fails_restores_blas_and_lets_the_next_one_limit_it():
    with pytest.raises(KeyboardInterrupt), limit_blas(*SMALL):
        raise KeyboardInterrupt
    assert blas() == {2}
    with limit_blas(*SMALL):
        assert blas() == {1}


@pytest.mark.usefixtures("two_threads")
@pytest.mark.parametrize("shape", [(50_000, 4), (150, 1000)])
def test_a_long_or_wide_table_keeps_its_threads(shape):
    with limit_blas(*shape):
        assert blas() == {2}


def test_only_the_filter_that_overlapping_checks_leak_is_removed():
    before = list(warnings.filters)
    first, second = warnings.catch_warnings(), warnings.catch_warnings()
    with keep_warning_filters():
        for check in first, second:
            check.__enter__()
            warnings.simplefilter("error", ComplexWarning)
        for check in first, second:
            check.__exit__(None, None, None)
        warnings.simplefilter("ignore", BytesWarning)
    assert warnings.filters == [("ignore", None, BytesWarning, None, 0), *before]


def test_the_users_own_filter_for_complex_numbers_stays():
    warnings.simplefilter("error", ComplexWarning)
    before = list(warnings.filters)
    skib.BlendedClassifier(["forest"], random_state=0).fit(*noisy_samples(50))
    assert warnings.filters == before


@pytest.mark.usefixtures("two_threads")
@pytest.mark.parametrize(
    "make",
    [
        lambda: skib.BlendedClassifier(n_jobs=2, random_state=0),
        lambda: skib.InformationBottleneck(0.05, random_state=0),
    ],
)
def test_fits_in_threads_leave_the_process_as_it_was(make):
    X, y = noisy_samples(40)
    before, interval = state(), sys.getswitchinterval()
    # Threads that switch often meet each race.
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(lambda _: make().fit(X, y), range(3)))
    finally:
        sys.setswitchinterval(interval)
    assert state() == before
