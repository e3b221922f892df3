"""The rules inside the rankings and the search, each on a case that needs it."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import rankdata
from sklearn.naive_bayes import GaussianNB

from skib import BottleneckSelector
from skib._selection import judge
from skib._selection.curve import RankingCurve
from skib._selection.judge import Score
from skib._selection.rankings import rank_additively, rank_by_trees
from skib._selection.table import RankingTable, _sample


def ranked(ranking, columns, y):
    n_rows = len(y)
    table = RankingTable(
        features=(rankdata(columns, axis=1) / n_rows).astype(np.float32),
        values=np.array(columns, dtype=np.float32),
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


def curve_of(relevance, error=0, returned=None, threshold=0.95):
    """Return a curve over 1,000 candidates, whose sizes err independently."""

    def scorer(function):
        return lambda size: Score(function(size), error * (np.arange(1001) == size))

    scorers = scorer(relevance), scorer(returned or relevance)
    curve = RankingCurve(*scorers, 1000, threshold, "fraction")
    curve.explore(1000)
    return curve


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(0.3, 0.9), st.floats(0.1, 0.99))
def test_an_exact_curve_gives_the_fewest_that_keep_the_threshold(decay, threshold):
    fewest = np.ceil(np.log(1 - threshold) / np.log(decay) - 1e-9)
    size = curve_of(lambda k: 1 - decay**k, threshold=threshold).choose()
    assert fewest <= size <= 1.12 * fewest + 0.5


def test_the_search_finds_a_peak_above_all_columns_and_stops_there():
    curve = curve_of(lambda k: min(k / 32, 1 - k / 2000))
    assert curve.best() == 32
    assert sorted(curve.scores) == [1, 2, 4, 8, 16, 32, 64, 1000]


@pytest.mark.parametrize(("error", "is_believed"), [(0.002, True), (0.04, False)])
def test_many_more_columns_must_gain_more_than_noise(error, is_believed):
    curve = curve_of(lambda k: 1.08 if k > 500 else min(k / 4, 1), error)
    size = curve.choose()
    assert curve.keeps(size) == is_believed
    assert size > 500 if is_believed else size <= 8


def test_more_are_taken_if_the_returned_candidates_keep_less_than_the_folds_own():
    curve = curve_of(lambda k: 1, returned=lambda k: min(k / 3, 1))
    assert curve.choose() == 3
    assert curve.relevance(1) == 1 / 3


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
