from collections.abc import Sequence
from pathlib import Path

from covidnet.analysis.event_tables import parse_period
from covidnet.corpus.frames import TableSource
from covidnet.errors import CovidnetError
from covidnet.inference.event_predicting import predict_events
from covidnet.inference.model_set import ModelSet
from covidnet.inference.new_audio import collect_audio
from covidnet.inference.predicting import predict_corpus
from covidnet.inference.predictions import Predictions
from covidnet.runs import Run
from covidnet.runs.audacity import require_label_folder
from covidnet.stats.operating_points import WantedRate
from covidnet.targets import Events
from covidnet.targets.probabilities import Prevalence, require_probabilities


def predict(
    run: str | Path | Run,
    inputs: Sequence[TableSource] | TableSource,
    *,
    track: str | None = None,
    fold: int | None = None,
    final: bool = False,
    trust: bool = False,
    max_seconds: float | None = None,
    device: str = "auto",
    specificity: float | None = None,
    sensitivity: float | None = None,
    prevalence: Prevalence | None = None,
    check: bool = True,
    counts: str | float | None = None,
    labels: str | Path | None = None,
) -> Predictions:
    """Scores new audio with a run. A score is the mean over the run's fold models, and is not a diagnosis.

    Args:
        run: The run, or its folder.
        inputs: Audio files, folders, a corpus, a DataFrame, or one person's files given as `"cough=a.wav"`.
        track: Score only this track. Loose files are taken to be of it.
        fold: Use this fold's model alone.
        final: Use the model that was fitted on all subjects.
        trust: Allow a run that names a class from outside covidnet, whose code is then run.
        max_seconds: The longest recording to accept; by default the run's limit.
        device: `auto`, `cpu`, `cuda`, `cuda:1` and so on, or `mps`.
        specificity: Add a column `decision`, 0 or 1, which is 0 for this share of negatives like the run's.
        sensitivity: Or one that is 1 for this share of positives.
        prevalence: Add a column `probability`, calibrated for people of whom this share is positive. Several classes,
            grades or labels get a `probability:<name>` each. For those, give a dict of their shares, or one share
            that each is given in turn.
        check: Give no decision, class or probability to a recording that is unlike the run's. The columns `usable`
            and `reason` say which, and why. For timed events, a warning does.
        counts: For timed events, also count them in each such period, given in seconds or as `"10min"` or `"1h"`.
        labels: For timed events, a folder that gets Audacity's label file for each recording.

    Returns:
        `scores`, a table of id, track and score, or of the events; `failed`, each file that got no score with the
        reason; and `thresholds`, each one that was used, with the specificity and sensitivity to expect of it.

    Examples:
        >>> predictions = covidnet.predict("network_run", ["phone.m4a"])
        >>> predictions.scores["id"].tolist(), predictions.failed
        (['phone'], [])
    """
    wanted_rate = WantedRate.of(specificity, sensitivity)
    model_set = ModelSet(Run.of(run), fold, trust, final)
    has_events = isinstance(model_set.target, Events)
    if wanted_rate and has_events:
        raise CovidnetError(
            f"A {wanted_rate.name} is for classes, and in {model_set.run.path} the labels are timed events."
        )
    if (counts is not None or labels) and not has_events:
        raise CovidnetError(
            f"--counts and --labels are for timed events, and in {model_set.run.path} {model_set.target.in_words}."
        )
    if prevalence is not None:
        require_probabilities(model_set.target)
    period = None if counts is None else parse_period(counts)
    label_folder = Path(labels).expanduser() if labels else None
    if label_folder:
        require_label_folder(label_folder)
    corpus = collect_audio(inputs, model_set.modalities(track), model_set.configs)
    if has_events:
        return predict_events(model_set, corpus, device, check, period, label_folder)
    return predict_corpus(model_set, corpus, track, wanted_rate, max_seconds, device, check, prevalence)
