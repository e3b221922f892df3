import json

import numpy as np
import pytest
from helpers import DATA, information, random_counts
from pytest import approx
from scipy.optimize import linprog
from scipy.special import rel_entr

from skib import solve

OPTIMA = json.loads((DATA / "optima.json").read_text())


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize("entry", OPTIMA, ids=lambda entry: entry["name"])
def test_matches_or_beats_the_reference_optima(entry, seed):
    for point in entry["points"]:
        rate = solve(entry["counts"], point["I"], random_state=seed).rate
        assert rate <= point["rate"] + 1e-6
        assert not entry["proved"] or rate >= point["rate"] - 1e-6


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
