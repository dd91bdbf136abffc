"""Gives one name to the subjects who are one person, so that every split keeps them together."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from operator import attrgetter
from pathlib import Path

from covidnet.audio.near_copies import near_copies
from covidnet.config import DataConfig
from covidnet.corpus.corpus import Corpus, Link, Recording
from covidnet.corpus.headers import named
from covidnet.corpus.labels import find_column
from covidnet.corpus.screened_files import cached_result
from covidnet.corpus.subjects.ids import People, spelled_alike
from covidnet.corpus.subjects.other_ids import other_ids
from covidnet.corpus.tables import NO_COLUMN
from covidnet.errors import UnfitKey, examples
from covidnet.text import is_missing

# A share of the shorter stretch. Less may be two people's turns in a talk, and would link everyone in a long file.
_LEAST_OVERLAP = 0.2


def apply_subject_column(corpus: Corpus, name: str | None) -> None:
    """Takes the subjects from the column of `data.columns.subject`, if the reader has not: it is another table's."""
    if not name or name == NO_COLUMN or named([corpus.columns_used.get("subject", "")], name):
        return
    column = find_column(corpus.columns, name, "data.columns.subject")
    for sample in corpus.samples.values():
        if not is_missing(sample.metadata.get(column, "")):
            sample.subject = sample.metadata[column]
    corpus.columns_used["subject"] = column
    corpus.has_subject_ids = True
    corpus.subjects_from = "known"


def apply_subject_pattern(corpus: Corpus, pattern: str | None) -> None:
    if not pattern:
        return
    names = {id: sample.subject for id, sample in corpus.samples.items()}
    if "/" in pattern and corpus.recordings:
        paths = {recording.sample: corpus.shown(recording.path) for recording in corpus.recordings}
        names = {id: paths[id] for id in names if id in paths}
    matches = {name: re.search(pattern, name) for name in names.values()}
    subjects = {name: match and match[min(match.re.groups, 1)] for name, match in matches.items()}
    if unmatched := [name for name, subject in subjects.items() if not subject]:
        raise UnfitKey(
            "data.subject_pattern",
            f"'{pattern}' finds nothing in {len(unmatched)} of the {len(subjects)} names "
            f"({examples(unmatched)}). Expected a regular expression that matches the person's part of each.",
        )
    for id, name in names.items():
        corpus.samples[id].subject = str(subjects[name])
    corpus.has_subject_ids = True
    corpus.subjects_from = "known"


def link_subjects(corpus: Corpus, copies: Sequence[Sequence[Recording]], config: DataConfig, cache: Path) -> None:
    """Finds the subjects who are one person, and gives their samples one subject id.

    `copies` are the groups of recordings with identical audio, some of which have been left out.
    """
    samples = corpus.samples.values()
    label = corpus.labelling.column if corpus.labelling else None
    certain = [
        _make_link(corpus, "same audio", first, other, "are the same audio")
        for first, *rest in copies
        for other in rest
    ]
    id_column = config.columns.other_id
    if id_column not in (None, NO_COLUMN):
        find_column(corpus.columns, str(id_column), "data.columns.other_id")
    inferred = [
        *spelled_alike({sample.subject for sample in samples} if corpus.has_subject_ids else ()),
        *other_ids(samples, label, id_column),
    ]
    if not config.features:
        inferred += [*_overlap_links(corpus), *_near_copy_links(corpus, copies, cache)]
    remaining = corpus.recorded_subjects
    all_linked = _join_people([*certain, *inferred], remaining)
    people = all_linked if config.link_subjects else _join_people(certain, remaining)
    counts = Counter(map(all_linked.name, remaining))
    corpus.links = [
        link
        for link in (*certain, *inferred)
        if link.kind == "near copy" or (link.first != link.second and counts[all_linked.name(link.first)] > 1)
    ]
    corpus.renamed = people.renamed
    for sample in samples:
        sample.subject = people.name(sample.subject)


def _join_people(links: Sequence[Link], remaining: set[str]) -> People:
    people = People()
    for link in links:
        kept, other = people.name(link.first), people.name(link.second)
        if kept not in remaining:  # prefer a name that still has recordings
            kept, other = other, kept
        people.join(kept, other)
    return people


def _make_link(corpus: Corpus, kind: str, recording: Recording, other: Recording, relation: str) -> Link:
    first, second = corpus.samples[recording.sample], corpus.samples[other.sample]
    reason = (
        f"{recording.explain(corpus.shown(recording.path))} and {other.explain(corpus.shown(other.path))} {relation}"
    )
    if first.subject != second.subject and (corpus.has_subject_ids or kind == "same audio"):
        reason = f"{first.subject} and {second.subject} are one person, since {reason}"
    return Link(kind, first.subject, second.subject, reason, first.label != second.label)


def _overlap_links(corpus: Corpus) -> Iterator[Link]:
    by_file = defaultdict(list)
    for recording in corpus.recordings:
        assert recording.span
        by_file[recording.span.file].append((recording.span, corpus.samples[recording.sample].subject, recording))
    slight_overlaps = []
    for stretches in by_file.values():
        latest: dict[tuple[str, int], tuple] = {}  # for each subject and channel, the stretch that ends last so far
        for span, subject, recording in sorted(stretches, key=lambda stretch: stretch[:2]):
            latest = {key: stretch for key, stretch in latest.items() if stretch[0].end > span.start}
            for (name, _), (earlier_span, earlier) in latest.items():
                if name != subject and earlier_span.overlaps(span):
                    shorter = min(earlier_span.end - earlier_span.start, span.end - span.start)
                    if min(earlier_span.end, span.end) - span.start >= _LEAST_OVERLAP * shorter:
                        yield _make_link(corpus, "overlap", earlier, recording, "overlap")
                    else:
                        slight_overlaps.append(f"{name} and {subject} in {corpus.shown(recording.path)}")
            key = subject, span.channel
            if key not in latest or span.end > latest[key][0].end:
                latest[key] = span, recording
    if slight_overlaps:
        corpus.add_notice(
            "unsure subjects",
            f"{len(slight_overlaps)} pairs of stretches overlap a little, and are still taken for two people "
            f"({examples(slight_overlaps)}). If they are one, give them one id in the column of "
            "data.columns.subject.",
        )


def _near_copy_links(corpus: Corpus, copies: Sequence[Sequence[Recording]], cache: Path) -> list[Link]:
    """Links the recordings that are near copies. Exact copies that were left out still show whose sound it is."""
    recordings = [*(group[0] for group in copies), *corpus.recordings]
    by_digest = {recording.sound_digest: recording for recording in recordings}
    digests = sorted(by_digest)
    sketches = [by_digest[digest].sketch for digest in digests]
    pairs = cached_result(cache, ["near copies", digests], lambda: near_copies(sketches))
    links = []
    for pair in pairs:
        first, second = sorted((by_digest[digests[index]] for index in pair), key=attrgetter("sample", "modality"))
        if not (first.span and second.span and first.span.overlaps(second.span)):
            links.append(_make_link(corpus, "near copy", first, second, "are copies of one recording"))
    return sorted(links, key=lambda link: (link.first, link.second, link.reason))
