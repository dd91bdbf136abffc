"""Finds a run's worst misses, and writes the page on which they can be heard."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from covidnet.analysis.track_metrics import leading_track, rows_with_decisions
from covidnet.console import progress
from covidnet.corpus.corpus import FUSION, Corpus, Recording
from covidnet.corpus.coughs import RecordingReader
from covidnet.corpus.loading import places_of
from covidnet.corpus.splits import FINAL
from covidnet.corpus.withdrawals import is_collection, note_page
from covidnet.errors import CovidnetError, command
from covidnet.report.errors_page import Case, write_errors_page
from covidnet.results.event_mistakes import write_event_mistakes
from covidnet.results.stored_corpus import read_again, recordings_of
from covidnet.results.withdrawn import require_nobody_withdrawn
from covidnet.runs import Run
from covidnet.runs.record import EvaluationRecord
from covidnet.runs.samples import metadata_of
from covidnet.targets import Events, for_whole_samples

_BEST_CASES_SHOWN = 2  # of each class


def write_mistakes(run: Run, count: int, data: str | Path | None) -> None:
    samples = run.samples()
    source = next(iter(run.corpus_readers()), None)
    if samples is None or source is None or not run.metrics["tracks"]:
        raise CovidnetError(f"--errors: {run.path} was made from bare score files, so it knows no recordings.")
    require_nobody_withdrawn(run, Path(data).expanduser().absolute() if data else None)
    try:
        corpus, cache = read_again(source, data)
        recordings = recordings_of(run, corpus)
    except CovidnetError as error:
        raise CovidnetError(
            f"--errors needs the recordings. {error} If the corpus has moved, say where with --data."
        ) from error
    run.keep_as_private_as(places_of(corpus, cache))
    if isinstance(run.target, Events):
        write_event_mistakes(run, recordings, count)
    else:
        _write_worst_samples(run, corpus, recordings, samples, count)
    if is_collection(corpus.root):
        note_page(run.errors_page, corpus.root, cache)


def _write_worst_samples(
    run: Run, corpus: Corpus, recordings: list[Recording], samples: pd.DataFrame, count: int
) -> None:
    track = leading_track(run.metrics["tracks"])
    modalities = {modality for name in run.metrics["tracks"] for modality in name.split("+")}
    main = _by_sample(run, track)
    views = dict(_single_views(run))
    by_view = pd.DataFrame({name: rows["is_wrong"] for name, rows in views.items()}).reindex(main.index)
    always_wrong = main.index[main["is_wrong"] & (by_view.count(axis=1) > 1) & by_view.fillna(True).all(axis=1)]
    chosen = []
    for _, rows in main.sort_values("margin", kind="stable").groupby("truth", sort=False):
        wrong, right = rows.index[rows["is_wrong"]], rows.index[~rows["is_wrong"]]
        chosen += [(id, False) for id in wrong[:count]]
        chosen += [(id, True) for id in right[::-1][:_BEST_CASES_SHOWN]]
    reader = RecordingReader()
    cases = []
    with progress("Drawing the recordings", len(chosen)) as advance:
        for id, is_good in chosen:
            case_recordings = [
                recording for recording in recordings if recording.sample == id and recording.modality in modalities
            ]
            case = Case(id, main.loc[id].to_dict(), is_good, id in always_wrong, metadata_of(samples).loc[id].to_dict())
            case.views = {name: rows.loc[id].to_dict() for name, rows in views.items() if id in rows.index}
            case.explain = _explain_command(run, corpus, case_recordings, case)
            for recording in case_recordings:
                case.add_sound(
                    recording.modality, recording.explain(corpus.shown(recording.path)), reader.read(recording)
                )
            cases.append(case)
            advance(1)
    misses = main.groupby("truth")["is_wrong"].agg(["sum", "size"])
    write_errors_page(run, track, cases, misses, list(always_wrong) if len(views) > 1 else None)


def _explain_command(run: Run, corpus: Corpus, recordings: list[Recording], case: Case) -> str:
    """Gives the command that explains this very score, or '' where `explain` cannot: it takes whole files."""
    record = run.record()
    tested = record.evaluated if isinstance(record, EvaluationRecord) else None
    model = Run(tested.run) if tested else run
    trained_as = {test_name: name for name, test_name in tested.on.items()} if tested else {}
    track = "+".join(sorted(trained_as.get(name, name) for name in case.result["track"].split("+")))
    sounds = {trained_as.get(recording.modality, recording.modality): recording for recording in recordings}
    sounds = {name: recording for name, recording in sounds.items() if track == FUSION or name in track.split("+")}
    if not sounds:
        return ""
    for name, recording in sounds.items():
        stretch = recording.stretch
        if stretch and (stretch.has_times or model.channels().get(name) != {stretch.channel}):
            return ""
    words = [f"{name}={corpus.root / corpus.shown(recording.path)}" for name, recording in sounds.items()]
    inputs = dict.fromkeys(column for config in model.trained_configs() for column in config.inputs.metadata)
    words += [f"{column}={case.metadata[column]}" for column in inputs if case.metadata.get(column)]
    folds = tested.folds if tested else [case.result["fold"]]
    if len(folds) == 1:
        words += ["--final"] if folds == [FINAL] else ["--fold", str(folds[0])]
    if "output" in case.result:
        words += ["--class", case.result["output"]]
    return command("covidnet", "explain", model.path.absolute(), *words, "--track", track, "--out", "why.html")


def _single_views(run: Run) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yields the results of each system on each modality, under a name that tells them apart."""
    systems = [part for part in run.with_members() if not part.members() and part.is_finished]
    for system in systems:
        tracks = [track for track in system.metrics["tracks"] if track != FUSION]
        for track in tracks:
            if len(systems) == 1:
                name = track
            elif len(tracks) == 1:
                name = system.name
            else:
                name = f"{system.name}, {track}"
            yield name, _by_sample(system, track)


def _by_sample(run: Run, track: str) -> pd.DataFrame:
    """Gives each sample's row, with its `margin`: how far it lies on the right side of its own fold's decision.

    Of several repeats, the row is that of the middle one, so that a sample is a miss if half of them miss it.
    """
    target = for_whole_samples(run.target)
    rows = target.with_margins(
        rows_with_decisions(run.with_thresholds(run.scores), run.inner_scores, track, run.challenge)
    )
    rows = rows.sort_values(["is_wrong", "margin"], ascending=[False, True], kind="stable")
    by_id = rows.groupby("id")["is_wrong"]
    rows = rows.assign(repeats=by_id.transform("size"), misses=by_id.transform("sum"))
    return rows[by_id.cumcount() == (rows["repeats"] - 1) // 2].set_index("id").sort_index()
