from collections.abc import Sequence
from pathlib import Path

from covidnet.config import Overrides
from covidnet.corpus.frames import TableSource, as_path, cache_in
from covidnet.external.evaluation import Evaluation
from covidnet.inference.model_set import ModelSet
from covidnet.runs import Run


def evaluate(
    run: str | Path | Run,
    corpus: TableSource,
    out: str | Path,
    *,
    overrides: Overrides = (),
    track: str | Sequence[str] | None = None,
    fold: int | None = None,
    final: bool = False,
    trust: bool = False,
    overwrite: bool = False,
    device: str = "auto",
) -> Run:
    """Tests a trained run on another labelled corpus, without the audio that the run was trained on.

    Args:
        run: A run, a recipe's run or a fusion, or its folder.
        corpus: A corpus folder, a manifest or a DataFrame.
        out: A folder for the scores, the metrics and the report.
        overrides: `data`, `audit` and `resources` keys for this corpus, as `["a.b=1"]` or as `{"a.b": 1}`.
        track: `"cough=heavy"` tests the run's cough on the corpus's heavy; `"cough"` tests that alone. Or a list.
        fold: Use this fold's model alone, instead of the mean of all.
        final: Use the model that was fitted on all subjects.
        trust: Allow a run that names a class from outside covidnet, whose code is then run.
        overwrite: Replace another evaluation or run that `out` holds.
        device: `auto`, `cpu`, `cuda`, `cuda:1` and so on, or `mps`.

    Returns:
        The folder, which has a run's `scores` and `metrics`. Under `metrics["external"]` is what carried over.

    Examples:
        >>> tested = covidnet.evaluate("network_run", "other_corpus", "tested")
        >>> auc = tested.metrics["external"]["tracks"]["audio"]["auc"]
        >>> auc["expected"] > 0.9, auc["found"] > 0.9
        (True, True)
    """
    tracks = [track] if isinstance(track, str) else track or ()
    model_set = ModelSet(Run.of(run), fold, trust, final)
    path = as_path(corpus, "corpus", cache_in(overrides)).expanduser().absolute()
    evaluation = Evaluation(model_set, path, Run(out), tracks, overrides)
    evaluation.write(overwrite, device)
    return evaluation.out
