"""Repeats of a row: separate observations are shared out, and copies stay together."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from skib._data.folds.table import TableSamples, table_folds
from skib._data.samples import read_samples
from skib._data.targets import Target


def held_out(X, y, weights=None):
    """Return the weight of each sample that each of five folds holds out."""
    weights = np.ones(len(y)) if weights is None else np.asarray(weights, dtype=float)
    table = X if sparse.issparse(X) else np.reshape(X, (len(y), -1))
    target = Target(y, np.arange(y.max() + 1))
    folds = table_folds(
        TableSamples(table, target, weights), 5, table, y, None, 0
    ).folds
    result = np.tile(weights[:, None], 5)
    for fold in range(5):
        train, left = folds.training_set(fold, weights)
        result[train, fold] -= left
    assert (result[np.arange(len(y)), folds.of] > 0)[weights > 0].all()
    return result


def share_split(origins, parts):
    """Return the share of the original samples that lie in more than one fold."""
    sums = np.zeros((origins.max() + 1, 5))
    np.add.at(sums, origins, parts)
    return np.mean((sums > 1e-9).sum(axis=1)[np.unique(origins)] > 1)


def measurements(rng):
    return rng.normal(size=(600, 3))


def one_measurement(rng):
    return rng.normal(size=(600, 1))


def wide_integers(rng):
    return rng.integers(10_000, size=(600, 3))


def answers(rng):
    return rng.integers(2, size=(3000, 10))


def rare_levels(rng):
    return rng.integers(3000, size=(1500, 1))


def common_levels(rng):
    return rng.integers(200, size=(2000, 1))


def rare_labels(kind):
    rng = np.random.default_rng(0)
    X = kind(rng)
    return X, (rng.random(len(X)) < 0.06).astype(int), rng


@pytest.mark.parametrize(
    "kind", [measurements, one_measurement, wide_integers, answers, rare_levels]
)
def test_the_copies_of_an_oversampled_class_stay_together(kind):
    X, y, rng = rare_labels(kind)
    extra = rng.choice(np.flatnonzero(y), len(y) - 2 * y.sum())
    origins = np.append(np.arange(len(y)), extra)
    parts = held_out(X[origins], y[origins])
    is_copied = y[origins] == 1
    assert share_split(origins[is_copied], parts[is_copied]) < 0.06


def test_an_oversampled_class_is_known_by_its_total_where_every_row_recurs():
    rng = np.random.default_rng(0)
    X, y = rng.integers(200, size=6000), (rng.random(6000) < 0.02).astype(int)
    extra = rng.choice(np.flatnonzero(y), len(y) - 2 * y.sum())
    origins = np.append(np.arange(len(y)), extra)
    parts = held_out(X[origins], y[origins])
    # The levels with just one positive before it was copied.
    is_single = (np.bincount(X, y) == 1)[X] & (y == 1)
    chosen = is_single[origins]
    assert share_split(origins[chosen], parts[chosen]) < 0.06


@pytest.mark.parametrize("kind", [measurements, answers, rare_levels, common_levels])
@pytest.mark.parametrize("by_class", [(1, 2), (1, 15), (0.6, 8.5)])
def test_class_weights_split_no_sample(kind, by_class):
    X, y, _ = rare_labels(kind)
    assert share_split(np.arange(len(y)), held_out(X, y, np.take(by_class, y))) == 0


@pytest.mark.parametrize(
    "kind", [measurements, one_measurement, wide_integers, answers]
)
def test_whole_survey_weights_split_no_sample(kind):
    X, y, rng = rare_labels(kind)
    weights = rng.integers(100, 3000, len(y))
    assert share_split(np.arange(len(y)), held_out(X, y, weights)) == 0


@pytest.mark.parametrize("scale", [1, 1e-5], ids=["counts", "shares"])
@pytest.mark.parametrize("n_levels", [3, 300])
@pytest.mark.parametrize(
    "form", [np.asarray, lambda x: sparse.csr_array(np.eye(300)[x])]
)
def test_every_fold_holds_out_a_fifth_of_a_table_of_counts(scale, n_levels, form):
    levels, y = np.divmod(np.arange(2 * n_levels), 2)
    weights = scale * np.random.default_rng(0).integers(200, 900, len(y))
    shares = held_out(form(levels), y, weights) / weights[:, None]
    assert np.abs(shares - 0.2).mean() < 0.04


@pytest.mark.parametrize("form", [np.asarray, lambda x: np.eye(50)[x] / 3])
def test_levels_that_determine_their_label_reach_every_fold(form):
    levels = np.arange(50).repeat(40)
    assert share_split(levels, held_out(form(levels), levels % 2)) == 1


def test_a_point_mass_with_one_label_reaches_every_fold():
    X, y, _ = rare_labels(one_measurement)
    X[:100], y[:100] = -999, 1
    assert (held_out(X, y)[:100].sum(axis=0) > 10).all()


def test_a_handful_of_rows_copied_until_the_classes_are_even_stay_whole():
    rows = np.append(np.arange(300), 300 + np.arange(300) % 4)
    X = np.random.default_rng(0).normal(size=304)[rows]
    assert share_split(rows, held_out(X, rows // 300)) == 0


def test_a_single_sample_in_a_small_table_is_no_sign_of_oversampling():
    levels, y = np.divmod(np.arange(6), 2)
    assert held_out(levels, y, [90, 10, 50, 50, 1, 29])[y == 1].all()


def test_one_weight_on_every_sample_splits_none():
    X, y, _ = rare_labels(rare_levels)
    assert share_split(np.arange(len(y)), held_out(X, y, np.full(len(y), 3))) == 0


def test_soft_labels_of_measurements_stay_together():
    rng = np.random.default_rng(0)
    rows, y = np.divmod(np.arange(400), 2)
    weights = np.abs(y - rng.random(200)[rows])
    assert share_split(rows, held_out(rng.normal(size=(200, 2))[rows], y, weights)) == 0


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.tuples(*(st.integers(0, top) for top in (30, 2, 9))), min_size=1))
def test_a_whole_weight_is_dealt_as_that_many_samples(samples):
    levels, y, weights = np.transpose([(0, 0, 1), *samples])
    origins = np.arange(len(y)).repeat(weights)[::-1]
    sums = np.zeros((2, 31, 3, 5))
    np.add.at(sums[0], (levels, y), parts := held_out(levels, y, weights))
    written_out = levels[origins], y[origins]
    np.add.at(sums[1], written_out, held_out(*written_out))
    np.testing.assert_array_equal(parts.sum(axis=1), weights)
    np.testing.assert_array_equal(sums[0], sums[1])


def observed(X, y, weights=None, groups=None):
    """Return the number of separate observations that each sample stands for."""
    weights = np.ones(len(y)) if weights is None else np.asarray(weights, dtype=float)
    target = Target(y, np.arange(y.max() + 1))
    return TableSamples(X, target, weights, groups).observations_per_sample()


@pytest.mark.parametrize("weight", [1, 2, 500])
@pytest.mark.parametrize("n_in_mass", [100, 5000])
@pytest.mark.parametrize("is_pure", [False, True])
def test_a_point_mass_among_copies_keeps_its_evidence(is_pure, n_in_mass, weight):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(10_000, 2)), rng.integers(2, size=10_000)
    X[:n_in_mass] = 0
    y[:n_in_mass] *= not is_pure
    weights = np.full(len(y), weight)
    np.testing.assert_allclose(observed(X, y, weights), 1)
    parts = held_out(X, y, weights)
    assert (parts[:n_in_mass].sum(axis=0) > 0.1 * n_in_mass * weight).all()
    assert share_split(np.arange(len(y) - n_in_mass), parts[n_in_mass:]) == 0


def test_many_round_values_among_weighted_measurements_keep_their_evidence():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(2000, 1)), rng.integers(2, size=2000)
    X[:500] = rng.integers(30, size=(500, 1))
    weights = rng.integers(1, 4, len(y))
    # By Kish's formula, a sample with such weights is worth 6/7 of an observation.
    assert 0.55 < observed(X, y, weights)[:500].mean() < 1


def test_a_class_on_a_few_popular_levels_is_not_taken_for_oversampled():
    rng = np.random.default_rng(0)
    levels = np.append(rng.integers(10, size=700), rng.integers(2000, size=2000))
    y = (np.arange(len(levels)) < 700).astype(int)
    np.testing.assert_allclose(observed(levels[:, None], y), 1)


def test_groups_overrule_the_guess_that_rows_are_copies():
    X, y, _ = rare_labels(measurements)
    X, y = np.tile(X, (2, 1)), np.tile(y, 2)
    assert observed(X, y).sum() == 600
    assert observed(X, y, groups=np.arange(1200)).sum() == 1200
    assert observed(X, y, groups=np.arange(1200) % 600).sum() == 600


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("kind", [measurements, one_measurement, wide_integers])
def test_copies_that_differ_in_an_id_stay_together_with_a_warning(kind, form):
    X, y, rng = rare_labels(kind)
    origins = np.arange(len(y)).repeat(3)
    X = np.column_stack([rng.permutation(len(origins)), X[origins]])
    with pytest.warns(UserWarning, match=r"apart from the column 0.*groups="):
        assert share_split(origins, held_out(form(X), y[origins])) == 0


@pytest.mark.parametrize("kind", [measurements, answers, rare_levels, common_levels])
@pytest.mark.parametrize("is_determined", [False, True])
def test_an_id_beside_rows_that_are_no_copies_changes_nothing(kind, is_determined):
    X, y, rng = rare_labels(kind)
    X[:100] = 0
    y = (X[:, 0] > np.median(X[:, 0])).astype(int) if is_determined else y
    X = np.column_stack([np.arange(len(y)), X])
    weights = rng.integers(1, 4, len(y))
    np.testing.assert_allclose(observed(X, y, weights), 1)
    assert share_split(np.arange(len(y)), held_out(X, y, weights)) == 0


def test_fractional_weights_on_a_measured_y_add_no_evidence():
    rng = np.random.default_rng(0)
    X, y = rng.integers(4, size=(1000, 2)), rng.normal(size=1000)
    samples = read_samples(X, y, rng.random(1000), None, target_type="auto")
    assert samples.observations.counts.sum() == 1000


def test_rows_with_common_values_that_recur_beside_an_id_are_separate():
    # Healthy patients score near 0 on every test, and so share their rows by chance.
    rng = np.random.default_rng(0)
    y = rng.integers(2, size=700)
    scores = rng.poisson(np.where(y, 6, 0.3)[:, None], (700, 9))
    np.testing.assert_allclose(
        observed(np.column_stack([np.arange(700), scores]), y), 1
    )


@pytest.mark.parametrize(("n_values", "n_columns"), [(2, 6), (12, 2)])
def test_the_frequent_rows_of_a_grid_reach_every_fold(n_values, n_columns):
    # No row of a parity can be learnt from the others.
    X = np.random.default_rng(0).integers(n_values, size=(4000, n_columns))
    y = X.sum(axis=1) % 2
    rows = np.unique(X, axis=0, return_inverse=True)[1].ravel()
    assert share_split(rows, held_out(X, y)) == 1
    np.testing.assert_allclose(observed(X, y), 1)
