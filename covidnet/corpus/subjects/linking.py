"""Gives one name to the subjects who are one person, so that every split keeps them together."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from covidnet.audio.near_copies import near_copies
from covidnet.config import DataConfig
from covidnet.corpus.corpus import Corpus, Link, Recording
from covidnet.corpus.labels import find_column
from covidnet.corpus.screened_files import remembered
from covidnet.corpus.subjects.ids import People, spelled_alike
from covidnet.corpus.subjects.other_ids import other_ids
from covidnet.corpus.tables import NO_COLUMN
from covidnet.errors import CovidnetError, examples
from covidnet.notice import Notice

# Of the shorter stretch. Less may be two people's turns in a talk, and would chain up everyone in a long file.
_LEAST_OVERLAP = 0.2


def apply_subject_pattern(corpus: Corpus, pattern: str | None) -> None:
    if not pattern:
        return
    paths = {own.sample: corpus.shown(own.path) for own in corpus.recordings} if "/" in pattern else {}
    names = {id: paths.get(id, sample.subject) for id, sample in corpus.samples.items() if id in paths or not paths}
    matches = {name: re.search(pattern, name) for name in names.values()}
    found = {name: match and match[min(match.re.groups, 1)] for name, match in matches.items()}
    if lacking := [name for name, person in found.items() if not person]:
        raise CovidnetError(
            f"data.subject_pattern: '{pattern}' finds nothing in {len(lacking)} of the {len(found)} names "
            f"({examples(lacking)}). Expected a regular expression that matches the person's part of each."
        )
    for id, name in names.items():
        corpus.samples[id].subject = str(found[name])
    corpus.has_subject_ids, corpus.subjects_from = True, "known"


def link_subjects(corpus: Corpus, copies: Sequence[Sequence[Recording]], config: DataConfig, cache: Path) -> None:
    """`copies` are the groups of recordings with the very same samples, some of which have been left out."""
    samples, label = corpus.samples.values(), corpus.labelling.column if corpus.labelling else None
    certain = [
        _link(corpus, "same audio", first, other, "are the same audio") for first, *rest in copies for other in rest
    ]
    if (named := config.columns.other_id) not in (None, NO_COLUMN):
        find_column(corpus.columns, str(named), "data.columns.other_id")
    by_columns, doubts = other_ids(samples, label, named)
    corpus.notices += doubts
    inferred = [
        *spelled_alike({sample.subject for sample in samples} if corpus.has_subject_ids else ()),
        *by_columns,
        *_overlapping_stretches(corpus),
        *_near_copies(corpus, copies, cache),
    ]
    remaining = corpus.recorded_subjects
    all_linked = _joined([*certain, *inferred], remaining)
    people = all_linked if config.link_subjects else _joined(certain, remaining)
    counts = Counter(map(all_linked.name, remaining))
    corpus.links = [
        link
        for link in (*certain, *inferred)
        if link.kind == "near copy" or (link.first != link.second and counts[all_linked.name(link.first)] > 1)
    ]
    corpus.renamed = {id: people.name(id) for id in list(people.renamed)}
    for sample in samples:
        sample.subject = people.name(sample.subject)


def _joined(links: Sequence[Link], remaining: set[str]) -> People:
    people = People()
    for link in links:
        kept, other = people.name(link.first), people.name(link.second)
        people.join(*((kept, other) if kept in remaining else (other, kept)))  # a name that still has recordings
    return people


def _link(corpus: Corpus, kind: str, one: Recording, other: Recording, relation: str) -> Link:
    first, second = corpus.samples[one.sample], corpus.samples[other.sample]
    files = " and ".join(own.explain(corpus.shown(own.path)) for own in (one, other))
    people = f"{first.subject} and {second.subject} are one person, since " if first.subject != second.subject else ""
    is_named = corpus.has_subject_ids or kind == "same audio"
    return Link(
        kind, first.subject, second.subject, f"{people * is_named}{files} {relation}", first.label != second.label
    )


def _overlapping_stretches(corpus: Corpus) -> Iterator[Link]:
    by_file, grazing = defaultdict(list), []
    for recording in corpus.recordings:
        assert recording.span
        by_file[recording.span.file].append((recording.span, corpus.samples[recording.sample].subject, recording))
    for stretches in (own for own in by_file.values() if len(own) > 1):
        latest: dict[tuple[str, int], tuple] = {}  # of each subject and channel, the stretch that ends last so far
        for span, subject, recording in sorted(stretches, key=lambda own: own[:2]):
            latest = {key: own for key, own in latest.items() if own[0].end > span.start}
            for (name, _), (before, earlier) in latest.items():
                if name != subject and before.overlaps(span):
                    shorter = min(own.end - own.start for own in (before, span))
                    if min(before.end, span.end) - span.start >= _LEAST_OVERLAP * shorter:
                        yield _link(corpus, "overlap", earlier, recording, "overlap")
                    else:
                        grazing.append(f"{name} and {subject} in {corpus.shown(recording.path)}")
            if (key := (subject, span.channel)) not in latest or span.end > latest[key][0].end:
                latest[key] = span, recording
    if grazing:
        corpus.notices.append(
            Notice(
                "unsure subjects",
                f"{len(grazing)} pairs of stretches overlap a little, and are still taken for two people "
                f"({examples(grazing)}). If they are one, give them one id in the column of data.columns.subject.",
            )
        )


def _near_copies(corpus: Corpus, copies: Sequence[Sequence[Recording]], cache: Path) -> list[Link]:
    """Exact copies that were left out still show whose sound it is."""
    by_sound = {own.sound_digest: own for own in (*(group[0] for group in copies), *corpus.recordings)}
    sounds = sorted(by_sound)
    sketches = [by_sound[sound].sketch for sound in sounds]
    pairs = remembered(cache, ["near copies", sounds], lambda: near_copies(sketches))
    found = []
    for pair in pairs:
        one, other = sorted((by_sound[sounds[place]] for place in pair), key=lambda own: (own.sample, own.modality))
        if not (one.span and other.span and one.span.overlaps(other.span)):
            found.append(_link(corpus, "near copy", one, other, "are copies of one recording"))
    return sorted(found, key=lambda link: (link.first, link.second, link.reason))
