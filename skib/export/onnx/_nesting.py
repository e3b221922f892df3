"""Copy the nodes of a model that skl2onnx made into the graph."""

import numpy as np
from onnx import ModelProto, NodeProto, ValueInfoProto, compose, helper

from skib.export.onnx._graph import Graph, Tensor, where
from skib.export.onnx._inputs import Column

# The runtime adds a forest's votes in float32, and for two classes takes one share from
# 1. A share of 0 then comes out as up to this much, which a logarithm would magnify.
_VOTE_NOISE = 2e-5


def copy_into(graph: Graph, model: ModelProto, inputs: list[Column]) -> list[Tensor]:
    """Add a model's nodes under new names, and return its outputs."""
    prefix = graph.scope.get_unique_variable_name("estimator") + "/"
    inner = compose.add_prefix_graph(model.graph, prefix)
    versions = {opset.domain: opset.version for opset in model.opset_import}
    for value, column in zip(inner.input, inputs, strict=True):
        graph.add_node("Identity", [column.tensor.name], [value.name])
    for constant in inner.initializer:
        graph.add_node("Constant", [], [constant.name], value=constant)
    for node in inner.node:
        if _counts_votes(node):
            votes = Tensor(graph, f"{node.output[1]}/noisy", np.float32)
            cleaned = where(abs(votes) < _VOTE_NOISE, 0, votes)
            graph.add_node("Identity", [cleaned.name], [node.output[1]])
            node.output[1] = votes.name
        attributes = {
            attribute.name: helper.get_attribute_value(attribute)
            for attribute in node.attribute
        }
        graph.add_node(
            node.op_type,
            node.input,
            node.output,
            op_domain=node.domain,
            op_version=versions[node.domain],
            **attributes,
        )
    # The converters do not always declare the type that their nodes give.
    return [_as_declared(graph, value) for value in inner.output]


def _as_declared(graph: Graph, value: ValueInfoProto) -> Tensor:
    kind = value.type.tensor_type.elem_type
    dtype = helper.tensor_dtype_to_np_dtype(kind)
    return graph.node("Cast", [Tensor(graph, value.name, dtype)], dtype, to=kind)


def _counts_votes(node: NodeProto) -> bool:
    return node.op_type == "TreeEnsembleClassifier" and any(
        attribute.name == "post_transform" and attribute.s == b"NONE"
        for attribute in node.attribute
    )
