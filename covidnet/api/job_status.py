from pathlib import Path
from typing import Any

from covidnet.cluster.status import task_states


def job_status(folder: str | Path) -> list[dict[str, Any]]:
    """Tells where each task of `submit`, or each fold of a run, stands.

    Args:
        folder: The `out` of `submit`, or a run folder.

    Returns:
        For each task: its `run`, `task`, `job` and `log`, the log's `last_lines` if it failed, and its `state`. That is
        done, running, waiting, failed, or missing for what was never started.

    Examples:
        >>> [task["state"] for task in covidnet.job_status("network_run")]
        ['done', 'done', 'done']
    """
    return task_states(folder)
