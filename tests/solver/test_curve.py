import numpy as np
import pytest
from helpers import measure, random_counts
from numpy.testing import assert_allclose
from pytest import approx
from sklearn.exceptions import ConvergenceWarning

from skib import blahut_arimoto, solve, solve_curve
from skib.datasets import bernoulli, block, gaussian


def test_a_count_spans_the_whole_curve():
    model = bernoulli()
    curve = solve_curve(model.joint, 11)
    thresholds = np.linspace(0, model.max_relevance, 11)
    assert_allclose(curve.relevance, thresholds, atol=1e-9)
    assert_allclose(curve.rate, model.rate(thresholds), atol=1e-6)
    assert curve.slope[0] == approx(1 / 0.7**2)


def test_thresholds_keep_their_order_and_repeats():
    model, thresholds = gaussian(), [0.2, 0.01, 0.3, 0.2]
    frame = solve_curve(model.joint, thresholds).to_frame()
    assert_allclose(frame["rate"], model.rate(thresholds), atol=1e-6)
    assert list(frame) == ["relevance", "rate", "slope", "n_clusters"]


def test_warm_starts_cost_no_optimality():
    table = np.random.default_rng(0).dirichlet(np.ones(3), 300)
    shares = [0.1, 0.4, 0.7]
    cold = [solve(table, share, unit="fraction").rate for share in shares]
    assert_allclose(solve_curve(table, shares, unit="fraction").rate, cold, atol=1e-6)


def test_a_count_under_a_cap_ends_at_what_the_cap_keeps():
    curve = solve_curve(np.eye(4), 3, n_clusters=2, unit="bit")
    assert_allclose(curve.relevance, [0, 0.5, 1], atol=1e-8)
    assert curve.n_clusters.max() == 2


def test_verbose_shows_progress(capsys):
    solve_curve(bernoulli().joint, 4)
    assert capsys.readouterr().err == ""
    solve_curve(bernoulli().joint, 4, verbose=True)
    assert "4/4" in capsys.readouterr().err


@pytest.mark.parametrize("thresholds", [0, 0.1, [], [[0.1]], [-1], [0.1, 9]])
def test_bad_thresholds_are_refused(thresholds):
    with pytest.raises(ValueError, match=r"thresholds must|I must|more than X holds"):
        solve_curve(bernoulli().joint, thresholds)


@pytest.mark.parametrize("beta", [2.5, 4.0, 10.0])
def test_blahut_arimoto_meets_the_gaussian_curve_at_its_slope(beta):
    """dR/dI = beta gives I = log(2 (beta - 1) / beta) / 2."""
    model = gaussian()
    solution = blahut_arimoto(model.joint, beta)
    assert solution.relevance == approx(np.log(2 * (beta - 1) / beta) / 2, abs=1e-4)
    assert solution.rate == approx(model.rate(solution.relevance), abs=1e-5)
    assert (np.diff(solution.history) <= 1e-12).all()


@pytest.mark.parametrize(("beta", "rate"), [(0, 0), (0.9, 0), (1.1, np.log(2))])
def test_blahut_arimoto_finds_only_the_ends_of_a_straight_curve(beta, rate):
    assert blahut_arimoto(block().joint, beta).rate == approx(rate, abs=1e-6)


def test_blahut_arimoto_warns_when_it_stops_early():
    table = random_counts(20, 4)
    with pytest.warns(ConvergenceWarning):
        solution = blahut_arimoto(table, 8, n_clusters=3, max_iter=2)
    assert (solution.rate, solution.relevance) == approx(
        measure(table, solution.encoder)
    )
