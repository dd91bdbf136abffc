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
    """Exports a torch module, and inlines it where it is called.

    `free` names the axes of the example whose size may vary.
    """

    def __init__(self, module: nn.Module, example: Tensor, free: dict[int, Any]) -> None:
        # Else, after a process's first export, torch unrolls a recurrent layer for the example's length alone.
        for recurrent in (torch.ops.aten.lstm.input, torch.ops.aten.gru.input):
            recurrent._dispatch_cache.clear()
        try:
            with _silence_exporter(), torch.random.fork_rng([]), torch.no_grad():
                program = torch.onnx.export(
                    module.eval(),
                    (example,),
                    dynamic_shapes=(free,),
                    opset_version=OPSET,
                    optimize=False,
                    custom_translation_table={torch.ops.aten.squeeze.dim: _squeeze_like_torch},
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
        """Applies the module, or `weights_of`: another module of the same architecture, which then needs no export."""
        model = onnx.ModelProto()
        model.CopyFrom(self.model)
        weights = weights_of.state_dict() if weights_of else {}
        for initializer in model.graph.initializer:
            if initializer.name in weights:
                initializer.CopyFrom(onnx.numpy_helper.from_array(weights[initializer.name].numpy(), initializer.name))
        (output,) = spox.inline(model)(values.unwrap_spox()).values()
        return ndx.asarray(output)


def _squeeze_like_torch(values: Any, dim: int) -> Any:
    """Squeezes an axis only if its length is 1, as torch does.

    ONNX's Squeeze would fail on a longer axis, such as that of several classes.
    """
    axes: Any = [dim]
    return opset18.Squeeze(values, axes) if values.shape[dim] == 1 else opset18.Identity(values)


@contextlib.contextmanager
def _silence_exporter() -> Iterator[None]:
    """Hides the exporter's logs and warnings, which do not concern the user. The finished file is checked anyway."""
    level = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(io.StringIO()):
            yield
    finally:
        logging.disable(level)
