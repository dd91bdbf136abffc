"""`covidnet extract`: a corpus's features as NumPy files, for use elsewhere."""

from pathlib import Path
from urllib.parse import quote

import numpy as np

from covidnet.config import ConfigSource, Overrides, Recipe, dump_config
from covidnet.console import say
from covidnet.data.corpus import Recording
from covidnet.data.demo import DEMO_NOTICE
from covidnet.data.loading import count_skipped
from covidnet.data.tables import write_table
from covidnet.errors import CovidnetError
from covidnet.files import whole_file, write_whole
from covidnet.pipeline.cache import Store, cached_features
from covidnet.pipeline.experiment import Experiment
from covidnet.pipeline.features import Extractor
from covidnet.pipeline.hardware import choose_hardware, share_cores
from covidnet.pipeline.idle_keys import warn_of_idle_keys
from covidnet.pipeline.request import read_request
from covidnet.runs import Run, unlisted
from covidnet.runs.outputs import Outputs, require_not_inputs

_INDEX_COLUMNS = ("id", "subject", "modality", "label", "features", "frames", "dim")


def extract(
    config: ConfigSource,
    data: str | Path | None,
    out: str | Path,
    *,
    overrides: Overrides = (),
    overwrite: bool = False,
) -> Path:
    """Writes `<modality>/<id>.npy`, float32 [frames, dim], as a model would get it. Returns the index file.

    The features also stay in the cache, for training.
    """
    request, folder = read_request(config, data, overrides), Path(out).expanduser()
    loaded = request.config
    if isinstance(loaded, Recipe):
        raise CovidnetError(f"{loaded.name} lists several systems. Extract the features of one at a time.")
    if Run(folder).is_ours:
        raise CovidnetError(f"{folder} holds a run. Choose another folder with --out.")
    experiment = Experiment(loaded, Run(folder), request.chosen[0])
    corpus, settings = experiment.corpus, dump_config(experiment.config)
    modalities = loaded.data.modalities or corpus.modalities
    recordings = {modality: [r for r in corpus.recordings if r.modality == modality] for modality in modalities}
    files = [folder / name for name in ("config.yaml", "names.txt", "skipped.csv", "index.csv")]
    files += [folder / _file_of(recording) for own in recordings.values() for recording in own]

    outputs = Outputs(folder, "features", unlisted.feature_files)
    earlier, stored = outputs.written(), folder / "config.yaml"
    require_not_inputs([*earlier, *files], experiment.inputs)
    outputs.require_room(files)
    is_same = stored in earlier and stored.read_text(encoding="utf-8") == settings
    if earlier and not is_same and not overwrite:
        raise CovidnetError(f"{folder} holds other features. Choose another folder, or replace them with --overwrite.")
    outdated = sorted(set(earlier) - set(files))
    outputs.require_removable(outdated)

    warn_of_idle_keys([experiment], only="audio.* frontend.* data.*.*")
    share_cores()
    device = choose_hardware({"accelerator": loaded.trainer.get("accelerator", "auto")}).device()
    extractor = Extractor(experiment.config, experiment.frontend, device)
    # All are made before any is written, so that a failure leaves the earlier ones whole.
    entries = [path for m, own in recordings.items() for path in cached_features(extractor, own, f"Features of {m}")]
    index = []
    outputs.clear([folder / "index.csv", *outdated])  # the index comes last, and vouches for the rest
    with outputs.writing(*files):
        write_whole(stored, settings)
        in_order = (recording for own in recordings.values() for recording in own)
        for recording, features in zip(in_order, Store([(path,) for path in entries]), strict=True):
            sample, name = corpus.samples[recording.sample], _file_of(recording)
            with whole_file(folder / name, durable=False) as file:
                np.save(file, features)
            index.append((sample.id, sample.subject, recording.modality, sample.label, name, *features.shape))
        write_whole(folder / "names.txt", "".join(f"{name}\n" for name in extractor.names))
        skipped = ((corpus.shown(entry.path), entry.reason) for entry in corpus.skipped)
        write_table(folder / "skipped.csv", ("path", "reason"), skipped)
        write_table(folder / "index.csv", _INDEX_COLUMNS, index)
    say(f"Wrote the features of {len(index)} recordings; skipped: {count_skipped(corpus) or 'none'}.")
    if corpus.is_demo:
        say(DEMO_NOTICE)
    return folder / "index.csv"


def _file_of(recording: Recording) -> str:
    return f"{recording.modality}/{quote(recording.sample, safe=' =+#')}.npy"
