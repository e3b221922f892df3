"""Import the libraries of the export to ONNX, or say truly why that fails."""

from importlib import import_module

import sklearn

# The extra `onnx` in pyproject.toml has the same bound on scikit-learn.
_INSTALL = 'pip install skl2onnx onnxruntime "scikit-learn<1.10"'


def require_onnx() -> None:
    """Raise an ImportError that tells a missing library from one that is broken."""
    for library in "onnx", "onnxruntime", "skl2onnx":
        try:
            import_module(library)
        except ImportError as error:
            raise ImportError(_explain(library, error)) from error


def _explain(library: str, error: ImportError) -> str:
    if isinstance(error, ModuleNotFoundError) and error.name == library:
        return (
            f"The export to ONNX needs {library}, which is not installed. "
            f"Run: {_INSTALL}"
        )
    if (error.name or "").partition(".")[0] == "sklearn":
        return (
            f"{library} is installed, but does not work with scikit-learn "
            f"{sklearn.__version__}: {error}. Install versions that work together, and "
            f"fit under them: {_INSTALL}"
        )
    return f"{library} is installed, but importing it fails: {error}"
