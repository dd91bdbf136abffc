from collections.abc import Sequence
from pathlib import Path
from typing import Any

from covidnet.config import ConfigSource, Overrides, Recipe, load_config
from covidnet.console import warn
from covidnet.corpus.frames import TableSource, as_list, as_path, cache_in
from covidnet.corpus.loading import corpus_name
from covidnet.errors import CovidnetError
from covidnet.report.comparison import distinct_names
from covidnet.report.ranking import Ranking
from covidnet.runs import Run
from covidnet.training.user_config import read_user_config


def rank(
    data: Sequence[TableSource] | TableSource = (),
    out: str | Path | None = None,
    *,
    config: ConfigSource = "descriptors_svm.yaml",
    classifiers: Sequence[str] = (),
    coefficients: bool = False,
    search: bool = False,
    overrides: Overrides = (),
) -> Ranking:
    """Cross-validates each named feature alone, by modality and classifier, and writes the results.

    Args:
        data: A corpus, or several to see how their rankings agree; by default the synthetic demo.
        out: The folder for the table and the plots; by default `checkpoints/rank-<corpus>`.
        config: A config whose features are one vector: a descriptor, a table, or a front-end with `pool`.
        classifiers: Any of `svm`, `lr`, `knn`, `rf` and `adaboost`; by default all.
        coefficients: Also rank each single coefficient, or value, of a feature that has several.
        search: Search each classifier's grid inside each fold, instead of taking its usual settings.
        overrides: Config keys to change, as `["a.b=1"]` or as `{"a.b": 1}`.

    Returns:
        The ranking. Its `table` has a row for each feature, modality and classifier, and its `folder` the files.

    Examples:
        >>> table = covidnet.rank("corpus", classifiers=["lr"], overrides=["data.folds=2"]).table
        >>> int((table["level"] == "feature").sum())
        15
    """
    paths: Sequence[Any] = [as_path(source, "data", cache_in(overrides)) for source in as_list(data)] or [None]
    names = [corpus_name(path and str(path)) for path in paths]
    if len(set(names)) < len(names):
        names = distinct_names([Path(path) for path in paths])
    folder = Path(out or Path("checkpoints") / f"rank-{'-'.join(names)}").expanduser()
    if Run(folder).exists:
        raise CovidnetError(f"{folder} holds a run. Choose another folder with --out.")
    configs = [read_user_config(config, path, overrides) for path in paths]
    if isinstance(configs[0].config, Recipe):
        raise CovidnetError(f"{configs[0].config.name} lists several systems. Rank the features of one at a time.")
    if configs[0].config.model.name != load_config(config).systems[0].model.name:
        warn("in a ranking, model.name has no effect. Choose with --classifier.")
    from covidnet.ranking import rank_features  # only now, so that a mistake does not wait for torch

    ranking = rank_features(dict(zip(names, configs, strict=True)), folder, classifiers, coefficients, search)
    ranking.write()
    return ranking
