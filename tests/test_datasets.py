import numpy as np
import pytest
from helpers import information, measure
from pytest import approx

from skib.datasets import bernoulli, block, gaussian


@pytest.mark.parametrize(
    "model", [bernoulli(), bernoulli(0), gaussian(), gaussian(2.0), block(3, 4)]
)
def test_max_relevance_is_that_of_the_table(model):
    assert model.joint.sum() == approx(1)
    assert model.max_relevance == approx(information(model.joint), abs=1e-7)


@pytest.mark.parametrize("noise", [0, 0.1, 0.4])
def test_the_bernoulli_curve_is_that_of_a_symmetric_channel(noise):
    model = bernoulli()
    rate, relevance = measure(model.joint, np.abs(np.eye(2) - noise))
    assert model.rate(relevance) == approx(rate)


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match=r"from 0 to 0\.5"):
        bernoulli(0.7)
    with pytest.raises(ValueError, match=r"from 0 to 0\.693147"):
        block().rate([0.1, 1.0])
