from collections.abc import Sequence
from pathlib import Path

from covidnet.data.corpus import FUSION
from covidnet.errors import CovidnetError, suggest
from covidnet.hardware import choose_device, explaining_gpu_errors, share_cores
from covidnet.inference.new_audio import collect_audio
from covidnet.inference.predictions import Predictions
from covidnet.inference.scoring import Predictor, trained_systems
from covidnet.runs import Run
from covidnet.scoring.evaluation import in_track_order


def predict(
    run: str | Path | Run,
    inputs: Sequence[str | Path] | str | Path,
    *,
    track: str | None = None,
    fold: int | None = None,
    trust: bool = False,
    max_seconds: float | None = None,
    device: str = "auto",
) -> Predictions:
    """Scores new audio with a run. A score is the mean over the run's fold models, and is not a diagnosis.

    Args:
        run: The run, or its folder.
        inputs: Audio files, folders, a corpus, or one person's files given as `"cough=a.wav"`.
        track: Score only this track. Loose files are taken to be of it.
        fold: Use this fold's model alone.
        trust: Allow a run that names a class from outside covidnet, whose code is then run.
        max_seconds: The longest recording to accept; by default the run's limit.
        device: `auto`, `cpu`, `cuda`, `cuda:1` and so on, or `mps`.

    Returns:
        `scores`, a table of id, track and score; and `failed`, each file that got no score with the reason.

    Example:
        >>> predictions = covidnet.predict("network_run", ["phone.m4a"])
        >>> predictions.scores["id"].tolist(), predictions.failed
        (['phone'], [])
    """
    opened = Run.of(run)
    systems = list(trained_systems(opened, trust))
    folds = list(range(opened.record()["folds"]))
    if fold is not None and fold not in folds:
        raise CovidnetError(f"--fold {fold}: the folds of {opened.path} are 0 to {folds[-1]}.")
    tracks = {own for system, _ in systems for own in system.record()["tracks"]}
    if track is not None and track not in tracks and (track != FUSION or len(tracks) < 2):
        raise CovidnetError(f"--track: {opened.path} has no track '{track}'. {suggest(track, sorted(tracks))}")
    modalities = sorted({m for own in tracks if track in (None, FUSION, own) for m in own.split("+")})
    corpus = collect_audio([inputs] if isinstance(inputs, str | Path) else inputs, modalities, [c for _, c in systems])
    share_cores()
    predictor = Predictor(corpus, folds if fold is None else [fold], trust, max_seconds, choose_device(device))
    with explaining_gpu_errors():
        rows = predictor.score(opened)
    predictor.warn_of_known_audio([system for system, _ in systems])
    # A sample with one modality has a fusion score too, but beside loose files it would say nothing new.
    if track is None and not rows[rows["track"] != FUSION].duplicated(["id", "fold"]).any():
        rows = rows[rows["track"] != FUSION]
    means = rows[(rows["track"] == track) | (track is None)].groupby(["track", "id"], as_index=False)["score"].mean()
    order = {"track": in_track_order(means["track"]), "id": list(corpus.samples)}
    means = means.sort_values(["id", "track"], key=lambda c: c.map({v: i for i, v in enumerate(order[str(c.name)])}))
    return Predictions(
        means[["id", "track", "score"]].reset_index(drop=True),
        list(predictor.failed),
        corpus.track_ids,
        corpus.submission_ids,
    )
