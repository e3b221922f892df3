"""Converters for skl2onnx. Importing this module registers them.

Examples
--------
>>> import numpy as np
>>> import skib.export.onnx
>>> from onnxruntime import InferenceSession
>>> from skl2onnx import to_onnx
>>> from sklearn.datasets import load_wine
>>> X, y = load_wine(return_X_y=True)
>>> model = skib.InformationBottleneck(random_state=0).fit(X[::2], y[::2])
>>> session = InferenceSession(to_onnx(model, X[:1]).SerializeToString())
>>> (served,) = session.run(None, {"X": X[1::2]})
>>> np.allclose(served, model.transform(X[1::2]), atol=1e-4)
True
"""

from skib.export._requirements import require_onnx

require_onnx()

from skib.export.onnx._register import register_converters  # noqa: E402

register_converters()
