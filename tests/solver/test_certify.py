import dataclasses
import json

import numpy as np
import pytest
from helpers import DATA, information, measure, random_counts
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import linprog
from scipy.special import entr, rel_entr

from skib import certify, evaluate, partition, solve
from skib.datasets import bernoulli, gaussian

OPTIMA = json.loads((DATA / "optima.json").read_text())


def grid_rate(table, I, steps=60):
    """Return the least rate of clusters whose P(X|t) lie on a grid, for three rows.

    Their masses solve a linear program. Its encoder is feasible, so R(I) is no higher.
    """
    mass, prior = table.sum(axis=1) / table.sum(), table.sum(axis=0) / table.sum()
    cuts = np.column_stack(np.triu_indices(steps + 1)) / steps
    grid = np.diff(cuts, prepend=0, append=1)
    decoders = grid @ (table / table.sum(axis=1, keepdims=True))
    return linprog(
        rel_entr(grid, mass).sum(axis=1),
        A_ub=[-rel_entr(decoders, prior).sum(axis=1) / I],
        b_ub=[-1],
        A_eq=grid.T,
        b_eq=mass,
    ).fun


@settings(max_examples=12)
@given(st.integers(0, 2**16), st.integers(2, 3), st.floats(0.05, 0.999))
def test_a_proved_bound_is_just_under_a_linear_program(seed, n_labels, share):
    table = random_counts(3, n_labels, seed) + np.eye(3, n_labels)
    assume(information(table) > 1e-3)
    I = share * information(table)
    certificate, rate = certify(table, solve(table, I)), grid_rate(table, I)
    assert certificate.optimal
    assert rate - 0.02 < certificate.lower_bound <= rate + 1e-7


@pytest.mark.parametrize("n_labels", [2, 5])
@pytest.mark.parametrize("count", [1e3, 1e6, 1e7])
@pytest.mark.parametrize("short", [1e-7, 1e-9, 5e-11, 1e-12, 1e-14])
def test_no_proof_stands_above_a_merge_of_close_rows(short, count, n_labels):
    table = np.full((3, n_labels), count)
    table[:2, :2] += np.eye(2)
    table[2] = n_labels * count * np.eye(n_labels)[0]
    I = (1 - short) * information(table)
    rate, relevance = measure(table, np.eye(2)[[0, 0, 1]])
    apart = evaluate(table, [0, 1, 2])
    for solution in (solve(table, I), dataclasses.replace(apart, threshold=I)):
        certificate = certify(table, solution)
        if relevance >= I:
            assert not certificate.proved or certificate.lower_bound <= rate + 1e-9
        else:
            assert certificate.lower_bound <= np.log(3)


def test_close_rows_share_a_cluster_just_under_the_top():
    table = [[1000000, 1000001], [1000001, 1000000], [2000000, 0]]
    solution = solve(table, 1 - 5e-11, unit="fraction")
    assert solution.rate == approx(entr([1 / 3, 2 / 3]).sum(), abs=1e-6)
    assert certify(table, solution).optimal


@pytest.mark.parametrize("unit", ["nat", "bit"])
@pytest.mark.parametrize("shape", [(6, 4), (40, 12), (5, 60)])
def test_the_top_of_the_curve_is_proved_for_any_number_of_labels(shape, unit):
    table = np.random.default_rng(0).random(shape)
    scale = np.log(2) if unit == "bit" else 1
    top = entr(table.sum(axis=1) / table.sum()).sum() / scale
    # An I(X;Y) from another formula may be short by rounding.
    for I in information(table) * np.array([1, 1 - 1e-15, 1 - 1e-13]) / scale:
        certificate = certify(table, solve(table, I, unit=unit))
        assert certificate.optimal
        assert certificate.lower_bound == approx(top, abs=1e-7)


def test_the_top_is_proved_even_where_rows_hardly_differ():
    table = [[1e7, 1e7 + 1, 5, 5], [1e7 + 1, 1e7, 5, 5], [2e7, 0, 1, 10]]
    certificate = certify(table, solve(table, 1, unit="fraction"))
    assert certificate.optimal
    assert certificate.lower_bound == approx(np.log(3))


def test_an_encoder_may_treat_equal_rows_apart_and_leave_clusters_empty():
    model = bernoulli()
    table = np.vstack([model.joint, 3 * model.joint, [0, 0]])
    encoder = np.array([[1, 0, 0], [0, 1, 0], [0.8, 0.2, 0], [0.2, 0.8, 0], [0, 0, 1]])
    rate, relevance = measure(table, encoder)
    certificate = certify(table, evaluate(table, encoder))
    assert certificate.gap == approx(rate - model.rate(relevance), abs=1e-6)


@pytest.mark.parametrize("entry", OPTIMA, ids=lambda entry: entry["name"])
def test_certifies_the_reference_optima(entry):
    for point in entry["points"]:
        certificate = certify(entry["counts"], solve(entry["counts"], point["I"]))
        assert certificate.proved == entry["proved"]
        assert certificate.lower_bound <= point["rate"] + 1e-8
        assert 0 <= certificate.gap <= 1e-5


def test_the_gap_of_a_poor_solution_is_its_distance_from_the_curve():
    model = bernoulli()
    certificate = certify(model.joint, partition(model.joint, 0.1))
    assert certificate.proved
    assert certificate.gap == approx(np.log(2) - model.rate(0.1), abs=1e-6)


def test_many_labels_are_proved_only_where_the_rate_meets_the_threshold():
    assert certify(np.eye(8), solve(np.eye(8), 1.0)).proved
    joint = gaussian().joint
    certificate = certify(joint, solve(joint, 0.1))
    assert not certificate.proved
    assert "estimate" in repr(certificate)
    assert certificate.lower_bound == approx(0.225131, abs=2e-6)


def test_a_certificate_is_in_the_unit_of_its_solution():
    model = bernoulli()
    certificate = certify(model.joint, solve(model.joint, 0.2, unit="bit"))
    bits = model.rate(0.2 * np.log(2)) / np.log(2)
    assert certificate.lower_bound == approx(bits, abs=1e-6)


def test_a_solution_of_another_table_is_refused():
    with pytest.raises(ValueError, match="not one of this table"):
        certify(bernoulli(0.1).joint, solve(bernoulli(0.2).joint, 0.1))
    with pytest.raises(ValueError, match=r"must be a skib\.Solution"):
        certify(bernoulli().joint, 0.1)


@pytest.mark.parametrize("encoder", [np.eye(2), [0, 1], {0: "a", 1: "b"}])
def test_a_bare_encoder_is_refused_with_the_call_that_works(encoder):
    joint = bernoulli().joint
    with pytest.raises(ValueError, match=r"pass skib\.evaluate\(joint, encoder\)"):
        certify(joint, encoder)
    # Keeping both rows apart costs H(X), and nothing less keeps I(X;Y).
    assert certify(joint, evaluate(joint, encoder)).lower_bound == approx(np.log(2))
