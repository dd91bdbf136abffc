"""Says which new recordings and people are unlike those that a run was trained on."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from covidnet.audio.cough_finder import only_coughs
from covidnet.corpus.corpus import Sample
from covidnet.errors import command, examples
from covidnet.inference.model_set import ModelSet
from covidnet.inference.out_of_distribution.distribution import REASONS, TrainingDistribution
from covidnet.inference.out_of_distribution.learning import read_distributions
from covidnet.inference.out_of_distribution.rare_groups import rare_group_warnings
from covidnet.inference.out_of_distribution.traits import traits_of
from covidnet.inference.sample_audio import SampleAudio
from covidnet.runs.samples import metadata_of


class Checker:
    """Compares new input with a run's training data. It reads all that it needs when it is made."""

    def __init__(self, model_set: ModelSet) -> None:
        self.model_set = model_set
        self.distributions: dict[str, TrainingDistribution] = {}
        self.cut_modalities: set[str] = set()  # those whose summary is of the coughs alone
        # Where several systems take a modality, the one with the highest sample rate counts.
        for system in sorted(model_set.systems, key=lambda system: system.config.audio.rate):
            distributions = read_distributions(system.run)
            self.distributions |= distributions
            self.cut_modalities -= set(distributions)
            self.cut_modalities |= set(distributions) & set(system.cut_modalities)
        self._people = _training_people(model_set)

    @property
    def missing_summary(self) -> str:
        """Gives a warning if the run has no summary of some modality, and else ''."""
        if set(self.model_set.modalities()) <= set(self.distributions) or self.model_set.takes_a_table:
            return ""
        return (
            f"{self.model_set.run.path} keeps no summary of its recordings, so new ones cannot be checked against "
            f"them. `{command('covidnet', 'report', self.model_set.run.path, '--data', 'CORPUS')}` adds one, with no "
            "training."
        )

    def reasons(self, audio: SampleAudio) -> dict[str, list[str]]:
        """Says, for each sound that has a summary, in what it is unlike the run's recordings."""
        reasons = {}
        for modality in audio.scorable_modalities(self.model_set):
            if distribution := self.distributions.get(modality):
                sound = audio.sounds[modality]
                coughs = audio.coughs(modality, self.model_set.finder) if distribution.needs_cough else []
                if modality in self.cut_modalities:
                    sound = only_coughs(sound, coughs)
                traits = traits_of(sound, distribution.rate)
                reasons[modality] = distribution.reasons(traits, bool(coughs))
        return reasons

    def for_track(self, reasons: Mapping[str, list[str]], track: str) -> list[str]:
        """Picks the reasons that concern a track. Where it takes several sounds, each reason names its sound."""
        modalities = self.model_set.modalities(track)
        if len(modalities) == 1:
            return list(reasons.get(modalities[0], ()))
        return [f"{modality}: {reason}" for modality in modalities for reason in reasons.get(modality, ())]

    def warnings_on_sounds(self, samples: Sequence[tuple[str, Mapping[str, list[str]]]]) -> list[str]:
        """Sums up in at most one warning why sounds are unlike the run's. Takes each sample's id and reasons."""
        names_by_reason: dict[str, list[str]] = {reason: [] for reason in REASONS}
        false_alarm_rates = []
        flagged = 0
        for id, reasons_by_modality in samples:
            for modality, reasons in reasons_by_modality.items():
                false_alarm_rates.append(self.distributions[modality].turned_away)
                if reasons:
                    flagged += 1
                name = id if len(self.distributions) == 1 else f"{id} {modality}".strip()
                for reason in reasons:
                    names_by_reason[reason].append(name)
        if not flagged:
            return []
        causes = []
        for reason, names in names_by_reason.items():
            if any(names):
                causes.append(f"{reason} ({examples(names)})")
            elif names:  # a lone waveform has no name
                causes.append(reason)
        total = len(false_alarm_rates)
        which = f"{flagged} of {total} recordings ({flagged / total:.0%}) are" if total > 1 else "The recording is"
        return [
            f"{which} unlike those that the run was trained on: {'; '.join(causes)}. Such a score may mean nothing. "
            f"This is also said of about {sum(false_alarm_rates) / total:.0%} of ordinary recordings."
        ]

    def warnings_on_people(self, samples: Iterable[Sample]) -> list[str]:
        new = {sample.subject or index: sample.metadata for index, sample in enumerate(samples) if sample.metadata}
        return rare_group_warnings(self._people, pd.DataFrame(list(new.values()), dtype=object)) if new else []


def _training_people(model_set: ModelSet) -> pd.DataFrame:
    run = model_set.systems[0].run
    samples = run.samples()
    assert samples is not None
    used = samples[samples.index.isin(model_set.trained_ids(model_set.systems[0]))]
    return metadata_of(used.drop_duplicates("subject")).drop(columns=run.record().audit.set_apart, errors="ignore")
