"""Stores a user's network inside a checkpoint, as plain data that names nothing but torch modules."""

import io
import pickle
from typing import Any

import torch
from torch import Tensor, nn

from covidnet.errors import CovidnetError
from covidnet.registry import import_class


def pack(network: nn.Module) -> Tensor:
    """Gives the network's bytes, or none if it cannot be stored, as when its class was defined inside a function."""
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
        with torch.serialization.safe_globals([(_import_if_safe(name), name) for name in names]):
            return torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)
    except (ValueError, AttributeError, RuntimeError, pickle.UnpicklingError) as error:
        raise CovidnetError(
            "This checkpoint's network cannot be rebuilt from it: its class must be importable, and hold only torch "
            "modules and plain values. Give one like it, as load_from_checkpoint(path, model=my_network)."
        ) from error


def _import_if_safe(name: str) -> Any:
    """Imports a torch module's class, or a function such as the activation that a transformer layer holds."""
    module, _, function = name.rpartition(".")
    if module in ("torch.nn.functional", "torch._C._nn") and not function.startswith("_"):
        return getattr(nn.functional, function)
    cls = import_class(name, "model")
    if not issubclass(cls, nn.Module):
        raise ValueError(f"{name} is not a torch module.")
    return cls
