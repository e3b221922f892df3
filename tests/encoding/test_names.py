import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMClassifier
from xgboost import XGBClassifier

from skib import CategoryBottleneck, FeatureBottleneck

codes = np.arange(240) % 6
y = codes % 2
AWKWARD = ["a[0]", "a(0)", "a<b", '{"k": 1}', "a b", "a_b"]


@pytest.mark.parametrize(
    ("step", "X"),
    [
        (CategoryBottleneck(), pd.DataFrame({"band": pd.cut(codes, 6)})),
        (CategoryBottleneck(output="ordinal"), pd.DataFrame(dict.fromkeys(AWKWARD, y))),
        (FeatureBottleneck(), pd.DataFrame(np.eye(6)[codes], columns=AWKWARD)),
    ],
)
def test_boosting_libraries_take_the_names(step, X):
    features = step.set_output(transform="pandas").fit_transform(X, y)
    assert features.columns.is_unique
    for model in (LGBMClassifier(verbose=-1, n_jobs=1), XGBClassifier(n_jobs=1)):
        assert model.fit(features, y).score(features, y) == 1


def test_a_name_that_they_take_stays_as_it_is():
    X = pd.DataFrame(dict.fromkeys(["a[0]", "a(0)", "größe (m²)"], y))
    names = CategoryBottleneck(output="ordinal").fit(X, y).get_feature_names_out()
    assert names.tolist() == ["a(0)~2", "a(0)", "größe (m²)"]
