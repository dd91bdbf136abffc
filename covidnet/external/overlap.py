"""Keeps the people that a run was trained on out of its test."""

from covidnet.data.corpus import Corpus
from covidnet.errors import CovidnetError, examples
from covidnet.inference.known_audio import trained_on
from covidnet.inference.run_tree import RunTree


def leave_out_known(corpus: Corpus, tree: RunTree) -> None:
    """The same audio shows the same person, so all of that person's recordings go. Adds the corpus's notices."""
    known, samples = trained_on(tree), corpus.samples
    same = [recording for recording in corpus.recordings if known.has(recording.facts["sound"], recording.span)]
    # A copy that screening left out still shows who its subject is.
    copies = [entry.recording for entry in corpus.skipped if entry.recording]
    shown = same + [recording for recording in copies if known.has(recording.facts.get("sound"), recording.span)]
    people = {samples[recording.sample].subject for recording in shown}
    corpus.leave_out(((recording, "the run was trained on this audio") for recording in same), "trained on")
    others = [recording for recording in corpus.recordings if samples[recording.sample].subject in people]
    corpus.leave_out(((own, "the run was trained on other audio of this subject") for own in others), "trained on")
    if not corpus.recordings and same:
        raise CovidnetError(
            f"{tree.run.path} was trained on every subject of {corpus.root}, so none is left to test it on. "
            "Its own report has the cross-validated figures. To hold a part back for a test, train with data.filter."
        )
    if left_out := [corpus.shown(recording.path) for recording in same + others]:
        corpus.notices.append(
            f"{len(left_out)} recordings are left out, since the run was trained on them or on their subjects "
            f"({examples(left_out)}); skipped.csv names them."
        )
    if alike := sorted({samples[recording.sample].subject for recording in corpus.recordings} & known.subjects):
        corpus.notices.append(
            f"{len(alike)} subject ids are also among those that the run was trained on ({examples(alike)}). None of "
            "their audio is recognised, so they are kept. If they are the same people, these figures are too good."
        )
    if beside := [corpus.shown(own.path) for own in corpus.recordings if own.span and own.span.file in known.spans]:
        corpus.notices.append(
            f"{len(beside)} recordings are other stretches of files that the run was trained on "
            f"({examples(dict.fromkeys(beside))}). They are kept. "
            "If a file holds one person, these figures are too good."
        )
    own = tree.run.samples()
    scored = set() if own is None else set(own.filter(regex=":sound$").to_numpy().ravel())
    if count := sum(recording.facts["sound"] in scored for recording in corpus.recordings):
        corpus.notices.append(
            f"{count} recordings are in the run's own corpus, though it was not trained on them. Its thresholds may "
            "come from their scores, so they are no independent test of those."
        )
