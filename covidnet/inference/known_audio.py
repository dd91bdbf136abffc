"""Recognises the recordings and people that a run was trained on, and finds the folds that held them out."""

import itertools
import json
from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from covidnet.audio.decode import Decoded
from covidnet.audio.facts import sound_digest
from covidnet.audio.near_copies import KnownSketches
from covidnet.audio.sketch import sketch_of
from covidnet.audio.stretches import Span
from covidnet.corpus.splits import FINAL
from covidnet.inference.model_set import ModelSet, System, mean_present
from covidnet.runs.samples import modalities_in

TRAINED_ON = "trained on"


@dataclass(frozen=True)
class HeldOutBy:
    """Which of the folds in use may score a person: those that were not trained on them."""

    in_use: tuple[int, ...]
    trained: frozenset[int]

    @property
    def is_known_to_all(self) -> bool:
        return self.trained.issuperset(self.in_use)

    @property
    def folds(self) -> tuple[int, ...]:
        """Gives the folds that held the person out, or all if none did. That score is too good to decide on."""
        return tuple(fold for fold in self.in_use if fold not in self.trained) or self.in_use

    @property
    def note(self) -> str:
        if not self.trained:
            return ""
        if self.is_known_to_all:
            return "the run was trained on this person, and no model in use held them out, so the score is too good"
        folds = f"folds {' '.join(map(str, self.folds))}" if len(self.folds) > 1 else f"fold {self.folds[0]}"
        return f"the run was trained on this person, so the score is from {folds}, which held them out"

    def mean(self, scores: np.ndarray) -> np.ndarray:
        """Averages scores whose last axis has the folds in use."""
        return mean_present(scores[..., np.isin(self.in_use, self.folds)])


class SoundSignature(NamedTuple):
    """The values by which a sound is recognised."""

    digest: str
    span: Span | None
    sketch: str


class Match(NamedTuple):
    folds: frozenset[int]  # that were trained on the sound's person; none for an unknown sound
    is_near_copy: bool


class KnownAudio:
    """Maps each subject and recording to the folds that learned from that person, also through `init.run`."""

    def __init__(self, model_set: ModelSet) -> None:
        self.in_use = tuple(model_set.folds)
        self.subjects: dict[str, set[int]] = defaultdict(set)
        self.sound_digests: dict[str, set[int]] = defaultdict(set)
        self.spans: dict[str, dict[Span, set[int]]] = defaultdict(dict)  # by file
        self.lacks_sketches = False  # so that near copies are not recognised
        sketches: dict[str, str] = {}
        for system in model_set.systems:
            self._add_training_samples(model_set, system)
            if system.config.init.run:
                self._add_inherited(model_set, system)
            stored = system.run.sketches()
            self.lacks_sketches |= stored is None
            sketches |= stored or {}
        self.sketches = KnownSketches({name: sketch for name, sketch in sketches.items() if name in self.sound_digests})

    def signature_of(self, sound: Decoded, span: Span | None) -> SoundSignature:
        """Makes the signature of a sound that has not been screened. Any thread may call it."""
        digest = sound_digest(sound)
        needs_sketch = self.sketches.names and not self._folds_trained_on(digest, span)
        return SoundSignature(digest, span, sketch_of(sound) if needs_sketch else "")

    def recognise(self, sounds: Sequence[SoundSignature]) -> list[Match]:
        """Finds each sound among the run's. Near copies are sought for all of them in one search."""
        matches = [Match(frozenset(self._folds_trained_on(sound.digest, sound.span)), False) for sound in sounds]
        unknown = {str(index): sound.sketch for index, sound in enumerate(sounds) if not matches[index].folds}
        for index, digests in self.sketches.copies_of(unknown).items():
            matches[int(index)] = Match(frozenset().union(*map(self._folds_trained_on, digests)), True)
        return matches

    def held_out_by(self, people: Sequence[Hashable], sounds: Sequence[Sequence[SoundSignature]]) -> list[HeldOutBy]:
        """Finds the folds that may score each sample. One known sound shows its person, in all of their samples."""
        owners = [person for person, of_sample in zip(people, sounds, strict=True) for _ in of_sample]
        trained_on: dict[Hashable, frozenset[int]] = defaultdict(frozenset)
        for person, match in zip(owners, self.recognise(list(itertools.chain(*sounds))), strict=True):
            trained_on[person] |= match.folds
        return [HeldOutBy(self.in_use, trained_on[person]) for person in people]

    def _folds_trained_on(self, sound_digest: str, span: Span | None = None) -> set[int]:
        """Finds the folds that were trained on the same sound, or on an overlapping part of the same file."""
        folds = set(self.sound_digests.get(sound_digest, ()))
        if span:
            for known_span, folds_of_span in self.spans.get(span.file, {}).items():
                if span.overlaps(known_span):
                    folds |= folds_of_span
        return folds

    def _add_training_samples(self, model_set: ModelSet, system: System) -> None:
        samples = system.run.samples()
        assert samples is not None
        subject_of = samples["subject"].to_dict()
        folds_of: dict[str, set[int]] = defaultdict(set)
        for fold in system.run.folds():
            if fold.number in self.in_use:
                trained_ids = list(subject_of) if model_set.is_final else fold.fit + fold.inner
                for id in trained_ids:
                    folds_of[subject_of[id]].add(fold.number)
        for subject, folds in folds_of.items():
            self.subjects[subject] |= folds
        for modality in modalities_in(samples):
            spans = samples.get(f"{modality}:span", [""] * len(samples))
            for subject, digest, text in zip(samples["subject"], samples[f"{modality}:sound"], spans, strict=True):
                if digest and subject in folds_of:
                    self.sound_digests[digest] |= folds_of[subject]
                    if text:
                        span = Span.parse(text)
                        self.spans[span.file].setdefault(span, set()).update(folds_of[subject])

    def _add_inherited(self, model_set: ModelSet, system: System) -> None:
        """Adds what the models of `init.run` were trained on, since their weights were taken over."""
        for number in model_set.model_numbers:
            folds: Collection[int] = self.in_use if number == FINAL else [number]
            for track in system.tracks:
                seen = system.run.fold(track, number).seen
                if not seen.exists():
                    continue
                for entry in itertools.chain(*json.loads(seen.read_bytes()).values()):
                    kind, _, name = entry.partition(" ")
                    known = self.sound_digests if kind == "sound" else self.subjects
                    known[name].update(folds)
