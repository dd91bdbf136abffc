"""A user's own network inside a checkpoint, as plain data that names nothing but torch modules."""

import io
import pickle
from typing import Any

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
        with torch.serialization.safe_globals([(_allowed(name), name) for name in names]):
            return torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)
    except (ValueError, AttributeError, RuntimeError, pickle.UnpicklingError) as error:
        raise CovidnetError(
            "This checkpoint's network cannot be rebuilt from it: its class must be importable, and hold only torch "
            "modules and plain values. Give one like it, as load_from_checkpoint(path, model=my_network)."
        ) from error


def _allowed(name: str) -> Any:
    """A torch module's class, or a function such as the activation that a transformer layer holds."""
    home, _, function = name.rpartition(".")
    if home in ("torch.nn.functional", "torch._C._nn") and not function.startswith("_"):
        return getattr(nn.functional, function)
    if not issubclass(cls := import_class(name, "model"), nn.Module):
        raise ValueError(f"{name} is not a torch module.")
    return cls
