"""A run's notices for pages that are made to be published. These sentences name no subject and no file."""

from collections.abc import Iterable

from covidnet.corpus.demo import DEMO_NOTICE
from covidnet.notice import SHUFFLED_LABELS, Kind, Notice

_SENTENCES: dict[Kind, str] = {
    "demo corpus": DEMO_NOTICE,
    "shuffled labels": SHUFFLED_LABELS,
    "unsure label": "It was not certain what some of the labels mean, so they may have been misread.",
    "no subject ids": "The corpus has no subject ids, so one person may be on both sides of a split.",
    "unsure subjects": (
        "It was not certain which recordings are of the same person, so one person may be on both sides of a split, "
        "and the figures may be too good."
    ),
    "subjects on both sides": (
        "Optimistic: this is the published split, in which some of the people who are scored are also trained on."
    ),
    "subjects kept in a test": (
        "Some of the people or recordings in this test may have shaped the models or their thresholds, so the figures "
        "may be too good."
    ),
    "unused split": (
        "A split that comes with the corpus was not used, or not all of it, so the figures do not compare with others "
        "on that split."
    ),
    "selected recordings": (
        "Recordings with no cough, or without a score from every system, were left out. If the classes differ in that, "
        "the figures are of a selected group."
    ),
    "steered training": "Optimistic: training was steered by the fold that it is scored on.",
    "optimistic fusion": (
        "Optimistic: the fusion was learned from scores that are not independent of those it is tested on."
    ),
    "other audio": "The systems heard different audio under the same ids, and their scores were paired by id.",
    "unfamiliar corpus": "Some of the recordings or the people in this test are unlike those that were trained on.",
    "narrow intervals": "The intervals of the systems' combinations are too narrow.",
}
_DOUBTS_ABOUT_PEOPLE: set[Kind] = {"no subject ids", "unsure subjects", "subjects on both sides"}


def cautions(notices: Iterable[Notice]) -> list[str]:
    """Gives a sentence for each kind of notice that casts doubt on the metrics."""
    return [_SENTENCES[kind] for kind in dict.fromkeys(notice.kind for notice in notices) if kind != "remark"]


def are_people_kept_apart(notices: Iterable[Notice]) -> bool:
    return not any(notice.kind in _DOUBTS_ABOUT_PEOPLE for notice in notices)
