"""Pairs a run's modalities with those of the corpus that it is tested on."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from covidnet.corpus.corpus import DEFAULT_MODALITY, FUSION
from covidnet.errors import CovidnetError, command, suggest
from covidnet.notice import Notice


@dataclass(frozen=True)
class Pairing:
    modalities: dict[str, str]  # from the run's name to the corpus's
    notices: list[Notice]

    def corpus_track(self, track: str) -> str:
        """Gives a track its name in the corpus. Scores are stored under it, so that systems can be compared."""
        return track if track == FUSION else "+".join(sorted(self.modalities[name] for name in track.split("+")))

    def run_modalities(self, modalities: Iterable[str]) -> frozenset[str]:
        """Gives the run's names for these modalities of the corpus."""
        present = set(modalities)
        return frozenset(in_run for in_run, in_corpus in self.modalities.items() if in_corpus in present)


def pair_by_name(run_modalities: Sequence[str], corpus_modalities: Sequence[str]) -> dict[str, str]:
    """Pairs the run's modalities with the corpus's of the same name.

    A run or a corpus that names no modality is taken to be of the other's only one.
    """
    if len(run_modalities) == len(corpus_modalities) == 1 and DEFAULT_MODALITY in (*run_modalities, *corpus_modalities):
        return {run_modalities[0]: corpus_modalities[0]}
    return {name: name for name in run_modalities if name in corpus_modalities}


def pair(run_modalities: Sequence[str], corpus_modalities: Sequence[str], given: Sequence[str]) -> Pairing:
    """Pairs the modalities as `--track` asks, and the others by their names.

    `given` has entries such as `cough=heavy`, which pairs two names, and `cough`, which leaves out the unnamed.
    """
    pairs: dict[str, str] = {}
    entries: list[str] = []
    for entry in given:
        entries += [entry] if "=" in entry else entry.split("+")
    for entry in entries:
        name, is_paired, corpus_name = entry.strip().lower().partition("=")
        if name not in run_modalities:
            raise CovidnetError(f"--track: the run has no modality '{name}'. {suggest(name, run_modalities)}")
        if not is_paired:
            corpus_name = corpus_modalities[0] if len(corpus_modalities) == 1 else name
        if corpus_name not in corpus_modalities:
            raise CovidnetError(
                f"--track: the corpus has no modality '{corpus_name}'. {suggest(corpus_name, corpus_modalities)} "
                f"Pair two names as in {command('--track', f'{name}={corpus_modalities[0]}')}."
            )
        if name in pairs or corpus_name in pairs.values():
            raise CovidnetError(f"--track: {name if name in pairs else corpus_name} is paired twice.")
        pairs[name] = corpus_name
    is_limited = any("=" not in entry for entry in entries)
    if not is_limited:
        taken = {*pairs, *pairs.values()}
        pairs |= {
            name: corpus_name
            for name, corpus_name in pair_by_name(run_modalities, corpus_modalities).items()
            if name not in taken
        }
    if not pairs:
        example = command("--track", f"{run_modalities[0]}={corpus_modalities[0]}")
        raise CovidnetError(
            f"The run was trained on {', '.join(run_modalities)}, and the corpus has {', '.join(corpus_modalities)}. "
            f"Say which of the run's to test on which of the corpus's, as in {example}."
        )
    notices = []
    untested = [name for name in run_modalities if name not in pairs]
    unused = [name for name in corpus_modalities if name not in pairs.values()]
    if untested and not is_limited:
        notices.append(
            Notice("remark", f"The corpus has no {', '.join(untested)}, so the run's models for that are not tested.")
        )
    if unused and not is_limited:
        advice = f" To pair two names, give {command('--track', f'{untested[0]}={unused[0]}')}." if untested else ""
        notices.append(
            Notice("remark", f"The run has no model for {', '.join(unused)}, so those recordings are not used.{advice}")
        )
    return Pairing(pairs, notices)
