import itertools
from pathlib import Path

from covidnet.audio.windows import WindowGrid
from covidnet.config import ConfigSource, Overrides, Recipe, dump_config
from covidnet.console import say, warn
from covidnet.corpus.demo import DEMO_NOTICE
from covidnet.corpus.frames import TableSource
from covidnet.corpus.loading import count_skipped, places_of
from covidnet.corpus.plain_manifest import feature_table
from covidnet.errors import CovidnetError
from covidnet.runs.feature_folder import FeatureFolder
from covidnet.runs.lone_files import require_replaceable, write_lone_file
from covidnet.runs.outputs import require_not_inputs
from covidnet.training.user_config import read_user_config


def extract(
    config: ConfigSource,
    data: TableSource | None,
    out: str | Path,
    *,
    overrides: Overrides = (),
    overwrite: bool = False,
    device: str | None = None,
) -> Path:
    """Writes a corpus's features as `<modality>/<id>.npy`, float32 [frames, values], or as one table.

    Args:
        config: A config file, the name of a shipped one, or a dict. It must describe a single system.
        data: A corpus folder, a manifest or a DataFrame; None for the config's own, or else the synthetic demo.
        out: The folder to write into. Or a CSV file, with a row for each recording and a column for each value, which
            needs a descriptor or `pool`. table_lr.yaml trains on that.
        overrides: Config keys to change, as `["a.b=1"]` or as `{"a.b": 1}`.
        overwrite: Replace features that were extracted there with other settings.
        device: `auto`, `cpu`, `cuda`, `cuda:1` and so on, or `mps`; by default the config's `trainer.accelerator`.

    Returns:
        The path of the table, or of index.csv, which lists each file with its sample and label.

    Examples:
        >>> covidnet.extract("mel_bilstm", "corpus", "features").as_posix()
        'features/index.csv'
    """
    user_config = read_user_config(config, data, overrides)
    config = user_config.config
    chosen = user_config.chosen[0]
    if isinstance(config, Recipe):
        raise CovidnetError(f"{config.name} lists several systems. Extract the features of one at a time.")
    # These are imported only now, so that a mistake in the config does not wait for torch.
    from covidnet.features.cache import FeatureStore, cached_features
    from covidnet.features.dataset import Dataset
    from covidnet.features.extraction import Extractor
    from covidnet.hardware import choose_device, explaining_gpu_errors, share_cores
    from covidnet.training.unused_keys import dataset_rules, warn_of_unused_keys

    dataset = Dataset(config)
    chosen_device = choose_device(device or dataset.config.trainer.get("accelerator", "auto"))
    corpus = dataset.corpus
    modalities = dataset.config.data.modalities or corpus.modalities
    by_modality = {}
    for modality in modalities:
        by_modality[modality] = [recording for recording in corpus.recordings if recording.modality == modality]
    recordings = list(itertools.chain(*by_modality.values()))
    path = Path(out).expanduser()
    folder = None
    if path.suffix.lower() != ".csv":
        folder = FeatureFolder(path, recordings, dump_config(dataset.config))
        folder.check(dataset.inputs, overwrite)
    elif dataset.gives_vector:
        require_not_inputs([path], dataset.inputs)
        require_replaceable(path)
    else:
        raise CovidnetError(
            f"{path}: a table needs one vector for each recording. Add pool=mean,std, or give a folder."
        )
    warn_of_unused_keys([(chosen, dataset_rules(dataset))], only="audio.* frontend.* data.*.*")
    if unused := [key for key in chosen if key.startswith(("inputs.", "data.split_at"))]:
        warn(f"`extract` writes each recording's own features, so these have no effect: {', '.join(unused)}.")
    share_cores()
    # All are made before any is written, so that a failure leaves the earlier ones whole.
    entries = []
    with explaining_gpu_errors():
        extractor = Extractor(dataset.config, dataset.frontend, chosen_device)
        for modality, of_modality in by_modality.items():
            paths = cached_features(dataset.cache, extractor, of_modality, f"Features of {modality}")
            entries += [(path,) for path in paths]
    store = FeatureStore(entries)
    places = places_of(corpus, dataset.cache.folder)
    if folder:
        folder.outputs.keep_as_private_as(places, folder.outputs.written())
        grid = WindowGrid(dataset.hop / dataset.config.audio.rate) if config.has_events else None
        joined = (
            grid.joined(store.windows(index, grid.length)) if grid else store[index] for index in range(len(store))
        )
        folder.write(corpus, joined, extractor.names)
    else:
        write_lone_file(path, feature_table(corpus, recordings, store, extractor.names), places)
    say(f"Wrote the features of {len(recordings)} recordings; skipped: {count_skipped(corpus) or 'none'}.")
    if corpus.is_demo:
        say(DEMO_NOTICE)
    return folder.index if folder else path
