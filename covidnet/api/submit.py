import itertools
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from covidnet.cluster.grid import Sweep, folder_suffix, points_of
from covidnet.cluster.site import load_site, warn_of_slurm_keys
from covidnet.cluster.slurm import require_log_folder
from covidnet.config import Config, ConfigSource, Overrides, Recipe
from covidnet.console import say
from covidnet.corpus.frames import TableSource, as_list
from covidnet.errors import CovidnetError, import_extra
from covidnet.training.user_config import read_user_config

if TYPE_CHECKING:
    from covidnet.cluster.task_list import TaskList

_NO_SLURM = "SLURM was not found here (no sbatch). Add --local to do the same tasks on this machine."


def submit(
    configs: Sequence[ConfigSource] | ConfigSource,
    data: TableSource | None = None,
    out: str | Path | None = None,
    *,
    overrides: Overrides = (),
    site: str | Path | None = None,
    resources: Mapping[str, Any] | None = None,
    sweep: Sweep = (),
    local: bool = False,
    dry_run: bool = False,
    final: bool = False,
) -> "TaskList":
    """Sends to SLURM what `out` lacks of these configs' runs, and of their fusion or their sweep's table.

    The corpus is screened and the configs are checked first, so that a mistake never waits in a queue.

    Args:
        configs: Config files, the names of shipped ones, or dicts.
        data: A corpus folder, a manifest or a DataFrame; by default the synthetic demo.
        out: The folder for the runs; by default checkpoints.
        overrides: Config keys to change, as `["a.b=1"]` or as `{"a.b": 1}`.
        site: A YAML file with what to ask the cluster for, such as `partition` and `gpus`.
        resources: The same keys, which win over the file's.
        sweep: Keys with the values to try, as `["seed=0,1"]` or as `{"seed": [0, 1]}`. Each config is run with every
            combination. The runs are then tabled instead of fused.
        local: Do the tasks on this machine, on its cores or GPUs, and wait for them.
        dry_run: Only list the tasks.
        final: Also fit each run's model on all subjects, once its folds are done.

    Returns:
        What was sent: its `tasks`, the `jobs` that they went to, the folder of its `sweep`, and `describe()`, which
        gives it as text.

    Examples:
        >>> sent = covidnet.submit(["mel_bilstm"], "corpus", dry_run=True)
        >>> sum(task.kind == "train" for task in sent.tasks)
        5
    """
    settings = load_site(site, resources or {})
    folder = Path(out or "checkpoints").expanduser().absolute()
    if not local and not shutil.which("sbatch"):
        if not dry_run:
            raise CovidnetError(_NO_SLURM)
        say(_NO_SLURM)
    if local:
        warn_of_slurm_keys(settings)
    else:
        require_log_folder(folder)
    if not local and not dry_run:
        import_extra("submitit", "slurm")
    points = points_of(sweep)
    sources = [configs] if isinstance(configs, Config | Recipe) else as_list(configs)
    wanted = []
    for config, point in itertools.product(sources, points):
        wanted.append((read_user_config(config, data, point.after(overrides) if sweep else overrides), point))
    if not wanted:
        raise CovidnetError("Expected a config to submit, found none.")
    # These are imported only now, so that a mistake in a config does not wait for torch.
    from covidnet.cluster.planning import fusing, summing_up, work_of
    from covidnet.cluster.task_list import send_tasks
    from covidnet.training.plan import Plan, make_plan

    plans: list[Plan] = []
    names = []
    for user_config, point in wanted:
        run = user_config.run_at(None, folder, point.suffix)
        plans.append(make_plan(user_config, run, like=next(iter(plans), None)))
        words = [user_config.config.name] if len(sources) > 1 or not point.setting else []
        names.append(" ".join([*words, point.setting]).strip())
    if len({plan.run.path for plan in plans}) < len(plans):
        raise CovidnetError("Two configs have the same name, and would share a run folder. Rename one.")
    for plan in plans:
        plan.check(overwrite=False)
    last = summing_up(plans, names, folder, folder_suffix(points[0])) if sweep else fusing(plans, folder)
    return send_tasks(plans, [*work_of(plans, final), last], folder, settings, local, dry_run)
