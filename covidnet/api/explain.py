from collections.abc import Sequence
from pathlib import Path

from covidnet.corpus.frames import TableSource
from covidnet.errors import CovidnetError
from covidnet.inference.explaining import explain_corpus
from covidnet.inference.model_set import ModelSet
from covidnet.inference.new_audio import collect_audio
from covidnet.report.explanation import Explanation, write_explanation_page
from covidnet.report.page import require_room_for_page
from covidnet.runs import Run
from covidnet.targets import for_whole_samples


def explain(
    run: str | Path | Run,
    audio: Sequence[TableSource] | TableSource,
    out: str | Path | None = None,
    *,
    track: str | None = None,
    fold: int | None = None,
    final: bool = False,
    trust: bool = False,
    max_seconds: float | None = None,
    device: str = "auto",
    of_class: str | None = None,
) -> Explanation:
    """Finds the stretches and bands that a score rests on: what the model uses, not what the disease sounds like.

    Args:
        run: The run, or its folder.
        audio: An audio file, one person's files given as `"cough=a.wav"`, or a DataFrame of one sample.
        out: An HTML page to write, which holds the sound.
        track: The track whose score is explained. A loose file is taken to be of it.
        fold: Use this fold's model alone.
        final: Use the model that was fitted on all subjects.
        trust: Allow a run that names a class from outside covidnet, whose code is then run.
        max_seconds: The longest recording to accept; by default the run's limit.
        device: `auto`, `cpu`, `cuda`, `cuda:1` and so on, or `mps`.
        of_class: For a run of several classes, the one whose score is explained; by default the predicted one.

    Returns:
        The `score`, and the tables `over_time`, `stretches` and `bands`. The last two have the `score` after each
        removal and its `change` in log-odds, with those that stand out first.

    Examples:
        >>> explanation = covidnet.explain("network_run", "corpus/s01.wav", "why.html")
        >>> list(explanation.bands.columns)
        ['low', 'high', 'score', 'change', 'rank', 'modality']
    """
    page = None if out is None else Path(out).expanduser()
    if page and page.suffix.lower() not in (".html", ".htm"):
        raise CovidnetError(f"--out {page}: expected the name of a page, such as explanation.html.")
    if page:
        require_room_for_page(page)
    model_set = ModelSet(Run.of(run), fold, trust, final)
    model_set.require_takes_sound()
    for_whole_samples(model_set.target, "`explain`")
    corpus = collect_audio(audio, model_set.modalities(track), model_set.configs)
    explanation = explain_corpus(model_set, corpus, track, max_seconds, device, of_class)
    if page:
        notices = [explanation.notice] if explanation.notice else []
        notices += [f"Of the run itself: {notice}" for notice in model_set.run.record().notices]
        sources = [model_set.run.path, *(recording.path for recording in corpus.recordings)]
        write_explanation_page(explanation, model_set.run.name, notices, page, as_private_as=sources)
    return explanation
