"""Finds a run's worst misses, and writes the page on which they can be heard."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from covidnet.console import progress
from covidnet.data.corpus import FUSION
from covidnet.data.listening import RecordingReader
from covidnet.errors import CovidnetError
from covidnet.report.errors_page import Case, write_errors_page
from covidnet.results.stored_corpus import read_again, recordings_of
from covidnet.runs import Run
from covidnet.runs.samples import metadata_of
from covidnet.scoring.track_figures import decided_scores, leading_track

_GOOD_ONES = 2  # of each class


def write_mistakes(run: Run, count: int, data: str | Path | None) -> None:
    samples, source = run.samples(), next((own for own in run.with_members() if "members" not in own.record()), None)
    if samples is None or source is None or not run.metrics["tracks"]:
        raise CovidnetError(f"--errors: {run.path} was made from bare score files, so it knows no recordings.")
    try:
        corpus, _ = read_again(source, data)
        recordings = recordings_of(run, corpus)
    except CovidnetError as error:
        raise CovidnetError(
            f"--errors needs the recordings. {error} If the corpus has moved, say where with --data."
        ) from error
    track, views = leading_track(run.metrics["tracks"]), dict(_single_views(run))
    heard = {name for own in run.metrics["tracks"] for name in own.split("+")}
    main, reader, cases = _by_sample(run, track), RecordingReader(), []
    by_view = pd.DataFrame({name: own["is_wrong"] for name, own in views.items()}).reindex(main.index)
    always_wrong = main.index[main["is_wrong"] & (by_view.count(axis=1) > 1) & by_view.fillna(True).all(axis=1)]
    chosen = []
    for _, rows in main.sort_values("own_score", kind="stable").groupby("truth", sort=False):
        good = rows[count:].loc[lambda own: ~own["is_wrong"]][::-1][:_GOOD_ONES]
        chosen += [(id, False) for id in rows.index[:count]] + [(id, True) for id in good.index]
    with progress("Drawing the recordings", len(chosen)) as advance:
        for id, is_good in chosen:
            own = [one for one in recordings if one.sample == id and one.modality in heard]
            case = Case(id, main.loc[id].to_dict(), is_good, id in always_wrong, metadata_of(samples).loc[id].to_dict())
            case.views = {name: rows.loc[id].to_dict() for name, rows in views.items() if id in rows.index}
            for recording in own:
                case.add_sound(
                    recording.modality, recording.explain(corpus.shown(recording.path)), reader.read(recording)
                )
            cases.append(case)
            advance(1)
    misses = main.groupby("truth")["is_wrong"].agg(["sum", "size"])
    write_errors_page(run, track, cases, misses, list(always_wrong) if len(views) > 1 else None)


def _single_views(run: Run) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each system on each modality."""
    systems = [own for own in run.with_members() if not own.members() and own.is_finished]
    for system in systems:
        tracks = [own for own in system.metrics["tracks"] if own != FUSION]
        for track in tracks:
            name = [system.name] * (len(systems) > 1) + [track] * (len(tracks) > 1 or len(systems) == 1)
            yield ", ".join(name), _by_sample(system, track)


def _by_sample(run: Run, track: str) -> pd.DataFrame:
    """Over its repeats: the mean `score`, the mean `own_score` of its true class, and the commonest `decision`."""
    classes, rows = run.classes, decided_scores(run.with_thresholds(run.scores), run.inner_scores, track, run.challenge)
    labels, names = (
        pd.Index(classes.cells).get_indexer(rows["label"]),
        dict(zip(classes.cells, classes.names, strict=True)),
    )
    own = classes.probabilities(classes.scores_in(rows))[range(len(rows)), labels]
    rows = rows.assign(
        own_score=own,
        score=rows.get("score", own),
        truth=rows["label"].map(names),
        decision=rows["predicted"].map(names),
    )
    commonest = rows.value_counts(["id", "decision"]).reset_index().drop_duplicates("id").set_index("id")["decision"]
    found = rows.groupby("id").agg({"own_score": "mean", "score": "mean", "truth": "first", "fold": "first"})
    return found.assign(decision=commonest, is_wrong=lambda table: table["decision"] != table["truth"])
