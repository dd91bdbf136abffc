"""One recording through a loaded run, beside `predict`, which reads the models for each call."""

import statistics
import tempfile
from functools import partial
from pathlib import Path

import soundfile

import covidnet
from benchmarks.measuring import clips, print_header, print_row, race

_RATE = 44100


def compare(audio: Path | None) -> None:
    with tempfile.TemporaryDirectory() as place:
        sounds = clips(audio, 60)
        for index, clip in enumerate(sounds[:30]):
            Path(place, "np"[index % 2]).mkdir(exist_ok=True)
            soundfile.write(Path(place, "np"[index % 2], f"{index}.wav"), clip, _RATE)
        # What the weights are makes no difference to the time.
        keys = {"trainer.max_epochs": 1, "trainer.limit_train_batches": 1, "resources.cache": f"{place}/.cache"}
        run = covidnet.train("fbcqt_bilstm", place, f"{place}/.run", overrides=keys)
        detector, file, costs = covidnet.load(run), Path(place, "new.wav"), []
        for clip in sounds[30:]:
            soundfile.write(file, clip, _RATE)
            costs.append(race(partial(detector.score, clip, _RATE), partial(covidnet.predict, run, file), rounds=2))
    print_header(
        f"fbcqt_bilstm's five models on one recording, over {len(costs)} recordings",
        ["Recording", "Seconds of sound", "Loaded run, s", "predict, s", "Ratio"],
    )
    for name, pick in (("median", statistics.median), ("longest or slowest", max)):
        loaded, anew = (pick(cost.seconds for cost in own) for own in zip(*costs, strict=True))
        length = pick(len(clip) / _RATE for clip in sounds[30:])
        print_row(name, f"{length:.1f}", f"{loaded:.3f}", f"{anew:.3f}", f"{anew / loaded:.1f} x")
