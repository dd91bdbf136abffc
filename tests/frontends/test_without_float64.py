"""Apple's `mps` device has no float64 or complex128.

Fake `mps` tensors cannot be indexed unless torch was built for that device, so fake CUDA tensors stand in for them.
"""

import pytest
import torch
import transformers
from helpers import relative_error
from torch._subclasses import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from covidnet.frontends import FRONTENDS, IACC, TECC, base

pytestmark = pytest.mark.slow

DOUBLES = {torch.float64, torch.complex128}
LENGTHS = [9000, 8000, 900]

SPECS = {name: {"name": name} for name in FRONTENDS.entries if name != "pretrained"}
SPECS["embedding"] |= {"module": {"name": "torch.nn.AdaptiveMaxPool1d", "output_size": 8}}
SPECS["joined"] |= {"parts": [{"name": "mfcc"}, {"name": "tecc"}]}
SPECS["trainable"] = {"name": "cqcc", "backend": "nnaudio", "trainable": True, "bins_per_octave": 12}
SPECS["iacc_with_low_bands"] = {"name": "iacc", "f_max": 2000}
ENCODERS = {
    "whisper": {"d_model": 12, "encoder_layers": 1, "decoder_layers": 1},
    "wav2vec2": {"hidden_size": 48, "num_hidden_layers": 1, "intermediate_size": 8, "conv_dim": [8] * 7},
}


class DtypesByDevice(TorchDispatchMode):
    """Notes the types of all tensors in each operation, under every device that takes part in it."""

    def __init__(self):
        super().__init__()
        self.seen = {"cpu": set(), "cuda": set()}

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result = operation(*args, **(kwargs or {}))
        if operation is not torch.ops.prim.device.default:
            tensors = [leaf for leaf in tree_leaves((args, kwargs, result)) if isinstance(leaf, torch.Tensor)]
            for tensor in tensors:
                self.seen[tensor.device.type].update(other.dtype for other in tensors)
        return result


@pytest.fixture(params=[*SPECS, *ENCODERS])
def frontend(request, tmp_path):
    if request.param in SPECS:
        return FRONTENDS.build(SPECS[request.param])
    config = transformers.AutoConfig.for_model(request.param, **ENCODERS[request.param])
    transformers.AutoModel.from_config(config).save_pretrained(tmp_path)
    return FRONTENDS.build({"name": "pretrained", "model": str(tmp_path)})


@pytest.fixture
def cuda_lacks_float64(monkeypatch):
    monkeypatch.setattr(base, "_DEVICES_WITHOUT_FLOAT64", ("cuda",))


def dtypes_in_a_call_on_fake_cuda(frontend):
    with FakeTensorMode(allow_non_fake_inputs=True), torch.no_grad():
        frontend._apply(lambda tensor: torch.empty_like(tensor, device="cuda"))
        with DtypesByDevice() as noted:
            features, _ = frontend(torch.empty(3, 9000, device="cuda"), LENGTHS)
    assert features.device.type == "cuda"
    return noted.seen


@pytest.mark.parametrize(("device", "expected"), [("mps", "cpu"), ("cpu", "cpu"), ("cuda:1", "cuda:1")])
def test_float64_leaves_only_mps(device, expected):
    assert base.device_for_float64(torch.device(device)) == torch.device(expected)


def test_moving_the_module_moves_no_doubles(frontend):
    moved = set()
    frontend._apply(lambda tensor: moved.add(tensor.dtype) or tensor)  # what `to` calls
    assert not moved & DOUBLES


def test_a_call_keeps_doubles_off_a_device_without_them(frontend, cuda_lacks_float64):
    on_device = dtypes_in_a_call_on_fake_cuda(frontend)["cuda"]
    assert torch.float32 in on_device and not on_device & DOUBLES


@pytest.mark.parametrize("kind", [TECC, IACC])
def test_the_lowest_bands_keep_their_precision_on_the_cpu(kind, cuda_lacks_float64):
    assert torch.float64 in dtypes_in_a_call_on_fake_cuda(kind())["cpu"]


@pytest.mark.parametrize("kind", [TECC, IACC])
def test_the_lowest_bands_stay_on_a_device_with_float64(kind):
    seen = dtypes_in_a_call_on_fake_cuda(kind())
    assert torch.float64 in seen["cuda"] and not seen["cpu"] & DOUBLES


@pytest.mark.skipif(not torch.backends.mps.is_available(), reason="needs an Apple GPU")
@torch.no_grad()
def test_a_real_apple_gpu_agrees_with_the_cpu(frontend):
    sounds = torch.rand(3, 9000, generator=torch.Generator().manual_seed(0)) - 0.5
    expected = frontend(sounds, LENGTHS)[0]
    assert relative_error(frontend.to("mps")(sounds.to("mps"), LENGTHS)[0].cpu(), expected) < 2e-3
