"""Tests a run on a corpus: predicts, analyses the scores, and stores them in a folder like a run's."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from covidnet.analysis.audit.corpus_shift import corpus_shift
from covidnet.analysis.calibration import judge
from covidnet.analysis.event_tables import event_score_table
from covidnet.analysis.external_comparison import Group, compare_with_external
from covidnet.analysis.score_tables import columns_of
from covidnet.audio.channels import MIXED
from covidnet.cache.eviction import Cache
from covidnet.config import Overrides
from covidnet.config.plain_yaml import dump_yaml
from covidnet.console import progress, say
from covidnet.corpus.corpus import FUSION, Corpus, Recording
from covidnet.corpus.coughs import with_only_coughs
from covidnet.corpus.labels import label_counts
from covidnet.corpus.loading import announce_skipped, fingerprint, places_of
from covidnet.corpus.notices import about_classes, about_links, about_subjects
from covidnet.corpus.screening import require_mostly_usable, take_channels
from covidnet.corpus.splits import Fold
from covidnet.corpus.tables import NO_COLUMN
from covidnet.corpus.withdrawals import is_collection
from covidnet.errors import CovidnetError
from covidnet.estimators.observations import absent_columns
from covidnet.external.overlap import leave_out_known
from covidnet.external.reading import Settings, read_corpus, read_settings
from covidnet.files import digest
from covidnet.inference.audio_reader import AudioReader
from covidnet.inference.calibrations import Calibrations
from covidnet.inference.event_finder import EventFinder
from covidnet.inference.event_predicting import search_recordings
from covidnet.inference.metadata_inputs import MetadataInputs
from covidnet.inference.model_set import ModelSet
from covidnet.inference.pairing import Pairing, pair
from covidnet.inference.scoring import Scorer
from covidnet.inference.thresholds import Thresholds
from covidnet.notice import SHUFFLED_LABELS, Notice
from covidnet.report.external_verdict import external_verdict
from covidnet.resources import cache_folder
from covidnet.results import reporting
from covidnet.results.finishing import finish
from covidnet.runs import Run
from covidnet.runs.lifecycle import Destination, require_apart
from covidnet.runs.record import AuditColumns, Evaluated, EvaluationRecord
from covidnet.runs.samples import personal_columns_of, sample_table
from covidnet.targets import Binary, Events, Label
from covidnet.targets.probabilities import Probabilities, has_probabilities

_TOO_NARROW = "the intervals may be too narrow"


class Evaluation:
    """A test of a run on a corpus. Making one reads and checks everything, and writes nothing but the cache."""

    def __init__(self, model_set: ModelSet, path: Path, out: Run, tracks: Sequence[str], overrides: Overrides) -> None:
        self.model_set = model_set
        self.out = out
        self.run_scores = model_set.run.scores.loc[lambda rows: rows["fold"].isin(model_set.folds)]
        if out.path.resolve().is_relative_to(model_set.run.path.resolve() / "members"):
            raise CovidnetError(
                f"--out {out.path} lies among the members of {model_set.run.path}. Choose another folder."
            )
        if out.path.resolve() == path.resolve():
            raise CovidnetError(f"--out {out.path} is the corpus itself. Choose another folder.")
        require_apart(out, [path, *(run.path for run in model_set.run.with_members())])
        self.settings: Settings = read_settings(overrides)
        asked = self.settings.data  # before `read_corpus` adds the run's keys
        self.cache = cache_folder(self.settings.resources.cache)
        self.corpus: Corpus = read_corpus(model_set, path, self.settings)
        takes_one_channel = any(taken - {MIXED} for taken in model_set.channels.values())
        if takes_one_channel and asked.columns.channel != NO_COLUMN:
            channels = {
                in_corpus: model_set.channels.get(in_run, ())
                for in_run, in_corpus in self._pair(tracks).modalities.items()
            }
            take_channels(self.corpus, channels, model_set.max_seconds(self.settings.audio.max_seconds), self.cache)
        leave_out_known(self.corpus, model_set, self.settings.data)
        self.pairing: Pairing = self._pair(tracks)
        cut = [in_corpus for in_run, in_corpus in self.pairing.modalities.items() if in_run in model_set.cut_modalities]
        if cut:
            self.corpus = with_only_coughs(self.corpus, cut, model_set.finder, self.cache)
            require_mostly_usable(self.corpus, cut, self.settings.data.max_unusable)
        self.modalities_by_id = self._select_samples()
        self._check_classes()
        self._check_metadata()

    def write(self, overwrite: bool, device: str) -> None:
        out = self.out
        corpus = self.corpus
        record = self._record()
        files = [out.events_file if isinstance(corpus.target, Events) else out.thresholds_file]
        if corpus.links:
            files.append(out.links_file)
        destination = Destination(out, None, record, files)
        if not overwrite and out.is_ours and destination.difference():
            raise CovidnetError(
                f"{out.path} holds {'another evaluation' if out.is_evaluation else 'a run'}. "
                "Choose another folder with --out, or replace it with --overwrite."
            )
        destination.check(overwrite=True)  # the same evaluation is made again without --overwrite
        say(record.about)
        say(record.about_labels)
        announce_skipped(corpus)
        scores = self._find_events(device) if isinstance(corpus.target, Events) else self._predict(device)
        samples = sample_table(corpus, personal_columns_of(corpus, self.settings.audit.match))
        scores, external = self._compared_with_the_run(scores, samples)
        out.keep_as_private_as([*places_of(corpus, self.cache), self.model_set.run.path])
        with out.lock():
            destination.check(overwrite=True)  # again, since another job may have come first
            out.clear()
            out.begin(record.model_copy(update={"notices": self._notices()}))
            out.write_config(self._config_text())
            out.describe(
                samples, [Fold(0, 0, [], [], list(self.modalities_by_id))], corpus.unused_files(), corpus.link_rows()
            )
            if "threshold" in scores:
                out.write_thresholds(scores)
            finish(out, scores, None, {"external": external}, [])
            reporting.complete(out)

    @property
    def _tracks(self) -> list[str]:
        return self.model_set.tracks_worth_listing(set(self.modalities_by_id.values()))

    def _pair(self, tracks: Sequence[str]) -> Pairing:
        corpus = self.corpus
        in_corpus = [name for name in corpus.modalities if name in (self.settings.data.modalities or corpus.modalities)]
        if not in_corpus:
            raise CovidnetError(f"{corpus.root} has no usable recording with a label.")
        pairing = pair(self.model_set.modalities(), in_corpus, tracks)
        if not self.model_set.scorable_tracks(list(pairing.modalities)):
            raise CovidnetError(
                f"The run needs {' and '.join(self.model_set.modalities())} together, and only "
                f"{', '.join(pairing.modalities)} can be had. The corpus has {', '.join(in_corpus)}; "
                "pair names with --track."
            )
        return pairing

    def _select_samples(self) -> dict[str, frozenset[str]]:
        """Leaves out what no track can score. Gives the other samples' modalities, under the run's names."""
        corpus = self.corpus
        present: dict[str, list[str]] = {}
        for recording in corpus.recordings:
            present.setdefault(recording.sample, []).append(recording.modality)
        selected = {}
        for id in sorted(present):
            modalities = self.pairing.run_modalities(present[id])
            if self.model_set.scorable_tracks(modalities):
                selected[id] = modalities
        left_out = []
        for recording in corpus.recordings:
            if recording.modality not in self.pairing.modalities.values():
                left_out.append((recording, "its modality is not tested"))
            elif recording.sample not in selected:
                left_out.append((recording, "the run needs further sounds with it"))
        corpus.leave_out(left_out, "not selected")
        return selected

    def _check_classes(self) -> None:
        corpus = self.corpus
        target = corpus.target
        if isinstance(target, Events):  # a corpus with none still shows the false alarms
            return
        labels_by_track: dict[str, set[Label | None]] = {}
        for id, modalities in self.modalities_by_id.items():
            for track in self.model_set.scorable_tracks(modalities):
                labels_by_track.setdefault(self.pairing.corpus_track(track), set()).add(corpus.samples[id].label)
        one_class_tracks = [
            f"{track} has only {target.name_of(*track_labels)} samples"
            for track, track_labels in sorted(labels_by_track.items())
            if len(track_labels) < 2
        ]
        if len(one_class_tracks) == len(labels_by_track):
            raise CovidnetError(
                f"The {target.headline.title} needs labels that differ, and of what the run can be tested on, "
                f"{', '.join(one_class_tracks) if len(one_class_tracks) > 1 else label_counts(corpus)}. "
                "To score one class alone, use `covidnet predict`."
            )
        if target.estimator_task == "number":
            return
        corpus.notices += [
            Notice("remark", f"{text}, so it has no AUC, and having that sound gives the label away.")
            for text in one_class_tracks
        ]
        by_class = corpus.samples_by_class(corpus.samples[id] for id in self.modalities_by_id)
        if absent := [name for name, members in by_class.items() if not members]:
            corpus.notices.append(
                Notice(
                    "remark", f"The corpus has nobody for {', '.join(absent)}. The means are over the other classes."
                )
            )

    def _check_metadata(self) -> None:
        corpus = self.corpus
        inputs = MetadataInputs(self.model_set)
        samples = [corpus.samples[id] for id in self.modalities_by_id]
        if absent := absent_columns(samples, inputs.columns):
            raise CovidnetError(f"The run also takes '{absent[0]}', and {corpus.root} has no such column.")

    def _record(self) -> EvaluationRecord:
        """Makes the record but for its notices, some of which are known only after scoring."""
        model_set, corpus = self.model_set, self.corpus
        labelling = corpus.labelling
        assert labelling is not None
        samples = [corpus.samples[id] for id in self.modalities_by_id]
        models = [
            folder.record().checksums for system in model_set.systems for folder in model_set.finished_folders(system)
        ]
        return EvaluationRecord(
            about=(
                f"{model_set.run.name}, tested on {corpus.root.name} ({corpus.layout}): {len(samples)} samples of "
                f"{len({sample.subject for sample in samples})} subjects, "
                f"{corpus.target.describe_labels(sample.label for sample in samples)} by '{labelling.column}'."
            ),
            about_labels=about_classes(corpus),
            target=corpus.target,
            evaluated=Evaluated(
                run=str(model_set.run.path.absolute()), folds=model_set.model_numbers, on=self.pairing.modalities
            ),
            fingerprint=digest(models, model_set.run.record().about, fingerprint(corpus), self.pairing.modalities),
            folds=1,
            challenge=labelling.challenge,
            test_subsets=corpus.test_subsets,
            collection=str(corpus.root) if is_collection(corpus.root) else "",
            audit=AuditColumns(
                match=self.settings.audit.match,
                set_apart=[labelling.column, *labelling.restated_by, *self.settings.audit.ignore],
            ),
        )

    def _notices(self) -> list[Notice]:
        model_set, corpus = self.model_set, self.corpus
        notices = [
            *(Notice(notice.kind, f"Of the run itself: {notice}") for notice in model_set.run.record().notices),
            *about_subjects(corpus, _TOO_NARROW),
            *about_links(corpus, self.settings.data),
            *corpus.notices,
            *self.pairing.notices,
        ]
        if model_set.is_final:
            notices.append(
                Notice("remark", "This is a test of the run's final model, which was fitted on all its subjects.")
            )
        if self.settings.data.shuffle_labels:
            notices.append(SHUFFLED_LABELS)
        untested = [modality for modality in model_set.modalities() if modality not in self.pairing.modalities]
        if untested and FUSION in self._tracks:
            text = f"The run's own fusion also heard {', '.join(untested)}, so it had more to go on."
            notices.append(Notice("remark", text))
        return list(dict.fromkeys(notices))

    def _config_text(self) -> str:
        keys = self.settings.model_dump(mode="json", exclude_defaults=True, exclude={"data": {"protocol"}})
        return dump_yaml({"name": self.out.name, "run": str(self.model_set.run.path.absolute())} | keys)

    @property
    def _under_the_runs_names(self) -> list[Recording]:
        run_names = {in_corpus: in_run for in_run, in_corpus in self.pairing.modalities.items()}
        return [replace(recording, modality=run_names[recording.modality]) for recording in self.corpus.recordings]

    def _find_events(self, device: str) -> pd.DataFrame:
        """Does for timed events what `_predict` does."""
        corpus = self.corpus
        recordings = sorted(self._under_the_runs_names, key=lambda recording: recording.sample)
        finder = EventFinder(self.model_set, list(self.pairing.modalities), device)
        failed: list[tuple[Path, str]] = []
        searched = search_recordings(finder, recordings, failed)
        for path, reason in failed:
            raise CovidnetError(f"{path}: {reason}. Give the same command again.")
        for text in finder.warnings([(each.sample, each.modality, searched[each.sample]) for each in recordings]):
            corpus.notices.append(Notice("unfamiliar corpus", text))
        events = [(entry.found, entry.doubtful) for entry in searched.values()]
        collar = self.model_set.configs[0].events.collar
        seconds = [recording.seconds for recording in recordings]
        return event_score_table(corpus, recordings, seconds, events, collar)

    def _predict(self, device: str) -> pd.DataFrame:
        """Gives the score table, under the run's names for the tracks. Adds the notices on unfamiliar input."""
        model_set, corpus = self.model_set, self.corpus
        resources = self.settings.resources
        for config in model_set.configs:
            config.resources.batch_memory_mb = resources.batch_memory_mb
        # Each recording names its channel by now, and the people whom the run knows are left out.
        reader = AudioReader(corpus.samples, self._under_the_runs_names, np.inf, channels={})
        cache = Cache(resources.cache, resources.cache_limit_gb)
        scorer = Scorer(model_set, list(self.pairing.modalities), device, known=None, cache=cache)
        with progress("Scoring", len(reader)) as advance:
            scored = sorted(scorer.score(reader, advance), key=lambda entry: entry.sample.id)
        for path, reason in reader.failed:
            raise CovidnetError(f"{path}: {reason}. Give the same command again.")
        for text in (*scorer.warnings_on_sounds(scored), *scorer.warnings_on_people(scored)):
            corpus.notices.append(Notice("unfamiliar corpus", text))
        if scorer.checker.missing_summary:
            say(scorer.checker.missing_summary)
        rows = [
            (entry, track)
            for track in self._tracks
            for entry in scored
            if model_set.tracks_to_score(entry.modalities, [track])
        ]
        table = scorer.table(rows).assign(
            subject=[entry.sample.subject for entry, _ in rows],
            repeat=0,
            fold=0,
            label=model_set.target.cells_of(entry.sample.label for entry, _ in rows),
        )
        table = model_set.target.as_table(table)
        return table[columns_of(table)]

    def _compared_with_the_run(
        self, scores: pd.DataFrame, samples: pd.DataFrame
    ) -> tuple[pd.DataFrame, dict[str, Any]]:
        """Gives the scores under the corpus's names, with the run's thresholds if needed; and what carried over."""
        target = self.model_set.target
        thresholds = Thresholds(self.model_set) if target.class_tables(scores) else None
        calibrations = None
        if has_probabilities(target):
            calibrations = Calibrations(self.model_set, thresholds.stored if thresholds else None)
        tracks = {}
        needs_threshold = isinstance(target, Binary)
        if needs_threshold:
            scores = scores.assign(threshold=np.nan)
        for track, rows in scores.groupby("track"):
            groups = {
                output: list(self._groups(thresholds, str(track), table, output))
                for output, table in target.class_tables(rows).items()
                if thresholds
            }
            before = self.run_scores[self.run_scores["track"] == track]
            results = {"run_track": track} | compare_with_external(target, before, rows, groups)
            if calibrations:
                parts = self._probabilities(calibrations, str(track), rows)
                results["probabilities"] = judge(self.model_set.sample_target, parts)
            tracks[self.pairing.corpus_track(str(track))] = results
            if needs_threshold:
                for group in groups[""]:
                    scores.loc[group.rows.index, "threshold"] = group.expected.balanced_threshold()
        trained = self.model_set.run.samples()
        shift = [] if trained is None else corpus_shift(trained, samples, self.pairing.modalities)
        is_cross_validated = self.model_set.run.record().folds > 1
        external: dict[str, Any] = {"tracks": tracks, "corpus_shift": shift, "cross_validated": is_cross_validated}
        external["verdict"] = external_verdict(external, {})  # the audit adds what it finds
        return scores.assign(track=scores["track"].map(self.pairing.corpus_track)), external

    def _groups(self, thresholds: Thresholds, track: str, rows: pd.DataFrame, output: str) -> Iterator[Group]:
        for modalities, group_rows in self._by_sounds(track, rows):
            if expected := thresholds.expected(track, modalities, output):
                yield Group(expected, group_rows)

    def _probabilities(
        self, calibrations: Calibrations, track: str, rows: pd.DataFrame
    ) -> Iterator[tuple[Probabilities, pd.DataFrame]]:
        """Gives the run's calibration for each group of rows, at this corpus's own prevalence."""
        labels = self.model_set.target.labels_in(rows)
        if rows["label"].nunique() > 1:  # else the prevalence alone would be right every time
            for modalities, group_rows in self._by_sounds(track, rows):
                if calibrated := calibrations.of(track, modalities):
                    yield calibrated.among(labels), group_rows

    def _by_sounds(self, track: str, rows: pd.DataFrame) -> Iterator[tuple[Collection[str], pd.DataFrame]]:
        """Splits a track's rows into those of people with the same sounds, who share thresholds and a calibration."""
        names = [self.model_set.name_of_score(track, self.modalities_by_id[id]) for id in rows["id"]]
        for _, group_rows in rows.groupby(names):
            yield self.modalities_by_id[group_rows["id"].iloc[0]], group_rows
