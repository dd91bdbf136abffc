"""The notices about a corpus as it was read. `inspect`, the console and the report all show them."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from covidnet.config import DataConfig
from covidnet.corpus.corpus import Corpus
from covidnet.corpus.labels import NO_LABEL, find_column
from covidnet.corpus.splits import (
    Fold,
    protocol_of,
    samples_dropped_from_given_folds,
    scores_one_subject_each,
    seen_before,
)
from covidnet.errors import examples
from covidnet.notice import Notice
from covidnet.targets import Events

ON_BOTH_SIDES = "one person may be on both sides of a split"

_MOST_NAMED = 3
_KINDS = {
    "same audio": "subjects who share a recording",
    "spelling": "ids that differ only in their spelling",
    "other id": "ids of one person",
    "overlap": "subjects who share a stretch of one file",
    "near copy": "near copies",
}


def about_classes(corpus: Corpus) -> str:
    """Says which of the label's values became which class, with the number of samples that have each."""
    if isinstance(corpus.target, Events):
        parts = corpus.target.describe_reading([("", 1, sample.label) for sample in corpus.recorded_samples])
        return f"The labels are read with {'; '.join(parts)}."
    if corpus.labelling is None or not corpus.class_of:
        return ""
    column = corpus.labelling.column
    ids = {recording.sample for recording in corpus.recordings}
    ids |= {entry.recording.sample for entry in corpus.skipped if entry.recording and entry.reason.startswith(NO_LABEL)}
    counts = Counter(corpus.samples[id].metadata.get(column, "") for id in sorted(ids)).most_common()
    cells = [(cell, count, corpus.class_of[cell]) for cell, count in counts]
    parts = corpus.target.describe_reading([cell for cell in cells if cell[2] is not None])
    if left_out := [f"{cell or 'a blank'} ({count})" for cell, count, label in cells if label is None]:
        parts.append(f"{examples(left_out, 12)} left out")
    return f"The label '{column}' is read with {'; '.join(parts)}." if parts else ""


def about_subjects(corpus: Corpus, risk: str = ON_BOTH_SIDES) -> list[Notice]:
    """Says what was assumed where the subjects are not known, and names the key that settles it."""
    if corpus.is_demo:
        return []
    if not corpus.has_subject_ids:
        return [Notice("no subject ids", f"The corpus has no subject ids, so {risk}.")]
    if corpus.subjects_from == "folder":
        assumed = f"Each folder in a class, such as '{next(iter(corpus.samples.values())).subject}', is"
        remedy = "Match the person's part of the names with data.subject_pattern; '.*' says that it is all of them."
    elif corpus.subjects_from == "id":
        assumed = f"Each '{corpus.columns_used['id']}' is"
        remedy = "Name the column of people with data.columns.subject, which may be this one."
    else:
        return []
    return [Notice("unsure subjects", f"{assumed} taken for a person. If somebody has several, {risk}. {remedy}")]


def about_links(corpus: Corpus, config: DataConfig) -> list[Notice]:
    notices = [Notice("remark", corpus.inferred_people)] if corpus.inferred_people else []
    for kind, finding in _KINDS.items():
        links = [link for link in corpus.links if link.kind == kind]
        if not links:
            continue
        text = f"Found {len(links)} {'pair' if len(links) == 1 else 'pairs'} of {finding}"
        opposite = sum(link.labels_differ for link in links)
        if kind == "near copy" and opposite:
            text += f", {opposite} under opposite labels"
        if len(links) > _MOST_NAMED:
            text += f". For one, {links[0].reason}."
        else:
            text += f": {'; '.join(link.reason for link in links)}."
        if kind == "same audio":
            notices.append(Notice("remark", f"{text} Each pair counts as one person."))
        elif config.link_subjects:
            notices.append(Notice("remark", f"{text} Each pair counts as one person, unless data.link_subjects=false."))
        else:
            text += " Under data.link_subjects=false they count as two people, so the figures may be too good."
            notices.append(Notice("unsure subjects", text))
    if protocol_of(corpus, config) == "given" and (parted := sorted(samples_dropped_from_given_folds(corpus))):
        is_published = corpus.on_both_sides == "parted"
        opening = "The given split has some" if is_published else "The corpus's own split has some of these"
        advice = " To use it as it is, give data.protocol=published." if is_published else ""
        notices.append(
            Notice(
                "remark",
                f"{opening} people on two sides. So {len(parted)} samples are not trained on where the same person is "
                f"scored or validated ({examples(parted)}).{advice}",
            )
        )
    return notices


def about_folds(
    corpus: Corpus, config: DataConfig, folds: Sequence[Fold], tracks: Mapping[str, Collection[str]]
) -> list[Notice]:
    """Gives the notices about the folds. `tracks` has each track's sample ids."""
    absent = _about_absent_classes(corpus, folds, tracks) if corpus.target.allows_rare_classes else []
    return [
        *_about_an_unused_split(corpus, config),
        *_about_people_on_both_sides(corpus, folds),
        *_about_unscored_sites(corpus, config, folds),
        *absent,
    ]


def _about_an_unused_split(corpus: Corpus, config: DataConfig) -> list[Notice]:
    if not corpus.has_fixed_split or protocol_of(corpus, config) == "given":
        return []
    text = "Under these `data` keys the corpus's own split is not used, so its test samples are also trained on."
    return [Notice("unused split", text)]


def _about_unscored_sites(corpus: Corpus, config: DataConfig, folds: Sequence[Fold]) -> list[Notice]:
    if protocol_of(corpus, config) != "column" or config.split_at is not None:
        return []
    column = find_column(corpus.columns, str(config.split_column), "data.split_column")
    scored = {corpus.samples[fold.scored[0]].metadata[column] for fold in folds}
    if not (others := sorted({sample.metadata.get(column, "") for sample in corpus.recorded_samples} - scored - {""})):
        return []
    text = f"Under '{column}', a part with one class alone is trained on and never scored: {examples(others, 12)}."
    return [Notice("remark", text)]


def _about_people_on_both_sides(corpus: Corpus, folds: Sequence[Fold]) -> list[Notice]:
    subjects = {id: sample.subject for id, sample in corpus.samples.items()}
    if not (seen := {subjects[id] for id in seen_before(folds, subjects)}):
        return []
    scored = {subjects[id] for fold in folds for id in fold.scored}
    return [
        Notice(
            "subjects on both sides",
            f"Optimistic: this is the published split, in which {len(seen)} of the {len(scored)} people who are scored "
            f"are also trained on ({examples(sorted(seen))}). Use its figures only beside others on the same split; "
            "for new people, go by those for the unseen people.",
        )
    ]


def _about_absent_classes(corpus: Corpus, folds: Sequence[Fold], tracks: Mapping[str, Collection[str]]) -> list[Notice]:
    by_class = {name: {sample.id for sample in members} for name, members in corpus.samples_by_class().items()}
    notices = []
    without_inner = "such a class is predicted only on strong evidence"
    if isinstance(corpus.target, Events):
        without_inner = "such a label keeps the usual threshold"
    for side, sentence in (
        ("fit", "There is no training subject of {}, so those models cannot predict such a class."),
        ("inner", f"The inner split has no subject of {{}}, so {without_inner}."),
        (
            "scored",
            "There is no scored subject of {}. A class's metrics come from the folds that have it, if any does.",
        ),
    ):
        absences = []
        is_pooled = side == "scored" and scores_one_subject_each(corpus, folds)
        for name, members in {} if is_pooled else by_class.items():
            tracks_by_folds: dict[tuple[int, ...], list[str]] = {}
            for track, ids in tracks.items():
                of_class = members.intersection(ids)
                if lacking := tuple(fold.number for fold in folds if of_class.isdisjoint(getattr(fold, side))):
                    tracks_by_folds.setdefault(lacking, []).append(track)
            for lacking, lacking_tracks in tracks_by_folds.items():
                where = []
                if len(lacking) < len(folds):
                    where.append(f"{'fold' if len(lacking) == 1 else 'folds'} {examples(lacking, 6)}")
                if len(lacking_tracks) < len(tracks):
                    where.append(f"on {', '.join(lacking_tracks)}")
                absences.append(f"{name} ({' '.join(where)})" if where else name)
        if absences:
            notices.append(Notice("remark", sentence.format(examples(absences, 12))))
    return notices
