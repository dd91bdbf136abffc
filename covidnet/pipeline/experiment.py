"""One system on one corpus: everything that is checked and settled before any training."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import torch

from covidnet.config import Config
from covidnet.config.schema import Component
from covidnet.console import say, warn
from covidnet.data.corpus import Corpus, Recording
from covidnet.data.demo import DEMO_NOTICE
from covidnet.data.labels import find_column
from covidnet.data.loading import count_skipped, fingerprint, load_corpus
from covidnet.data.screening import require_mostly_usable
from covidnet.data.splits import Fold, make_folds, protocol_of
from covidnet.errors import CovidnetError, examples
from covidnet.files import digest
from covidnet.pipeline.cache import Store, cached_features
from covidnet.pipeline.components import build_frontend, is_neural, resolve
from covidnet.pipeline.encoders import keep_encoders, pretrained_parts
from covidnet.pipeline.features import Extractor
from covidnet.pipeline.jobs import Entries, Example, Job
from covidnet.pipeline.own_code import code_digests
from covidnet.registry import texts_in
from covidnet.resources import cache_folder
from covidnet.runs import Run
from covidnet.runs.claiming import Claim
from covidnet.runs.samples import sample_table


class Experiment:
    def __init__(self, config: Config, run: Run, chosen: dict[str, Any] | None = None) -> None:
        """Checks the config alone. The corpus is read when it is first needed.

        `chosen` has the keys that the user set, with their values.
        """
        self.chosen = chosen or {}
        self.config, self.frontend = resolve(config)
        self.run, self.code = run, code_digests(self.config)
        for section, key in ((self.config.data, "path"), (self.config.init, "run")):
            if place := getattr(section, key):  # so that the stored config works from any folder
                setattr(section, key, str(Path(place).expanduser().absolute()))

    @cached_property
    def corpus(self) -> Corpus:
        data = self.config.data
        cache = cache_folder(self.config.resources.cache)
        corpus = load_corpus(data, self.config.audio.max_seconds, cache, require_audio=True)
        require_mostly_usable(corpus, data.modalities, data.max_unusable)
        return corpus

    @cached_property
    def folds(self) -> list[Fold]:
        if self.corpus.labelling is None:
            raise CovidnetError(
                f"{self.config.data.path} has no labels to train on. Expected a column such as 'label' or 'status'; "
                f"name another with data.label. Its columns: {examples(self.corpus.columns, 12) or 'none'}."
            )
        return make_folds(self.corpus, self.config.data)

    @cached_property
    def tracks(self) -> dict[str, dict[str, list[Recording]]]:
        """For each track, each sample's recording, or its recordings where modalities are joined."""
        modalities = sorted(set(self.config.data.modalities or self.corpus.modalities))
        joined = [modalities] if self.config.inputs.join_modalities else [[modality] for modality in modalities]
        by_sample: dict[str, dict[str, Recording]] = defaultdict(dict)
        for recording in self.corpus.recordings:
            by_sample[recording.sample][recording.modality] = recording
        return {
            "+".join(group): {
                id: [own[m] for m in group] for id, own in sorted(by_sample.items()) if set(group) <= set(own)
            }
            for group in joined
        }

    def check(self) -> None:
        """Reads and splits the corpus, and refuses what could not be trained."""
        for fold in self.folds:
            for track, recordings in self.tracks.items():
                for side, ids in (("training", fold.fit), ("scored", fold.scored)):
                    present = {self.corpus.samples[id].label for id in ids if id in recordings}
                    if len(present) < 2:
                        raise CovidnetError(
                            f"Fold {fold.number} of {track} has no {'negative' if 1 in present else 'positive'} "
                            f"subject on its {side} side. Add recordings, use fewer folds (data.protocol=kfold "
                            "data.folds=3), or leave the track out with data.modalities."
                        )
        columns = self.corpus.columns
        self.config.inputs.metadata = [find_column(columns, c, "inputs.metadata") for c in self.config.inputs.metadata]
        if self.corpus.labelling and self.corpus.labelling.column in self.config.inputs.metadata:
            raise CovidnetError(f"inputs.metadata: '{self.corpus.labelling.column}' is the label itself.")
        for key in ("match", "ignore"):
            for name in getattr(self.config.audit, key):
                find_column([*columns, *self.corpus.recordings[0].facts], name, f"audit.{key}")

    def announce(self) -> None:
        corpus = self.corpus
        say(f"{self.about} Cache: {cache_folder(self.config.resources.cache)} (set with resources.cache)")
        if corpus.skipped:
            say(f"Skipped {len(corpus.skipped)} recordings ({count_skipped(corpus)}); skipped.csv names them.")
        subjects = {corpus.samples[recording.sample].subject for recording in corpus.recordings}
        if linked := [link.reason for link in corpus.links if link.subject in subjects]:
            say(f"{len(linked)} pairs of subjects share a recording, and are kept together. For one, {linked[0]}.")
        data = self.config.data
        if corpus.given_folds and data.protocol == "auto" and protocol_of(corpus, data) == "kfold":
            warn("the corpus's own folds cannot be repeated, so with data.repeats new ones are made instead.")
        listed = {id for fold in self.folds for id in (*fold.fit, *fold.inner, *fold.scored)}
        unlisted = sorted({recording.sample for recording in corpus.recordings} - listed)
        if unlisted and self.config.data.protocol != "holdout":
            warn(f"{len(unlisted)} samples are in no fold, and are not used ({examples(unlisted)}).")

    @property
    def about(self) -> str:
        samples = [self.corpus.samples[id] for id in {id for own in self.tracks.values() for id in own}]
        source = "The demo corpus" if self.corpus.is_demo else f"{self.corpus.root.name} ({self.corpus.layout})"
        return (
            f"{source}: {len(samples)} samples of {len({sample.subject for sample in samples})} subjects, "
            f"{sum(sample.label or 0 for sample in samples)} positive; "
            f"{', '.join(self.tracks)}; {len(self.folds)} folds."
        )

    @cached_property
    def record(self) -> dict[str, Any]:
        """For run.json."""
        config, corpus = self.config, self.corpus
        assert corpus.labelling is not None
        inputs = [[corpus.samples[id].metadata.get(c) for id in sorted(corpus.samples)] for c in config.inputs.metadata]
        splits = [(fold.fit, fold.inner, fold.scored) for fold in self.folds]
        notices = {
            DEMO_NOTICE: corpus.is_demo,
            "The labels were shuffled, so every figure should be at chance.": config.data.shuffle_labels,
            "Optimistic: training was steered by the fold that it is scored on (training.select_on).": (
                config.training.select_on == "scored_fold" and is_neural(config)
            ),
            "The corpus has no subject ids, so one person may be on both sides of a split.": not corpus.has_subject_ids,
        }
        return {
            "about": self.about,
            "fingerprint": digest(fingerprint(corpus), splits, inputs),
            "frontend_weights": getattr(self.frontend, "fingerprint", None),
            "tracks": list(self.tracks),
            "folds": len(self.folds),
            "notices": [notice for notice, applies in notices.items() if applies],
            "audit": {
                "match": config.audit.match,
                "set_apart": [corpus.labelling.column, *corpus.labelling.restated_by, *config.audit.ignore],
            },
        }

    @property
    def sources(self) -> list[Path]:
        """The files and folders that the config names as inputs."""
        texts = texts_in([self.config.frontend.model_dump(), self.config.model.model_dump()])
        return [Path(text) for text in (self.config.data.path, self.config.init.run, *texts) if text]

    @property
    def inputs(self) -> list[Path]:
        return [*self.sources, *(recording.path for recording in self.corpus.recordings)]

    @property
    def claim(self) -> Claim:
        folds = [self.run.fold(track, fold.number) for track in self.tracks for fold in self.folds]
        encoders = [self.run.frontend_file(place) for place in pretrained_parts(self.frontend)]
        return Claim(self.run, self.config, self.record, [*encoders, *(f for fold in folds for f in fold.files())])

    def describe(self) -> None:
        """Writes what the run keeps of its corpus and its front-end."""
        with self.run.lock():
            skipped = [(self.corpus.shown(entry.path), entry.reason) for entry in self.corpus.skipped]
            self.run.describe(sample_table(self.corpus), self.folds, skipped)
            keep_encoders(self.run, self.frontend)

    def examples(self, track: str, device: torch.device) -> dict[str, Example]:
        """Extracts what the cache lacks."""
        config, recordings = self.config, self.tracks[track]
        extractor = Extractor(config, self.frontend, device, waveforms_only=config.training.features == "live")

        def entries(own: Extractor, ids: Sequence[str], change: tuple[str, int] | None = None) -> dict[str, Entries]:
            modalities = zip(*(recordings[id] for id in ids), strict=True)
            paths = [cached_features(own, group, f"Features of {group[0].modality}", change) for group in modalities]
            return dict(zip(ids, zip(*paths, strict=True), strict=True))

        found = {
            id: Example(self.corpus.samples[id], own, [str(recording.facts["sound"]) for recording in recordings[id]])
            for id, own in entries(extractor, list(recordings)).items()
        }
        if is_neural(config):
            return found
        copied = [id for id, example in found.items() if config.augment.touches(example.label)]
        for change in itertools.product(config.augment.waveform_changes, range(config.augment.copies)):
            for id, own in entries(extractor, copied, change).items():
                found[id].copies.append(own)
        if config.fitting.imbalance == "information_rate":
            rating = Config(frontend=Component(name="information_rate"), model=config.model, resources=config.resources)
            rating.audio = config.audio
            rates = entries(Extractor(rating, build_frontend(rating), device), list(found))
            for example, rate in zip(found.values(), Store(list(rates.values())), strict=True):
                example.information_rate = float(rate.mean())
        return found

    def job(self, track: str, fold: Fold, found: dict[str, Example]) -> Job:
        sides = ([found[id] for id in ids if id in found] for ids in (fold.fit, fold.inner, fold.scored))
        fit, inner, scored = sides
        return Job(self.config, track, fold.number, self.run.fold(track, fold.number), fit, inner, scored, self.code)
