"""One recording through a loaded run, beside `predict`, which reads the models for each call."""

import statistics
import tempfile
from functools import partial
from pathlib import Path

import soundfile

import covidnet
from benchmarks.measuring import best_costs, load_clips, print_header, print_row

_RATE = 44100


def compare(audio: Path | None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        sounds = load_clips(audio, 60)
        for index, clip in enumerate(sounds[:30]):
            Path(scratch, "np"[index % 2]).mkdir(exist_ok=True)
            soundfile.write(Path(scratch, "np"[index % 2], f"{index}.wav"), clip, _RATE)
        # What the weights are makes no difference to the time.
        overrides = {"trainer.max_epochs": 1, "trainer.limit_train_batches": 1, "resources.cache": f"{scratch}/.cache"}
        run = covidnet.train("fbcqt_bilstm", scratch, f"{scratch}/.run", overrides=overrides)
        detector = covidnet.load(run)
        file = Path(scratch, "new.wav")
        costs = []
        for clip in sounds[30:]:
            soundfile.write(file, clip, _RATE)
            costs.append(
                best_costs(partial(detector.score, clip, _RATE), partial(covidnet.predict, run, file), rounds=2)
            )
    print_header(
        f"fbcqt_bilstm's five models on one recording, over {len(costs)} recordings",
        ["Recording", "Seconds of sound", "Loaded run, s", "predict, s", "Ratio"],
    )
    for name, pick in (("median", statistics.median), ("longest or slowest", max)):
        loaded, predict = (pick(cost.seconds for cost in method_costs) for method_costs in zip(*costs, strict=True))
        length = pick(len(clip) / _RATE for clip in sounds[30:])
        print_row(name, f"{length:.1f}", f"{loaded:.3f}", f"{predict:.3f}", f"{predict / loaded:.1f} x")
