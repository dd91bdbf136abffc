from collections.abc import Sequence
from pathlib import Path

from covidnet.results.fusing import fuse_into
from covidnet.runs import Run


def fuse(
    inputs: Sequence[str | Path | Run],
    out: str | Path,
    *,
    method: str = "mean",
    weights: Sequence[float] | None = None,
    labels: str | Path | None = None,
    folds: str | Path | None = None,
    shared: bool = False,
    overwrite: bool = False,
) -> Run:
    """Combines several systems' scores into a new run, which predicts if all its inputs are runs.

    Args:
        inputs: Runs, score files, or folders with a score file for each fold. `"cough=FILE"` names a file's track.
        out: The new run's folder.
        method: `mean`, `weighted`, `logit`, `rank`, `unanimous`, `stacking`, `best` or `adaptive`.
        weights: A number for each input.
        labels: A table of ids and labels, for score files that have none.
        folds: A folder of DiCOVA fold lists, for score files that have no folds.
        shared: Leave out the samples on which the inputs disagree, instead of refusing them.
        overwrite: Replace another run that `out` holds.

    Returns:
        The new run.

    Examples:
        >>> covidnet.fuse(["network_run", "svm_run"], "fused", method="rank").metrics["fusion"]["method"]
        'rank'
    """
    return fuse_into(
        inputs, out, method=method, weights=weights, labels=labels, folds=folds, shared=shared, overwrite=overwrite
    )
