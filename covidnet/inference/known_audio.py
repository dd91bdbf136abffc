"""The recordings and the people that a run's models have met."""

import json
from dataclasses import dataclass, field

from covidnet.audio.stretches import Span
from covidnet.inference.run_tree import RunTree
from covidnet.runs.samples import modalities_in


@dataclass
class KnownAudio:
    sound_digests: set[str] = field(default_factory=set)
    subjects: set[str] = field(default_factory=set)
    spans: dict[str, list[Span]] = field(default_factory=dict)  # by file
    sketches: dict[str, str] = field(default_factory=dict)  # by sound digest
    lacks_sketches: bool = False  # some system is from before they were kept

    def has(self, sound_digest: str, span: Span | None) -> bool:
        """The same samples, or some of the same seconds of the same file."""
        overlaps = span is not None and any(map(span.overlaps, self.spans.get(span.file, ())))
        return overlaps or sound_digest in self.sound_digests


def trained_on(tree: RunTree) -> KnownAudio:
    """What shaped any of its models, or a model that one of them started from."""
    known = KnownAudio()
    for system in tree.systems:
        samples = system.run.samples()
        assert samples is not None
        used = samples[samples.index.isin(tree.trained_ids(system))]
        known.subjects.update(used["subject"])
        known.sound_digests.update(used.filter(regex=":sound$").to_numpy().ravel())
        columns = [f"{modality}:span" for modality in modalities_in(used) if f"{modality}:span" in used]
        for span in map(Span.parse, filter(None, used[columns].to_numpy().ravel())):
            known.spans.setdefault(span.file, []).append(span)
        for folder in tree.finished_folders(system):
            if system.config.init.run and folder.seen.exists():
                for marks in json.loads(folder.seen.read_bytes()).values():
                    for kind, _, name in (mark.partition(" ") for mark in marks):
                        (known.sound_digests if kind == "sound" else known.subjects).add(name)
        sketches = system.run.sketches()
        known.lacks_sketches |= sketches is None
        known.sketches |= {own: sketch for own, sketch in (sketches or {}).items() if own in known.sound_digests}
    return known
