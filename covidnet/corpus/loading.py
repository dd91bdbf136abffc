"""From a path to a labelled, screened corpus."""

from collections import Counter
from pathlib import Path

from covidnet.cache.entries import keep_cache_as_private_as
from covidnet.cache.uses import Uses
from covidnet.config import DataConfig
from covidnet.console import say
from covidnet.corpus.corpus import Corpus, without_stretch
from covidnet.corpus.demo import demo_corpus
from covidnet.corpus.earlier_reading import EarlierReading, keep_earlier_split, keep_earlier_subjects
from covidnet.corpus.event_labels import fit_events_to_recordings
from covidnet.corpus.fixed_split import leave_out_samples_on_no_side
from covidnet.corpus.frames import entry_of
from covidnet.corpus.labels import apply_filter, apply_labels, shuffle_labels
from covidnet.corpus.readers import read_layout
from covidnet.corpus.screening import screen
from covidnet.corpus.split_lists import apply_split_lists
from covidnet.corpus.splits import protocol_of
from covidnet.corpus.subjects.ids import about_rounded_ids
from covidnet.corpus.subjects.likelier import take_likelier_people
from covidnet.corpus.subjects.linking import apply_subject_column, apply_subject_pattern, link_subjects
from covidnet.corpus.tables import is_from_a_frame
from covidnet.corpus.withdrawals import forget_withdrawn, note_collection
from covidnet.errors import CovidnetError, examples, suggest
from covidnet.files import digest
from covidnet.targets import Events, Target


def understand_corpus(
    config: DataConfig, cache: Path, trained: Target | None = None, earlier: EarlierReading | None = None
) -> Corpus:
    """Reads a corpus's labels, people and split, or asks all that is open. No audio is decoded.

    `trained` is the target of a run that is to be tested on it.
    """
    uses = Uses()
    path = demo_corpus(cache, uses) if config.path is None else Path(config.path).expanduser().absolute()
    if entry_of(path):
        uses.add(cache, entry_of(path))
    # Folders are only taken for classes that are named.
    of_the_run = {"classes": trained.class_names, "target": trained.kind} if trained else {}
    corpus = read_layout(path, config.model_copy(update=of_the_run), cache)
    if config.path is None or entry_of(path):
        corpus.cache_uses = uses
    if not corpus.recordings:
        raise CovidnetError(
            f"{path} is laid out as {corpus.layout}, but its tables and the `data` keys select no recording."
        )
    try:
        _apply_keys(corpus, config, trained)
    except CovidnetError:
        if earlier or not corpus.questions:  # else the error may come from a wrong answer to one of them
            raise
    if corpus.questions and not earlier:
        questions = "".join(f"\n- {question}" for question in dict.fromkeys(corpus.questions))
        raise CovidnetError(f"{path} can be read in more than one way.{questions}")
    corpus.notices += corpus.questions
    return corpus


def _apply_keys(corpus: Corpus, config: DataConfig, trained: Target | None) -> None:
    apply_subject_column(corpus, config.columns.subject)
    apply_subject_pattern(corpus, config.subject_pattern)
    for modality in config.modalities or ():
        if modality not in corpus.modalities:
            raise CovidnetError(
                f"data.modalities: {corpus.root} has no '{modality}'. {suggest(modality, corpus.modalities)}"
            )
    if config.split_lists:
        apply_split_lists(corpus, config.split_lists)
    if config.protocol == "published":
        if not corpus.given_folds:
            raise CovidnetError(
                f"data.protocol=published: {corpus.root} has no split of its own. Give data.split_lists."
            )
        corpus.on_both_sides = "kept"
    if corpus.has_fixed_split and protocol_of(corpus, config) == "given":
        leave_out_samples_on_no_side(corpus)
    apply_filter(corpus, config)
    apply_labels(corpus, config, trained)
    corpus.named_subjects = {id: sample.subject for id, sample in corpus.samples.items()}
    take_likelier_people(corpus, config)


def load_corpus(
    config: DataConfig,
    max_seconds: float,
    cache: Path,
    trained: Target | None = None,
    earlier: EarlierReading | None = None,
) -> Corpus:
    """Understands and screens a corpus, and links its subjects.

    Every modality is screened, wanted or not, so that the folds do not depend on `data.modalities`.
    """
    forget_withdrawn(cache)
    corpus = understand_corpus(config, cache, trained, earlier)
    keep_cache_as_private_as(cache, places_of(corpus, cache))
    copies = screen(corpus, max_seconds, cache)
    if isinstance(corpus.target, Events):
        fit_events_to_recordings(corpus)
    note_collection(corpus, cache)
    link_subjects(corpus, copies, config, cache)
    corpus.notices += about_rounded_ids(corpus.recorded_subjects)
    if earlier and earlier.subjects:
        keep_earlier_subjects(corpus, earlier.subjects)
    if earlier and earlier.folds and config.protocol == "auto" and not config.split_column and not config.split_lists:
        keep_earlier_split(corpus, earlier.folds)
    if config.shuffle_labels:
        shuffle_labels(corpus, config.split_seed)
    return corpus


def places_of(corpus: Corpus, cache: Path) -> list[Path]:
    """Lists what one must be allowed to read to have the corpus: its folder, its tables and a file of each folder."""
    files = {recording.path.parent: recording.path for recording in corpus.recordings if recording.is_sound}.values()
    places = (corpus.root, *corpus.tables, *files)
    return [path for path in places if not path.is_relative_to(cache) and not is_from_a_frame(path)]


def corpus_name(path: str | None) -> str:
    """Names a corpus in the run folder's default name."""
    if path is None:
        return "demo"
    resolved = Path(path).expanduser().resolve()
    if not resolved.is_file():
        return resolved.name
    return resolved.parent.name if resolved.stem.lower() in ("manifest", "metadata") else resolved.stem


def fingerprint(corpus: Corpus) -> str:
    """Gives a digest of the audio, the labels and the subjects. It does not depend on where the corpus lies."""
    rows = []
    for recording in corpus.recordings:
        id = recording.sample
        rows.append((id, recording.modality, recording.content, corpus.samples[id].subject, corpus.label_cell(id)))
    return digest(sorted(rows))


def announce_skipped(corpus: Corpus) -> None:
    if count := len(corpus.skipped) + len(corpus.unlisted_inside):
        say(f"Skipped {count} of the recordings ({count_skipped(corpus)}); skipped.csv names them.")


def count_skipped(corpus: Corpus) -> str:
    """Counts the skipped recordings by their cause. For those that are not selected, it gives the reason."""
    causes = Counter(
        without_stretch(entry.reason).partition(":")[0] if entry.cause == "not selected" else entry.cause
        for entry in corpus.skipped
    )
    causes["not listed"] = len(corpus.unlisted_inside)
    return examples((f"{count} {cause}" for cause, count in causes.most_common() if count), 8)
