"""`fit_transform` keeps each sample's label out of its features."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from bin_helpers import from_counts, loans
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline

import skib

X, TARGETS = loans(1500)
y = TARGETS["two"]
OUTPUTS = pytest.mark.parametrize("output", ["woe", "onehot", "ordinal"])


@pytest.mark.parametrize("target", ["two", "three"])
def test_a_fold_is_encoded_as_by_a_fit_to_the_other_folds(target):
    # With few values, every fit has the same candidates for its cuts.
    frame, labels = X[["age", "grade"]], TARGETS[target]
    features = skib.ColumnBottleneck(cv=KFold(3)).fit_transform(frame, labels)
    for train, test in KFold(3).split(frame):
        binner = skib.ColumnBottleneck().fit(frame.iloc[train], labels[train])
        # A fold shrinks its bins a little less than a fit of its size does.
        assert_allclose(features[test], binner.transform(frame.iloc[test]), atol=0.06)


def test_the_labels_of_a_fold_do_not_move_its_features():
    binner, frame = skib.ColumnBottleneck(cv=KFold(3)), X.drop(columns="home")
    # So few labels change that each column keeps its bins, and so is not constant.
    changed = np.append(1 - y[:150], y[150:])
    before, after = (binner.fit_transform(frame, labels) for labels in (y, changed))
    assert_array_equal(before[:500], after[:500])
    assert np.abs(before[500:] - after[500:]).max() > 0.2


def learned(features, labels):
    folds = KFold(3, shuffle=True, random_state=0)
    model = LogisticRegression()
    return cross_val_score(model, features, labels, cv=folds, scoring="roc_auc").mean()


@pytest.fixture(scope="module")
def lucky_noise():
    """Return tables of the noise columns that chance gave bins, and their labels."""
    tables = []
    for rng in np.random.default_rng(0).spawn(4):
        levels = pd.DataFrame(rng.integers(300, size=(900, 30))).astype("category")
        noise = levels.join(pd.DataFrame(rng.random((900, 70)), columns=range(30, 100)))
        labels = rng.integers(2, size=900)
        is_kept = skib.ColumnBottleneck().fit(noise, labels).n_clusters_ > 1
        is_kept[[0, -1]] = True  # No table is left empty.
        tables.append((noise.loc[:, is_kept], labels))
    return tables


@OUTPUTS
def test_on_random_labels_the_next_step_learns_nothing(output, lucky_noise):
    binner = skib.ColumnBottleneck(output=output)
    held_out, leaky = [], []
    for noise, labels in lucky_noise:
        held_out.append(learned(binner.fit_transform(noise, labels), labels))
        leaky.append(learned(binner.transform(noise), labels))
    assert np.mean(held_out) < 0.53
    assert np.mean(leaky) > np.mean(held_out) + 0.02


def test_a_code_that_always_has_one_label_is_evidence_in_every_fold():
    rng = np.random.default_rng(0)
    x = rng.normal(size=2000)
    labels = rng.random(2000) < np.where(x > 0, 0.4, 0.2)
    x[:200], labels[:200] = -999, True
    binner = skib.ColumnBottleneck(special_values=[-999])
    assert (binner.fit_transform(x[:, None], labels)[:200] > 3).all()
    assert binner.n_clusters_ >= 3


@pytest.mark.parametrize("output", ["woe", "ordinal"])
def test_rare_levels_look_no_better_in_training_than_on_new_rows(output):
    rng = np.random.default_rng(0)
    levels = rng.integers(1000, size=(8000, 1))
    labels = rng.random(8000) < rng.beta(2, 2, 1000)[levels[:, 0]]
    binner = skib.ColumnBottleneck(output=output, categorical_features="all")
    held_out = roc_auc_score(
        labels[:4000], binner.fit_transform(levels[:4000], labels[:4000])
    )
    features = binner.transform(levels)
    new = roc_auc_score(labels[4000:], features[4000:])
    assert roc_auc_score(labels[:4000], features[:4000]) > new + 0.1
    assert held_out == pytest.approx(new, abs=0.03)


@OUTPUTS
def test_held_out_columns_mean_what_served_ones_do(output):
    binner = skib.ColumnBottleneck(0.8, output=output)
    frame = X[["age", "grade", "home"]]
    held_out, served = binner.fit_transform(frame, y), binner.transform(frame)
    assert held_out.dtype == served.dtype
    assert np.mean(np.abs(held_out - served) < 0.2) > 0.95


def customers():
    """Return rows whose label is that of their customer, and says nothing of others."""
    rng = np.random.default_rng(0)
    groups = rng.integers(60, size=1200)
    frame = pd.DataFrame({"customer": pd.Categorical(groups), "z": rng.random(1200)})
    return frame, rng.integers(2, size=60)[groups], groups


@pytest.mark.parametrize("cv", [5, GroupKFold(3)])
def test_no_sample_learns_from_its_own_group(cv):
    frame, labels, groups = customers()
    ungrouped = skib.ColumnBottleneck().fit_transform(frame, labels)
    assert roc_auc_score(labels, ungrouped[:, 0]) > 0.99
    features = skib.ColumnBottleneck(cv=cv).fit_transform(frame, labels, groups=groups)
    assert not features[:, 0].any()


def test_a_pipeline_routes_groups_and_weights():
    frame, labels, groups = customers()
    with sklearn.config_context(enable_metadata_routing=True):
        binner = skib.ColumnBottleneck().set_fit_request(sample_weight=True)
        model = LogisticRegression().set_fit_request(sample_weight=False)
        pipeline = make_pipeline(binner, model)
        pipeline.fit(frame, labels, groups=groups, sample_weight=np.full(1200, 0.5))
    assert model.coef_[0, 0] == 0
    assert binner.summary("z")["size"].sum() == 600


def test_in_time_order_no_sample_learns_from_later_ones():
    binner, frame = skib.ColumnBottleneck(cv=TimeSeriesSplit(4)), X[["age", "income"]]
    changed = np.concatenate([y[:900], 1 - y[900:1000], y[1000:]])
    before, after = (binner.fit_transform(frame, labels) for labels in (y, changed))
    assert_array_equal(before[:1200], after[:1200])
    assert before[300:].all()


def test_many_folds_are_followed_too():
    folds = list(KFold(12).split(X))
    features = skib.ColumnBottleneck(0.8, cv=folds).fit_transform(X[["age"]], y)
    train, test = folds[-1]
    binner = skib.ColumnBottleneck(0.8).fit(X[["age"]].iloc[train], y[train])
    assert_allclose(features[test], binner.transform(X[["age"]].iloc[test]), atol=0.01)


def test_a_class_with_one_sample_gives_finite_features():
    labels = np.append(2, y[1:])
    assert np.isfinite(skib.ColumnBottleneck().fit_transform(X, labels)).all()


@pytest.mark.parametrize("target", TARGETS)
def test_a_whole_weight_acts_as_that_many_rows(target):
    weights = np.random.default_rng(0).integers(4, size=len(X))
    rows, labels = np.repeat(np.arange(len(X)), weights), TARGETS[target]
    weighted = skib.ColumnBottleneck().fit(X, labels, weights)
    repeated = skib.ColumnBottleneck().fit(X.iloc[rows], labels[rows])
    assert_equal(weighted.cuts_, repeated.cuts_)
    assert_allclose(weighted.transform(X), repeated.transform(X), atol=1e-9)


def test_a_table_of_counts_is_binned_as_its_samples_are():
    counts = np.array([[181, 20], [178, 23], [97, 101], [22, 183]])
    binner = skib.ColumnBottleneck()
    expected = binner.fit(*from_counts(counts)).summary()
    binner.fit(*from_counts(np.ones_like(counts)), counts.ravel())
    pd.testing.assert_frame_equal(binner.summary(), expected)
    assert len(expected) == 3


@pytest.mark.parametrize("scale", [1e-6, 1e6 + 0.5])
def test_the_scale_of_weights_changes_no_feature(scale):
    weights = np.random.default_rng(0).uniform(0.5, 2, len(X))
    binner = skib.ColumnBottleneck()
    expected = binner.fit_transform(X, y, weights)
    assert_allclose(binner.fit_transform(X, y, scale * weights), expected, atol=1e-4)


def test_the_seed_decides_the_folds_and_the_row_order_does_not():
    order = np.random.default_rng(0).permutation(len(X))
    binner = skib.ColumnBottleneck()
    features = binner.fit_transform(X, y)
    assert_allclose(binner.fit_transform(X.iloc[order], y[order]), features[order])
    assert (binner.set_params(random_state=1).fit_transform(X, y) != features).any()


@OUTPUTS
def test_threads_change_nothing(output):
    one, two = (skib.ColumnBottleneck(output=output, cv=2, n_jobs=n) for n in (1, 2))
    assert_array_equal(one.fit_transform(X, y), two.fit_transform(X, y))
    assert_array_equal(one.transform(X), two.transform(X))


@OUTPUTS
@pytest.mark.parametrize("is_continuous", [False, True])
def test_a_column_of_one_bin_is_as_constant_in_training_as_in_serving(
    output, is_continuous
):
    # So weak an effect passes the test against chance in some folds only.
    rng = np.random.default_rng(0)
    weak = rng.normal(size=(600, 20))
    target = 0.1 * weak.sum(axis=1) + rng.normal(size=600)
    binner = skib.ColumnBottleneck(output=output)
    features = binner.fit_transform(weak, target if is_continuous else target > 0)
    widths = binner.n_clusters_ if output == "onehot" else 1
    is_single = np.repeat(binner.n_clusters_ == 1, widths)
    assert is_single.sum() > 5
    assert_array_equal(features[:, is_single], binner.transform(weak)[:, is_single])
