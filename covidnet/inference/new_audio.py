"""Turns the inputs of `predict` into one corpus: loose files, folders, corpora, or one person's files."""

import os
from collections.abc import Sequence
from pathlib import Path

from covidnet.config import Config, DataConfig
from covidnet.console import say, warn
from covidnet.corpus.audio_files import possible_audio_in
from covidnet.corpus.corpus import Corpus, Recording, Sample, file_ids
from covidnet.corpus.frames import TableSource, as_list, as_path
from covidnet.corpus.loading import count_skipped
from covidnet.corpus.readers import NoCorpus, read_layout
from covidnet.corpus.reused_keys import read_like_the_run
from covidnet.corpus.tables import TABLE_SUFFIXES
from covidnet.errors import CovidnetError, command, examples, suggest
from covidnet.inference.pairing import pair_by_name
from covidnet.resources import cache_folder
from covidnet.text import simplify, split_prefix


def collect_audio(
    sources: Sequence[TableSource] | TableSource, modalities: Sequence[str], configs: Sequence[Config]
) -> Corpus:
    """Gathers the recordings of these modalities. `age=40` gives a metadata input where no table does."""
    inputs = [source if isinstance(source, str) else as_path(source, "inputs") for source in as_list(sources)]
    collected = Corpus("new audio", Path(), None)
    wanted = {simplify(column) for config in configs for column in config.inputs.metadata}
    loose: list[Path] = []
    person: dict[str, Path] = {}
    metadata: dict[str, str] = {}
    for name, path in map(split_prefix, inputs):
        if simplify(name) in wanted:
            metadata[name] = str(path)
        elif name and name not in modalities:
            raise CovidnetError(
                f"{name}={path}: the run has no modality '{name}' to score. {suggest(name, modalities)}"
            )
        elif name in person:
            raise CovidnetError(f"{name} is given twice. With {name}=FILE, all files are one person's.")
        elif name:
            person[name] = path
        elif path.is_dir() or path.suffix.lower() in (*TABLE_SUFFIXES, ".json"):
            loose += _add_folder(collected, path.absolute(), modalities, configs[0])
        else:
            loose.append(path)
    if configs[0].data.features and (loose or person):
        raise CovidnetError("The run was trained on a table of features, and cannot take sound. Give it such a table.")
    _fill_in_metadata(collected, metadata)
    loose = list(dict.fromkeys(Path(os.path.normpath(path.absolute())) for path in loose))
    root = Path(os.path.commonpath([path.parent for path in loose])) if loose else Path()
    for id, path in zip(file_ids(loose, root), loose, strict=True):
        _add(collected, Sample(id, id, metadata), [Recording(id, _modality(path, modalities), path)])
    if person:
        id = "+".join(dict.fromkeys(path.stem for path in person.values()))
        _add(collected, Sample(id, id, metadata), [Recording(id, name, path) for name, path in person.items()])
    if not collected.recordings:
        raise CovidnetError(f"Found no recordings of {' or '.join(modalities)} in {examples(inputs)}.")
    return collected


def _add_folder(collected: Corpus, path: Path, modalities: Sequence[str], config: Config) -> list[Path]:
    """Adds a corpus, or returns the files of a folder that is none."""
    # Without the names of the classes, by which a folder of loose files could be taken for a corpus.
    trained = config.data.model_copy(update={"positive": None, "negative": None, "classes": None})
    if not config.has_events:  # whose tables have several rows for one recording
        trained.target = None
    try:
        corpus, _ = read_like_the_run(
            path, trained, DataConfig(), lambda keys: read_layout(path, keys, cache_folder(), prefer_blind=True)
        )
    except NoCorpus:
        return possible_audio_in(path)
    run_names = {in_corpus: in_run for in_run, in_corpus in pair_by_name(modalities, corpus.modalities).items()}
    if corpus.recordings and not run_names:
        raise CovidnetError(
            f"{path} has {', '.join(corpus.modalities)}, and the run scores {', '.join(modalities)}. "
            "Give the corpus a modality column, or name the files and their --track."
        )
    about_sounds = [question for question in corpus.questions if question.kind == "remark"]
    for notice in (*corpus.assumptions, *about_sounds):
        warn(notice)
    if skipped := count_skipped(corpus):
        say(f"{path}: {skipped}.")
    by_sample: dict[str, list[Recording]] = {}
    for recording in corpus.recordings:
        if recording.modality in run_names:
            recording.modality = run_names[recording.modality]
            by_sample.setdefault(recording.sample, []).append(recording)
    for id, recordings in by_sample.items():
        _add(collected, corpus.samples[id], recordings)
    collected.skipped += corpus.skipped
    collected.track_ids |= corpus.track_ids
    collected.submission_ids |= corpus.submission_ids
    return []


def _fill_in_metadata(corpus: Corpus, metadata: dict[str, str]) -> None:
    for name, value in metadata.items():
        lacking = [sample for sample in corpus.samples.values() if simplify(name) not in map(simplify, sample.metadata)]
        for sample in lacking:
            sample.metadata[name] = value
        if count := len(corpus.samples) - len(lacking):
            warn(f"{name}={value} is not used for the {count} samples whose table has that column.")


def _add(collected: Corpus, sample: Sample, recordings: list[Recording]) -> None:
    if collected.samples.setdefault(sample.id, sample) is not sample:
        raise CovidnetError(f"Two inputs have the id '{sample.id}'. Score them in separate calls.")
    collected.recordings += recordings


def _modality(path: Path, modalities: Sequence[str]) -> str:
    if len(modalities) == 1:
        return modalities[0]
    if path.parent.name.lower() in modalities:
        return path.parent.name.lower()
    if not path.exists():
        raise CovidnetError(f"{path}: file not found.")
    raise CovidnetError(
        f"The run has the tracks {', '.join(modalities)}, and {path.name} could be any of them. "
        f"Give {command('--track', modalities[0])}, or one person's files as {command(f'{modalities[0]}=FILE')}."
    )
