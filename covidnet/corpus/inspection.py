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
    parted_by_the_given_split,
    protocol_of,
    require_both_classes,
    require_people_apart,
)
from covidnet.errors import CovidnetError
from covidnet.notice import Notice
from covidnet.resources import cache_folder


class _Settings(Section):
    data: DataConfig = DataConfig()
    audio: AudioConfig = AudioConfig()
    resources: ResourcesConfig = ResourcesConfig()


def describe_corpus(corpus: str | Path, overrides: Overrides) -> dict[str, Any]:
    settings = validate(_Settings, apply_overrides({"data": {"path": str(corpus)}}, overrides), "inspect")
    cache = cache_folder(settings.resources.cache)
    try:
        found = load_corpus(settings.data, settings.audio.max_seconds, cache)
    except NothingCollected as empty:
        found = empty.corpus
        found.notices.append(Notice("remark", str(empty)))
    refusals, of_folds = _try_the_folds(found, settings.data)
    of_coughs = cough_modalities(settings.data.modalities or found.modalities)
    without_cough = _without_cough(found, of_coughs, cache)
    if settings.audio.keep == "coughs":
        found = with_only_coughs(found, of_coughs, shipped_finder(), cache)
    usable = [r for r in found.recordings if r.modality in (settings.data.modalities or found.modalities)]
    samples = [found.samples[id] for id in dict.fromkeys(recording.sample for recording in usable)]
    names = dict(enumerate(found.target.names)) | {None: "unlabelled"}
    labels = Counter(names[found.samples[recording.sample].label] for recording in usable)
    groups: dict[tuple[str, str], list[Recording]] = {}
    for recording in usable:
        groups.setdefault((recording.modality, names[found.samples[recording.sample].label]), []).append(recording)
    return {
        "layout": found.layout,
        "root": str(found.root),
        "label": found.labelling.column if found.labelling else None,
        "recordings": len(usable),
        "positive": labels["positive"],
        "negative": labels["negative"],
        "class_names": found.target.class_names,
        "samples": len(samples),
        "subjects": len({sample.subject for sample in samples}),
        "has_subject_ids": found.has_subject_ids,
        "given_folds": len(found.given_folds),
        "split": _describe_split(found, settings.data),
        "columns_used": found.columns_used,
        "joined_tables": found.joined_tables,
        "classes": about_classes(found),
        "notices": [*found.notices, *about_subjects(found), *about_links(found, settings.data), *of_folds],
        "links": [dict(zip(LINK_COLUMNS, row, strict=True)) for row in found.link_rows()],
        "refusals": refusals,
        "groups": [{"modality": m, "class": c, **_describe(found, groups[m, c])} for m, c in sorted(groups)],
        "columns": {name: _describe_column([s.metadata.get(name, "") for s in samples]) for name in found.columns},
        "without_cough": without_cough,
        "rows_without_audio": found.rows_without_audio,
        "audio_without_rows": [found.shown(path) for path in found.audio_without_rows],
        "skipped": [{"path": found.shown(e.path), "reason": e.reason, "cause": e.cause} for e in found.skipped],
    }


def _without_cough(corpus: Corpus, modalities: list[str], cache: Path) -> dict[str, list[str]]:
    """For each modality of coughs, the files. One with no name counts if most of its recordings have a cough."""
    found = {}
    for modality in modalities:
        own = [recording for recording in corpus.recordings if recording.modality == modality]
        if own and (modality != DEFAULT_MODALITY or are_mostly_coughs(own, shipped_finder(), cache)):
            pairs = zip(own, have_coughs(own, shipped_finder(), cache), strict=True)
            found[modality] = [recording.explain(corpus.shown(recording.path)) for recording, has in pairs if not has]
    return found


def _try_the_folds(corpus: Corpus, config: DataConfig) -> tuple[list[str], list[str]]:
    """Every reason why training would stop, whatever the system; and what it would say of the folds."""
    tracks: dict[str, set[str]] = {modality: set() for modality in config.modalities or corpus.modalities}
    for recording in corpus.recordings:
        tracks.get(recording.modality, set()).add(recording.sample)
    refusals, notices = list(data_contradictions(config)), list[str]()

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
    ids = {recording.sample for recording in corpus.recordings} - parted_by_the_given_split(corpus)
    inner = f"{len(ids & fold.inner)} inner" if ids & fold.inner else "a fifth of which become the inner split,"
    return (
        f"fixed, from {corpus.split_source}: {len(ids & fold.training)} training samples, {inner} "
        f"and {len(ids & fold.scored)} scored"
    )


def _describe(corpus: Corpus, recordings: list[Recording]) -> dict[str, Any]:
    seconds = np.array([recording.facts["duration"] for recording in recordings], dtype=float)
    return {
        "subjects": len({corpus.samples[recording.sample].subject for recording in recordings}),
        "samples": len(recordings),
        "seconds": {f.__name__: round(float(f(seconds)), 2) for f in (np.min, np.median, np.max, np.sum)},
        "sample_rates": dict(Counter(str(recording.facts["sample_rate"]) for recording in recordings).most_common()),
    }


def _describe_column(cells: list[str]) -> dict[str, Any]:
    counts = Counter(filter(None, cells))
    return {"filled": counts.total(), "distinct": len(counts), "commonest": dict(counts.most_common(4))}
