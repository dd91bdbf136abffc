"""A corpus as one config sees it: its tracks, its folds and its features."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import torch

from covidnet.audio.cough_finder import CoughFinder, shipped_finder
from covidnet.cache.eviction import Cache
from covidnet.config import Config
from covidnet.config.schema import Component
from covidnet.console import say, warn
from covidnet.corpus.corpus import Corpus, Recording
from covidnet.corpus.coughs import cough_modalities, with_only_coughs
from covidnet.corpus.labels import find_column
from covidnet.corpus.loading import load_corpus
from covidnet.corpus.screening import require_mostly_usable
from covidnet.corpus.splits import Fold, make_folds, require_both_classes
from covidnet.errors import CovidnetError, examples, suggest
from covidnet.features.balancing import Balance
from covidnet.features.cache import WHOLE, FeatureStore, Part, cached_features, entry_names
from covidnet.features.components import build_frontend, gives_vector, resolve, with_defaults
from covidnet.features.derived import chunk_seconds, own_rate, rate_for_bandwidth
from covidnet.features.examples import ALL_TRACKS, Entries, Example, FoldData
from covidnet.features.extraction import Extractor, feature_key
from covidnet.features.model_kinds import model_kind
from covidnet.files import digest
from covidnet.registry import texts_in
from covidnet.targets import require_binary
from covidnet.text import split_prefix


class Dataset:
    def __init__(self, config: Config, like: "Dataset | None" = None, finder: CoughFinder | None = None) -> None:
        """Checks the config. The corpus is read when it is first needed, which is now if a setting depends on it.

        `like` lends its corpus, if it reads the same one.
        """
        self.config, self.like = with_defaults(config), like
        self.finder = (finder or shipped_finder()) if config.audio.keep == "coughs" else None
        self.cache = Cache(config.resources.cache, config.resources.cache_limit_gb)
        for section, key in ((self.config.data, "path"), (self.config.init, "run")):
            if place := getattr(section, key):  # so that the stored config works from any folder
                setattr(section, key, str(Path(place).expanduser().absolute()))
        if lists := self.config.data.split_lists:
            places = [(side, path.absolute()) for side, path in map(split_prefix, lists)]
            self.config.data.split_lists = [f"{side}={path}" if side else str(path) for side, path in places]
        if self.config.audio.sample_rate == "auto":
            self.config.audio.sample_rate = own_rate(self.recordings, self.config.frontend.model_dump())
        elif self.config.audio.sample_rate == "bandwidth":
            self.config.audio.sample_rate = rate_for_bandwidth(self.recordings)
        self.config, self.frontend = resolve(self.config)
        self._model_kind = model_kind(self.config)
        if self.config.training.chunk_frames == "auto":
            self.config.training.chunk_frames = round(
                chunk_seconds(self.recordings) * self.config.audio.rate / self.hop
            )

    @property
    def hop(self) -> int:
        """Samples from one frame to the next."""
        return getattr(self.frontend, "hop", self.config.audio.rate // 100)

    @cached_property
    def corpus(self) -> Corpus:
        if self.finder is None:
            return self._screened
        if self.like and self.like._screened is self._screened and self.like.finder is self.finder:
            return self.like.corpus
        data = self.config.data
        touched = cough_modalities(data.modalities or self._screened.modalities)
        corpus = with_only_coughs(self._screened, touched, self.finder, self.cache.folder)
        require_mostly_usable(corpus, data.modalities, data.max_unusable)
        return corpus

    @cached_property
    def _screened(self) -> Corpus:
        data, like = self.config.data, self.like
        if like and (like.config.data, like.config.audio.max_seconds) == (data, self.config.audio.max_seconds):
            return like._screened
        corpus = load_corpus(data, self.config.audio.max_seconds, self.cache.folder)
        require_mostly_usable(corpus, data.modalities, data.max_unusable)
        return corpus

    @property
    def recordings(self) -> list[Recording]:
        """Of the modalities that are used."""
        modalities = self.config.data.modalities or self.corpus.modalities
        return [recording for recording in self.corpus.recordings if recording.modality in modalities]

    @cached_property
    def folds(self) -> list[Fold]:
        if self.like and self.like.corpus is self.corpus:
            return self.like.folds
        # Before any recording is left out for lack of a cough, so that the `data` keys alone decide them.
        folds = make_folds(self._screened, self.config.data)
        gone = {own.sample for own in self._screened.recordings} - {own.sample for own in self.corpus.recordings}
        for fold in folds:
            for ids in (fold.fit, fold.inner, fold.scored):
                ids[:] = [id for id in ids if id not in gone]
        return folds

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
        if self.corpus.labelling and self.corpus.labelling.column in self.config.inputs.metadata:
            raise CovidnetError(f"inputs.metadata: '{self.corpus.labelling.column}' is the label itself.")
        for key in ("match", "ignore"):
            for name in getattr(self.config.audit, key):
                find_column([*columns, *self.corpus.recordings[0].facts], name, f"audit.{key}")
        self._refuse_keys_for_yes_and_no()
        if self.config.training.balance_on:
            self._check_balance()

    def _refuse_keys_for_yes_and_no(self) -> None:
        config = self.config
        for key, is_set in {
            "training.balance_on": config.training.balance_on,
            f"augment.classes={config.augment.classes}": config.augment.classes != "both",
            "fitting.imbalance=information_rate": config.fitting.imbalance == "information_rate",
        }.items():
            if is_set:
                remedy = "Change that key, or predict one class against the rest with data.positive."
                require_binary(self.corpus.target, key, remedy)

    def _check_balance(self) -> None:
        names, unused, shares = ", ".join(self.config.training.balance_on), set(), []
        for tracks, fold in itertools.product(self.track_groups, self.folds):
            fit = self.fold_data(tracks, fold, self.bare_examples(tracks)).fit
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
                f"the other class is like them in {names} ({examples(sorted(unused))}). They are still scored."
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
        lists = [split_prefix(own)[1] for own in self.config.data.split_lists or ()]
        return [Path(text) for text in (self.config.data.path, self.config.init.run, *texts) if text] + lists

    @property
    def inputs(self) -> list[Path]:
        return [*self.sources, *(recording.path for recording in self.corpus.recordings)]

    def bare_examples(self, tracks: Sequence[str]) -> list[Example]:
        """With no features yet."""
        known = [*(fact for fact in self.corpus.recordings[0].facts if fact != "sound"), *self.corpus.columns]
        columns = [find_column(known, name, "training.balance_on") for name in self.config.training.balance_on]
        found = []
        for track in tracks:
            for id, recordings in self.tracks[track].items():
                sample, digests = self.corpus.samples[id], [own.sound_digest for own in recordings]
                cells = [sample.metadata.get(c, own.facts.get(c, "")) for c in columns for own in recordings]
                found.append(Example(sample, (), digests, track=track, confounders=list(map(str, cells))))
        return found

    @property
    def feature_set(self) -> str:
        """The same for two configs if making the features of one makes all of the other's."""
        config = self.config
        copies = [config.augment.model_dump(), config.seed] if self._copied_changes else None
        contents = [[own.used_content for own in group] for track in self.tracks for group in self._modalities(track)]
        return digest(str(self.cache.folder), self._key, contents, copies, self._needs_information_rates)

    @property
    def _copied_changes(self) -> list[str]:
        """The changes to waveforms of which copies are made beforehand."""
        return [] if self._model_kind.changes_waveforms_live else list(self.config.augment.waveform_changes)

    @property
    def _needs_information_rates(self) -> bool:
        return not self._model_kind.follows_training_keys and self.config.fitting.imbalance == "information_rate"

    def reserve_features(self) -> None:
        """Keeps those that the cache has from being evicted before their turn comes."""
        for track in self.tracks:
            for recordings in self._modalities(track):
                self.cache.uses.add(self.cache.folder, entry_names(self._key, recordings))

    @property
    def _key(self) -> str:
        return feature_key(self.config, self.frontend, self.config.training.features == "live")

    def _modalities(self, track: str) -> list[tuple[Recording, ...]]:
        return list(zip(*self.tracks[track].values(), strict=True))

    def extract(self, part: Part, device: torch.device) -> None:
        for track in self.tracks:
            self._examples(track, device, part)

    def examples(self, tracks: Sequence[str], device: torch.device) -> list[Example]:
        """Extracts what the cache lacks."""
        return [example for track in tracks for example in self._examples(track, device, WHOLE).values()]

    def _examples(self, track: str, device: torch.device, part: Part) -> dict[str, Example]:
        config, recordings = self.config, self.tracks[track]
        extractor = Extractor(config, self.frontend, device, waveforms_only=config.training.features == "live")

        def entries(own: Extractor, ids: Sequence[str], change: tuple[str, int] | None = None) -> dict[str, Entries]:
            paths = []
            for group in zip(*(recordings[id] for id in ids), strict=True):
                paths.append(cached_features(self.cache, own, group, f"Features of {group[0].modality}", change, part))
            return dict(zip(ids, zip(*paths, strict=True), strict=True))

        found = {example.sample.id: example for example in self.bare_examples([track])}
        for id, own in entries(extractor, list(recordings)).items():
            found[id].entries = own
        copied = [id for id, example in found.items() if config.augment.touches(example.label)]
        for change in itertools.product(self._copied_changes, range(config.augment.copies)):
            for id, own in entries(extractor, copied, change).items():
                found[id].copies.append(own)
        if self._needs_information_rates:
            rating = Config(frontend=Component(name="information_rate"), model=config.model, resources=config.resources)
            rating.audio = config.audio
            rates = entries(Extractor(rating, build_frontend(rating), device), list(found))
            if part == WHOLE:  # else they are not all there yet
                for example, rate in zip(found.values(), FeatureStore(list(rates.values())), strict=True):
                    example.information_rate = float(rate.mean())
        return found

    def fold_data(self, tracks: Sequence[str], fold: Fold, found: Sequence[Example]) -> FoldData:
        sides = (set(fold.fit), set(fold.inner), set(fold.scored))
        fit, inner, scored = ([example for example in found if example.sample.id in ids] for ids in sides)
        track = ALL_TRACKS if len(tracks) > 1 else tracks[0]
        return FoldData(
            self.config, track, fold.number, fold.repeat, self.hop, fit, inner, scored, self.corpus.target, fold.name
        )
