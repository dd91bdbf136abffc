"""What must be said of a corpus as it was read, in `inspect`, in the console and in the report alike."""

from collections import Counter

from covidnet.config import DataConfig
from covidnet.data.corpus import Corpus
from covidnet.data.labels import NO_LABEL
from covidnet.data.splits import parted_by_the_given_split, protocol_of
from covidnet.errors import command, examples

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
    """Which of the label's values became which class, with the number of samples that have each."""
    if corpus.labelling is None or not corpus.class_of:
        return ""
    column, ids = corpus.labelling.column, {recording.sample for recording in corpus.recordings}
    ids |= {e.recording.sample for e in corpus.skipped if e.recording and e.reason.startswith(NO_LABEL)}
    counts = Counter(corpus.samples[id].metadata.get(column, "") for id in sorted(ids)).most_common()
    parts = []
    for label, name in ((1, "as positive"), (0, "as negative"), (None, "left out")):
        values = [f"{value or 'a blank'} ({count})" for value, count in counts if corpus.class_of[value] == label]
        parts += [f"{examples(values, 12)} {name}"] * bool(values)
    return f"The label '{column}' is read with {'; '.join(parts)}." if parts else ""


def about_subjects(corpus: Corpus, risk: str = ON_BOTH_SIDES) -> list[str]:
    """Where it is not known who is who: what was assumed, and the key that settles it."""
    hints, key = corpus.subject_hints, "data.columns.subject"
    if corpus.subjects_from == "known" or corpus.is_demo or (corpus.subjects_from == "column" and not hints):
        return []
    if not corpus.has_subject_ids:
        return [" ".join([f"The corpus has no subject ids, so {risk}.", *hints])]
    if corpus.subjects_from == "folder":
        example = next(iter(corpus.samples.values())).subject
        hints = hints or ["If only a part of its name tells the person, match that with data.subject_pattern."]
        assumed, settled = f"Each folder in a class, such as '{example}', is", "data.subject_pattern=.*"
    else:
        column = corpus.columns_used.get("subject") or corpus.columns_used["id"]
        hints = hints or [f"If another column tells the person, name it with {key}."]
        assumed, settled = f"Each '{column}' is", f"{key}={column}"
    sure = f"If each is a person, say so with {command(settled)}."
    return [" ".join([f"{assumed} taken for a person. If somebody has several, {risk}.", *hints, sure])]


def about_links(corpus: Corpus, config: DataConfig) -> list[str]:
    notices = []
    for kind, finding in _KINDS.items():
        if not (count := len(links := [link for link in corpus.links if link.kind == kind])):
            continue
        opposite = sum(link.labels_differ for link in links if link.kind == "near copy")
        found = f"{count} pair{'s' * (count > 1)} of {finding}" + f", {opposite} under opposite labels" * bool(opposite)
        if config.link_subjects or kind == "same audio":
            outcome = (
                "Each pair counts as one person" + ", unless data.link_subjects=false" * (kind != "same audio") + "."
            )
        else:
            outcome = "Under data.link_subjects=false they count as two people, so the figures may be too good."
        first = "; ".join(link.reason for link in links[: 1 if count > _MOST_NAMED else None])
        notices.append(f"Found {found}{'. For one,' if count > _MOST_NAMED else ':'} {first}. {outcome}")
    if protocol_of(corpus, config) == "given" and (parted := sorted(parted_by_the_given_split(corpus))):
        notices.append(
            f"The corpus's own split has some of these people on two sides. So {len(parted)} samples are not trained "
            f"on where the same person is scored or validated ({examples(parted)})."
        )
    return notices
