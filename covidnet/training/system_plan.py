"""Plans one system: its corpus and folds, its learner, and the run folder that it is trained into."""

import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property

import pandas as pd
import torch

from covidnet.analysis.feature_effects import MOST_FEATURES
from covidnet.audio.near_copies import KnownSketches
from covidnet.config import Config
from covidnet.console import say, warn
from covidnet.corpus.demo import DEMO_NOTICE
from covidnet.corpus.earlier_reading import RULES_VERSION, EarlierReading
from covidnet.corpus.labels import find_column
from covidnet.corpus.loading import announce_skipped, fingerprint
from covidnet.corpus.notices import about_classes, about_folds, about_links, about_subjects
from covidnet.corpus.plain_manifest import plain_manifest
from covidnet.corpus.splits import FINAL, Fold, protocol_of, seen_before
from covidnet.corpus.withdrawals import is_collection
from covidnet.errors import examples
from covidnet.features.components import STEERED_NOTICE, is_steered_by_the_scored_fold
from covidnet.features.dataset import Dataset
from covidnet.features.examples import Example
from covidnet.features.user_code import code_digests
from covidnet.files import digest
from covidnet.inference.out_of_distribution.learning import write_distributions
from covidnet.notice import SHUFFLED_LABELS, Notice
from covidnet.runs import Run
from covidnet.runs.changes import changes_in_corpus, changes_in_metadata, changes_in_sound
from covidnet.runs.lifecycle import Destination, Selection
from covidnet.runs.record import AuditColumns, TrainedRecord
from covidnet.runs.samples import personal_columns_of, sample_table
from covidnet.stored_models.encoders import keep_encoders, pretrained_parts
from covidnet.training.learners import learner_for
from covidnet.training.learners.base import FoldPlan
from covidnet.training.unused_keys import UnusedKeys, dataset_rules
from covidnet.training.user_config import ChosenKeys

TracksAndFold = tuple[tuple[str, ...], Fold]
"""Names one model. A shared network has several tracks."""

_DECODING = 3  # raise it whenever some file is decoded to other samples


class SystemPlan(Dataset):
    def __init__(
        self,
        config: Config,
        run: Run,
        chosen: ChosenKeys | None = None,
        like: Dataset | None = None,
        earlier: EarlierReading | None = None,
    ) -> None:
        super().__init__(config, like, run.cough_finder() if config.audio.keep == "coughs" else None, earlier)
        inputs = self.config.inputs
        if inputs.metadata:  # the names are respelled as the corpus has them
            inputs.metadata = [find_column(self.corpus.columns, name, "inputs.metadata") for name in inputs.metadata]
        self.learner = learner_for(self.config)
        self.config = self.learner.config
        self.run = run
        self.chosen = chosen or {}
        self.code = code_digests(self.config)

    def selected(self, selection: Selection) -> list[TracksAndFold]:
        """Lists the selected models. Selecting one track of a shared network selects all its tracks."""
        folds = [self._final] if selection.fold == FINAL else self.folds
        return [
            (tracks, fold)
            for tracks, fold in itertools.product(self.track_groups, folds)
            if any((track, fold.number) in selection for track in tracks)
        ]

    def fold_plans(self, models: Sequence[TracksAndFold], device: torch.device) -> list[FoldPlan]:
        """Plans these models, and extracts the features that the cache lacks."""
        by_tracks = {tracks: self.examples(tracks, device) for tracks in dict(models)}
        return [self._fold_plan(tracks, fold, by_tracks[tracks]) for tracks, fold in models]

    def fold_plans_without_features(self) -> Iterator[FoldPlan]:
        for tracks in self.track_groups:
            track_examples = self.examples_without_features(tracks)
            for fold in self.folds:
                yield self._fold_plan(tracks, fold, track_examples)

    def _fold_plan(self, tracks: tuple[str, ...], fold: Fold, track_examples: Sequence[Example]) -> FoldPlan:
        data = self.fold_data(tracks, fold, track_examples)
        about = self._about_final if fold.number == FINAL else ""
        return FoldPlan(
            data, self.run, tracks, self.code, self._inherited_copies, about, self._feature_names(tracks[0])
        )

    def _feature_names(self, track: str) -> list[str]:
        """Names a descriptor's values or a table's columns, if they are few enough for the report to judge each."""
        if isinstance(self.frontend, torch.nn.Module):
            return []
        modalities = track.split("+")
        names = getattr(self.frontend, "names", [])
        if len(modalities) > 1:
            names = [f"{modality}: {name}" for modality in modalities for name in names]
        return names if len(names) <= MOST_FEATURES else []

    @cached_property
    def _final(self) -> Fold:
        """The final model's data. A sample that is in no fold is left out, unless the folds are random hold-outs."""
        ids = {recording.sample for recording in self.recordings}
        if self.config.data.protocol != "holdout":
            ids &= self._ids_in_folds
        return Fold(FINAL, 0, sorted(ids), [], [])

    @property
    def _ids_in_folds(self) -> set[str]:
        return {id for fold in self.folds for id in (*fold.fit, *fold.inner, *fold.scored)}

    @property
    def _about_final(self) -> str:
        subjects = {self.corpus.samples[id].subject for id in self._final.fit}
        fitted = f"The final model was fitted on all {len(subjects)} subjects"
        if len(self.folds) == 1:
            return (
                f"{fitted}, the test set included, so it must never be scored on that. It has no metrics of its own: "
                "those of the run are from a model that was fitted without the test set."
            )
        return f"{fitted}. It has no metrics of its own: those of the run are cross-validated, from the folds' models."

    def unused_key_rules(self) -> list[UnusedKeys]:
        return [*dataset_rules(self), *self.learner.unused_key_rules(self, self.chosen)]

    def announce(self) -> None:
        corpus = self.corpus
        if isinstance(self.like, SystemPlan) and self.like.corpus is corpus and self.like.about == self.about:
            return  # all this has been said
        say(f"{self.about} Cache: {self.cache.folder} (set with resources.cache)")
        say(about_classes(corpus))
        if features := self.config.data.features:
            label = corpus.labelling and corpus.labelling.column
            others = examples((name for name in corpus.columns if name != label), 12) or "none"
            say(f"{len(features)} columns are features ({examples(features, 6)}). The others are metadata: {others}.")
        announce_skipped(corpus)
        if self._personal_columns:
            say(
                "The run does not keep these columns, which may say who somebody is: "
                f"{examples(self._personal_columns, 8)}."
            )
        if corpus.has_fixed_split:
            say(f"The corpus has a fixed split, from {corpus.split_source}.")
        for notice in (*about_links(corpus, self.config.data), *self._about_folds):
            say(notice)
        data = self.config.data
        if corpus.given_folds and data.protocol == "auto" and protocol_of(corpus, data) == "kfold":
            warn("the corpus's own folds cannot be repeated, so with data.repeats new ones are made instead.")
        unlisted = sorted({recording.sample for recording in corpus.recordings} - self._ids_in_folds)
        if unlisted and data.protocol != "holdout" and data.train_share == 1:
            warn(f"{len(unlisted)} samples are in no fold, and are not used ({examples(unlisted)}).")

    @cached_property
    def _personal_columns(self) -> dict[str, bool]:
        used_columns = [*self.config.audit.match, *self.config.training.balance_on, *self.config.inputs.metadata]
        return personal_columns_of(self.corpus, used_columns)

    @cached_property
    def _samples(self) -> pd.DataFrame:
        return sample_table(self.corpus, self._personal_columns)

    @cached_property
    def _about_folds(self) -> list[Notice]:
        return about_folds(self.corpus, self.config.data, self.folds, self.tracks)

    @property
    def about(self) -> str:
        ids = set(itertools.chain(*self.tracks.values()))
        samples = [self.corpus.samples[id] for id in ids]
        source = "The demo corpus" if self.corpus.is_demo else f"{self.corpus.root.name} ({self.corpus.layout})"
        is_one_fold = len(self.folds) == 1
        folds = "1 fold" if is_one_fold else f"{len(self.folds)} folds"
        scored = {id for fold in self.folds for id in fold.scored} & ids
        if len(scored) < len(samples):
            folds += f", which {'scores' if is_one_fold else 'score'} {len(scored)} of the samples"
        return (
            f"{source}: {len(samples)} samples of {len({sample.subject for sample in samples})} subjects, "
            f"{self.corpus.target.describe_labels(sample.label for sample in samples)}; "
            f"{', '.join(self.tracks)}; {folds}."
        )

    @cached_property
    def record(self) -> TrainedRecord:
        config = self.config
        corpus = self.corpus
        assert corpus.labelling is not None
        samples = [corpus.samples[id] for id in sorted(corpus.samples)]
        inputs = [[sample.metadata.get(column) for sample in samples] for column in config.inputs.metadata]
        if config.training.balance_on:
            inputs += [list(example.confounders) for example in self.examples_without_features(list(self.tracks))]
        splits = [(fold.fit, fold.inner, fold.scored) for fold in self.folds]
        set_apart = [corpus.labelling.column, *corpus.labelling.restated_by, *config.audit.ignore]
        is_given = protocol_of(corpus, config.data) == "given"
        if is_given and "split" in corpus.columns_used:
            set_apart.append(corpus.columns_used["split"])
        subject_of = {id: sample.subject for id, sample in corpus.samples.items()}
        return TrainedRecord(
            about=self.about,
            about_labels=about_classes(corpus),
            target=corpus.target,
            fingerprint=digest(fingerprint(corpus), splits, inputs),
            tracks=list(self.tracks),
            folds=len(self.folds),
            fold_names=[fold.name for fold in self.folds if fold.name],
            frontend_weights=getattr(self.frontend, "fingerprint", None),
            decoding=_DECODING,
            reading_rules=RULES_VERSION,
            challenge=corpus.labelling.challenge,
            test_subsets=corpus.test_subsets if is_given else [],
            people_on_both_sides=bool(seen_before(self.folds, subject_of)),
            personal_columns=list(self._personal_columns),
            collection=str(corpus.root) if is_collection(corpus.root) else "",
            audit=AuditColumns(match=config.audit.match, set_apart=set_apart, balanced_on=config.training.balance_on),
            notices=self._notices(),
        )

    def _notices(self) -> list[Notice]:
        config = self.config
        corpus = self.corpus
        notices = []
        if corpus.is_demo:
            notices.append(DEMO_NOTICE)
        if config.data.shuffle_labels:
            notices.append(SHUFFLED_LABELS)
        if is_steered_by_the_scored_fold(config):
            notices.append(STEERED_NOTICE)
        notices += [*about_subjects(corpus), *about_links(corpus, config.data), *corpus.notices, *self._about_folds]
        return list(dict.fromkeys(notices))

    @property
    def destination(self) -> Destination:
        files = [self.run.manifest_file, self.run.sketches_file, self.run.distributions_file]
        if self.corpus.links:
            files.append(self.run.links_file)
        if self.config.has_events:
            files.append(self.run.events_file)
        if self.finder:
            files.append(self.run.finder_file)
        files += map(self.run.frontend_file, pretrained_parts(self.frontend))
        for track, fold in itertools.product(self.tracks, self.folds):
            files += self.run.fold(track, fold.number).files()
        return Destination(self.run, self.config, self.record, files, corpus_changes=self._corpus_changes)

    def _corpus_changes(self) -> list[str]:
        """Lists how the corpus has changed since the run in the folder was trained."""
        stored = self.run.record()
        if not isinstance(stored, TrainedRecord) or stored.fingerprint != self.record.fingerprint:
            changes = list(changes_in_corpus(self.run, self._samples, self.folds))
            stored_reasons = {reason for _, reason in self.run.skipped()}
            new_reasons = {entry.reason for entry in self.corpus.skipped} - stored_reasons
            if new_reasons:
                changes.append(f"some recordings are now left out ({examples(sorted(new_reasons))})")
            links = [link.reason for link in self.corpus.links if link.kind != "same audio"]
            if links and not stored.subjects_were_linked:
                changes.append(f"some subjects now count as one person, unless data.link_subjects=false ({links[0]})")
            return changes
        if stored.decoding != _DECODING:
            return list(changes_in_sound(self.run, self._samples))
        return []

    def changes_for_the_audit(self) -> list[str]:
        """Lists the changes that call for a new audit of the run in the folder, but for no training."""
        if not self.run.is_finished:
            return []
        stored = self.run.record()
        current = self.record
        changes = []
        columns = changes_in_metadata(self.run, self._samples)
        if columns:
            changes.append(f"the metadata has changed ({examples(columns)})")
        if stored.audit.match != current.audit.match or stored.audit.set_apart != current.audit.set_apart:
            changes.append("the audit's keys differ")
        # A run that was not searched for linked subjects words its notices differently, which alone is no change.
        is_comparable = stored.subjects_were_linked or self.corpus.links
        if is_comparable and not columns and stored.notices != current.notices:
            changes.append("its notices are out of date")
        return changes

    def write_corpus_files(self) -> None:
        """Writes what the run keeps of its corpus and its front-end."""
        corpus = self.corpus
        run = self.run
        with run.lock():
            run.renew_record(self.record)
            run.describe(self._samples, self.folds, corpus.unused_files(), corpus.link_rows())
            if run.record().reading_rules == RULES_VERSION:  # else it was not understood as it is now
                metadata = [name for name in corpus.columns if name not in self._personal_columns]
                run.write(run.manifest_file, plain_manifest(corpus, None, metadata))
            if not run.sketches_file.exists():
                run.write_sketches(self._inherited_sketches | self._sketches)
            keep_encoders(run, self.frontend)
            if self.finder and not run.finder_file.exists():
                run.write(run.finder_file, self.finder.content)
            if not run.distributions_file.exists():
                write_distributions(run, corpus, self.recordings, self.config.audio.rate, self.cache.folder)

    @property
    def _sketches(self) -> dict[str, str]:
        return {recording.sound_digest: recording.sketch for recording in self.recordings if recording.is_sound}

    @cached_property
    def _inherited_sketches(self) -> dict[str, str]:
        """The sketches of the recordings that `init.run` learned from."""
        if not self.config.init.run:
            return {}
        return Run(self.config.init.run).sketches() or {}

    @cached_property
    def _inherited_copies(self) -> dict[str, list[str]]:
        """For each recording's sound digest, the digests of its near copies in `init.run`."""
        return KnownSketches(self._inherited_sketches).copies_of(self._sketches)
