"""Trains the cough finder, and gives its metrics. covidnet/audio/cough_finder/CREDITS.md says where the inputs are.

    python scripts/make_cough_finder.py train --timed DIR --coswara DIR --phones DIR --samples DIR --voice FILE.onnx
    python scripts/make_cough_finder.py development --timed DIR --coswara DIR --phones DIR --hearts DIR

`test` gives the same metrics on the test sets, and is for a design that is fixed.
Training needs the program espeak-ng, and `pip install piper-tts`.
"""

import argparse
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import torch
from cough_finder import judging, synthesis
from cough_finder.recordings import Source, corpus_sounds, is_usable, timed_coughs
from cough_finder.scenes import UNKNOWN, Clip, Scenes, backwards, clip_of, through_a_device
from cough_finder.torch_network import CoughNetwork
from torch import Tensor
from torch.nn.functional import avg_pool1d, binary_cross_entropy_with_logits, softplus

from covidnet.audio.cough_finder import SHIPPED_WEIGHTS, SURE_FRAMES, CoughFinder, network
from covidnet.console import progress
from covidnet.nn.optimizers import ConvolutionMuon

STEPS, BATCH = 3000, 32
SHARES = {
    "timed coughs": 0.36,
    "untimed coughs": 0.12,
    "other recordings": 0.2,
    "speech": 0.1,
    "samples": 0.06,
    "everyday": 0.14,
    "backwards": 0.02,
}
_COPIES = {"timed coughs": 8, "untimed coughs": 2, "other recordings": 5, "speech": 2, "samples": 2, "everyday": 1}
_NO_COUGHS = np.zeros((0, 2))
_FILE_LOSS_WEIGHT = 0.05  # relative to the loss of the frames

Sound = tuple[str, np.ndarray, np.ndarray | None]
"""A sound's kind, its samples, and the times of its coughs if they are known."""


def recorded_sounds(sources: Sequence[Source], samples: Path) -> Iterator[Sound]:
    for source in sources:
        if source.has_cough:
            yield "untimed coughs" if source.times is None else "timed coughs", source.samples(), source.times
        else:
            yield "other recordings", source.samples(), _NO_COUGHS
    for path in sorted(samples.glob("*.flac")):
        yield "samples", Source(path, "", "training", False).samples(), _NO_COUGHS


def made_up_sounds(voices: Sequence[Path]) -> Iterator[Sound]:
    rng = np.random.default_rng(1)
    yield from (("everyday", make(rng), _NO_COUGHS) for make in synthesis.EVERYDAY for _ in range(80))
    yield from (("speech", synthesis.formant_speech(rng), _NO_COUGHS) for _ in range(150))
    for voice in voices:
        yield from (("speech", speech, _NO_COUGHS) for speech in synthesis.neural_speech(rng, voice, 60))


def clips_of(sounds: Iterable[Sound]) -> dict[str, list[Clip]]:
    rng = np.random.default_rng(0)
    clips = dict[str, list[Clip]]()
    for kind, samples, times in sounds:
        clips.setdefault(kind, []).extend([clip_of(samples, times)] * (1 + _COPIES[kind] // 3))
        clips[kind] += [through_a_device(rng, samples, times) for _ in range(_COPIES[kind])]
    return clips


def loss_of(logits: Tensor, targets: Tensor) -> Tensor:
    """Returns the loss of each known frame, plus that of each scene's most cough-like stretch.

    That stretch is all that a cough without times can teach.
    """
    is_known = targets != UNKNOWN
    frame_loss = binary_cross_entropy_with_logits(logits, targets.clamp(min=0), is_known.float())
    peak_logit = avg_pool1d(logits[..., 0], SURE_FRAMES, 1).amax(1)
    is_untimed = (~is_known).flatten(1).any(1)
    has_no_cough = (targets == 0).flatten(1).all(1)
    file_loss = (softplus(1 - peak_logit) * is_untimed + softplus(peak_logit) * has_no_cough).mean()
    return frame_loss + _FILE_LOSS_WEIGHT * file_loss


def train(clips: dict[str, list[Clip]], out: Path, steps: int = STEPS) -> None:
    torch.manual_seed(0)
    clips = clips | {"backwards": list(map(backwards, clips["timed coughs"]))}
    model = CoughNetwork()
    scenes = Scenes(np.random.default_rng(0), clips, SHARES)
    optimizer = ConvolutionMuon(model.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 5e-3, total_steps=steps, pct_start=0.1)
    with progress("Training", steps) as advance:
        for _ in range(steps):
            powers, targets = scenes.batch(BATCH)
            loss = loss_of(model(torch.from_numpy(network.features(powers))), torch.from_numpy(targets))
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            schedule.step()
            advance(1)
    weights = {name: weight.numpy().astype(np.float16) for name, weight in model.state_dict().items()}
    np.savez_compressed(out, allow_pickle=False, **weights)


def sources_of(options: argparse.Namespace, side: str) -> list[Source]:
    sources = [*timed_coughs(options.timed), *corpus_sounds(options.phones, "Phones", all_coughs=True)]
    for path in options.coswara:
        sources += corpus_sounds(path, path.name, all_coughs=False)
    if options.hearts and side != "training":  # their licence does not suit the shipped weights
        sources += (heart._replace(kind="Hearts") for heart in corpus_sounds(options.hearts, "", all_coughs=False))
    return [source for source in sources if source.side == side and is_usable(source)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("task", choices=("train", "development", "test"))
    for name in ("timed", "phones", "samples", "hearts"):
        parser.add_argument(f"--{name}", type=Path, metavar="DIR", required=name in ("timed", "phones"))
    parser.add_argument("--coswara", type=Path, action="append", metavar="DIR", required=True, help="repeatable")
    parser.add_argument("--voice", type=Path, action="append", default=[], metavar="FILE", help="repeatable")
    parser.add_argument("--weights", type=Path, default=SHIPPED_WEIGHTS)
    options = parser.parse_args()
    if options.task == "train":
        if not options.samples:
            parser.error("training needs --samples")
        recorded = clips_of(recorded_sounds(sources_of(options, "training"), options.samples))
        train(recorded | clips_of(made_up_sounds(options.voice)), options.weights)
    else:
        finder = CoughFinder(options.weights)
        sources = sources_of(options, options.task)
        judging.print_timed_metrics(finder, [source for source in sources if source.times is not None])
        judging.print_detection_rates(finder, sources)


if __name__ == "__main__":
    main()
