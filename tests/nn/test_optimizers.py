"""Against torch's own optimisers, and the singular value decomposition."""

import pytest
import torch
from torch._subclasses import FakeTensorMode

from covidnet.nn.optimizers import ConvolutionMuon


def trained(make_optimizer, shape, seen_as=None):
    """The change in a weight over a few steps, with the same gradients whatever the optimiser."""
    random = torch.Generator().manual_seed(0)
    start = torch.randn(shape, generator=random)
    weight = torch.nn.Parameter(start.clone().reshape(seen_as or shape))
    optimizer = make_optimizer([weight], lr=0.01, weight_decay=0.1)
    for _ in range(5):
        weight.grad = torch.randn(shape, generator=random).reshape(weight.shape)
        optimizer.step()
    return weight.detach().reshape(shape) - start


@pytest.mark.parametrize("shape", [(7,), (3, 5)])
def test_what_is_no_kernel_moves_as_under_adamw(shape):
    torch.testing.assert_close(trained(ConvolutionMuon, shape), trained(torch.optim.AdamW, shape))


@pytest.mark.skipif(not hasattr(torch.optim, "Muon"), reason="this torch has no Muon")
@pytest.mark.parametrize("shape", [(8, 4, 3, 3), (32, 2, 3)])
def test_a_kernel_moves_as_its_matrix_does_under_torchs_muon(shape):
    def peer(weights, **settings):
        return torch.optim.Muon(weights, momentum=0.9, adjust_lr_fn="match_rms_adamw", **settings)

    change = trained(ConvolutionMuon, shape)
    reference = trained(peer, shape, (shape[0], -1))
    assert (change - reference).norm() < 0.03 * reference.norm()  # torch's works in bfloat16


def test_a_step_is_equally_long_in_every_direction_of_the_gradient():
    torch.manual_seed(0)
    left, _, right = torch.linalg.svd(torch.randn(6, 25), full_matrices=False)
    weight = torch.nn.Parameter(torch.zeros(6, 1, 5, 5))
    weight.grad = (left * torch.logspace(0, -2, 6) @ right).reshape(weight.shape)
    ConvolutionMuon([weight], lr=1).step()
    lengths = -left.T @ weight.detach().flatten(1) @ right.T
    torch.testing.assert_close(lengths, torch.eye(6), atol=0.33, rtol=0)


def test_a_step_on_fake_cuda_tensors():
    with FakeTensorMode():
        weights = [torch.empty(shape, device="cuda") for shape in ((4, 2, 3), (4,))]
        for weight in weights:
            weight.grad = torch.empty_like(weight)
        (optimizer := ConvolutionMuon(weights)).step()
    assert [state["mean"].device.type for state in optimizer.state.values()] == ["cuda", "cuda"]
