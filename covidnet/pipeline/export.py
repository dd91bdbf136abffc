"""`covidnet extract`: a corpus's features as NumPy files, for use elsewhere."""

import io
from pathlib import Path
from urllib.parse import quote

import numpy as np

from covidnet.config import ConfigSource, Overrides, Recipe, dump_config
from covidnet.console import say
from covidnet.data.demo import DEMO_NOTICE
from covidnet.data.loading import count_skipped
from covidnet.data.tables import write_table
from covidnet.errors import CovidnetError
from covidnet.files import write_whole
from covidnet.pipeline.cache import Store, cached_features
from covidnet.pipeline.experiment import Experiment
from covidnet.pipeline.features import Extractor
from covidnet.pipeline.hardware import choose_hardware, share_cores
from covidnet.pipeline.study import load_with_data
from covidnet.runs import Run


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
    loaded, folder = load_with_data(config, data, overrides), Path(out).expanduser()
    if isinstance(loaded, Recipe):
        raise CovidnetError(f"{loaded.name} lists several systems. Extract the features of one at a time.")
    experiment = Experiment(loaded, Run(folder))
    settings, stored = dump_config(experiment.config), folder / "config.yaml"
    is_ours = stored.is_file() and stored.read_text(encoding="utf-8") == settings
    if Run(folder).exists or (not overwrite and not is_ours and (stored.exists() or any(folder.glob("*/*.npy")))):
        raise CovidnetError(f"{folder} holds other work. Choose another folder, or replace features with --overwrite.")
    share_cores()
    device = choose_hardware({"accelerator": loaded.trainer.get("accelerator", "auto")}).device()
    corpus, extractor = experiment.corpus, Extractor(experiment.config, experiment.frontend, device)
    write_whole(stored, settings)
    index = []
    for modality in loaded.data.modalities or corpus.modalities:
        recordings = [recording for recording in corpus.recordings if recording.modality == modality]
        entries = [(path,) for path in cached_features(extractor, recordings, f"Features of {modality}")]
        for recording, features in zip(recordings, Store(entries), strict=True):
            sample, content = corpus.samples[recording.sample], io.BytesIO()
            name = f"{modality}/{quote(sample.id, safe=' =+#')}.npy"
            np.save(content, features)
            write_whole(folder / name, content.getvalue(), durable=False)
            index.append((sample.id, sample.subject, modality, sample.label, name, *features.shape))
    write_whole(folder / "names.txt", "".join(f"{name}\n" for name in extractor.names))
    write_table(folder / "skipped.csv", ("path", "reason"), ((corpus.shown(e.path), e.reason) for e in corpus.skipped))
    write_table(folder / "index.csv", ("id", "subject", "modality", "label", "features", "frames", "dim"), index)
    say(f"Wrote the features of {len(index)} recordings; skipped: {count_skipped(corpus) or 'none'}.")
    if corpus.is_demo:
        say(DEMO_NOTICE)
    return folder / "index.csv"
