"""Every transformer says what it makes of an ID, and what `summary` expects."""

import numpy as np
import pandas as pd
import pytest
from helpers import LINEAR
from sklearn.base import clone
from sklearn.metrics import roc_auc_score

import skib

MODELS = [
    skib.InformationBottleneck(0.1, estimator=LINEAR),
    skib.InformationBottleneckCV(thresholds=1, cv=3, estimator=LINEAR),
    skib.EmbeddingBottleneck(estimator=LINEAR),
]
BINS, SELECTOR = skib.ColumnBottleneck(), skib.BottleneckSelector(estimator=LINEAR)
GROUPERS = [skib.CategoryBottleneck(), skib.FeatureBottleneck()]


def each(*steps):
    return pytest.mark.parametrize("step", steps, ids=lambda step: type(step).__name__)


def measured(n_rows=200, n_columns=3):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n_rows, n_columns))).add_prefix("x")
    return X, (X["x0"] + 0.5 * rng.normal(size=n_rows) > 0).to_numpy() * 1


@each(*MODELS, BINS, SELECTOR, *GROUPERS)
def test_a_summary_that_is_given_a_table_says_what_it_expects(step):
    X = pd.DataFrame(np.random.default_rng(0).integers(4, size=(200, 2)))
    step = clone(step).fit(X, X[0] > X[1])
    for table in (X, X.to_numpy(), X[0], X.to_numpy().tolist()):
        with pytest.raises(ValueError, match=r"name or the position of one .*column"):
            step.summary(table)


@each(*MODELS, BINS, SELECTOR)
def test_an_id_that_hides_copies_is_named_unless_groups_are_given(step):
    X, y = measured(n_columns=20)
    X, y = pd.concat([X, X]).assign(ticket=[f"T-{n}" for n in range(400)]), [*y, *y]
    with pytest.warns(UserWarning, match=r"apart from the column 'ticket'.*groups="):
        clone(step).fit(X, y)
    clone(step).fit(X, y, groups=range(len(y)))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("spell", [int, "T-{}".format], ids=["number", "text"])
def test_copies_behind_an_id_do_not_tell_each_other_their_label(spell):
    rng = np.random.default_rng(0)
    X = measured(300, 5)[0].iloc[np.arange(300).repeat(4)]
    X = X.assign(ticket=[spell(number) for number in rng.permutation(1200)])
    y = rng.integers(2, size=300).repeat(4)
    features = skib.InformationBottleneck().fit_transform(X, y)
    # On 300 labels that are noise, an AUC has a standard error of 0.033.
    assert abs(roc_auc_score(y, features[:, 0]) - 0.5) < 0.1


@each(*MODELS, BINS)
def test_a_row_number_is_named_if_y_is_sorted_along_it_despite_two_flaws(step):
    X, y = measured()
    numbers = np.argsort(np.argsort(y, kind="stable")).tolist()
    numbers[numbers.index(5)], numbers[numbers.index(9)] = None, 8
    with pytest.warns(UserWarning, match="Column 'row' counts up like a row number"):
        clone(step).fit(X.assign(row=numbers), y)


@each(*MODELS, BINS)
def test_a_cause_that_counts_up_and_a_date_get_no_warning(step):
    X, _ = measured()
    days, noise = np.arange(200), np.random.default_rng(1).normal(0, 30, 200)
    clone(step).fit(X.assign(day=days), days + noise > 100)
    clone(step).fit(X.assign(day=pd.date_range("2024", periods=200)), days > 100)
