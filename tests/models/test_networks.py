import pytest
import torch
from torch._subclasses import FakeTensorMode

from covidnet.models import MODELS, BiLSTM, FrameDNN

SPECS = [{"name": name} for name in ("bilstm", "bigru", "dnn", "cnn")] + [{"name": "resnet", "pretrained": False}]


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


def test_runs_on_fake_cuda_tensors(model, fake_gru_cell):
    with (
        FakeTensorMode(allow_non_fake_inputs=True),
        torch.no_grad(),
        torch.backends.cudnn.flags(enabled=False),
    ):
        model._apply(lambda tensor: torch.empty_like(tensor, device="cuda"))
        logits = model(torch.empty(3, 9, 40, device="cuda"))
    assert logits.device.type == "cuda" and logits.shape == (3,)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
def test_a_real_gpu_agrees_with_the_cpu(model):
    chunks = torch.randn(3, 51, 40)
    expected = model(chunks)
    torch.testing.assert_close(model.cuda()(chunks.cuda()).cpu(), expected, atol=1e-2, rtol=1e-2)


def test_sizes_are_the_published_ones():
    def lstm(inputs):
        return 2 * 4 * 128 * (inputs + 128 + 2)

    assert sum(p.numel() for p in BiLSTM(192).parameters()) == lstm(192) + lstm(256) + 257 * 64 + 65
    assert sum(p.numel() for p in FrameDNN(80).parameters()) == 81 * 128 + 7 * 129 * 128 + 129
