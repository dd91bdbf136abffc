"""One system on one corpus, and the run folder that it is trained into."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from covidnet.config import Config
from covidnet.console import say, warn
from covidnet.data.demo import DEMO_NOTICE
from covidnet.data.loading import count_skipped, fingerprint
from covidnet.data.splits import Fold, protocol_of
from covidnet.errors import examples
from covidnet.features.components import is_neural
from covidnet.features.dataset import Dataset
from covidnet.features.examples import Example
from covidnet.features.own_code import code_digests
from covidnet.files import digest
from covidnet.inference.encoders import keep_encoders, pretrained_parts
from covidnet.resources import cache_folder
from covidnet.runs import Run
from covidnet.runs.lifecycle import PlannedRun
from covidnet.runs.samples import sample_table
from covidnet.training.fold_job import FoldJob


class Experiment(Dataset):
    def __init__(
        self, config: Config, run: Run, chosen: dict[str, Any] | None = None, like: Dataset | None = None
    ) -> None:
        """`chosen` has the keys that the user set, with their values."""
        super().__init__(config, like)
        self.run, self.chosen, self.code = run, chosen or {}, code_digests(self.config)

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
        if config.training.balance_on:
            inputs += [list(example.confounders) for example in self.bare_examples(list(self.tracks))]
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
                "balanced_on": config.training.balance_on,
            },
        }

    @property
    def planned(self) -> PlannedRun:
        folds = [self.run.fold(track, fold.number) for track in self.tracks for fold in self.folds]
        encoders = [self.run.frontend_file(place) for place in pretrained_parts(self.frontend)]
        return PlannedRun(self.run, self.config, self.record, [*encoders, *(f for fold in folds for f in fold.files())])

    def describe(self) -> None:
        """Writes what the run keeps of its corpus and its front-end."""
        with self.run.lock():
            skipped = [(self.corpus.shown(entry.path), entry.reason) for entry in self.corpus.skipped]
            self.run.describe(sample_table(self.corpus), self.folds, skipped)
            keep_encoders(self.run, self.frontend)

    def job(self, tracks: Sequence[str], fold: Fold, found: Sequence[Example]) -> FoldJob:
        path = self.run.path.resolve()
        name = f"{path.parents[1].name}-{path.name}" if path.parent.name == "members" else path.name
        folders = {track: self.run.fold(track, fold.number) for track in tracks}
        return FoldJob(self.fold_data(tracks, fold, found), folders, name, self.code)
