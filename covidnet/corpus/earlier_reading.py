"""Lets a run go on with the people and the split that it was begun with, after the rules for finding them change."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from covidnet.corpus.corpus import Corpus, GivenFold
from covidnet.corpus.splits import Fold

RULES_VERSION = 3
"""Raise it whenever some corpus gets other people or another split."""


@dataclass(frozen=True)
class EarlierReading:
    """How a run that has begun read its corpus. Such a run is asked no questions.

    The subjects and folds are given only if it was begun under other rules for finding them.
    """

    subjects: Mapping[str, str] = field(default_factory=dict)  # by sample id
    folds: Sequence[Fold] = ()


def keep_earlier_subjects(corpus: Corpus, earlier: Mapping[str, str]) -> None:
    """Goes back to a run's subjects, where only what covidnet infers has changed, and not what the corpus says."""
    samples = corpus.recorded_samples
    subjects = {sample.id: sample.subject for sample in samples}
    if not earlier.keys() <= subjects.keys() or earlier.items() <= subjects.items():
        return
    pairs = {(corpus.named_subjects[id], subject) for id, subject in earlier.items()}
    parts_a_named_subject = len(pairs) > len({named for named, _ in pairs})
    if parts_a_named_subject or not set(earlier.values()) <= set(corpus.named_subjects.values()):
        return
    people = len(corpus.recorded_subjects)
    for sample in samples:
        sample.subject = earlier.get(sample.id, corpus.named_subjects[sample.id])
    corpus.links = [link for link in corpus.links if link.kind == "same audio"]
    corpus.inferred_people = ""
    corpus.add_notice(
        "unsure subjects",
        f"This run goes on with the {len(corpus.recorded_subjects)} subjects that it was begun with. They are now read "
        f"as {people} people, so one person may be on both sides of a split, and the figures may be too good. To train "
        "it anew, give --overwrite.",
    )


def keep_earlier_split(corpus: Corpus, folds: Sequence[Fold]) -> None:
    """Goes back to a run's split, where a column was taken for a fixed split and no longer is, or the reverse."""
    if "fold" in corpus.columns_used and len(folds) == len(corpus.given_folds) + 1:  # -1 was taken for a fold
        corpus.given_folds = [
            GivenFold(str(fold.number), frozenset(fold.fit + fold.inner), frozenset(fold.scored)) for fold in folds
        ]
        corpus.has_fixed_split = False
    elif corpus.has_fixed_split and len(folds) > 1:
        corpus.add_notice(
            "unused split", f"This run was begun without the split from {corpus.split_source}, and goes on so."
        )
        corpus.given_folds = []
        corpus.has_fixed_split = False
    elif not corpus.given_folds and len(folds) == 1:
        sides = folds[0].fit, folds[0].scored, folds[0].inner
        corpus.given_folds = [GivenFold("0", *map(frozenset, sides))]
        corpus.has_fixed_split = True
        corpus.split_source = "the split that this run was begun with"
