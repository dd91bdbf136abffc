"""Tests a run on a corpus, and stores the result in a folder like a run's."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from covidnet.analysis.audit.corpus_shift import corpus_shift
from covidnet.analysis.carry_over import Group, carry_over, carry_over_classes
from covidnet.analysis.external_verdict import external_verdict
from covidnet.analysis.score_tables import columns_of
from covidnet.audio.channels import MIXED
from covidnet.config import Overrides
from covidnet.config.plain_yaml import dump_yaml
from covidnet.console import say
from covidnet.corpus.corpus import FUSION, Corpus
from covidnet.corpus.coughs_and_traits import have_coughs, traits_in, with_only_coughs
from covidnet.corpus.labels import label_counts
from covidnet.corpus.loading import announce_skipped, fingerprint, places_of
from covidnet.corpus.notices import about_classes, about_links, about_subjects
from covidnet.corpus.screening import require_mostly_usable, take_channels
from covidnet.corpus.splits import Fold
from covidnet.corpus.tables import NO_COLUMN
from covidnet.corpus.withdrawals import is_collection
from covidnet.errors import CovidnetError
from covidnet.estimators.observations import absent_columns
from covidnet.external.features import CachedFeatures
from covidnet.external.overlap import leave_out_known
from covidnet.external.pairing import Pairing, pair
from covidnet.external.reading import Settings, read_corpus, read_settings
from covidnet.files import digest
from covidnet.inference.checking import Checker
from covidnet.inference.class_choices import ClassChoices
from covidnet.inference.ensemble import Ensemble
from covidnet.inference.metadata_inputs import MetadataInputs
from covidnet.inference.run_tree import RunTree, has_any
from covidnet.inference.thresholds import Thresholds
from covidnet.notice import SHUFFLED_LABELS, Notice
from covidnet.resources import cache_folder
from covidnet.results.finishing import finish
from covidnet.runs import Run
from covidnet.runs.lifecycle import Destination, require_apart
from covidnet.runs.samples import personal_columns_of, sample_table
from covidnet.runs.stored_notices import notice_entries, notices_in

_TOO_NARROW = "the intervals may be too narrow"


class Evaluation:
    """Making one reads and checks everything, and writes nothing but the cache."""

    def __init__(self, tree: RunTree, path: Path, out: Run, tracks: Sequence[str], overrides: Overrides) -> None:
        self.tree, self.out = tree, out
        self.run_scores = tree.run.scores.loc[lambda rows: rows["fold"].isin(tree.folds)]
        if out.path.resolve().is_relative_to(tree.run.path.resolve() / "members"):
            raise CovidnetError(f"--out {out.path} lies among the members of {tree.run.path}. Choose another folder.")
        if out.path.resolve() == path.resolve():
            raise CovidnetError(f"--out {out.path} is the corpus itself. Choose another folder.")
        require_apart(out, [path, *(run.path for run in tree.run.with_members())])
        self.settings: Settings = read_settings(overrides)
        asked = self.settings.data
        self.cache = cache_folder(self.settings.resources.cache)
        self.corpus: Corpus = read_corpus(tree, path, self.settings)
        takes_one_channel = any(taken - {MIXED} for taken in tree.channels.values())
        if takes_one_channel and asked.columns.channel != NO_COLUMN:
            channels = {theirs: tree.channels.get(ours, ()) for ours, theirs in self._pair(tracks).modalities.items()}
            take_channels(self.corpus, channels, tree.max_seconds(self.settings.audio.max_seconds), self.cache)
        leave_out_known(self.corpus, tree, self.settings.data)
        self.pairing: Pairing = self._pair(tracks)
        if cut := [theirs for ours, theirs in self.pairing.modalities.items() if ours in tree.cut_modalities]:
            self.corpus = with_only_coughs(self.corpus, cut, tree.finder, self.cache)
            require_mostly_usable(self.corpus, cut, self.settings.data.max_unusable)
        self.heard = self._heard_by_sample()
        self._check_classes()
        self._check_metadata()
        self._check_familiarity()

    def write(self, overwrite: bool, device: str) -> None:
        out, corpus, record = self.out, self.corpus, self._record()
        destination = Destination(out, None, record, [out.thresholds_file, *[out.links_file] * bool(corpus.links)])
        if not overwrite and out.is_ours and destination.difference():
            raise CovidnetError(
                f"{out.path} holds {'another evaluation' if out.is_evaluation else 'a run'}. "
                "Choose another folder with --out, or replace it with --overwrite."
            )
        destination.check(overwrite=True)  # the same evaluation is made again unasked
        say(record["about"])
        say(record["classes"])
        announce_skipped(corpus)
        scores = self._scores(Ensemble(self.tree, list(self.pairing.modalities), device))
        samples = sample_table(corpus, personal_columns_of(corpus, self.settings.audit.match))
        scores, external = self._compared_with_the_run(scores, samples)
        out.keep_as_private_as([*places_of(corpus, self.cache), self.tree.run.path])
        with out.lock():
            destination.check(overwrite=True)  # again, since another job may have come first
            out.clear()
            out.begin(record)
            out.write_config(self._config_text())
            out.describe(samples, [Fold(0, 0, [], [], list(self.heard))], corpus.unused_files(), corpus.link_rows())
            if "threshold" in scores:
                out.write_thresholds(scores)
            finish(out, scores, None, {"external": external}, [])

    @property
    def _is_fused(self) -> bool:
        is_several = any(len(self.tree.tracks_hearing(own)) > 1 for own in set(self.heard.values()))
        return is_several and FUSION in self.tree.tracks

    def _pair(self, tracks: Sequence[str]) -> Pairing:
        corpus = self.corpus
        theirs = [own for own in corpus.modalities if own in (self.settings.data.modalities or corpus.modalities)]
        if not theirs:
            raise CovidnetError(f"{corpus.root} has no usable recording with a label.")
        pairing = pair(self.tree.modalities(), theirs, tracks)
        if not self.tree.tracks_hearing(list(pairing.modalities)):
            raise CovidnetError(
                f"The run needs {' and '.join(self.tree.modalities())} together, and only "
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
        heard = {id: own for id, own in heard.items() if self.tree.tracks_hearing(own)}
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
            for track in self.tree.tracks_hearing(modalities):
                labels.setdefault(self.pairing.name(track), set()).add(corpus.samples[id].label or 0)
        lone = [
            f"{track} has only {corpus.classes.names[min(own)]}{'s' * (not corpus.classes.are_named)}"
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
        if absent := [name for label, name in enumerate(corpus.classes.names) if label not in present]:
            corpus.notices.append(
                Notice(
                    "remark", f"The corpus has nobody for {', '.join(absent)}. The means are over the other classes."
                )
            )

    def _check_metadata(self) -> None:
        corpus, inputs = self.corpus, MetadataInputs(self.tree)
        samples = [corpus.samples[id] for id in self.heard]
        if absent := absent_columns(samples, inputs.columns):
            raise CovidnetError(f"The run also takes '{absent[0]}', and {corpus.root} has no such column.")
        corpus.notices += [Notice("unfamiliar corpus", text) for text in inputs.notices(samples)]

    def _check_familiarity(self) -> None:
        corpus, checker, reasons = self.corpus, Checker(self.tree), dict[str, dict[str, list[str]]]()
        for ours, theirs in self.pairing.modalities.items():
            if familiar := checker.familiar.get(ours):
                own = [r for r in corpus.recordings if r.modality == theirs]
                coughs = have_coughs(own, self.tree.finder, self.cache) if familiar.needs_cough else [False] * len(own)
                heard = own if ours in checker.cut else [replace(recording, coughs=[]) for recording in own]
                for recording, traits, has in zip(
                    own, traits_in(heard, familiar.rate, self.cache), coughs, strict=True
                ):
                    reasons.setdefault(recording.sample, {})[ours] = familiar.reasons(traits, has)
        people = checker.about_people(corpus.samples[id] for id in self.heard)
        corpus.notices += [
            Notice("unfamiliar corpus", text) for text in (*checker.about_sounds(sorted(reasons.items())), *people)
        ]
        if checker.lack:
            say(checker.lack)

    def _record(self) -> dict[str, Any]:
        tree, corpus, labelling = self.tree, self.corpus, self.corpus.labelling
        assert labelling is not None
        samples = [corpus.samples[id] for id in self.heard]
        models = [own.record().get("checksums") for system in tree.systems for own in tree.finished_folders(system)]
        notices = [
            *(Notice(notice.kind, f"Of the run itself: {notice}") for notice in notices_in(tree.run.record())),
            *about_subjects(corpus, _TOO_NARROW),
            *about_links(corpus, self.settings.data),
            *corpus.notices,
            *self.pairing.notices,
        ]
        if tree.is_final:
            notices.append(
                Notice("remark", "This is a test of the run's final model, which was fitted on all its subjects.")
            )
        if self.settings.data.shuffle_labels:
            notices.append(SHUFFLED_LABELS)
        untested = [own for own in tree.modalities() if own not in self.pairing.modalities]
        if untested and self._is_fused:
            also = f"The run's own fusion also heard {', '.join(untested)}, so its AUC had more to go on."
            notices.append(Notice("remark", also))
        only_some_have = {
            "class_names": corpus.classes.listed,
            "challenge": labelling.challenge,
            "collection": str(corpus.root) if is_collection(corpus.root) else "",
        }
        return {key: value for key, value in only_some_have.items() if value} | {
            "about": (
                f"{tree.run.name}, tested on {corpus.root.name} ({corpus.layout}): {len(samples)} samples of "
                f"{len({sample.subject for sample in samples})} subjects, "
                f"{corpus.classes.count(sample.label for sample in samples)} by '{labelling.column}'."
            ),
            "classes": about_classes(corpus),
            "evaluated": {
                "run": str(tree.run.path.absolute()),
                "folds": tree.model_numbers,
                "on": self.pairing.modalities,
            },
            "fingerprint": digest(models, tree.run.record()["about"], fingerprint(corpus), self.pairing.modalities),
            "folds": 1,
            "test_subsets": corpus.test_subsets,
            **notice_entries(notices),
            "audit": {
                "match": self.settings.audit.match,
                "set_apart": [labelling.column, *labelling.restated_by, *self.settings.audit.ignore],
            },
        }

    def _config_text(self) -> str:
        keys = self.settings.model_dump(mode="json", exclude_defaults=True, exclude={"data": {"protocol"}})
        return dump_yaml({"name": self.out.name, "run": str(self.tree.run.path.absolute())} | keys)

    def _scores(self, ensemble: Ensemble) -> pd.DataFrame:
        """Under the run's names for the tracks."""
        ids, samples = list(self.heard), self.corpus.samples
        features = CachedFeatures(self.corpus, ids, self.pairing, self.settings)
        by_system = ensemble.score_features([samples[id] for id in ids], list(self.heard.values()), features)
        found = ensemble.mean_of_folds(by_system)
        if not self._is_fused:
            found.pop(FUSION, None)
        people = pd.DataFrame({"id": ids, "subject": [samples[id].subject for id in ids], "repeat": 0, "fold": 0})
        people["label"] = list(map(self.corpus.label_cell, ids))
        choices, tables = ClassChoices(self.tree) if self.tree.classes.are_named else None, []
        for track, own in found.items():
            rows = people.assign(track=track, **self.tree.classes.as_columns(own))[has_any(own)]
            tables.append(rows.assign(predicted=choices.of(track)(own[has_any(own)])) if choices else rows)
        return pd.concat(tables, ignore_index=True)[columns_of(tables[0])]

    def _compared_with_the_run(
        self, scores: pd.DataFrame, samples: pd.DataFrame
    ) -> tuple[pd.DataFrame, dict[str, Any]]:
        """The scores under the corpus's names, for yes and no each with the run's threshold; and what carried over."""
        thresholds, classes, tracks = Thresholds(self.tree), self.tree.classes, {}
        scores = scores if classes.are_named else scores.assign(threshold=np.nan)
        for track, rows in scores.groupby("track"):
            groups = {
                name: list(self._groups(thresholds, str(track), own, name))
                for name, own in classes.each_against_the_rest(rows).items()
            }
            before = self.run_scores[self.run_scores["track"] == track]
            if classes.are_named:
                figures = carry_over_classes(before, rows, groups)
            else:
                figures = carry_over(before, rows, groups["positive"])
                for expected, own in groups["positive"]:
                    scores.loc[own.index, "threshold"] = expected.balanced_threshold()
            tracks[self.pairing.name(str(track))] = {"run_track": track} | figures
        trained = self.tree.run.samples()
        shift = [] if trained is None else corpus_shift(trained, samples, self.pairing.modalities)
        is_cross_validated = self.tree.run.record()["folds"] > 1
        external: dict[str, Any] = {"tracks": tracks, "corpus_shift": shift, "cross_validated": is_cross_validated}
        external["verdict"] = external_verdict(external, {})  # the audit adds what it finds
        return scores.assign(track=scores["track"].map(self.pairing.name)), external

    def _groups(self, thresholds: Thresholds, track: str, rows: pd.DataFrame, of_class: str) -> Iterator[Group]:
        for _, own in rows.groupby([thresholds.name(track, self.heard[id]) for id in rows["id"]]):
            if expected := thresholds.expected(track, self.heard[own["id"].iloc[0]], of_class):
                yield Group(expected, own)
