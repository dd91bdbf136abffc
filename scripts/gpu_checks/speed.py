"""The front-ends beside torchaudio's and nnAudio's, and the training step beside a bare loop, on the same device."""

from collections.abc import Iterator
from functools import partial

import torch
from benchmarks import torch_peers
from benchmarks.measuring import load_clips, time_in_turns
from benchmarks.training import bare_loop_speed, our_speed

from covidnet.frontends import FRONTENDS
from covidnet.hardware import full_precision
from gpu_checks.table import Bench, Row, logging_to

_AIMS = {"logmel": 1.2, "cqt": 10, "fbcqt": 10, "cqcc": 10}
_AIM_OF_A_STEP = 0.9
# No library has the Teager cepstra, RASTA-PLP or the rhythm in torch, so these stand beside what is most like them.
_CONTESTS = [
    ("torchaudio's log-Mel", torch_peers.log_mel, ["logmel", "rhythm"]),
    ("torchaudio's MFCC", torch_peers.mfcc, ["mfcc", "rasta_plp", "tecc", "iacc"]),
    ("torchaudio's spectrogram", torch_peers.log_spectrogram, ["spectrogram"]),
    ("nnAudio's CQT", torch_peers.cqt, ["cqt", "fbcqt", "cqcc", "nnaudio_cqt"]),
]


def of_frontends(bench: Bench) -> Iterator[Row]:
    """Times one batch of clips from 1 to 10 s. A peer may use TF32, as it does by default, and covidnet does not."""
    clips = [torch.from_numpy(clip).to(bench.device) for clip in load_clips(None, 64 if bench.is_gpu else 1)]
    padded = torch.nn.utils.rnn.pad_sequence(clips, batch_first=True)
    lengths = [len(clip) for clip in clips]
    time_works = partial(time_in_turns, rounds=5 if bench.is_gpu else 1, patience=3, turn=0.04)
    for peer_name, make_peer, names in _CONTESTS:
        with torch.no_grad():
            peer = min(way.median for way in time_works(*torch_peers.batched_and_per_clip(make_peer(), clips)))
        for name in names:
            frontend = FRONTENDS.build({"name": name, "deltas": 0} if name != "rhythm" else {"name": name})
            with torch.no_grad(), full_precision():
                (ours,) = time_works(partial(frontend.to(bench.device), padded, lengths))
            found = f"{1000 * ours.median:.2f} ms; {peer_name} {1000 * peer:.2f} ms"
            what = f"Speed of {name}, on {sum(lengths) / torch_peers.RATE:.0f} s of sound"
            yield _ratio(what, found, peer / ours.median, _AIMS.get(name), bench)


def of_training(bench: Bench) -> Iterator[Row]:
    steps = 80 if bench.is_gpu else 1
    with logging_to(bench.folder / "progress.log"):
        ours = our_speed(None, bench.overrides, steps)
    bare = max(bare_loop_speed(kind, steps) for kind in (["float32", "bfloat16"] if bench.is_gpu else ["float32"]))
    found = f"{ours:.0f} chunks a second; a bare loop {bare:.0f}"
    yield _ratio("Speed of the bi-LSTM's training step", found, ours / bare, _AIM_OF_A_STEP, bench)


def _ratio(what: str, found: str, ratio: float, aim: float | None, bench: Bench) -> Row:
    if aim is None or not bench.is_gpu:
        return Row(what, f"{ratio:.2f} x: {found}", "measured")
    return Row(what, f"{ratio:.2f} x (aim {aim:g}): {found}", "ok" if ratio >= aim else "slow")
