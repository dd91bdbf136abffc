"""What can be checked of GPUs without one."""

import warnings

import numpy as np
import pytest
import torch
from torch import nn
from torch._subclasses import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode

import covidnet
from covidnet.features.extraction import Extractor
from covidnet.frontends import LogMel
from covidnet.hardware import Hardware, choose_device, choose_hardware
from covidnet.nn.detector import Detector

without_gpu = pytest.mark.skipif(torch.cuda.is_available(), reason="has a GPU")


@pytest.fixture
def commands(cli, tiny, corpus, other_corpus, run):
    sound = min(other_corpus.parent.rglob("*.wav"))

    def call(device):
        return [
            cli("train", "--config", tiny, "--data", corpus, "--fold", 0, f"trainer.accelerator={device}"),
            cli("predict", run.path, corpus, "--device", device),
            cli("extract", "--config", tiny, "--data", corpus, "--out", "out", "--device", device),
            cli("evaluate", run.path, other_corpus, "--out", "tested", "--device", device),
            cli("explain", run.path, sound, "--out", "why.html", "--device", device),
        ]

    return call


def test_an_old_driver_is_named(commands, monkeypatch, capsys):
    def is_available():
        warnings.warn("CUDA initialization: The NVIDIA driver on your system is too old", stacklevel=1)
        return False

    monkeypatch.setattr(torch.cuda, "is_available", is_available)
    assert all(status == 2 and "too old" in errors and "Update" in errors for status, _, errors in commands("cuda"))
    assert choose_device("auto").type == "cpu" and "too old" in capsys.readouterr().err


@without_gpu
def test_a_card_that_cannot_compute_is_named(commands, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    assert all(status == 2 and "cuda:0 cannot be used" in errors for status, _, errors in commands("auto"))
    with pytest.raises(covidnet.CovidnetError, match="no cuda:1"):
        choose_device("cuda:1")


def test_running_out_of_memory_gives_the_remedy(commands, monkeypatch):
    def fail(*_):
        raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")

    monkeypatch.setenv("COVIDNET_CACHE", "empty cache")
    monkeypatch.setattr(Extractor, "__call__", fail)
    assert all(status == 2 and "resources.batch_memory_mb" in errors for status, _, errors in commands("cpu"))


@pytest.mark.parametrize(
    ("message", "is_memory"),
    [
        ("cuDNN error: CUDNN_STATUS_INTERNAL_ERROR_DEVICE_ALLOCATION_FAILED", True),
        ("cuFFT error: CUFFT_INTERNAL_ERROR", True),
        ("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`", True),
        ("cuDNN error: CUDNN_STATUS_BAD_PARAM", False),
    ],
)
def test_each_librarys_word_for_a_full_gpu_is_known(tiny, corpus, monkeypatch, message, is_memory):
    def fail(*_):
        raise RuntimeError(message)

    monkeypatch.setattr(covidnet.DetectorModule, "training_step", fail)
    with pytest.raises(covidnet.CovidnetError if is_memory else RuntimeError, match="memory" if is_memory else message):
        covidnet.train(tiny, corpus, fold=0)


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    """Batches as a GPU would from then on, but with real numbers."""

    def pretend():
        for module in ("detector", "base_detector"):
            monkeypatch.setattr(f"covidnet.nn.{module}.is_gpu", lambda _: True)

    return pretend


class SensitiveToPadding(nn.Module):
    def forward(self, chunks, lengths=None):
        return chunks.mean((1, 2))


@pytest.mark.parametrize(("model", "most_calls"), [("temporal_cnn", 4), ("bilstm", 4), (None, 100)])
def test_a_gpu_scores_whole_recordings_in_few_calls_and_as_each_alone(
    tiny, as_on_a_gpu, monkeypatch, model, most_calls
):
    monkeypatch.setattr("covidnet.nn.detector._VALUES_TO_SORT", 12 * 15000)
    config = covidnet.load_config(tiny, ["training.whole_recordings=true", f"model.name={model or 'dnn'}"])
    torch.manual_seed(0)
    detector = Detector(config, 12, None, None if model else SensitiveToPadding())
    rng = np.random.default_rng(0)
    calls = []
    recordings = [
        rng.normal(rng.normal(), size=(frames, 12)).astype(np.float32) for frames in rng.integers(40, 80, 300)
    ]
    alone = detector.score(recordings)
    as_on_a_gpu()
    detector.register_forward_pre_hook(lambda *_: calls.append(1))
    np.testing.assert_allclose(detector.score(recordings), alone, atol=1e-6)
    assert len(calls) <= most_calls and alone.std() > 1e-3


def test_a_gpu_fits_the_scaling_of_live_features_in_batches(tiny, corpus, as_on_a_gpu, monkeypatch):
    data = covidnet.FoldDataModule(tiny, corpus, overrides=["normalise=training", "training.features=live"])
    singly, sizes, forward = covidnet.DetectorModule.from_data(data).detector, [], LogMel.forward
    as_on_a_gpu()
    monkeypatch.setattr(
        LogMel, "forward", lambda self, clips, *more: sizes.append(len(clips)) or forward(self, clips, *more)
    )
    batched = covidnet.DetectorModule.from_data(data).detector
    assert sizes == [len(data.store)]
    torch.testing.assert_close((batched.mean, batched.scale), (singly.mean, singly.scale))


def test_live_features_are_scaled_on_the_device_that_is_asked_for(tiny, corpus):
    data = covidnet.FoldDataModule(tiny, corpus, overrides=["normalise=training", "training.features=live"])
    detector, seen = covidnet.DetectorModule.from_data(data).detector, []
    detector.frontend.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0].device.type) or 1 / 0)
    with pytest.raises(ZeroDivisionError):
        detector.fit_scaling(data.store, torch.device("meta"))
    assert seen == ["meta"]


@pytest.mark.parametrize("name", ["FBCQT", "CQCC"])
def test_no_complex_tensor_is_gathered_from_since_apples_gpus_refuse_that(name):
    gathered = []

    class Watching(TorchDispatchMode):
        def __torch_dispatch__(self, operation, types, arguments=(), options=None):
            if operation.overloadpacket is torch.ops.aten.gather:
                gathered.append(arguments[0].dtype)
            return operation(*arguments, **options or {})

    with Watching():
        getattr(covidnet.frontends, name)(16000)(torch.randn(2, 4000))
    assert set(gathered) == {torch.float32}


def test_apples_gpu_is_accepted_where_there_is_one(commands, monkeypatch):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    assert all(status == 2 and "no Apple GPU" in errors for status, _, errors in commands("mps"))
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    hardware = choose_hardware({"accelerator": "mps"})
    assert (hardware, hardware.device.type, hardware.precision({})) == (Hardware("mps", [0], 1), "mps", "32-true")


@pytest.mark.parametrize("newer_switch", [False, True])
def test_scoring_ignores_a_users_tf32_and_gives_it_back(tiny, newer_switch):
    backends, seen = torch.backends, []
    kinds = (backends.cuda.matmul, backends.mkldnn.matmul, backends.cudnn.conv, backends.cudnn.rnn)
    detector = Detector(covidnet.load_config(tiny), 12, None)
    detector.register_forward_pre_hook(
        lambda *_: seen.append(({kind.fp32_precision for kind in kinds}, backends.cuda.matmul.allow_tf32))
    )
    original = [kind.fp32_precision for kind in kinds]
    try:
        if newer_switch:
            backends.cuda.matmul.fp32_precision = "tf32"
        else:
            torch.set_float32_matmul_precision("medium")
        chosen = [kind.fp32_precision for kind in kinds]
        detector.score([np.zeros((30, 12), np.float32)])
        assert seen == [({"ieee"}, False)] and [kind.fp32_precision for kind in kinds] == chosen
        assert newer_switch or torch.get_float32_matmul_precision() == "medium"
    finally:
        torch.set_float32_matmul_precision("highest")
        for kind, value in zip(kinds, original, strict=True):
            kind.fp32_precision = value


def test_a_users_recurrent_network_is_kept_out_of_float16(tiny):
    class UsersNetwork(nn.Module):
        def __init__(self):
            super().__init__()
            self.lstm = nn.LSTM(12, 1)

        def forward(self, chunks):
            self.saw_autocast = torch.is_autocast_enabled("cuda")
            return chunks.mean((1, 2))

    detector = Detector(covidnet.load_config(tiny), 12, None, UsersNetwork())
    dtype = torch.get_autocast_dtype("cuda")
    try:
        torch.set_autocast_enabled("cuda", True)
        for autocast_dtype, expected in ((torch.bfloat16, False), (torch.float16, True)):
            torch.set_autocast_dtype("cuda", autocast_dtype)
            with FakeTensorMode(allow_non_fake_inputs=True):
                assert detector(torch.empty(3, 9, 12, device="cuda")).device.type == "cuda"
            assert detector.classifier.saw_autocast == expected
    finally:
        torch.set_autocast_enabled("cuda", False)
        torch.set_autocast_dtype("cuda", dtype)
