from collections.abc import Sequence
from pathlib import Path

from covidnet.analysis.score_tables import as_score_file
from covidnet.corpus.frames import TableSource, as_list, as_path
from covidnet.results.fusing import fuse_into
from covidnet.runs import Run


def fuse(
    inputs: Sequence[TableSource | Run],
    out: str | Path,
    *,
    method: str = "mean",
    weights: Sequence[float] | None = None,
    labels: TableSource | None = None,
    folds: str | Path | None = None,
    shared: bool = False,
    overwrite: bool = False,
) -> Run:
    """Combines several systems' scores into a new run, which predicts if all its inputs are runs.

    Args:
        inputs: Runs, score files, DataFrames of scores, or folders with a score file for each fold.
            `"cough=FILE"` names a file's track.
        out: The new run's folder.
        method: `mean`, `weighted`, `logit`, `rank`, `unanimous`, `stacking`, `best` or `adaptive`.
        weights: A number for each input.
        labels: A table or a DataFrame of ids and labels, for score files that have none.
        folds: A folder of DiCOVA fold lists, for score files that have no folds.
        shared: Leave out the samples on which the inputs disagree, instead of refusing them.
        overwrite: Replace another run that `out` holds.

    Returns:
        The new run.

    Examples:
        >>> covidnet.fuse(["network_run", "svm_run"], "fused", method="rank").metrics["fusion"]["method"]
        'rank'
    """
    sources = [
        source if isinstance(source, str | Run) else as_score_file(source, "inputs", f"frame_{number}")
        for number, source in enumerate(as_list(inputs), 1)
    ]
    labels = None if labels is None else as_path(labels, "labels", stem="labels")
    return fuse_into(
        sources, out, method=method, weights=weights, labels=labels, folds=folds, shared=shared, overwrite=overwrite
    )
