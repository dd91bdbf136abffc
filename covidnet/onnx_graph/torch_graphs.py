"""A torch module as a part of the graph, through torch's own exporter."""

import contextlib
import io
import logging
import warnings
from collections.abc import Iterator
from typing import Any

import ndonnx as ndx
import onnx
import spox
import torch
from ndonnx import Array
from onnxscript import opset18
from torch import Tensor, nn

from covidnet.errors import CovidnetError
from covidnet.onnx_graph.arrays import OPSET


class TorchGraph:
    """`free` has the axes of the example whose size may differ."""

    def __init__(self, module: nn.Module, example: Tensor, free: dict[int, Any]) -> None:
        # Else, after a process's first export, torch unrolls a recurrent layer for the example's length alone.
        for recurrent in (torch.ops.aten.lstm.input, torch.ops.aten.gru.input):
            recurrent._dispatch_cache.clear()
        try:
            with _quietly(), torch.random.fork_rng([]), torch.no_grad():
                program = torch.onnx.export(
                    module.eval(),
                    (example,),
                    dynamic_shapes=(free,),
                    opset_version=OPSET,
                    optimize=False,
                    custom_translation_table={torch.ops.aten.squeeze.dim: _squeezed},
                    verbose=False,
                )
        except Exception as error:
            cause = str(error.__cause__ or error).strip().partition("\n")[0]
            raise CovidnetError(f"torch cannot export {type(module).__name__}: {cause}") from error
        assert program is not None
        self.model = program.model_proto
        del self.model.graph.value_info[:]
        for node in self.model.graph.node:
            del node.metadata_props[:]  # they hold this machine's paths
        for value in (*self.model.graph.input, *self.model.graph.output):
            for size in value.type.tensor_type.shape.dim:
                size.Clear()

    def __call__(self, values: Array, weights_of: nn.Module | None = None) -> Array:
        """`weights_of` is another module of the same build, which then need not be exported itself."""
        model = onnx.ModelProto()
        model.CopyFrom(self.model)
        weights = weights_of.state_dict() if weights_of else {}
        for own in (own for own in model.graph.initializer if own.name in weights):
            own.CopyFrom(onnx.numpy_helper.from_array(weights[own.name].numpy(), own.name))
        (output,) = spox.inline(model)(values.unwrap_spox()).values()
        return ndx.asarray(output)


def _squeezed(values: Any, dim: int) -> Any:
    """Torch leaves an axis that is longer than 1, such as that of several classes. ONNX's Squeeze would fail."""
    axes: Any = [dim]
    return opset18.Squeeze(values, axes) if values.shape[dim] == 1 else opset18.Identity(values)


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """The exporter remarks on much that is no concern of the user's. The finished file is checked anyway."""
    level = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(io.StringIO()):
            yield
    finally:
        logging.disable(level)
