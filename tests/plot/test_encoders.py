import numpy as np
import pytest
from helpers import measure
from numpy.testing import assert_allclose

from skib import CurveDisplay, evaluate, solve

TABLE = np.array([[9, 1], [9, 1], [3, 7]])
ENCODERS = {"Each row": np.eye(3), "Poor": np.eye(2)[[0, 1, 1]]}


def test_encoders_are_marked_by_name_in_the_unit_of_the_curve():
    solutions = {name: evaluate(TABLE, encoder) for name, encoder in ENCODERS.items()}
    display = CurveDisplay.from_joint(TABLE, 5, solution=solutions, unit="bit")
    assert [point.get_label() for point in display.points_] == list(ENCODERS)
    for point, encoder in zip(display.points_, ENCODERS.values(), strict=True):
        assert_allclose(point.get_xydata()[0] * np.log(2), measure(TABLE, encoder))


def test_a_coarse_curve_passes_through_an_optimal_encoder():
    best = solve(TABLE, 0.7, unit="fraction")
    line = CurveDisplay.from_joint(TABLE, 2, solution=best).line_.get_data()
    assert_allclose(np.interp(best.rate, *line), best.relevance, atol=1e-6)


def test_the_curve_runs_on_flat_to_an_encoder_beyond_its_top():
    display = CurveDisplay.from_joint(TABLE, 5, solution=evaluate(TABLE, np.eye(3)))
    assert_allclose(display.line_.get_xydata()[-1], measure(TABLE, np.eye(3)))
    assert display.point_.get_label() == "Encoder"


@pytest.mark.parametrize(
    ("solution", "message"),
    [
        (np.eye(3), "must be a skib.Solution"),
        (evaluate(TABLE + 1, [0, 0, 1]), "not one"),
    ],
)
def test_only_a_solution_of_the_table_is_drawn(solution, message):
    with pytest.raises(ValueError, match=message):
        CurveDisplay.from_joint(TABLE, solution=solution)
