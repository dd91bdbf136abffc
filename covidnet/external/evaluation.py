"""Tests a run on a corpus: predicts, analyses the scores, and stores them in a folder like a run's."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from covidnet.analysis.audit.corpus_shift import corpus_shift
from covidnet.analysis.carry_over import Group, carry_over
from covidnet.analysis.score_tables import columns_of
from covidnet.audio.channels import MIXED
from covidnet.cache.eviction import Cache
from covidnet.config import Overrides
from covidnet.config.plain_yaml import dump_yaml
from covidnet.console import progress, say
from covidnet.corpus.corpus import FUSION, Corpus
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
from covidnet.inference.metadata_inputs import MetadataInputs
from covidnet.inference.model_set import ModelSet
from covidnet.inference.pairing import Pairing, pair
from covidnet.inference.reading import AudioReader
from covidnet.inference.scoring import Scorer
from covidnet.inference.thresholds import Thresholds
from covidnet.notice import SHUFFLED_LABELS, Notice
from covidnet.report.external_verdict import external_verdict
from covidnet.resources import cache_folder
from covidnet.results.finishing import finish
from covidnet.results.reporting import complete
from covidnet.runs import Run
from covidnet.runs.lifecycle import Destination, require_apart
from covidnet.runs.record import AuditColumns, Evaluated, EvaluationRecord
from covidnet.runs.samples import personal_columns_of, sample_table

_TOO_NARROW = "the intervals may be too narrow"


class Evaluation:
    """Making one reads and checks everything, and writes nothing but the cache."""

    def __init__(self, model_set: ModelSet, path: Path, out: Run, tracks: Sequence[str], overrides: Overrides) -> None:
        self.model_set, self.out = model_set, out
        self.run_scores = model_set.run.scores.loc[lambda rows: rows["fold"].isin(model_set.folds)]
        if out.path.resolve().is_relative_to(model_set.run.path.resolve() / "members"):
            raise CovidnetError(
                f"--out {out.path} lies among the members of {model_set.run.path}. Choose another folder."
            )
        if out.path.resolve() == path.resolve():
            raise CovidnetError(f"--out {out.path} is the corpus itself. Choose another folder.")
        require_apart(out, [path, *(run.path for run in model_set.run.with_members())])
        self.settings: Settings = read_settings(overrides)
        asked = self.settings.data
        self.cache = cache_folder(self.settings.resources.cache)
        self.corpus: Corpus = read_corpus(model_set, path, self.settings)
        takes_one_channel = any(taken - {MIXED} for taken in model_set.channels.values())
        if takes_one_channel and asked.columns.channel != NO_COLUMN:
            channels = {
                theirs: model_set.channels.get(ours, ()) for ours, theirs in self._pair(tracks).modalities.items()
            }
            take_channels(self.corpus, channels, model_set.max_seconds(self.settings.audio.max_seconds), self.cache)
        leave_out_known(self.corpus, model_set, self.settings.data)
        self.pairing: Pairing = self._pair(tracks)
        if cut := [theirs for ours, theirs in self.pairing.modalities.items() if ours in model_set.cut_modalities]:
            self.corpus = with_only_coughs(self.corpus, cut, model_set.finder, self.cache)
            require_mostly_usable(self.corpus, cut, self.settings.data.max_unusable)
        self.heard = self._heard_by_sample()
        self._check_classes()
        self._check_metadata()

    def write(self, overwrite: bool, device: str) -> None:
        out, corpus, record = self.out, self.corpus, self._record()
        destination = Destination(out, None, record, [out.thresholds_file, *[out.links_file] * bool(corpus.links)])
        if not overwrite and out.is_ours and destination.difference():
            raise CovidnetError(
                f"{out.path} holds {'another evaluation' if out.is_evaluation else 'a run'}. "
                "Choose another folder with --out, or replace it with --overwrite."
            )
        destination.check(overwrite=True)  # the same evaluation is made again unasked
        say(record.about)
        say(record.about_labels)
        announce_skipped(corpus)
        scores = self._predict(device)
        samples = sample_table(corpus, personal_columns_of(corpus, self.settings.audit.match))
        scores, external = self._compared_with_the_run(scores, samples)
        out.keep_as_private_as([*places_of(corpus, self.cache), self.model_set.run.path])
        with out.lock():
            destination.check(overwrite=True)  # again, since another job may have come first
            out.clear()
            out.begin(record.model_copy(update={"notices": self._notices()}))
            out.write_config(self._config_text())
            out.describe(samples, [Fold(0, 0, [], [], list(self.heard))], corpus.unused_files(), corpus.link_rows())
            if "threshold" in scores:
                out.write_thresholds(scores)
            finish(out, scores, None, {"external": external}, [])
            complete(out)

    @property
    def _tracks(self) -> list[str]:
        return self.model_set.tracks_worth_listing(set(self.heard.values()))

    def _pair(self, tracks: Sequence[str]) -> Pairing:
        corpus = self.corpus
        theirs = [own for own in corpus.modalities if own in (self.settings.data.modalities or corpus.modalities)]
        if not theirs:
            raise CovidnetError(f"{corpus.root} has no usable recording with a label.")
        pairing = pair(self.model_set.modalities(), theirs, tracks)
        if not self.model_set.tracks_hearing(list(pairing.modalities)):
            raise CovidnetError(
                f"The run needs {' and '.join(self.model_set.modalities())} together, and only "
                f"{', '.join(pairing.modalities)} can be had. The corpus has {', '.join(theirs)}; "
                "pair names with --track."
            )
        return pairing

    def _heard_by_sample(self) -> dict[str, frozenset[str]]:
        """The run's names for each sample's modalities. What no track can score is left out."""
        corpus, present = self.corpus, dict[str, list[str]]()
        for recording in corpus.recordings:
            present.setdefault(recording.sample, []).append(recording.modality)
        heard = {id: self.pairing.heard(modalities) for id, modalities in sorted(present.items())}
        heard = {id: own for id, own in heard.items() if self.model_set.tracks_hearing(own)}
        paired = set(self.pairing.modalities.values())
        corpus.leave_out(
            (
                (
                    own,
                    "the run needs further sounds with it" if own.modality in paired else "its modality is not tested",
                )
                for own in corpus.recordings
                if own.sample not in heard or own.modality not in paired
            ),
            "not selected",
        )
        return heard

    def _check_classes(self) -> None:
        corpus, labels = self.corpus, dict[str, set[int]]()
        for id, modalities in self.heard.items():
            for track in self.model_set.tracks_hearing(modalities):
                labels.setdefault(self.pairing.name(track), set()).add(corpus.samples[id].label or 0)
        lone = [
            f"{track} has only {corpus.target.names[min(own)]} samples"
            for track, own in sorted(labels.items())
            if len(own) < 2
        ]
        if len(lone) == len(labels):
            raise CovidnetError(
                f"An AUC needs both classes, and of what the run can be tested on, "
                f"{', '.join(lone) if lone[1:] else label_counts(corpus)}. "
                "To score one class alone, use `covidnet predict`."
            )
        corpus.notices += [
            Notice("remark", f"{own}, so it has no AUC, and having that sound gives the label away.") for own in lone
        ]
        present = set[int]().union(*labels.values())
        if absent := [name for label, name in enumerate(corpus.target.names) if label not in present]:
            corpus.notices.append(
                Notice(
                    "remark", f"The corpus has nobody for {', '.join(absent)}. The means are over the other classes."
                )
            )

    def _check_metadata(self) -> None:
        corpus, inputs = self.corpus, MetadataInputs(self.model_set)
        samples = [corpus.samples[id] for id in self.heard]
        if absent := absent_columns(samples, inputs.columns):
            raise CovidnetError(f"The run also takes '{absent[0]}', and {corpus.root} has no such column.")

    def _record(self) -> EvaluationRecord:
        """Makes the record but for its notices, some of which are known only after scoring."""
        model_set, corpus, labelling = self.model_set, self.corpus, self.corpus.labelling
        assert labelling is not None
        samples = [corpus.samples[id] for id in self.heard]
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
            also = f"The run's own fusion also heard {', '.join(untested)}, so its AUC had more to go on."
            notices.append(Notice("remark", also))
        return list(dict.fromkeys(notices))

    def _config_text(self) -> str:
        keys = self.settings.model_dump(mode="json", exclude_defaults=True, exclude={"data": {"protocol"}})
        return dump_yaml({"name": self.out.name, "run": str(self.model_set.run.path.absolute())} | keys)

    def _predict(self, device: str) -> pd.DataFrame:
        """Gives the score table, under the run's names for the tracks. Adds the notices on unfamiliar input."""
        model_set, corpus, resources = self.model_set, self.corpus, self.settings.resources
        for config in model_set.configs:
            config.resources.batch_memory_mb = resources.batch_memory_mb
        run_names = {theirs: ours for ours, theirs in self.pairing.modalities.items()}
        recordings = [replace(recording, modality=run_names[recording.modality]) for recording in corpus.recordings]
        # Each recording names its channel by now, and the people whom the run knows are left out.
        reader = AudioReader(corpus.samples, recordings, np.inf, channels={})
        cache = Cache(resources.cache, resources.cache_limit_gb)
        scorer = Scorer(model_set, list(self.pairing.modalities), device, known=None, cache=cache)
        with progress("Scoring", len(reader)) as advance:
            scored = sorted(scorer.score(reader, advance), key=lambda entry: entry.sample.id)
        for path, reason in reader.failed:
            raise CovidnetError(f"{path}: {reason}. Give the same command again.")
        for text in (*scorer.warnings_on_sounds(scored), *scorer.warnings_on_people(scored)):
            corpus.notices.append(Notice("unfamiliar corpus", text))
        if scorer.checker.lack:
            say(scorer.checker.lack)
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
        return table[columns_of(table)]

    def _compared_with_the_run(
        self, scores: pd.DataFrame, samples: pd.DataFrame
    ) -> tuple[pd.DataFrame, dict[str, Any]]:
        """Gives the scores under the corpus's names, with the run's thresholds if needed; and what carried over."""
        thresholds, target, tracks = Thresholds(self.model_set), self.model_set.target, {}
        needs_threshold = not target.prediction_columns
        if needs_threshold:
            scores = scores.assign(threshold=np.nan)
        for track, rows in scores.groupby("track"):
            groups = {
                output: list(self._groups(thresholds, str(track), table, output))
                for output, table in target.split_by_output(rows).items()
            }
            before = self.run_scores[self.run_scores["track"] == track]
            tracks[self.pairing.name(str(track))] = {"run_track": track} | carry_over(target, before, rows, groups)
            if needs_threshold:
                for group in groups[""]:
                    scores.loc[group.rows.index, "threshold"] = group.expected.balanced_threshold()
        trained = self.model_set.run.samples()
        shift = [] if trained is None else corpus_shift(trained, samples, self.pairing.modalities)
        is_cross_validated = self.model_set.run.record().folds > 1
        external: dict[str, Any] = {"tracks": tracks, "corpus_shift": shift, "cross_validated": is_cross_validated}
        external["verdict"] = external_verdict(external, {})  # the audit adds what it finds
        return scores.assign(track=scores["track"].map(self.pairing.name)), external

    def _groups(self, thresholds: Thresholds, track: str, rows: pd.DataFrame, of_class: str) -> Iterator[Group]:
        for _, own in rows.groupby([thresholds.name(track, self.heard[id]) for id in rows["id"]]):
            if expected := thresholds.expected(track, self.heard[own["id"].iloc[0]], of_class):
                yield Group(expected, own)
