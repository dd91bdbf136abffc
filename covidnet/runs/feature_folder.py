"""The folder that `extract` fills."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from urllib.parse import quote

import numpy as np

from covidnet.corpus.corpus import Corpus, Recording
from covidnet.corpus.tables import write_table
from covidnet.errors import CovidnetError
from covidnet.files import whole_file, write_whole
from covidnet.runs import kinds
from covidnet.runs.outputs import Outputs, require_not_inputs
from covidnet.runs.run import Run


class FeatureFolder:
    def __init__(self, path: Path, recordings: Sequence[Recording], config_text: str) -> None:
        self.path = path
        self.recordings = recordings
        self.config_text = config_text
        self.index = path / "index.csv"
        self.config_file = path / "config.yaml"
        self.outputs = Outputs(path, kinds.FEATURES)
        self.files = [self.index, self.config_file, path / "names.txt", path / "skipped.csv"]
        self.files += [path / _file_of(recording) for recording in recordings]

    def check(self, inputs: Sequence[Path], overwrite: bool) -> None:
        if Run(self.path).is_ours:
            raise CovidnetError(f"{self.path} holds a run. Choose another folder with --out.")
        earlier = self.outputs.written()
        require_not_inputs([*earlier, *self.files], inputs)
        self.outputs.require_room(self.files)
        is_same = self.config_file in earlier and self.config_file.read_text(encoding="utf-8") == self.config_text
        if earlier and not is_same and not overwrite:
            raise CovidnetError(
                f"{self.path} holds other features. Choose another folder, or replace them with --overwrite."
            )
        self.outputs.require_removable(self._outdated())

    def write(self, corpus: Corpus, features: Iterable[np.ndarray], names: Sequence[str]) -> None:
        self.outputs.clear([self.index, *self._outdated()])  # the index is written last, to mark the end
        index = []
        with self.outputs.writing(*self.files):
            write_whole(self.config_file, self.config_text)
            for recording, values in zip(self.recordings, features, strict=True):
                sample = corpus.samples[recording.sample]
                name = _file_of(recording)
                with whole_file(self.path / name, durable=False) as file:
                    np.save(file, values)
                index.append(
                    (sample.id, sample.subject, recording.modality, corpus.label_cell(sample.id), name, *values.shape)
                )
            write_whole(self.path / "names.txt", "".join(f"{name}\n" for name in names))
            skipped = ((corpus.shown(entry.path), entry.reason) for entry in corpus.skipped)
            write_table(self.path / "skipped.csv", ("path", "reason"), skipped)
            write_table(self.index, kinds.FEATURE_INDEX_COLUMNS, index)

    def _outdated(self) -> list[Path]:
        return sorted(set(self.outputs.written()) - set(self.files))


def _file_of(recording: Recording) -> str:
    return f"{recording.modality}/{quote(recording.sample, safe=' =+#')}.npy"
