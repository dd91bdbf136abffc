"""Trains the cough finder, and gives its metrics. covidnet/audio/cough_finder/CREDITS.md says where the inputs are.

    python scripts/make_cough_finder.py train --work DIR --timed DIR --coswara DIR --phones DIR --samples DIR
    python scripts/make_cough_finder.py development --work DIR --timed DIR --coswara DIR --phones DIR --hearts DIR

`train` writes a corpus of scenes into --work, trains the shipped finder on it with cough_finder.yaml, and replaces
the weights.
`test` gives the same metrics as `development` on the test sets, and is for a design that is fixed.
Training needs the program espeak-ng, and `pip install piper-tts`.
"""

import argparse
import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from cough_finder import synthesis
from cough_finder.recordings import RATE, Source, corpus_sounds, is_usable, timed_coughs
from cough_finder.scenes import FRAMES, HOP, clip_of, scene_of, through_a_device
from scipy import ndimage

import covidnet
from covidnet.audio.bands import FRAME_SECONDS
from covidnet.audio.cough_finder import LABEL, SHIPPED_WEIGHTS, CoughFinder, network, shipped_finder
from covidnet.cli.printing import show_scores
from covidnet.corpus.tables import write_table
from covidnet.stored_models.network import load_tensors
from covidnet.targets.timeline import UNLABELLED, Event

CONFIG = Path(__file__).with_name("cough_finder") / "cough_finder.yaml"
SCENES = {
    "timed coughs": 7200,
    "untimed coughs": 1800,
    "other recordings": 5200,
    "speech": 2600,
    "samples": 1600,
    "everyday": 3700,
    "backwards": 500,
}
_SCENES_FROM_A_DEVICE = 3
_UNTIMED_IN_A_SOURCE = 11  # Batches favour sources with few events, and people's times should outweigh a model's.
_HELD_OUT_EVERY = 40  # sounds, for the curves and the run's own report


class Sound(NamedTuple):
    kind: str
    samples: np.ndarray
    events: Sequence[Event] = ()


def recorded_sounds(sources: Sequence[Source], samples_folder: Path) -> Iterator[Sound]:
    for source in sources:
        samples = source.samples()
        if not source.has_cough:
            yield Sound("other recordings", samples)
        elif source.times is None:
            yield Sound("untimed coughs", samples, model_labelled(samples))
        else:
            yield Sound("timed coughs", samples, with_onsets(source.times.tolist()))
            yield Sound("backwards", samples[::-1].copy())  # a cough's spectrum, without its opening burst
    for path in sorted(samples_folder.glob("*.flac")):
        yield Sound("samples", Source(path, "", "training", False).samples())


def made_up_sounds(voices: Sequence[Path]) -> Iterator[Sound]:
    rng = np.random.default_rng(1)
    yield from (Sound("everyday", make(rng)) for make in synthesis.EVERYDAY for _ in range(80))
    yield from (Sound("speech", synthesis.formant_speech(rng)) for _ in range(150))
    for voice in voices:
        yield from (Sound("speech", speech) for speech in synthesis.neural_speech(rng, voice, 60))


def with_onsets(coughs: Sequence[Sequence[float]]) -> list[Event]:
    onsets = [Event(max(start - 2 * FRAME_SECONDS, 0), start + 2 * FRAME_SECONDS, "onset") for start, *_ in coughs]
    return [*(Event(start, end, LABEL) for start, end, *_ in coughs), *onsets]


def model_labelled(samples: np.ndarray) -> list[Event]:
    """Times a recording's coughs with the shipped finder. Any other loud sound in it may be a cough too."""
    coughs = shipped_finder().find_in_blocks([samples], RATE)
    levels = clip_of(samples, ()).levels
    is_unsure = ndimage.maximum_filter1d(levels, 9) > 3e-4 * levels.max()
    for start, end, _ in coughs:
        is_unsure[round(start / FRAME_SECONDS) : round(end / FRAME_SECONDS)] = False
    stretches = FRAME_SECONDS * np.flatnonzero(np.diff(is_unsure, prepend=False, append=False)).reshape(-1, 2)
    return with_onsets(coughs) + [Event(start, end, UNLABELLED) for start, end in stretches.tolist()]


def write_scenes(sounds: Sequence[Sound], table: Path) -> None:
    """Writes a corpus of timed events, with a file for each sound that holds its scenes end to end."""
    rng = np.random.default_rng(0)
    counts = Counter(sound.kind for sound in sounds)
    backgrounds = [clip_of(sound.samples, ()) for sound in sounds if not sound.events]
    rows: list[tuple[object, ...]] = []
    table.parent.mkdir(parents=True, exist_ok=True)
    for number, sound in enumerate(sounds):
        wanted = math.floor(SCENES[sound.kind] / counts[sound.kind] + rng.random())
        scenes, events = [], []
        for index in range(max(wanted, 1)):
            if index % _SCENES_FROM_A_DEVICE == 0:
                clip = clip_of(*sound[1:]) if rng.random() < 0.35 else through_a_device(rng, *sound[1:])
            samples, of_scene = scene_of(rng, clip, backgrounds)
            scenes.append(samples / (np.abs(samples).max() + 1e-20) * rng.uniform(0.4, 0.9))
            shift = index * FRAMES * HOP / RATE - FRAME_SECONDS / 2  # a frame of `Bands` lies half a step later
            events += [(max(start + shift, 0), max(end + shift, 0), label) for start, end, label, _ in of_scene]
        soundfile.write(table.with_name(f"{number}.wav"), np.concatenate(scenes), RATE)
        source = number - number % _UNTIMED_IN_A_SOURCE if sound.kind == "untimed coughs" else number
        side = {0: "val", 1: "test"}.get(source % _HELD_OUT_EVERY, "train")
        rows += [(f"{number}.wav", source, side, *event) for event in events] or [(f"{number}.wav", source, side)]
    write_table(table, ("path", "source", "split", "start", "end", "label"), rows)


def train(table: Path, work: Path, out: Path) -> None:
    run = covidnet.train(CONFIG, table, work / "run")
    weights = load_tensors(run.fold("audio", 0).weights)
    stored = {name: weights[f"classifier.{name}"].numpy().astype(np.float16) for name in network.WEIGHT_NAMES}
    np.savez_compressed(out, allow_pickle=False, **stored)


def judge(finder: CoughFinder, sources: Sequence[Source], work: Path) -> None:
    found = {source.path: finder.find(source.sound()) for source in sources}
    timed = [(source.path, source.times.tolist()) for source in sources if source.times is not None]
    true_rows = [(path, *event) for path, times in timed for event in [(*pair, LABEL) for pair in times] or [("",) * 3]]
    write_table(work / "true.csv", ("path", "start", "end", "label"), true_rows)
    found_rows = [(path, *cough) for path, _ in timed for cough in found[path]]
    write_table(work / "found.csv", ("path", "start", "end", "score"), found_rows)
    show_scores(covidnet.score(work / "found.csv", work / "true.csv"))
    for kind, group in itertools.groupby(sorted(sources, key=lambda source: source.kind), lambda source: source.kind):
        has_cough = [bool(found[source.path]) for source in group]
        print(f"{kind}: a cough in {sum(has_cough)} of {len(has_cough)}")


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
    for name in ("work", "timed", "phones", "samples", "hearts"):
        parser.add_argument(f"--{name}", type=Path, metavar="DIR", required=name in ("work", "timed", "phones"))
    parser.add_argument("--coswara", type=Path, action="append", metavar="DIR", required=True, help="repeatable")
    parser.add_argument("--voice", type=Path, action="append", default=[], metavar="FILE", help="repeatable")
    parser.add_argument("--weights", type=Path, default=SHIPPED_WEIGHTS)
    options = parser.parse_args()
    table = options.work / "scenes" / "events.csv"
    if options.task != "train":
        judge(CoughFinder(options.weights), sources_of(options, options.task), options.work)
        return
    if not table.exists():
        if not options.samples:
            parser.error("training needs --samples")
        recorded = recorded_sounds(sources_of(options, "training"), options.samples)
        write_scenes([*recorded, *made_up_sounds(options.voice)], table)
    train(table, options.work, options.weights)


if __name__ == "__main__":
    main()
