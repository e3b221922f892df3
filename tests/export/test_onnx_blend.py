"""The blends in ONNX Runtime: each member, the pool, and the reader."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from onnx_helpers import QUICK, Served, frame_rows, numeric_rows
from onnxruntime.capi.onnxruntime_pybind11_state import InvalidArgument
from scipy import sparse
from skl2onnx import to_onnx

from skib import BlendedClassifier, BlendedRegressor, CategoryBottleneck
from skib._blend.fit import MEMBERS


def blend(n_classes, members="auto"):
    kind = BlendedRegressor if n_classes is None else BlendedClassifier
    return kind(members, cv=2, random_state=0)


def column_and_labels(values, n_rows=150):
    """Return a column that repeats these values, and labels that follow them."""
    rng = np.random.default_rng(0)
    codes = rng.integers(len(values), size=n_rows)
    cells = np.array(values, dtype=object)[codes]
    y = np.where(rng.random(n_rows) < 0.9, codes % 3, rng.integers(3, size=n_rows))
    return frame(cells), y


def frame(cells):
    return pd.DataFrame({"cell": pd.Series(cells, dtype=object)})


@pytest.mark.parametrize("rows", [numeric_rows, frame_rows])
@pytest.mark.parametrize("n_classes", [2, 4, None])
@pytest.mark.parametrize("member", MEMBERS)
def test_each_member_matches_python(member, n_classes, rows):
    X, y = rows(300, n_classes)
    fitted = blend(n_classes, [member]).fit(X[:150], y[:150])
    assert fitted.weights_ == {member: 1}
    Served(fitted, X).check(X)


def test_a_matrix_gives_doubles_only_if_it_holds_them():
    X, y = numeric_rows(150)
    X = np.nan_to_num(X[:, :3] * 10 + 100).astype(np.uint8)
    fitted = blend(3, MEMBERS).fit(X, y)
    for dtype in (np.float32, np.float64, np.int64, np.uint8):
        output = Served(fitted, X.astype(dtype)).check(X.astype(dtype))
        assert output.dtype == (np.float64 if dtype == np.float64 else np.float32)


@cache
def fitted_trees(member):
    return blend(3, [member]).fit(*numeric_rows(300))


@cache
def served_trees(member, dtype):
    return Served(fitted_trees(member), np.zeros((1, 5), dtype))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("member", ["forest", "boosting"])
@QUICK
@given(seed=st.integers(0, 2**32), step=st.sampled_from([-np.inf, None, np.inf]))
def test_values_on_a_split_and_next_to_it_take_the_same_side(member, dtype, seed, step):
    served, rng = served_trees(member, dtype), np.random.default_rng(seed)
    edges = served.fitted._model.blend.binner.edges[:5]
    X = np.column_stack([rng.choice(column[column < np.inf], 30) for column in edges])
    X = X.astype(dtype) if step is None else np.nextafter(X.astype(dtype), dtype(step))
    X[rng.random(X.shape) < 0.1] = np.nan
    served.check(X)


@cache
def served_frame():
    X, y = frame_rows(500)
    return Served(blend(3, MEMBERS).fit(X, y), X), X


@QUICK
@given(
    colour=st.sampled_from(["red", "blue", "mauve", None, np.nan, pd.NA, "", "NULL"]),
    shop=st.sampled_from(["shop 3", None, "7"]) | st.text(),
    size=st.floats(allow_infinity=False),
    weight=st.floats(allow_infinity=False, width=32),
    count=st.integers(-(2**63), 2**63 - 1),
)
def test_any_cell_matches_python(**cells):
    served, X = served_frame()
    row = {name: pd.Series([cell], dtype=X[name].dtype) for name, cell in cells.items()}
    served.check(X[:1].assign(**row))


def test_a_batch_may_be_empty():
    served, X = served_frame()
    assert served.run(X[:0])[1].shape == (0, 3)


def test_infinity_stops_the_run_as_it_does_in_python():
    served, X = served_frame()
    with pytest.raises(InvalidArgument, match="X_contains_infinity"):
        served.run(X[:3].assign(size=[0, -np.inf, 1]))


def test_a_frame_in_another_order_is_matched_by_name():
    served, X = served_frame()
    output = Served(served.fitted, X.iloc[:, ::-1]).run(X.iloc[:, ::-1])[1]
    np.testing.assert_allclose(output, served.fitted.predict_proba(X), atol=1e-4)


def test_a_column_in_the_place_of_another_is_refused():
    served, X = served_frame()
    names = {"size": "weight", "weight": "mass"}
    with pytest.raises(ValueError, match="'weight' where training had 'size'"):
        to_onnx(served.fitted, X[:1].rename(columns=names))


@pytest.mark.parametrize("step", [blend(3, ["linear"]), CategoryBottleneck()], ids=str)
def test_words_that_the_graph_would_get_as_numbers_are_refused(step):
    X, y = column_and_labels(["a", "b", "c"])
    with pytest.raises(ValueError, match=r"'cell'.*held words"):
        to_onnx(step.fit(X, y), pd.DataFrame({"cell": [np.nan]}))


def test_a_table_of_another_width_is_refused():
    served, X = served_frame()
    with pytest.raises(ValueError, match="fitted on 6 columns"):
        to_onnx(served.fitted, X.iloc[:1, :4])


@pytest.mark.parametrize(
    ("trained", "new"),
    [
        (
            ["1", "2.5", "-3", "1e2", "7", " "],
            ["4", "+.5", " 2.75 ", "what", None, "1e99"],
        ),
        (["1", "2", "3", "4", "5+"], ["6", "2.0", "9+", ""]),
        (["01", "02", "10", "1"], ["03", "3", None]),
        (["1.1", "1.2", "a", "b", "c"], ["1.10", "1.3", "d"]),
        (["Red", "red", "red ", "blue"], ["RED", "green"]),
        ([True, False, None], [True, None, "maybe"]),
        ([1, 2.5, 4, None], [3, 2.75, 1e-5]),
        ([1, 2.5, "a", "b", "c"], [1.0, 3, "d"]),
    ],
    ids=str,
)
def test_numbers_among_text_match_python(trained, new):
    X, y = column_and_labels(trained)
    served = Served(blend(3, MEMBERS).fit(X, y), X)
    output = served.check(frame(trained))
    assert output.argmax(axis=1).tolist() == [at % 3 for at in range(len(trained))]
    served.check(frame(new))


def test_a_column_that_was_text_can_be_served_as_numbers():
    X, y = column_and_labels(["01", "02", "10", "11"])
    numbers = pd.DataFrame({"cell": [1, 2, 3, 10, 11, 11.5, np.nan]})
    Served(blend(3).fit(X, y), numbers).check(numbers)


def test_a_category_of_numbers_is_served_as_numbers():
    X, y = column_and_labels([10, 20, 30, 40, 50])
    fitted = blend(3).fit(X.astype(int).astype("category"), y)
    numbers = pd.DataFrame({"cell": [10, 20, 25, 30, 40, 50, 60]})
    Served(fitted, numbers).check(numbers)


def test_large_integers_keep_their_last_digits():
    steps = np.arange(300) % 20
    X = (2**62 + steps)[:, None]
    output = Served(blend(2, MEMBERS).fit(X, steps > 9), X).check(X)
    assert (output.argmax(axis=1) == (steps > 9)).all()


@pytest.mark.parametrize("start", [-(2**63), 2**60, 2**63 - 1])
def test_large_integers_that_are_levels_stay_apart(start):
    levels = [start - np.sign(start).item() * step for step in (0, 1, 700, 2**40)]
    X, y = column_and_labels(levels)
    fitted = blend(3, ["linear"]).fit(X.astype(np.int64).astype("category"), y)
    numbers = frame([*levels, levels[2] + 1]).astype(np.int64)
    output = Served(fitted, numbers).check(numbers)
    assert output.argmax(axis=1)[:4].tolist() == [0, 1, 2, 0]


@pytest.mark.parametrize("trend", [0, 0.01])
def test_integers_that_are_codes_keep_their_effects(trend):
    rng = np.random.default_rng(0)
    X = rng.integers(400, size=(6000, 1)) * 3.0
    y = np.sin(X[:, 0] ** 2) + trend * X[:, 0] + rng.random(6000)
    fitted = blend(None, ["boosting"]).fit(X, y)
    assert fitted._model.schema.coded
    assert fitted._model.blend.binner.ids
    Served(fitted, X).check(np.vstack([X[:2000], np.c_[-2:1210.0], [[np.nan]]]))


@pytest.mark.parametrize("n_words", [40, 3000])
@pytest.mark.parametrize("member", MEMBERS)
def test_a_model_of_sparse_rows_takes_dense_ones(member, n_words):
    rng = np.random.default_rng(0)
    y = rng.integers(3, size=200)
    X = rng.poisson(20 / n_words, (200, n_words)) * rng.integers(1, 30, (200, 1)) * 1.0
    X[:, :3] += rng.poisson(3 * np.eye(3)[y])
    fitted = blend(3, [member]).fit(sparse.csr_array(X), y)
    X[0, 0], X[1] = np.nan, 0
    Served(fitted, X).check(X)


def test_a_coupled_pool_matches_python():
    X, y = numeric_rows(200)
    fitted = blend(3, ["linear"]).fit(X, y)
    plain = fitted._model.blend
    pool = replace(plain.pool, coupling=np.random.default_rng(0).normal(size=(3, 3)))
    fitted._model = replace(fitted._model, blend=replace(plain, pool=pool))
    Served(fitted, X).check(X)


@pytest.mark.parametrize("n_classes", [3, None])
def test_a_blend_that_learnt_nothing_gives_the_prior(n_classes):
    X, y = frame(["same"] * 50), numeric_rows(50, n_classes)[1]
    Served(blend(n_classes).fit(X, y), X).check(X)


@pytest.mark.parametrize(
    "classes", [["no", "né", "a'b"], [-5, 3, 2**40], [False, True]]
)
def test_the_classifier_has_the_outputs_of_any_other(classes):
    X, y = numeric_rows(200, len(classes))
    fitted = blend(3, ["linear"]).fit(X, np.array(classes)[y])
    labels, shares = Served(fitted, X, options={}).run(X)
    assert list(labels) == fitted.predict(X).tolist()
    expected = dict(
        zip(fitted.classes_.tolist(), fitted.predict_proba(X)[0], strict=True)
    )
    assert shares[0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (["2024-01-31", "2024-02-29", "2024-03-31"], "dates"),
        (["01:30:00", "02:45:00", "03:00:00"], "durations"),
        (["1\t", "2\t", "3\t"], "to_numeric"),
        (["a", "b", "\ud800"], "UTF-8"),
    ],
    ids=ascii,
)
def test_a_column_that_cannot_be_exported_is_named(values, cause):
    X, y = column_and_labels(values)
    with pytest.raises(ValueError, match=f"'cell'.*{cause}"):
        to_onnx(blend(3, ["linear"]).fit(X, y), X[:1])


def test_a_level_that_a_missing_cell_prints_as_is_warned_of():
    X, y = column_and_labels(["None", "Some", None])
    fitted = blend(3, ["linear"]).fit(X, y)
    with pytest.warns(UserWarning, match=r"'cell', the texts \['None'\]"):
        served = Served(fitted, X)
    served.check(frame(["None", "Some", "NULL", np.nan]))


def test_an_old_opset_works_or_is_named():
    served, X = served_frame()
    Served(served.fitted, X, target_opset=13).check(X)
    with pytest.raises(ValueError, match="target_opset=13"):
        to_onnx(served.fitted, X[:1], target_opset=12)
