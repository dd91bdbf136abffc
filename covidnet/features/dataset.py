"""Gives the tracks, the folds and the features that one config makes of a corpus."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import torch

from covidnet.audio.cough_finder import CoughFinder, shipped_finder
from covidnet.cache.eviction import Cache
from covidnet.config import AudioConfig, Config
from covidnet.config.schema import Component
from covidnet.console import say, warn
from covidnet.corpus.corpus import Corpus, Recording
from covidnet.corpus.coughs import cough_modalities, with_only_coughs
from covidnet.corpus.earlier_reading import EarlierReading
from covidnet.corpus.labels import find_column
from covidnet.corpus.loading import load_corpus
from covidnet.corpus.screening import require_mostly_usable
from covidnet.corpus.splits import Fold, make_folds, require_both_classes
from covidnet.errors import CovidnetError, suggest
from covidnet.errors import examples as list_examples
from covidnet.features.auto_settings import (
    chunk_seconds,
    event_chunk_seconds,
    refit_for,
    sample_rate_for,
)
from covidnet.features.balancing import Balance
from covidnet.features.cache import WHOLE, FeatureStore, Part, cached_features, entry_names
from covidnet.features.components import build_frontend, gives_vector, resolve, with_defaults
from covidnet.features.examples import ALL_TRACKS, Entries, Example, FoldData, labels_of
from covidnet.features.extraction import Extractor, feature_key, hop_of
from covidnet.features.model_kinds import model_kind
from covidnet.files import digest
from covidnet.registry import texts_in
from covidnet.targets import Events, require_binary
from covidnet.text import split_prefix


class Dataset:
    def __init__(
        self,
        config: Config,
        like: "Dataset | None" = None,
        finder: CoughFinder | None = None,
        earlier: EarlierReading | None = None,
    ) -> None:
        """Checks the config. The corpus is read when it is first needed, which is now if a setting depends on it.

        If `like` reads the same corpus, that is shared and not read again.
        """
        self.config = with_defaults(config)
        self.like = like
        self._earlier = earlier
        self.finder = (finder or shipped_finder()) if config.audio.keep == "coughs" and not config.has_events else None
        self.cache = Cache(config.resources.cache, config.resources.cache_limit_gb)
        _make_paths_absolute(self.config)
        if config.data.features:
            self.config.data.features = list(self.corpus.recordings[0].values)
            self.config.audio = AudioConfig()
        if isinstance(self.config.audio.sample_rate, str):
            self.config.audio.sample_rate = sample_rate_for(self.recordings, self.config)
        self.config, self.frontend = resolve(self.config)
        self._model_kind = model_kind(self.config)
        if self.config.training.refit == "auto":
            self.config.training.refit = refit_for(self.recordings)
        if self.config.training.chunk_frames == "auto" and not self.config.has_events:  # else each fold has its own
            seconds = chunk_seconds(self.recordings)
            self.config.training.chunk_frames = round(seconds * self.config.audio.rate / self.hop)

    @property
    def hop(self) -> int:
        return hop_of(self.frontend, self.config)

    @cached_property
    def corpus(self) -> Corpus:
        if self.finder is None:
            return self._screened
        if self.like and self.like._screened is self._screened and self.like.finder is self.finder:
            return self.like.corpus
        data = self.config.data
        modalities = cough_modalities(data.modalities or self._screened.modalities)
        corpus = with_only_coughs(self._screened, modalities, self.finder, self.cache.folder)
        require_mostly_usable(corpus, data.modalities, data.max_unusable)
        return corpus

    @cached_property
    def _screened(self) -> Corpus:
        data = self.config.data
        max_seconds = self.config.audio.max_seconds
        like = self.like
        is_same_reading = like and like.config.data == data and like._earlier == self._earlier
        if like and is_same_reading and like.config.audio.max_seconds == max_seconds:
            return like._screened
        corpus = load_corpus(data, max_seconds, self.cache.folder, earlier=self._earlier)
        require_mostly_usable(corpus, data.modalities, data.max_unusable)
        return corpus

    @property
    def recordings(self) -> list[Recording]:
        """The recordings of the modalities that are used."""
        modalities = self.config.data.modalities or self.corpus.modalities
        return [recording for recording in self.corpus.recordings if recording.modality in modalities]

    @cached_property
    def folds(self) -> list[Fold]:
        if self.like and self.like.corpus is self.corpus:
            return self.like.folds
        # They are made before any recording is left out for lack of a cough, so that the `data` keys alone decide them.
        folds = make_folds(self._screened, self.config.data)
        left_out = {recording.sample for recording in self._screened.recordings}
        left_out -= {recording.sample for recording in self.corpus.recordings}
        for fold in folds:
            for ids in (fold.fit, fold.inner, fold.scored):
                ids[:] = [id for id in ids if id not in left_out]
        return folds

    @cached_property
    def tracks(self) -> dict[str, dict[str, list[Recording]]]:
        """The recordings by track and sample id. A sample has one, or several if the track joins modalities."""
        modalities = sorted(set(self.config.data.modalities or self.corpus.modalities))
        groups = [modalities] if self.config.inputs.join_modalities else [[modality] for modality in modalities]
        by_sample: dict[str, dict[str, Recording]] = defaultdict(dict)
        for recording in self.corpus.recordings:
            by_sample[recording.sample][recording.modality] = recording
        tracks = {}
        for group in groups:
            tracks["+".join(group)] = {
                id: [by_modality[modality] for modality in group]
                for id, by_modality in sorted(by_sample.items())
                if set(group) <= set(by_modality)
            }
        return tracks

    @property
    def track_groups(self) -> list[tuple[str, ...]]:
        """The tracks of each model: one each, or all for a shared network."""
        if self.config.training.shared_network and self._model_kind.follows_training_keys:
            return [tuple(self.tracks)]
        return [(track,) for track in self.tracks]

    @property
    def gives_vector(self) -> bool:
        return gives_vector(self.config, self.frontend)

    def check(self) -> None:
        """Reads and splits the corpus, and refuses what could not be trained."""
        require_both_classes(self.corpus, self.folds, self.tracks)
        columns = self.corpus.columns
        for name in self.config.inputs.metadata:
            is_one_of_several = self.corpus.target.estimator_task == "labels" and name in self.corpus.target.names
            if is_one_of_several or (self.corpus.labelling and name == self.corpus.labelling.column):
                raise CovidnetError(f"inputs.metadata: '{name}' is the label itself.")
        for key in ("match", "ignore"):
            for name in getattr(self.config.audit, key):
                find_column([*columns, *self.corpus.recordings[0].facts], name, f"audit.{key}")
        self._refuse_binary_only_keys()
        if self.config.training.balance_on:
            self._check_balance()

    def _refuse_binary_only_keys(self) -> None:
        config = self.config
        remedy = "Change that key."
        if self.corpus.target.has_classes:
            remedy = "Change that key, or predict one class against the rest with data.positive."
        if self.corpus.target.estimator_task == "number" and config.fitting.imbalance not in ("none", "weights"):
            require_binary(self.corpus.target, f"fitting.imbalance={config.fitting.imbalance}", "Give none or weights.")
        if config.training.balance_on:
            require_binary(self.corpus.target, "training.balance_on", remedy)
        if config.augment.classes != "both":
            require_binary(self.corpus.target, f"augment.classes={config.augment.classes}", remedy)
        if config.fitting.imbalance == "information_rate":
            require_binary(self.corpus.target, "fitting.imbalance=information_rate", remedy)

    def _check_balance(self) -> None:
        names = ", ".join(self.config.training.balance_on)
        unused = set()
        shares = []
        for tracks, fold in itertools.product(self.track_groups, self.folds):
            fit = self.fold_data(tracks, fold, self.examples_without_features(tracks)).fit
            balance = Balance(fit)
            if not balance.is_possible:
                raise CovidnetError(
                    f"training.balance_on: in fold {fold.number}, no case and control are alike in {names}, so "
                    "nothing is left to train on. Balance on fewer or coarser columns."
                )
            unused |= {fit[index].sample.id for index in np.flatnonzero(balance.weights == 0)}
            shares.append(balance.kept().mean())
        say(f"{self.config.name}: balancing on {names} keeps {np.mean(shares):.0%} of the training samples.")
        if unused:
            warn(
                f"training.balance_on: in one fold or more, {len(unused)} samples cannot be trained on, since none of "
                f"the other class is like them in {names} ({list_examples(sorted(unused))}). They are still scored."
            )

    def require_known(self, track: str | None, fold: int | None) -> None:
        if fold is not None and not 0 <= fold < len(self.folds):
            raise CovidnetError(f"There is no fold {fold}: the folds are 0 to {len(self.folds) - 1}.")
        if track is not None and track not in self.tracks:
            raise CovidnetError(f"There is no track '{track}' to train. {suggest(track, self.tracks)}")

    @property
    def sources(self) -> list[Path]:
        """The files and folders that the config names as inputs."""
        texts = texts_in([self.config.frontend.model_dump(), self.config.model.model_dump()])
        lists = [split_prefix(text)[1] for text in self.config.data.split_lists or ()]
        return [Path(text) for text in (self.config.data.path, self.config.init.run, *texts) if text] + lists

    @property
    def inputs(self) -> list[Path]:
        return [*self.sources, *(recording.path for recording in self.corpus.recordings)]

    def examples_without_features(self, tracks: Sequence[str]) -> list[Example]:
        known = [*(fact for fact in self.corpus.recordings[0].facts if fact != "sound"), *self.corpus.columns]
        columns = [find_column(known, name, "training.balance_on") for name in self.config.training.balance_on]
        examples = []
        for track in tracks:
            for id, recordings in self.tracks[track].items():
                sample = self.corpus.samples[id]
                digests = [recording.sound_digest for recording in recordings]
                confounders = [
                    str(sample.metadata.get(column, recording.facts.get(column, "")))
                    for column, recording in itertools.product(columns, recordings)
                ]
                first = recordings[0]
                example = Example(sample, (), digests, track=track, confounders=confounders)
                example.seconds = first.seconds
                if first.in_windows:
                    example.path = self.corpus.as_listed(first)
                examples.append(example)
        return examples

    @property
    def feature_set(self) -> str:
        """A digest that two configs share if making the features of one makes all of the other's."""
        config = self.config
        copies = [config.augment.model_dump(), config.seed] if self._copied_changes else None
        contents = [[recording.used_content for recording in group] for group in self._recordings_by_modality()]
        return digest(str(self.cache.folder), self._key, contents, copies, self._needs_information_rates)

    @property
    def _copied_changes(self) -> list[str]:
        """The changes to waveforms of which copies are made beforehand."""
        return [] if self._model_kind.changes_waveforms_live else list(self.config.augment.waveform_changes)

    @property
    def _needs_information_rates(self) -> bool:
        return not self._model_kind.follows_training_keys and self.config.fitting.imbalance == "information_rate"

    def reserve_features(self) -> None:
        """Keeps the cached features from being evicted before they are used."""
        for recordings in self._recordings_by_modality():
            self.cache.uses.add(self.cache.folder, self.entry_names(recordings))

    def entry_names(self, recordings: Sequence[Recording]) -> list[str]:
        """Names the recordings' features within the cache."""
        return entry_names(self._key, recordings)

    @property
    def _key(self) -> str:
        return feature_key(self.config, self.frontend, self.config.training.features == "live")

    def _recordings_by_modality(self) -> Iterator[tuple[Recording, ...]]:
        for by_sample in self.tracks.values():
            yield from zip(*by_sample.values(), strict=True)

    def extract(self, part: Part, device: torch.device) -> None:
        for track in self.tracks:
            self._track_examples(track, device, part)

    def examples(self, tracks: Sequence[str], device: torch.device) -> list[Example]:
        """Gives the tracks' examples, and first extracts the features that the cache lacks."""
        return [example for track in tracks for example in self._track_examples(track, device, WHOLE)]

    def _track_examples(self, track: str, device: torch.device, part: Part) -> list[Example]:
        config = self.config

        def cache_entries(
            extractor: Extractor, examples: list[Example], change: tuple[str, int] | None = None
        ) -> list[Entries]:
            by_sample = [self.tracks[track][example.sample.id] for example in examples]
            paths_by_modality = []
            for recordings in zip(*by_sample, strict=True):
                title = f"Features of {recordings[0].modality}"
                paths_by_modality.append(cached_features(self.cache, extractor, recordings, title, change, part))
            return list(zip(*paths_by_modality, strict=True))

        extractor = Extractor(config, self.frontend, device, waveforms_only=config.training.features == "live")
        examples = self.examples_without_features([track])
        for example, entries in zip(examples, cache_entries(extractor, examples), strict=True):
            example.entries = entries
        augmented = [example for example in examples if config.augment.touches(example.label)]
        for change in itertools.product(self._copied_changes, range(config.augment.copies)):
            for example, entries in zip(augmented, cache_entries(extractor, augmented, change), strict=True):
                example.copies.append(entries)
        if self._needs_information_rates:
            rating = Config(frontend=Component(name="information_rate"), model=config.model, resources=config.resources)
            rating.audio = config.audio
            rates = cache_entries(Extractor(rating, build_frontend(rating), device), examples)
            if part == WHOLE:  # else they are not all there yet
                for example, rate in zip(examples, FeatureStore(rates), strict=True):
                    example.information_rate = float(rate.mean())
        return examples

    def fold_data(self, tracks: Sequence[str], fold: Fold, examples: Sequence[Example]) -> FoldData:
        def among(ids: set[str]) -> list[Example]:
            return [example for example in examples if example.sample.id in ids]

        fit = among(set(fold.fit))
        config = self.config
        target = self.corpus.target
        if isinstance(target, Events) and config.training.chunk_frames == "auto":
            seconds = event_chunk_seconds(target.median_seconds(labels_of(fit)))
            training = config.training.model_copy(
                update={"chunk_frames": round(seconds * config.audio.rate / self.hop)}
            )
            config = config.model_copy(update={"training": training})
        return FoldData(
            config=config,
            track=ALL_TRACKS if len(tracks) > 1 else tracks[0],
            fold=fold.number,
            repeat=fold.repeat,
            hop=self.hop,
            fit=fit,
            inner=among(set(fold.inner)),
            scored=among(set(fold.scored)),
            target=target,
            name=fold.name,
        )


def _make_paths_absolute(config: Config) -> None:
    """Changes the config in place, so that the stored config works from any folder."""
    if config.data.path:
        config.data.path = str(Path(config.data.path).expanduser().absolute())
    if config.init.run:
        config.init.run = str(Path(config.init.run).expanduser().absolute())
    if config.data.split_lists:
        lists = [(side, path.absolute()) for side, path in map(split_prefix, config.data.split_lists)]
        config.data.split_lists = [f"{side}={path}" if side else str(path) for side, path in lists]
