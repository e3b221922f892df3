"""The exporters need their libraries only when they are used."""

import sys
from importlib import import_module
from unittest.mock import patch

import pytest

import skib

EXTRAS = "sqlglot", "onnx", "onnxruntime", "skl2onnx"


def test_skib_imports_without_its_extras_and_names_the_missing_ones():
    # None in sys.modules makes an import fail.
    with patch.dict(sys.modules, dict.fromkeys(EXTRAS)):
        for name in list(sys.modules):
            if name.partition(".")[0] == "skib":
                del sys.modules[name]
        fresh = import_module("skib")
        assert fresh is not skib
        with pytest.raises(ImportError, match=r"needs SQLGlot.*pip install sqlglot$"):
            fresh.export.to_sql(None, "rows")
        with pytest.raises(ImportError, match=r"not installed.*pip install skl2onnx"):
            import_module("skib.export.onnx")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (
            "from sklearn.linear_model import Removed",
            r"skl2onnx is installed, but does not work with scikit-learn \d.*'Removed'",
        ),
        ("import its_helper", "skl2onnx is installed, but.*'its_helper'"),
    ],
)
def test_a_library_that_fails_to_import_is_not_called_missing(
    tmp_path, monkeypatch, source, message
):
    (tmp_path / "skl2onnx.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    for name in "skl2onnx", "skib.export.onnx":
        monkeypatch.delitem(sys.modules, name, raising=False)
    with pytest.raises(ImportError, match=message):
        import_module("skib.export.onnx")
