"""Cambridge's COVID-19 Sounds, as shared for the KDD 2020 paper: a folder for each group of users."""

import json
import re
from pathlib import Path

from covidnet.config import DataConfig
from covidnet.corpus.audio_files import audio_in, possible_audio_in, subfolders
from covidnet.corpus.corpus import Corpus, Labelling, Recording, Sample, Skipped
from covidnet.errors import CovidnetError

_GROUP = re.compile(r"(covid|healthy|asthma)(android|web)(nocough|withcough|nosymp)")
_GROUPS = ("covid_nocough", "covid_withcough", "healthy_nosymp", "healthy_withcough", "asthma_withcough")
_TASKS = {
    1: (("covid_nocough", "covid_withcough"), ("healthy_nosymp",)),
    2: (("covid_withcough",), ("healthy_withcough",)),
    3: (("covid_withcough",), ("asthma_withcough",)),
}


def detect(folder: Path) -> bool:
    return any(map(_GROUP.fullmatch, subfolders(folder)))


def read(folder: Path, config: DataConfig, cache: Path) -> Corpus:
    corpus = Corpus("Cambridge", folder, Labelling("group", *_TASKS[config.cambridge.task], undecided=_GROUPS))
    cough_of_breath = _pairs(folder / "android_breath2cough.json")
    taken = set()
    for name, inner in subfolders(folder).items():
        if not (match := _GROUP.fullmatch(name)):
            continue
        status, platform, symptom = match.groups()
        for path in audio_in(inner):
            if ".wav_aug" in path.name or "mono" in path.name:
                corpus.skipped.append(Skipped(path, "a derived copy of another recording", "not selected"))
                continue
            kind = re.match(r"(?:audio_file_)?(breath|cough)", path.name)
            modality = "cough" if kind and kind[1] == "cough" else "breathing"
            if platform == "web":
                subject = sitting = path.parent.name
            else:
                subject = path.stem.partition("_")[2].rpartition("_")[0]
                sitting = cough_of_breath.get(path.stem, path.stem).removeprefix("cough_")
            id = f"{name}/{sitting}"
            if not kind or not subject or (id, modality) in taken:
                continue
            taken.add((id, modality))
            metadata = {"group": f"{status}_{symptom}", "platform": platform}
            corpus.samples.setdefault(id, Sample(id, subject, metadata, str(inner)))
            corpus.recordings.append(Recording(id, modality, path))
    corpus.note_unlisted(possible_audio_in(folder))
    return corpus


def _pairs(path: Path) -> dict[str, str]:
    """Maps Android breath files to their cough files. Without the list, the two are separate samples of a subject."""
    if not path.exists():
        return {}
    try:
        return {Path(breath).stem: Path(cough).stem for breath, cough in json.loads(path.read_bytes()).items()}
    except (ValueError, AttributeError, TypeError) as error:
        raise CovidnetError(f"{path}: expected JSON that maps breath files to cough files ({error}).") from error
