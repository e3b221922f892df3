"""A graph matches dates and amounts as levels, and refuses to read them as numbers."""

import numpy as np
import pandas as pd
import pytest
from onnx_helpers import Served

import skib

steps = np.arange(120) % 30
COLUMNS = {
    "dates": pd.date_range("2024-01-01", periods=30)[steps].strftime("%d/%m/%Y"),
    "decimal commas": [f"{step},50" for step in steps],
    "dollars": [f"${step * 99.5:,.2f}" for step in steps],
}


@pytest.mark.parametrize("texts", COLUMNS.values(), ids=COLUMNS)
@pytest.mark.parametrize(
    "model",
    [skib.ColumnBottleneck(), skib.InformationBottleneck(0.1, cv=2, random_state=0)],
    ids=["bins", "clusters"],
)
def test_a_column_that_is_read_by_its_notation_is_refused(model, texts):
    X = pd.DataFrame({"cell": pd.Series(texts, dtype=object)})
    with pytest.raises(ValueError, match="Column 'cell' cannot be exported"):
        Served(model.fit(X, steps > 14), X)


@pytest.mark.parametrize("texts", COLUMNS.values(), ids=COLUMNS)
def test_levels_in_a_notation_are_matched(texts):
    X = pd.DataFrame({"cell": pd.Series(texts, dtype=object)})
    Served(skib.CategoryBottleneck().fit(X, steps % 2), X).check(X)
