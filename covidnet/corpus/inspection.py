"""`covidnet inspect`: what a corpus holds, and what would be left out."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from covidnet.audio.cough_finder import shipped_finder
from covidnet.config import Overrides
from covidnet.config.contradictions import data_contradictions
from covidnet.config.loading import apply_overrides, validate
from covidnet.config.schema import AudioConfig, DataConfig, ResourcesConfig, Section
from covidnet.corpus.corpus import DEFAULT_MODALITY, LINK_COLUMNS, Corpus, Recording
from covidnet.corpus.coughs import are_mostly_coughs, cough_modalities, have_coughs, with_only_coughs
from covidnet.corpus.loading import load_corpus
from covidnet.corpus.notices import about_classes, about_folds, about_links, about_subjects
from covidnet.corpus.readers.collected import NothingCollected
from covidnet.corpus.screening import require_mostly_usable
from covidnet.corpus.splits import (
    make_folds,
    protocol_of,
    require_both_classes,
    require_people_apart,
    samples_dropped_from_given_folds,
)
from covidnet.errors import CovidnetError
from covidnet.resources import cache_folder
from covidnet.targets import Events


class _Settings(Section):
    data: DataConfig = DataConfig()
    audio: AudioConfig = AudioConfig()
    resources: ResourcesConfig = ResourcesConfig()


def describe_corpus(path: str | Path, overrides: Overrides) -> tuple[dict[str, Any], Corpus]:
    """Gives what `inspect` shows, and the corpus itself."""
    settings = validate(_Settings, apply_overrides({"data": {"path": str(path)}}, overrides), "inspect")
    cache = cache_folder(settings.resources.cache)
    try:
        corpus = load_corpus(settings.data, settings.audio.max_seconds, cache)
    except NothingCollected as empty:
        corpus = empty.corpus
        corpus.add_notice("remark", str(empty))
    refusals, fold_notices = _try_the_folds(corpus, settings.data)
    with_coughs = cough_modalities(settings.data.modalities or corpus.modalities)
    without_cough = (
        {}
        if isinstance(corpus.target, Events) or settings.data.features
        else _without_cough(corpus, with_coughs, cache)
    )
    if settings.audio.keep == "coughs":
        corpus = with_only_coughs(corpus, with_coughs, shipped_finder(), cache)
    modalities = settings.data.modalities or corpus.modalities
    usable = [recording for recording in corpus.recordings if recording.modality in modalities]
    samples = [corpus.samples[id] for id in dict.fromkeys(recording.sample for recording in usable)]
    labels = Counter[str]()
    groups: dict[tuple[str, str], list[Recording]] = {}
    for recording in usable:
        label = corpus.samples[recording.sample].label
        class_name = "unlabelled" if label is None else corpus.target.group_name(label)
        labels[class_name] += 1
        groups.setdefault((recording.modality, class_name), []).append(recording)
    summary = {
        "layout": corpus.layout,
        "root": str(corpus.root),
        "label": corpus.labelling.column if corpus.labelling else None,
        "recordings": len(usable),
        "positive": labels["positive"],
        "negative": labels["negative"],
        "target": corpus.target.kind,
        "class_names": corpus.target.class_names,
        "samples": len(samples),
        "subjects": len({sample.subject for sample in samples}),
        "has_subject_ids": corpus.has_subject_ids,
        "given_folds": len(corpus.given_folds),
        "split": _describe_split(corpus, settings.data),
        "columns_used": corpus.columns_used,
        "joined_tables": corpus.joined_tables,
        "classes": about_classes(corpus),
        "notices": [*corpus.notices, *about_subjects(corpus), *about_links(corpus, settings.data), *fold_notices],
        "links": [dict(zip(LINK_COLUMNS, row, strict=True)) for row in corpus.link_rows()],
        "refusals": refusals,
        "groups": [
            {"modality": modality, "class": name, **_describe(corpus, groups[modality, name])}
            for modality, name in sorted(groups)
        ],
        "columns": {
            name: _describe_column([sample.metadata.get(name, "") for sample in samples]) for name in corpus.columns
        },
        "without_cough": without_cough,
        "rows_without_audio": corpus.rows_without_audio,
        "audio_without_rows": [corpus.shown(path) for path in corpus.audio_without_rows],
        "skipped": [
            {"path": corpus.shown(entry.path), "reason": entry.reason, "cause": entry.cause} for entry in corpus.skipped
        ],
    }
    return summary, corpus


def _without_cough(corpus: Corpus, modalities: list[str], cache: Path) -> dict[str, list[str]]:
    """Lists the files without a cough, by modality. An unnamed modality counts if most of its recordings have one."""
    files = {}
    for modality in modalities:
        recordings = [recording for recording in corpus.recordings if recording.modality == modality]
        if recordings and (modality != DEFAULT_MODALITY or are_mostly_coughs(recordings, shipped_finder(), cache)):
            files[modality] = [
                recording.explain(corpus.shown(recording.path))
                for recording, has_cough in zip(
                    recordings, have_coughs(recordings, shipped_finder(), cache), strict=True
                )
                if not has_cough
            ]
    return files


def _try_the_folds(corpus: Corpus, config: DataConfig) -> tuple[list[str], list[str]]:
    """Gives every reason why training would stop, whatever the system, and the notices about the folds."""
    tracks: dict[str, set[str]] = {modality: set() for modality in config.modalities or corpus.modalities}
    for recording in corpus.recordings:
        if recording.modality in tracks:
            tracks[recording.modality].add(recording.sample)
    refusals = list(data_contradictions(config))
    notices: list[str] = []

    def split() -> None:
        folds = make_folds(corpus, config)
        require_both_classes(corpus, folds, tracks)
        notices.extend(about_folds(corpus, config, folds, tracks))

    for check in (
        lambda: require_mostly_usable(corpus, config.modalities, config.max_unusable),
        lambda: require_people_apart(corpus, config),
        split,
    ):
        try:
            check()
        except CovidnetError as refusal:
            refusals.append(str(refusal))
    return list(dict.fromkeys(refusals)), notices


def _describe_split(corpus: Corpus, config: DataConfig) -> str:
    protocol = protocol_of(corpus, config)
    if protocol != "given":
        made = f"by the column '{config.split_column}'" if protocol == "column" else f"made by covidnet ({protocol})"
        return made + (f", instead of that from {corpus.split_source}" if corpus.given_folds else "")
    if not corpus.has_fixed_split:
        return f"{len(corpus.given_folds)} folds, from {corpus.split_source}"
    (fold,) = corpus.given_folds
    ids = {recording.sample for recording in corpus.recordings} - samples_dropped_from_given_folds(corpus)
    inner = f"{len(ids & fold.inner)} inner" if ids & fold.inner else "a fifth of which become the inner split,"
    return (
        f"fixed, from {corpus.split_source}: {len(ids & fold.training)} training samples, {inner} "
        f"and {len(ids & fold.scored)} scored"
    )


def _describe(corpus: Corpus, recordings: list[Recording]) -> dict[str, Any]:
    seconds = np.array([recording.seconds for recording in recordings], dtype=float)
    rates = [str(recording.facts["sample_rate"]) for recording in recordings if recording.is_sound]
    return {
        "subjects": len({corpus.samples[recording.sample].subject for recording in recordings}),
        "samples": len(recordings),
        "seconds": {f.__name__: round(float(f(seconds)), 2) for f in (np.min, np.median, np.max, np.sum)},
        "sample_rates": dict(Counter(rates).most_common()),
    }


def _describe_column(cells: list[str]) -> dict[str, Any]:
    counts = Counter(filter(None, cells))
    return {"filled": counts.total(), "distinct": len(counts), "commonest": dict(counts.most_common(4))}
