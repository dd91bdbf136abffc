"""Optimisers that torch lacks."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.optim.optimizer import Optimizer, ParamsT

__all__ = ["ConvolutionMuon"]

# The coefficients of Jordan et al.'s polynomial. Five rounds bring a matrix's singular values to between 0.68 and 1.2.
_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)
_ADAM_STEP = 0.2  # the usual root mean square of Adam's steps, so that one learning rate suits both (Liu et al. 2025)


class ConvolutionMuon(Optimizer):
    """Muon for the kernels of convolutions, and AdamW for all other weights.

    Muon (Jordan et al. 2024) moves a kernel equally far in each direction that its gradient has, so a network learns
    more from a few hundred steps. Torch's own `Muon` takes only matrices, and needs bfloat16.

    Args:
        params: The weights, or groups of them.
        lr: The learning rate.
        betas: How slowly the gradient's mean, and for AdamW its square, are forgotten.
        weight_decay: Decoupled, as in AdamW.

    Examples:
        >>> from covidnet.nn.optimizers import ConvolutionMuon
        >>> optimizer = ConvolutionMuon(torch.nn.Conv1d(4, 8, 3).parameters(), lr=5e-3)
    """

    def __init__(
        self, params: ParamsT, lr: float = 1e-3, betas: tuple[float, float] = (0.9, 0.999), weight_decay: float = 0.0
    ) -> None:
        super().__init__(params, {"lr": lr, "betas": betas, "weight_decay": weight_decay})

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        for group in self.param_groups:
            for weight in group["params"]:
                if weight.grad is not None:
                    with torch.no_grad(), torch.autocast(weight.device.type, enabled=False):
                        rule = _muon if weight.ndim > 2 else _adam
                        direction = rule(weight.grad, self.state[weight], group)
                        weight.mul_(1 - group["lr"] * group["weight_decay"]).sub_(direction, alpha=group["lr"])
        return loss


def _muon(gradient: Tensor, state: dict[str, Any], group: dict[str, Any]) -> Tensor:
    momentum = group["betas"][0]
    if not state:
        state["mean"] = torch.zeros_like(gradient)
    state["mean"].lerp_(gradient, 1 - momentum)
    nesterov = gradient.lerp(state["mean"], momentum).flatten(1)
    scale = _ADAM_STEP * math.sqrt(max(nesterov.shape))
    return (_orthogonalised(nesterov) * scale).reshape(gradient.shape)


def _orthogonalised(matrix: Tensor) -> Tensor:
    if len(matrix) > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    a, b, c = _NEWTON_SCHULZ
    matrix = matrix / (matrix.norm() + 1e-7)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = a * matrix + (b * gram + c * gram @ gram) @ matrix
    return matrix


def _adam(gradient: Tensor, state: dict[str, Any], group: dict[str, Any]) -> Tensor:
    beta1, beta2 = group["betas"]
    if not state:
        state.update(steps=0, mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
    state["steps"] += 1
    mean = state["mean"].lerp_(gradient, 1 - beta1) / (1 - beta1 ** state["steps"])
    square = state["square"].lerp_(gradient.square(), 1 - beta2) / (1 - beta2 ** state["steps"])
    return mean / (square.sqrt() + 1e-8)
