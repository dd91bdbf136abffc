"""The real recordings, and which of them may be trained on."""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import soxr

from covidnet.audio.decode import Decoded, decode_file
from covidnet.config import DataConfig
from covidnet.corpus.loading import load_corpus
from covidnet.errors import UnusableAudio
from covidnet.resources import cache_folder

RATE = 16000

Side = Literal["training", "development", "test"]
_THIRDS: tuple[Side, ...] = ("training", "development", "test")


class Source(NamedTuple):
    path: Path
    kind: str
    side: Side
    has_cough: bool
    times: np.ndarray | None = None  # [coughs, 2], where they are known

    def sound(self) -> Decoded:
        return decode_file(self.path, 600)

    def samples(self) -> np.ndarray:
        sound = self.sound()
        return soxr.resample(sound.samples, sound.sample_rate, RATE)


def timed_coughs(folder: Path) -> Iterator[Source]:
    """Yields Sharan's recordings, with his test set. A tenth of the others are kept for development."""
    for id, has_cough, is_test in pd.read_excel(folder / "Datasheet.xlsx").itertuples(index=False):
        path = folder / "Data" / f"{id}.wav"
        if path.exists():
            side: Side
            if is_test:
                side = "test"
            elif zlib.crc32(id.encode()) % 10:
                side = "training"
            else:
                side = "development"
            times = np.loadtxt(path.with_suffix(".txt"), ndmin=2) if has_cough else np.zeros((0, 2))
            yield Source(path, "timed coughs" if has_cough else "COUGHVID, no cough", side, bool(has_cough), times)


def corpus_sounds(path: Path, name: str, all_coughs: bool) -> Iterator[Source]:
    """Yields a corpus's recordings, with a third of the subjects on each side.

    An unnamed track holds coughs if `all_coughs` says so.
    """
    corpus = load_corpus(DataConfig(path=str(path)), 600, cache_folder())
    for recording in corpus.recordings:
        sample = corpus.samples[recording.sample]
        kind = f"{name}, {sample.metadata.get('source', recording.modality)}"
        side = _THIRDS[zlib.crc32(sample.subject.encode()) % 3]
        yield Source(recording.path, kind, side, all_coughs or recording.modality == "cough")


def is_usable(source: Source) -> bool:
    try:
        return len(source.sound().samples) > 0
    except UnusableAudio as problem:
        print(f"Left out: {source.path}: {problem}")
        return False
