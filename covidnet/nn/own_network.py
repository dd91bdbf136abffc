"""A user's own network inside a checkpoint, as plain data that names nothing but torch modules."""

import io
import pickle

import torch
from torch import Tensor, nn

from covidnet.errors import CovidnetError
from covidnet.registry import import_class


def pack(network: nn.Module) -> Tensor:
    """Empty if it cannot be stored, as when its class was defined inside a function."""
    content = io.BytesIO()
    try:
        torch.save(network, content)
    except (pickle.PicklingError, AttributeError, TypeError, RuntimeError):
        return torch.zeros(0, dtype=torch.uint8)
    return torch.frombuffer(bytearray(content.getvalue()), dtype=torch.uint8)


def unpack(packed: Tensor) -> nn.Module:
    content = packed.cpu().numpy().tobytes()
    try:
        names = torch.serialization.get_unsafe_globals_in_checkpoint(io.BytesIO(content))
        classes = [cls for name in names if issubclass(cls := import_class(name, "model"), nn.Module)]
        with torch.serialization.safe_globals(list(classes)):
            return torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)
    except (ValueError, RuntimeError, pickle.UnpicklingError) as error:
        raise CovidnetError(
            "This checkpoint's network cannot be rebuilt from it: its class must be importable, and hold only torch "
            "modules and plain values. Give one like it, as load_from_checkpoint(path, model=my_network)."
        ) from error
