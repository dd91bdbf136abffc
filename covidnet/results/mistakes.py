"""Finds a run's worst misses, and writes the page on which they can be heard."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from covidnet.analysis.track_metrics import decided_scores, leading_track
from covidnet.console import progress
from covidnet.corpus.corpus import FUSION, Corpus, Recording
from covidnet.corpus.coughs import RecordingReader
from covidnet.corpus.loading import places_of
from covidnet.corpus.splits import FINAL
from covidnet.corpus.withdrawals import is_collection, note_page
from covidnet.errors import CovidnetError, command
from covidnet.report.errors_page import Case, write_errors_page
from covidnet.results.stored_corpus import read_again, recordings_of
from covidnet.results.withdrawn import require_nobody_withdrawn
from covidnet.runs import Run
from covidnet.runs.record import EvaluationRecord
from covidnet.runs.samples import metadata_of

_GOOD_ONES = 2  # of each class


def write_mistakes(run: Run, count: int, data: str | Path | None) -> None:
    samples, source = run.samples(), next(iter(run.corpus_readers()), None)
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
    track, views = leading_track(run.metrics["tracks"]), dict(_single_views(run))
    heard = {name for own in run.metrics["tracks"] for name in own.split("+")}
    main, reader, cases = _by_sample(run, track), RecordingReader(), []
    by_view = pd.DataFrame({name: own["is_wrong"] for name, own in views.items()}).reindex(main.index)
    always_wrong = main.index[main["is_wrong"] & (by_view.count(axis=1) > 1) & by_view.fillna(True).all(axis=1)]
    chosen = []
    for _, rows in main.sort_values("margin", kind="stable").groupby("truth", sort=False):
        wrong, right = rows.index[rows["is_wrong"]], rows.index[~rows["is_wrong"]]
        chosen += [(id, False) for id in wrong[:count]] + [(id, True) for id in right[::-1][:_GOOD_ONES]]
    with progress("Drawing the recordings", len(chosen)) as advance:
        for id, is_good in chosen:
            own = [one for one in recordings if one.sample == id and one.modality in heard]
            case = Case(id, main.loc[id].to_dict(), is_good, id in always_wrong, metadata_of(samples).loc[id].to_dict())
            case.views = {name: rows.loc[id].to_dict() for name, rows in views.items() if id in rows.index}
            case.explain = _explain_command(run, corpus, own, case)
            for recording in own:
                case.add_sound(
                    recording.modality, recording.explain(corpus.shown(recording.path)), reader.read(recording)
                )
            cases.append(case)
            advance(1)
    misses = main.groupby("truth")["is_wrong"].agg(["sum", "size"])
    write_errors_page(run, track, cases, misses, list(always_wrong) if len(views) > 1 else None)
    if is_collection(corpus.root):
        note_page(run.errors_page, corpus.root, cache)


def _explain_command(run: Run, corpus: Corpus, recordings: list[Recording], case: Case) -> str:
    """Gives the command that explains this very score, or '' where `explain` cannot: it takes whole files."""
    record = run.record()
    tested = record.evaluated if isinstance(record, EvaluationRecord) else None
    model = Run(tested.run) if tested else run
    ours = {theirs: name for name, theirs in tested.on.items()} if tested else {}
    track = "+".join(sorted(ours.get(name, name) for name in case.result["track"].split("+")))
    sounds = {ours.get(one.modality, one.modality): one for one in recordings}
    sounds = {name: one for name, one in sounds.items() if track == FUSION or name in track.split("+")}
    channels = model.channels() if any(one.stretch for one in sounds.values()) else {}
    if not sounds or any(
        one.stretch and (one.stretch.has_times or channels.get(name) != {one.stretch.channel})
        for name, one in sounds.items()
    ):
        return ""
    words = [f"{name}={corpus.root / corpus.shown(one.path)}" for name, one in sounds.items()]
    inputs = dict.fromkeys(column for config in model.trained_configs() for column in config.inputs.metadata)
    words += [f"{column}={case.metadata[column]}" for column in inputs if case.metadata.get(column)]
    folds = tested.folds if tested else [case.result["fold"]]
    if len(folds) == 1:
        words += ["--final"] if folds == [FINAL] else ["--fold", str(folds[0])]
    if case.result["truth"] in run.target.outputs:
        words += ["--class", case.result["truth"]]
    return command("covidnet", "explain", model.path.absolute(), *words, "--track", track, "--out", "why.html")


def _single_views(run: Run) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each system on each modality."""
    systems = [own for own in run.with_members() if not own.members() and own.is_finished]
    for system in systems:
        tracks = [own for own in system.metrics["tracks"] if own != FUSION]
        for track in tracks:
            name = [system.name] * (len(systems) > 1) + [track] * (len(tracks) > 1 or len(systems) == 1)
            yield ", ".join(name), _by_sample(system, track)


def _by_sample(run: Run, track: str) -> pd.DataFrame:
    """Gives each sample's row, with its `margin`: how far it lies on the right side of its own fold's decision.

    Of several repeats, the row is that of the middle one, so that a sample is a miss if half of them miss it.
    """
    target = run.target
    rows = target.with_margins(decided_scores(run.with_thresholds(run.scores), run.inner_scores, track, run.challenge))
    names = dict(zip(target.cells, target.names, strict=True))
    rows = rows.assign(truth=rows["label"].map(names), decision=rows["predicted"].map(names))
    rows = rows.assign(is_wrong=rows["decision"] != rows["truth"])
    rows = rows.sort_values(["is_wrong", "margin"], ascending=[False, True], kind="stable")
    by_id = rows.groupby("id")["is_wrong"]
    rows = rows.assign(repeats=by_id.transform("size"), misses=by_id.transform("sum"))
    return rows[by_id.cumcount() == (rows["repeats"] - 1) // 2].set_index("id").sort_index()
