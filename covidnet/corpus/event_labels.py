"""Chooses which of a corpus's timed labels are to be found, and checks their times against the recordings."""

from collections import Counter

from covidnet.config import DataConfig
from covidnet.corpus.class_labels import MOST_UNLISTED, ask_about_stray_classes, listed_classes
from covidnet.corpus.corpus import Corpus
from covidnet.errors import CovidnetError, command, examples
from covidnet.label_text import class_key
from covidnet.targets import Events, Target
from covidnet.targets.named_classes import ALL_CLASSES
from covidnet.targets.timeline import UNLABELLED, Timeline

_OVERRUN_SECONDS = 0.25


def choose_events(corpus: Corpus, config: DataConfig, trained: Target | None) -> None:
    """Sets the corpus's target, and spells its events as that does. An event of another label counts as background."""
    timelines = {sample.id: sample.label for sample in corpus.recorded_samples if isinstance(sample.label, Timeline)}
    cells = [
        (event.label, corpus.samples[id].subject)
        for id, timeline in timelines.items()
        for event in timeline.events
        if event.label != UNLABELLED
    ]
    if corpus.labelling is None or not timelines or not (cells or trained):
        raise CovidnetError(
            f"{corpus.root} has no timed events. Expected a table with the columns path, start, end and label; "
            "Audacity's label files beside the recordings; CirCor; or SPRSound."
        )
    column = corpus.labelling.column
    spellings = {class_key(name): name for name, _ in reversed(Counter(name for name, _ in cells).most_common())}
    if trained:
        names = list(trained.names)
        if spellings and not any(class_key(name) in spellings for name in names):
            raise CovidnetError(
                f"{corpus.root} has none of the run's events ({trained}), but "
                f"{examples(sorted(spellings.values()), 8)}. Give its names for them, in that order, with data.classes."
            )
    elif config.classes not in (None, ALL_CLASSES):
        names = listed_classes(config.classes or (), spellings, column)
    else:
        names = sorted(spellings.values())
        if len(names) > MOST_UNLISTED:
            raise CovidnetError(
                f"The events of {corpus.root} have {len(names)} different labels ({examples(names)}). List those to "
                f"find, as in {command(f'data.classes={names[0]}')}."
            )
        ask_about_stray_classes(corpus, column, names, cells)
    if others := sorted(name for key, name in spellings.items() if key not in map(class_key, names)):
        corpus.add_notice("remark", f"Events with these labels count as background: {examples(others, 8)}.")
    corpus.target = Events(tuple(names))
    by_key = {class_key(name): name for name in (*names, UNLABELLED)}
    for id, timeline in timelines.items():
        respelled = {event._replace(label=by_key.get(class_key(event.label), "")) for event in timeline.events}
        corpus.samples[id].label = Timeline(event for event in respelled if event.label)


def fit_events_to_recordings(corpus: Corpus) -> None:
    """Leaves out the screened recordings that have an event past their end, or no labelled time."""
    too_short, unlabelled = [], []
    for recording in corpus.recordings:
        sample = corpus.samples[recording.sample]
        assert isinstance(sample.label, Timeline)
        seconds = recording.seconds
        events = sample.label.events
        if any(event.label != UNLABELLED and event.start > seconds + _OVERRUN_SECONDS for event in events):
            too_short.append((recording, "an event starts after the file's end; give data.time_unit if not in seconds"))
        elif not sample.label.labelled_seconds(seconds):
            unlabelled.append((recording, "none of it is labelled"))
        sample.label = Timeline(
            event._replace(end=min(event.end, seconds)) if event.label == UNLABELLED else event
            for event in events
            if event.label != UNLABELLED or event.start < seconds
        )
    corpus.leave_out(too_short, "unusable")
    corpus.leave_out(unlabelled, "not selected")
