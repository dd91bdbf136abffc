"""Says which new recordings and people are unlike those that a run was trained on."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from covidnet.audio.cough_finder import only_coughs
from covidnet.corpus.corpus import Sample
from covidnet.errors import command, examples
from covidnet.inference.model_set import ModelSet
from covidnet.inference.out_of_distribution.distribution import REASONS, TrainingDistribution
from covidnet.inference.out_of_distribution.learning import read_distributions
from covidnet.inference.out_of_distribution.rare_groups import about_rare_groups
from covidnet.inference.out_of_distribution.traits import traits_of
from covidnet.inference.sample_audio import SampleAudio
from covidnet.runs.samples import metadata_of


class Checker:
    """Reads all that it needs at once."""

    def __init__(self, model_set: ModelSet) -> None:
        self.model_set = model_set
        self.distributions: dict[str, TrainingDistribution] = {}
        self.cut: set[str] = set()  # the modalities whose summary is of the coughs alone
        # Where several systems hear a modality, the one with the highest sample rate counts.
        for system in sorted(model_set.systems, key=lambda system: system.config.audio.rate):
            distributions = read_distributions(system.run)
            self.distributions |= distributions
            self.cut = (self.cut - set(distributions)) | (set(distributions) & set(system.cut_modalities))
        self._people = _training_people(model_set)

    @property
    def lack(self) -> str:
        """A sentence, if the run has no summary of some modality."""
        if set(self.model_set.modalities()) <= set(self.distributions):
            return ""
        return (
            f"{self.model_set.run.path} keeps no summary of its recordings, so new ones cannot be checked against "
            f"them. `{command('covidnet', 'report', self.model_set.run.path, '--data', 'CORPUS')}` adds one, with no "
            "training."
        )

    def reasons(self, audio: SampleAudio) -> dict[str, list[str]]:
        """For each sound that has a summary, in what it is unlike the run's."""
        found = {}
        for modality in audio.scorable_modalities(self.model_set):
            sound = audio.sounds[modality]
            if distribution := self.distributions.get(modality):
                coughs = audio.coughs(modality, self.model_set.finder) if distribution.needs_cough else []
                traits = traits_of(only_coughs(sound, coughs) if modality in self.cut else sound, distribution.rate)
                found[modality] = distribution.reasons(traits, bool(coughs))
        return found

    def for_track(self, reasons: Mapping[str, list[str]], track: str) -> list[str]:
        """Picks the reasons that concern a track. Where it hears several sounds, each reason names its sound."""
        heard = self.model_set.modalities(track)
        return [f"{name}: {reason}" if heard[1:] else reason for name in heard for reason in reasons.get(name, ())]

    def about_sounds(self, reasons: Sequence[tuple[str, Mapping[str, list[str]]]]) -> list[str]:
        """A sentence, or none, from each sample's name and reasons."""
        is_one_sound = len(self.distributions) == 1
        each = [
            (name if is_one_sound else f"{name} {m}".strip(), m, own) for name, of in reasons for m, own in of.items()
        ]
        if not (count := sum(bool(own) for *_, own in each)):
            return []
        usual = sum(self.distributions[modality].turned_away for _, modality, _ in each) / len(each)
        names = {reason: [name for name, _, own in each if reason in own] for reason in REASONS}
        kinds = "; ".join(reason + f" ({examples(own)})" * any(own) for reason, own in names.items() if own)
        which = f"{count} of {len(each)} recordings ({count / len(each):.0%}) are" if each[1:] else "The recording is"
        return [
            f"{which} unlike those that the run was trained on: {kinds}. Such a score may mean nothing. "
            f"This is also said of about {usual:.0%} of ordinary recordings."
        ]

    def about_people(self, samples: Iterable[Sample]) -> list[str]:
        new = {sample.subject or place: sample.metadata for place, sample in enumerate(samples) if sample.metadata}
        return about_rare_groups(self._people, pd.DataFrame(list(new.values()), dtype=object)) if new else []


def _training_people(model_set: ModelSet) -> pd.DataFrame:
    run = model_set.systems[0].run
    samples = run.samples()
    assert samples is not None
    used = samples[samples.index.isin(model_set.trained_ids(model_set.systems[0]))]
    return metadata_of(used.drop_duplicates("subject")).drop(columns=run.record().audit.set_apart, errors="ignore")
