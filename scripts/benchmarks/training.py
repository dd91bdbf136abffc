"""Training as covidnet logs it, data loading included, beside bare loops on tensors that are already there."""

import statistics
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path

import soundfile
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch import Tensor, nn

import covidnet
from benchmarks.measuring import DEVICE, load_clips, measure_cost, print_header, print_row
from covidnet.hardware import choose_hardware
from covidnet.models import BiLSTM

_EPOCHS, _BATCH = 5, 64
_STEPS = 80 if DEVICE.type == "cuda" else 5


def compare(audio: Path | None) -> None:
    print_header(
        "Training the bi-LSTM on log-Mel chunks, median of five rounds",
        ["Loop", "Chunks a second", "Ours / it", "Peak MB"],
    )
    speeds: list[float] = []
    from_disk = {"resources.resident_features_mb": 0}
    peak = measure_cost(lambda: speeds.append(our_speed(audio, from_disk))).megabytes
    print_row(f"covidnet, {choose_hardware({}).precision({})}", round(speeds[0]), "", round(peak))
    for kind in ("bfloat16", "float32", "packed"):
        peak = measure_cost(lambda: speeds.append(bare_loop_speed(kind))).megabytes  # noqa: B023
        print_row(f"bare, {kind}", round(speeds[-1]), f"{speeds[0] / speeds[-1]:.2f} x", round(peak))


def our_speed(audio: Path | None, overrides: Mapping[str, object], steps: int = _STEPS) -> float:
    """Gives the chunks a second of one fold of mel_bilstm.yaml."""
    with tempfile.TemporaryDirectory() as scratch:
        for index, clip in enumerate(load_clips(audio, 80)):
            Path(scratch, "np"[index % 2]).mkdir(exist_ok=True)
            soundfile.write(Path(scratch, "np"[index % 2], f"{index}.wav"), clip, 44100)
        keys = {
            "trainer.max_epochs": _EPOCHS,
            "training.min_batches": steps,
            "trainer.limit_train_batches": steps,
            "resources.cache": f"{scratch}/.cache",
        }
        run = covidnet.train("mel_bilstm", scratch, f"{scratch}/.run", overrides={**keys, **overrides}, fold=0)
        logged = EventAccumulator(str(run.fold("audio", 0).path)).Reload()
        return statistics.median(event.value for event in logged.Scalars("train/chunks_per_second"))


def bare_loop_speed(kind: str, steps: int = _STEPS) -> float:
    head = BiLSTM(192).head.to(DEVICE)
    lstm = nn.LSTM(192, 128, 2, batch_first=True, dropout=0.1, bidirectional=True).to(DEVICE)
    optimizer = torch.optim.Adam([*lstm.parameters(), *head.parameters()], 3e-4, weight_decay=1e-4, fused=True)
    chunks = torch.randn(_BATCH, 51, 192, device=DEVICE)
    labels = torch.arange(_BATCH, device=DEVICE) % 2.0

    def states() -> Tensor:
        if kind != "packed":
            return lstm(chunks)[0]
        packed = nn.utils.rnn.pack_padded_sequence(chunks, [51] * _BATCH, batch_first=True)
        return nn.utils.rnn.pad_packed_sequence(lstm(packed)[0], batch_first=True)[0]

    speeds = []
    for _ in range(_EPOCHS):
        started = time.perf_counter()
        for _ in range(steps):
            with torch.autocast(DEVICE.type, torch.bfloat16, enabled=kind == "bfloat16"):
                loss = nn.functional.binary_cross_entropy_with_logits(head(states().mean(1))[:, 0], labels)
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
        loss.item()
        speeds.append(steps * _BATCH / (time.perf_counter() - started))
    return statistics.median(speeds)
