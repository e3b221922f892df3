import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import measure, random_counts
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy import sparse, stats

from skib import certify, evaluate, solve
from skib.datasets import bernoulli

TABLE = pd.DataFrame([[9, 1], [7, 3], [3, 7], [1, 19]], index=list("abcd"))
HARD = np.array([[0, 1], [0, 1], [0, 1], [1, 0]])


@given(st.integers(0, 10_000), st.integers(1, 5))
def test_any_encoder_is_measured_on_the_callers_rows(seed, width):
    table = random_counts(6, 3, seed)
    table = np.vstack([table, 3 * table[:2], np.zeros(3)])
    encoder = np.random.default_rng(seed).dirichlet(np.full(width, 0.3), len(table))
    solution = evaluate(table, encoder, unit="bit")
    expected = np.array(measure(table, encoder)) / np.log(2)
    assert_allclose([solution.rate, solution.relevance], expected, atol=1e-12)
    assert solution.entropy == approx(stats.entropy(table.sum(1) @ encoder, base=2))
    assert_allclose(solution.encoder, encoder)


@pytest.mark.parametrize(
    "encoder",
    [
        [7, 7, 7, -1],
        np.array(["warm", "warm", "warm", "cool"]),
        [True, True, True, False],
        [2.5, 2.5, 2.5, 1.5],
        pd.Categorical(list("yyyx"), categories=list("xyz")),
        pd.Series([0, 1, 1, 1], index=list("dcba")),
        pd.Series([1, 1, 1, 0]),
        pl.Series(list("yyyx")),
        {"d": 0, "a": 1, "b": 1, "c": 1, "unused": 2},
        HARD.tolist(),
        HARD.astype(np.float32),
        sparse.csr_matrix(HARD),
        pd.DataFrame(HARD, index=list("abcd"), dtype="Int64").iloc[::-1],
        pl.DataFrame(HARD),
    ],
    ids=lambda encoder: type(encoder).__name__,
)
def test_every_form_of_an_encoder_is_read(encoder):
    solution = evaluate(TABLE, encoder)
    assert_array_equal(solution.encoder, HARD)
    assert (solution.rate, solution.relevance) == approx(measure(TABLE, HARD))


@pytest.mark.parametrize(
    "form",
    [np.array, sparse.coo_array, sparse.csr_matrix, pl.DataFrame, np.ndarray.tolist],
)
@pytest.mark.parametrize("scale", [1e-300, 9e306])
def test_every_form_of_a_table_is_read(form, scale):
    solution = evaluate(form(scale * TABLE.to_numpy()), HARD)
    assert (solution.rate, solution.relevance) == approx(measure(TABLE, HARD))


def test_labels_of_mixed_types_stay_apart():
    assert list(evaluate(TABLE, [1, "1", (1, 2), 1]).to_frame()) == [1, "1", (1, 2)]


def test_the_frame_names_rows_and_clusters():
    frame = evaluate(TABLE, ["warm", "warm", "warm", "cool"]).to_frame()
    assert frame.idxmax(axis=1).to_dict() == dict.fromkeys("abc", "warm") | {
        "d": "cool"
    }


def test_unused_clusters_and_empty_rows_get_the_marginals():
    encoder = np.array([[1.0, 0, 0], [0, 0, 0], [0, 0, 1]])
    solution = evaluate([[3, 0], [0, 0], [0, 1]], encoder)
    assert_allclose(solution.decoder[1], [0.75, 0.25])
    assert_allclose(solution.encoder[1], [0.75, 0, 0.25])
    assert encoder.flags.writeable
    assert not encoder[1].any()


def test_the_gap_of_an_encoder_is_its_excess_over_the_closed_form():
    model = bernoulli()
    lopsided = evaluate(model.joint, [[1, 0, 0], [0.4, 0.6, 0]])
    certificate = certify(model.joint, lopsided)
    excess = lopsided.rate - model.rate(lopsided.relevance)
    assert certificate.gap == approx(excess, abs=1e-6)
    assert (certificate.proved, certificate.optimal) == (True, False)
    best = evaluate(model.joint, solve(model.joint, 0.1).encoder)
    assert certify(model.joint, best).optimal


@pytest.mark.parametrize(
    ("encoder", "message"),
    [
        (HARD.T, "shape"),
        ([0, 1], "shape"),
        (None, "shape"),
        (np.ones((4, 0)), "shape"),
        (2 * HARD, "row 0 sums to 2"),
        (2 * HARD - 0.5, "negative"),
        (HARD * np.nan, "NaN"),
        (HARD + 0j, "real numbers"),
        ([["a", "b"]] * 4, "real numbers"),
        ([[1], [1], [1], [0, 1]], "rectangular"),
        ([0, 1, None, 1], "missing"),
        ([0.1, 0.2, 0.9, 1], "look like probabilities"),
        (pd.Series(0, index=list("abcz")), "lacks the row 'd'"),
        (pd.Series(0, index=list("abcc")), "repeats the row 'c'"),
        (dict.fromkeys(range(4), 0), "lacks the row 'a'"),
    ],
)
def test_a_bad_encoder_is_refused(encoder, message):
    with pytest.raises(ValueError, match=message):
        evaluate(TABLE, encoder)
