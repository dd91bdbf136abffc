"""One sample's decoded sounds."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from covidnet.audio.cough_finder import Cough, CoughFinder
from covidnet.audio.decode import Decoded
from covidnet.corpus.corpus import Recording, Sample
from covidnet.inference.model_set import ModelSet
from covidnet.resources import in_groups

_SECONDS_AT_A_TIME = 600


@dataclass
class SampleAudio:
    sample: Sample
    sounds: dict[str, Decoded]  # by modality
    recordings: dict[str, Recording] = field(default_factory=dict)  # likewise, if read from files or a table
    _coughs: dict[str, list[Cough]] = field(default_factory=dict)

    def coughs(self, modality: str, finder: CoughFinder) -> list[Cough]:
        if modality not in self._coughs:
            known = self.recordings[modality].coughs if modality in self.recordings else []
            self._coughs[modality] = known or finder.find(self.sounds[modality])
        return self._coughs[modality]

    def without_cough(self, model_set: ModelSet) -> list[str]:
        """Lists the sounds that the run cannot score, since it takes only coughs and they have none."""
        cut = [modality for modality in self.sounds if modality in model_set.cut_modalities]
        return [modality for modality in cut if not self.coughs(modality, model_set.finder)]

    def scorable_modalities(self, model_set: ModelSet) -> list[str]:
        lacking = self.without_cough(model_set)
        return [modality for modality in self.sounds or self.recordings if modality not in lacking]


def in_portions(samples: Iterable[SampleAudio]) -> Iterator[list[SampleAudio]]:
    """Yields some minutes of sound at a time, so that memory stays flat."""
    return in_groups(samples, lambda audio: sum(sound.seconds for sound in audio.sounds.values()), _SECONDS_AT_A_TIME)
