from pathlib import Path

from covidnet.config import ConfigSource, Overrides
from covidnet.corpus.frames import TableSource
from covidnet.errors import CovidnetError
from covidnet.runs import Run
from covidnet.runs.lifecycle import Selection
from covidnet.training.launch.signals import is_in_job, resumable
from covidnet.training.user_config import read_user_config


def train(
    config: ConfigSource,
    data: TableSource | None = None,
    out: str | Path | None = None,
    *,
    overrides: Overrides = (),
    fold: int | None = None,
    track: str | None = None,
    overwrite: bool = False,
    final: bool = False,
) -> Run:
    """Cross-validates a system or a recipe on a corpus. The same call resumes, and does not change a finished run.

    Args:
        config: A config file, the name of a shipped one, or a dict.
        data: A corpus folder, a manifest or a DataFrame; by default the config's own, or else the synthetic demo.
        out: The run folder; by default `checkpoints/<config>-<corpus>`.
        overrides: Config keys to change, as `["a.b=1"]` or as `{"a.b": 1}`.
        fold: Train only this fold, counted from 0. Of several jobs that share a run, the last finishes it.
        track: Train only this track.
        overwrite: Replace the run that `out` holds; with `fold` or `track`, only those folds of it.
        final: Also fit a model on all subjects, after the folds. If the run is finished, only this is trained.

    Returns:
        The run, with its `metrics` and `scores` once all its folds are done.

    Examples:
        >>> run = covidnet.train("mfcc_pca_svm", "corpus", overrides=["data.folds=2"])
        >>> run.path.as_posix(), run.metrics["tracks"]["audio"]["auc"]
        ('checkpoints/mfcc_pca_svm-corpus', 1.0)
    """
    if fold is not None and final:
        raise CovidnetError("--final learns from all folds, so it does not go with --fold. Give it once they are done.")
    if fold is not None and fold < 0:
        raise CovidnetError(f"There is no fold {fold}: the folds are counted from 0.")
    with resumable():
        user_config = read_user_config(config, data, overrides)
        if not user_config.run_at(out).exists:
            user_config.ask_about_corpus()
        # These are imported only now, so that a mistake in the config or the corpus does not wait for torch.
        from covidnet.results.reporting import complete_with_members
        from covidnet.training.cross_validate import cross_validate

        return cross_validate(
            user_config,
            out,
            Selection(track, fold),
            overwrite,
            owns_cores=is_in_job(),
            final=final,
            when_scored=complete_with_members,
        )
