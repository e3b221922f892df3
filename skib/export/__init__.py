"""Serve a fitted estimator without Python: as SQL, a scorecard or an ONNX graph.

The converters to ONNX are registered by ``import skib.export.onnx``.
"""

from skib.export._scorecard import to_scorecard
from skib.export._sql.query import to_sql

__all__ = ["to_scorecard", "to_sql"]
