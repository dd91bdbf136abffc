"""Which of a corpus's modalities each of a run's is tested on."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from covidnet.corpus.corpus import DEFAULT_MODALITY, FUSION
from covidnet.errors import CovidnetError, command, suggest
from covidnet.notice import Notice


@dataclass(frozen=True)
class Pairing:
    modalities: dict[str, str]  # the run's name, and the corpus's
    notices: list[Notice]

    def name(self, track: str) -> str:
        """Scores go by the corpus's names, so that any two systems on it can be compared."""
        return track if track == FUSION else "+".join(sorted(self.modalities[own] for own in track.split("+")))

    def heard(self, modalities: Iterable[str]) -> frozenset[str]:
        """The run's names for these of the corpus's."""
        present = set(modalities)
        return frozenset(ours for ours, theirs in self.modalities.items() if theirs in present)


def pair_by_name(ours: Sequence[str], theirs: Sequence[str]) -> dict[str, str]:
    """Pairs the run's modalities with the corpus's of the same name.

    A run or a corpus that names no modality is taken to be of the other's only one.
    """
    if len(ours) == len(theirs) == 1 and DEFAULT_MODALITY in (*ours, *theirs):
        return {ours[0]: theirs[0]}
    return {name: name for name in ours if name in theirs}


def pair(ours: Sequence[str], theirs: Sequence[str], given: Sequence[str]) -> Pairing:
    """`given` has entries such as `cough=heavy`, which pairs two names, and `cough`, which leaves out the unnamed."""
    pairs: dict[str, str] = {}
    given = [part for entry in given for part in ([entry] if "=" in entry else entry.split("+"))]
    for name, is_paired, other in (entry.strip().lower().partition("=") for entry in given):
        if name not in ours:
            raise CovidnetError(f"--track: the run has no modality '{name}'. {suggest(name, ours)}")
        other = other if is_paired else theirs[0] if len(theirs) == 1 else name
        if other not in theirs:
            raise CovidnetError(
                f"--track: the corpus has no modality '{other}'. {suggest(other, theirs)} "
                f"Pair two names as in {command('--track', f'{name}={theirs[0]}')}."
            )
        if name in pairs or other in pairs.values():
            raise CovidnetError(f"--track: {name if name in pairs else other} is paired twice.")
        pairs[name] = other
    is_limited = any("=" not in entry for entry in given)
    if not is_limited:
        taken = {*pairs, *pairs.values()}
        pairs |= {name: other for name, other in pair_by_name(ours, theirs).items() if name not in taken}
    if not pairs:
        raise CovidnetError(
            f"The run was trained on {', '.join(ours)}, and the corpus has {', '.join(theirs)}. Say which of the "
            f"run's to test on which of the corpus's, as in {command('--track', f'{ours[0]}={theirs[0]}')}."
        )
    notices = []
    if (lacking := [name for name in ours if name not in pairs]) and not is_limited:
        notices.append(
            Notice("remark", f"The corpus has no {', '.join(lacking)}, so the run's models for that are not tested.")
        )
    if (spare := [name for name in theirs if name not in pairs.values()]) and not is_limited:
        advice = f" To pair two names, give {command('--track', f'{lacking[0]}={spare[0]}')}." if lacking else ""
        notices.append(
            Notice("remark", f"The run has no model for {', '.join(spare)}, so those recordings are not used.{advice}")
        )
    return Pairing(pairs, notices)
