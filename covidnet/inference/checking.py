"""Says which new recordings and people are unlike those that a run was trained on."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from covidnet.analysis.familiarity import REASONS, Familiar
from covidnet.analysis.rare_groups import about_rare_groups
from covidnet.audio.cough_finder import only_coughs
from covidnet.audio.traits import traits_of
from covidnet.corpus.corpus import Sample
from covidnet.errors import command, examples
from covidnet.inference.ensemble import Sitting
from covidnet.inference.run_tree import RunTree
from covidnet.runs.samples import metadata_of


class Checker:
    """Reads all that it needs at once."""

    def __init__(self, tree: RunTree) -> None:
        self.tree = tree
        self.familiar: dict[str, Familiar] = {}
        self.cut: set[str] = set()  # the modalities whose summary is of the coughs alone
        for system in sorted(tree.systems, key=lambda own: own.config.audio.rate):  # the one that hears most speaks
            own = system.run.familiar()
            self.familiar |= own
            self.cut = (self.cut - set(own)) | (set(own) & set(system.cut_modalities))
        self._people = _training_people(tree)

    @property
    def lack(self) -> str:
        """A sentence, if the run has no summary of some modality."""
        if set(self.tree.modalities()) <= set(self.familiar):
            return ""
        return (
            f"{self.tree.run.path} keeps no summary of its recordings, so new ones cannot be checked against them. "
            f"`{command('covidnet', 'report', self.tree.run.path, '--data', 'CORPUS')}` adds one, with no training."
        )

    def reasons(self, sitting: Sitting) -> dict[str, list[str]]:
        """For each sound that has a summary, in what it is unlike the run's."""
        found = {}
        for modality, sound in sitting.sounds.items():
            if familiar := self.familiar.get(modality):
                coughs = sitting.coughs(modality, self.tree.finder) if familiar.needs_cough else []
                traits = traits_of(only_coughs(sound, coughs) if modality in self.cut else sound, familiar.rate)
                found[modality] = familiar.reasons(traits, bool(coughs))
        return found

    def for_track(self, reasons: Mapping[str, list[str]], track: str) -> list[str]:
        """Picks the reasons that concern a track. Where it hears several sounds, each reason names its sound."""
        heard = self.tree.modalities(track)
        return [f"{name}: {reason}" if heard[1:] else reason for name in heard for reason in reasons.get(name, ())]

    def about_sounds(self, reasons: Sequence[tuple[str, Mapping[str, list[str]]]]) -> list[str]:
        """A sentence, or none, from each sample's name and reasons."""
        is_one_sound = len(self.familiar) == 1
        each = [
            (name if is_one_sound else f"{name} {m}".strip(), m, own) for name, of in reasons for m, own in of.items()
        ]
        if not (count := sum(bool(own) for *_, own in each)):
            return []
        usual = sum(self.familiar[modality].turned_away for _, modality, _ in each) / len(each)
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


def _training_people(tree: RunTree) -> pd.DataFrame:
    run = tree.systems[0].run
    samples = run.samples()
    assert samples is not None
    used = samples[samples.index.isin(tree.trained_ids(tree.systems[0]))]
    return metadata_of(used.drop_duplicates("subject")).drop(
        columns=run.record()["audit"]["set_apart"], errors="ignore"
    )
