"""The rules inside the rankings and the search, each on a case that needs it."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import rankdata
from sklearn.naive_bayes import GaussianNB

from skib import BottleneckSelector
from skib._selection import judge
from skib._selection.rankings import rank_additively, rank_by_trees
from skib._selection.search import _Curve
from skib._selection.table import RankingTable, _sample


def ranked(ranking, columns, y):
    n_rows = len(y)
    table = RankingTable(
        features=(rankdata(columns, axis=1) / n_rows).astype(np.float32),
        owners=np.arange(len(columns)),
        is_rank=np.ones(len(columns), dtype=bool),
        outputs=(y - y.mean())[:, None],
        weights=np.full(n_rows, 1 / n_rows),
        observations=np.ones(n_rows),
        groups=np.arange(n_rows),
        screened=np.arange(0),
    )
    return ranking(table, 0, np.random.default_rng(0)).tolist()


def test_no_column_is_added_only_to_pull_back_rows_that_are_surely_right():
    a, b = np.random.default_rng(0).uniform(-1, 1, (2, 2000))
    # The wave says nothing new, but would flatten a line that overshoots 0 and 1.
    wave = np.sin(3 * np.pi * a) * (np.abs(a) > 1 / 3)
    assert ranked(rank_additively, [a, wave, b], a + 0.08 * b > 0) == [0, 2, 1]


def test_trees_prefer_a_weak_flag_to_noise_with_many_values():
    rng = np.random.default_rng(0)
    flag = rng.random(1000) < 0.5
    y = rng.random(1000) < 0.42 + 0.16 * flag
    assert ranked(rank_by_trees, [*rng.random((5, 1000)), flag], y)[0] == 5


def test_trees_put_a_near_twin_last():
    a, b, noise = np.random.default_rng(0).normal(size=(3, 500))
    assert ranked(rank_by_trees, [a, a + 0.01 * noise, b], 3 * a + b)[1] == 2


def curve_of(relevance, error):
    """Return a curve over 1,000 candidates, with a fixed standard error."""
    exact = SimpleNamespace(mean=float, standard_error=lambda savings: error)
    curve = _Curve(exact, relevance)
    curve.explore(1000, 1000)
    return curve


@pytest.mark.parametrize(("error", "size"), [(0, 5), (0.04, 6)])
def test_a_noisy_estimate_must_clear_the_threshold_by_a_margin(error, size):
    # Five columns keep 0.969, and six keep 0.984.
    curve = curve_of(lambda k: 1 - 0.5**k, error)
    assert curve.smallest(0.95, "fraction", 1000) == size


def test_the_search_finds_a_peak_above_all_columns_and_stops_there():
    curve = curve_of(lambda k: min(k / 32, 1 - k / 2000), 0)
    assert curve.best() == 32
    assert sorted(curve.tried) == [1, 2, 4, 8, 16, 32, 64, 1000]


def test_a_ranking_s_sample_keeps_every_row_of_a_rare_class():
    y = (np.arange(10_000) % 100 == 0).astype(int)
    rows = SimpleNamespace(y=y, n_classes=2)
    sample, emphasis = _sample(rows, np.arange(10_000), 1000)
    assert y[sample].sum() == 100
    assert len(sample) < 1000
    assert emphasis.sum() == pytest.approx(10_000, rel=0.02)


@pytest.mark.parametrize(("share", "n_rows"), [(0.5, 200), (0.1, 500), (0.02, 2000)])
def test_the_judge_samples_a_long_table_unless_a_class_is_rare(
    share, n_rows, monkeypatch
):
    sizes = set()

    class Counting(GaussianNB):
        def fit(self, X, y, sample_weight=None):
            sizes.add(len(y))
            return super().fit(X, y, sample_weight)

    monkeypatch.setattr(judge, "_FOLD_ROWS", 200)
    monkeypatch.setattr(judge, "_CLASS_ROWS", 50)
    y = np.arange(3000) < share * 3000
    X = np.random.default_rng(0).normal(3 * y)[:, None]
    BottleneckSelector(estimator=Counting()).fit(X, y)
    assert sizes == {n_rows}
