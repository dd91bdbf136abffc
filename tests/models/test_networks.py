import contextlib

import pytest
import torch
from torch._subclasses import FakeTensorMode

import covidnet
from covidnet.models import MODELS, BiGRU, BiLSTM, FrameDNN
from covidnet.models.recurrent import recurrence_needs_float32

SPECS = [{"name": name} for name in ("bilstm", "bigru", "dnn", "cnn", "temporal_cnn", "time_frequency_cnn")] + [
    {"name": "resnet", "pretrained": False}
]


@pytest.fixture(params=SPECS, ids=lambda spec: spec["name"])
def model(request):
    return MODELS.build(request.param, input_dim=40).eval()


def test_each_chunk_gets_its_own_logit(model):
    chunks = torch.randn(3, 51, 40)
    torch.testing.assert_close(model(chunks)[1:2], model(chunks[1:2]), atol=1e-5, rtol=1e-4)


@pytest.fixture
def fake_gru_cell():
    """Torch does not tell fake tensors the shapes that its CUDA GRU cell gives."""
    library = torch.library.Library("aten", "IMPL", "Meta")
    library.impl("_thnn_fused_gru_cell", lambda inputs, hidden, state, *_: (state.clone(), state.repeat(1, 5)))
    yield
    library._destroy()


@pytest.mark.parametrize("spec", SPECS, ids=lambda spec: spec["name"])
@pytest.mark.parametrize(("outputs", "shape"), [(1, (3,)), (5, (3, 5))])
def test_runs_on_fake_cuda_tensors(spec, outputs, shape, fake_gru_cell):
    model = MODELS.build(spec, input_dim=40, output_dim=outputs).eval()
    with (
        FakeTensorMode(allow_non_fake_inputs=True),
        torch.no_grad(),
        torch.backends.cudnn.flags(enabled=False),
    ):
        model._apply(lambda tensor: torch.empty_like(tensor, device="cuda"))
        logits = model(torch.empty(3, 9, 40, device="cuda"))
    assert logits.device.type == "cuda" and logits.shape == shape


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
def test_a_real_gpu_agrees_with_the_cpu(model):
    chunks = torch.randn(3, 51, 40)
    expected = model(chunks)
    torch.testing.assert_close(model.cuda()(chunks.cuda()).cpu(), expected, atol=1e-2, rtol=1e-2)


@contextlib.contextmanager
def autocast(device_type, dtype):
    """Unlike `torch.autocast`, it stays on without a GPU. A `dtype` of None turns it off."""
    was_enabled, old_dtype = torch.is_autocast_enabled(device_type), torch.get_autocast_dtype(device_type)
    torch.set_autocast_enabled(device_type, dtype is not None)
    torch.set_autocast_dtype(device_type, dtype or torch.bfloat16)
    try:
        yield
    finally:
        torch.set_autocast_enabled(device_type, was_enabled)
        torch.set_autocast_dtype(device_type, old_dtype)
        torch.clear_autocast_cache()


@pytest.fixture
def cpu_with_bfloat16(monkeypatch):
    monkeypatch.setattr("covidnet.models.recurrent._ONEDNN_HAS_BFLOAT16", True)


@pytest.mark.parametrize("kind", [BiLSTM, BiGRU])
def test_recurrent_layers_run_in_float32_on_a_cpu_without_bfloat16(kind, monkeypatch):
    monkeypatch.setattr("covidnet.models.recurrent._ONEDNN_HAS_BFLOAT16", False)
    model, chunks, states = kind(8, units=4).eval(), torch.randn(3, 5, 8), []
    model.recurrent[-1].register_forward_hook(lambda _, inputs, outputs: states.append(outputs[0]))
    model(chunks)
    with torch.autocast("cpu", torch.bfloat16):
        assert model(chunks).dtype == torch.bfloat16
    assert torch.equal(*states)


@pytest.mark.usefixtures("cpu_with_bfloat16")
@pytest.mark.parametrize(
    ("device", "autocast_on", "dtype", "expected"),
    [
        ("cuda", "cuda", torch.bfloat16, True),
        ("cuda:1", "cuda", torch.bfloat16, True),
        ("cuda", "cuda", torch.float16, False),
        ("cuda", "cuda", None, False),
        ("cuda", "cpu", torch.bfloat16, False),
        ("cpu", "cuda", torch.bfloat16, False),
        ("cpu", "cpu", torch.bfloat16, False),
    ],
)
def test_only_bfloat16_on_cuda_falls_to_float16(device, autocast_on, dtype, expected):
    with autocast(autocast_on, dtype):
        assert recurrence_needs_float32(torch.device(device)) is expected


@pytest.mark.usefixtures("cpu_with_bfloat16")
@pytest.mark.parametrize("kind", [BiLSTM, BiGRU])
@pytest.mark.parametrize(
    ("device", "dtype", "in_float32"),
    [("cuda", torch.bfloat16, True), ("cuda", torch.float16, False), ("cpu", torch.bfloat16, False)],
)
def test_recurrent_layers_leave_autocast_only_for_bfloat16_on_cuda(kind, device, dtype, in_float32, fake_gru_cell):
    model, seen = kind(8, units=4).eval(), []
    for layer in model.recurrent:
        layer.register_forward_pre_hook(
            lambda _, inputs: seen.append((torch.is_autocast_enabled(device), inputs[0].dtype))
        )
    with FakeTensorMode(allow_non_fake_inputs=True), torch.no_grad(), torch.backends.cudnn.flags(enabled=False):
        model._apply(lambda tensor: torch.empty_like(tensor, device=device))
        with autocast(device, dtype):
            logits = model(torch.empty(3, 2, 8, device=device, dtype=dtype))
    if in_float32:
        assert seen == [(False, torch.float32)] * 2
    else:
        assert seen[0] == (True, dtype) and seen[1][0]
    assert logits.dtype == dtype  # the head is still under autocast


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
@pytest.mark.parametrize("kind", [BiLSTM, BiGRU])
def test_small_gradients_survive_bfloat16_on_a_real_gpu(kind):
    model = kind(40).cuda()
    with autocast("cuda", torch.bfloat16):
        logits = model(torch.randn(3, 51, 40, device="cuda"))
    (1e-9 * logits.float().sum()).backward()
    assert all(weight.grad.any() for weight in model.recurrent.parameters())


def test_sizes_are_the_published_ones():
    def lstm(inputs):
        return 2 * 4 * 128 * (inputs + 128 + 2)

    assert sum(p.numel() for p in BiLSTM(192).parameters()) == lstm(192) + lstm(256) + 257 * 64 + 65
    assert sum(p.numel() for p in FrameDNN(80).parameters()) == 81 * 128 + 7 * 129 * 128 + 129


@pytest.mark.parametrize("backbone", ["mobilenetv3_small_050", "mobilenetv2_035", "resnet10t"])
def test_an_image_network_fits_its_backbones_width(backbone):
    assert covidnet.models.ResNet(32, backbone, pretrained=False)(torch.zeros(2, 40, 32)).shape == (2,)
