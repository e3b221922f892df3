import json

import numpy as np
import pytest
from helpers import DATA, information, random_counts
from pytest import approx
from scipy.optimize import linprog
from scipy.special import rel_entr

from skib import certify, partition, solve
from skib.datasets import bernoulli, gaussian

OPTIMA = json.loads((DATA / "optima.json").read_text())


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize("entry", OPTIMA, ids=lambda entry: entry["name"])
def test_matches_or_beats_the_reference_optima(entry, seed):
    for point in entry["points"]:
        rate = solve(entry["counts"], point["I"], random_state=seed).rate
        assert rate <= point["rate"] + 1e-6
        assert not entry["proved"] or rate >= point["rate"] - 1e-6


@pytest.mark.parametrize("entry", OPTIMA, ids=lambda entry: entry["name"])
def test_certifies_the_reference_optima(entry):
    for point in entry["points"]:
        certificate = certify(entry["counts"], solve(entry["counts"], point["I"]))
        assert certificate.proved == entry["proved"]
        assert certificate.lower_bound <= point["rate"] + 1e-8
        assert 0 <= certificate.gap <= 1e-5


@pytest.mark.parametrize("seed", range(5))
def test_matches_a_linear_program_on_two_rows(seed):
    """With P(X|t) on a fine grid, the masses P(t) solve a linear program."""
    table = random_counts(2, 5, seed) * [[1], [seed + 1]] + 1
    mass, prior = table.sum(axis=1) / table.sum(), table.sum(axis=0) / table.sum()
    grid = np.linspace([0, 1], [1, 0], 4001)
    decoders = grid @ (table / table.sum(axis=1, keepdims=True))
    I = 0.4 * information(table)
    program = linprog(
        rel_entr(grid, mass).sum(axis=1),
        A_ub=[-rel_entr(decoders, prior).sum(axis=1) / I],
        b_ub=[-1],
        A_eq=grid.T,
        b_eq=mass,
    )
    assert solve(table, I).rate == approx(program.fun, abs=1e-6)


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
    assert certificate.lower_bound == approx(0.225131, abs=1e-4)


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
