"""Which samples each sample may learn from, whatever the splitter."""

import numpy as np
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.model_selection import TimeSeriesSplit

from skib import InformationBottleneck, InformationBottleneckCV

rng = np.random.default_rng(0)
in_order, shuffled = np.arange(120), rng.permutation(120)


class Historian(DummyRegressor):
    """A model whose X is the time. It refuses to predict what it could have seen."""

    def fit(self, X, y):
        self.latest_ = X.max()
        return super().fit(X, y)

    def predict(self, X):
        assert X.min() > self.latest_
        return super().predict(X)


def by_date(times):
    return [
        (np.flatnonzero(times < start), np.flatnonzero(times // 30 == start // 30))
        for start in (30, 60, 90)
    ]


@pytest.mark.parametrize(
    "step", [InformationBottleneck(), InformationBottleneckCV(thresholds=1)], ids=repr
)
@pytest.mark.parametrize(
    ("times", "cv"),
    [
        (in_order, TimeSeriesSplit(3)),
        (in_order, TimeSeriesSplit(2, test_size=10, gap=5)),
        (in_order, TimeSeriesSplit(4, max_train_size=20)),
        (shuffled, by_date(shuffled)),
    ],
)
def test_no_model_predicts_a_row_from_its_future(step, times, cv):
    step.set_params(estimator=Historian(), cv=cv)
    features = step.fit_transform(times[:, None], rng.normal(size=120))
    assert np.isfinite(features).all()


def test_ordinary_folds_do_learn_from_later_rows():
    with pytest.raises(AssertionError):
        InformationBottleneck(estimator=Historian()).fit(
            in_order[:, None], in_order / 7
        )
