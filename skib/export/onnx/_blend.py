"""The blend: its scaled features, the members that read them, and the pool."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from skib._blend.calibration import SoftmaxPool
from skib._blend.linear.members import Kernel, KernelMember, LinearMember
from skib._blend.linear.scaling import _SPARSE_LIMIT, DenseScaler, SparseScaler
from skib._blend.model import FittedBlend
from skib._blend.pooling import MeanPool, terms_of
from skib._blend.trees.members import BoostingMember, ForestMember
from skib.export.onnx._graph import Tensor, arcsinh, hstack, where, zeros_like
from skib.export.onnx._inputs import Column
from skib.export.onnx._schema import read_matrix
from skib.export.onnx._trees import bin_rows, boosting_scores, forest_scores


def predict_blend(fitted: FittedBlend, columns: list[Column]) -> Tensor:
    """Translate `FittedBlend.predict`. A mean of y is a column."""
    blend = fitted.blend
    numbers, codes = read_matrix(fitted.schema, columns)
    scaled = bins = None
    if blend.scaler is not None:
        scaled = _SCALERS[type(blend.scaler)](blend.scaler, numbers, codes)
    if blend.binner is not None:
        bins = bin_rows(blend.binner, numbers, codes)
    terms = []
    for member in blend.members:
        scores = _MEMBERS[type(member)](member, bins if member.reads_bins else scaled)
        terms += terms_of(member, scores)
    # A blend with no member still gives an output for each row.
    pooled = apply_pool(blend.pool, terms or [zeros_like(columns[0].cells())])
    if fitted.y_scale is None:
        return pooled
    centre, scale = fitted.y_scale
    return centre + scale * pooled


def apply_pool(pool: SoftmaxPool | MeanPool, terms: Sequence[Any]) -> Tensor:
    """Translate either pool's `__call__`."""
    total: Any = pool.offset if isinstance(pool, MeanPool) else pool.offsets
    weighted = [w * term for w, term in zip(pool.weights, terms, strict=False) if w]
    for term in weighted or [0 * terms[0]]:
        total = total + term
    if isinstance(pool, MeanPool):
        return total
    if pool.coupling is not None:
        total = total + np.sqrt(total.softmax()) @ pool.coupling
    return total.softmax()


def _scale_dense(scaler: DenseScaler, numbers: Any, codes: list[Tensor]) -> Tensor:
    parts = []
    if numbers is not None:
        is_missing = np.isnan(numbers)
        halved = numbers.clip(scaler.low, scaler.high) / 2 - scaler.centre / 2
        parts.append(where(is_missing, 0, halved / (scaler.scale / 2)))
        if len(scaler.flagged):
            parts.append(is_missing.columns(scaler.flagged).astype(np.float64))
    if len(scaler.columns):
        one_hot = hstack(codes).columns(scaler.columns) == scaler.levels
        parts.append(one_hot.astype(np.float64) * np.sqrt(2))
    return hstack(parts)


def _scale_sparse(scaler: SparseScaler, numbers: Any, codes: list[Tensor]) -> Tensor:
    scaled = numbers / np.ldexp(1.0, scaler.exponents)
    return where(np.isnan(numbers), 0, scaled.clip(-_SPARSE_LIMIT, _SPARSE_LIMIT))


def _linear_scores(member: LinearMember, features: Tensor) -> Tensor:
    if member.rarity is not None:
        features = arcsinh(features) * member.rarity
        features = features / np.sqrt((features * features).row_sums() + 1e-30)
    scores = features @ member.coefficients + member.offsets
    return scores.softmax() if member.gives_probabilities else scores


def _kernel_scores(member: KernelMember, features: Tensor) -> Tensor:
    kernel = Kernel(member.centres, member.bandwidth)
    rows = arcsinh(features / 2)
    # A vector, since ONNX Runtime would fold a scalar into the product as a float32.
    factors = np.full(member.centres.shape[1], -2 / member.bandwidth)
    lengths = (rows * rows).row_sums() / member.bandwidth
    distances = (rows * factors) @ member.centres.T + lengths + kernel.norms
    return distances.apply("Reciprocal") @ member.coefficients + member.offsets


_SCALERS: dict[type, Callable[..., Tensor]] = {
    DenseScaler: _scale_dense,
    SparseScaler: _scale_sparse,
}
_MEMBERS: dict[type, Callable[..., Any]] = {
    LinearMember: _linear_scores,
    KernelMember: _kernel_scores,
    ForestMember: forest_scores,
    BoostingMember: boosting_scores,
}
