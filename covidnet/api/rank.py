from collections.abc import Sequence
from pathlib import Path
from typing import Any

from covidnet.config import Overrides
from covidnet.corpus.loading import corpus_name
from covidnet.errors import CovidnetError
from covidnet.report.comparison import distinct_names
from covidnet.report.ranking import Ranking
from covidnet.runs import Run
from covidnet.training.user_config import read_user_config


def rank(
    data: Sequence[str | Path] | str | Path = (),
    out: str | Path | None = None,
    *,
    classifiers: Sequence[str] = (),
    coefficients: bool = False,
    search: bool = False,
    overrides: Overrides = (),
) -> Ranking:
    """Cross-validates each of Meister et al.'s features alone, by modality and classifier, and writes the results.

    Args:
        data: A corpus, or several to see how their rankings agree; by default the synthetic demo.
        out: The folder for the table and the plots; by default `checkpoints/rank-<corpus>`.
        classifiers: Any of `svm`, `lr`, `knn`, `rf` and `adaboost`; by default all.
        coefficients: Also rank each single coefficient.
        search: Search each classifier's grid inside each fold, instead of taking its usual settings.
        overrides: Keys of descriptors_svm.yaml to change, as `["a.b=1"]` or as `{"a.b": 1}`.

    Returns:
        The ranking. Its `table` has a row for each feature, modality and classifier, and its `folder` the files.

    Examples:
        >>> table = covidnet.rank("corpus", classifiers=["lr"], overrides=["data.folds=2"]).table
        >>> int((table["level"] == "feature").sum())
        15
    """
    paths: Sequence[Any] = [data] if isinstance(data, str | Path) else data or [None]
    names = [corpus_name(path and str(path)) for path in paths]
    if len(set(names)) < len(names):
        names = distinct_names([Path(path) for path in paths])
    folder = Path(out or Path("checkpoints") / f"rank-{'-'.join(names)}").expanduser()
    if Run(folder).exists:
        raise CovidnetError(f"{folder} holds a run. Choose another folder with --out.")
    configs = [read_user_config("descriptors_svm.yaml", path, overrides) for path in paths]
    from covidnet.ranking import rank_features  # only now, so that a mistake does not wait for torch

    ranking = rank_features(dict(zip(names, configs, strict=True)), folder, classifiers, coefficients, search)
    ranking.write()
    return ranking
