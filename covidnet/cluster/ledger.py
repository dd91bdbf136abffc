"""Records the tasks sent for a folder of runs, and looks them up in SLURM's queue. It needs no job accounting."""

import getpass
import json
import re
import shutil
import subprocess
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from covidnet.cluster.tasks import Task
from covidnet.errors import CovidnetError
from covidnet.files import write_json

LOCAL = "local"


@dataclass
class Entry:
    task: Task
    job: str = ""  # SLURM's id, or LOCAL
    log: str = ""
    clusters: str = ""  # the --clusters that sbatch was given, if any


class Ledger:
    def __init__(self, folder: Path) -> None:
        self.folder = folder / "jobs"
        self.file = self.folder / "ledger.json"
        self.lock_file = self.folder / ".lock"
        try:
            stored = json.loads(self.file.read_bytes()) if self.file.exists() else []
            if not isinstance(stored, list):
                raise TypeError("expected a list of tasks")
            self.entries = {entry["task"]["name"]: self._read_entry(entry) for entry in stored}
        except (ValueError, TypeError, LookupError) as error:
            raise CovidnetError(
                f"{self.file} is damaged, or another program's. Choose another --out, or move it away once no job of "
                "this folder is queued."
            ) from error

    def note(self, *entries: Entry) -> None:
        """Adds or replaces entries. It writes the whole file, so give it many at a time."""
        self.entries |= {entry.task.name: entry for entry in entries}
        write_json(self.file, [asdict(entry) for entry in self.entries.values()])

    def queued(self) -> dict[str, str]:
        """Returns 'waiting', 'running' or 'ending' for each task whose job SLURM still has."""
        sent = {name: entry for name, entry in self.entries.items() if entry.job not in ("", LOCAL)}
        if not shutil.which("squeue"):
            return {}
        queues = {clusters: _job_states(clusters) for clusters in {entry.clusters for entry in sent.values()}}
        states = {name: queues[entry.clusters].get(entry.job) for name, entry in sent.items()}
        names = {"RUNNING": "running", "COMPLETING": "ending"}
        return {name: names.get(state, "waiting") for name, state in states.items() if state}

    def cancel(self, name: str) -> None:
        _run_slurm_program("scancel", self.entries[name].clusters, self.entries[name].job)

    def _read_entry(self, stored: dict[str, Any]) -> Entry:
        """Reads a stored entry, and moves its paths into this folder, in case the folder has been moved."""
        task = Task(**stored["task"])
        log = stored["log"] and str(self.folder / Path(stored["log"]).name)
        first = Path(task.runs[0])
        is_member = first.parent.name == "members" and f"/{first.name}: " in task.name
        old_folder = first.parents[2] if is_member else first.parent

        def moved(path: str) -> str:
            return path and str(self.folder.parent / Path(path).relative_to(old_folder))

        task = replace(task, runs=list(map(moved, task.runs)), fused=moved(task.fused), sweep=moved(task.sweep))
        return Entry(task, stored["job"], log, stored.get("clusters", ""))


def _job_states(clusters: str) -> dict[str, str]:
    """Returns the state of each of the user's jobs. It skips the heading that squeue prints for a cluster."""
    answer = _run_slurm_program(
        "squeue", clusters, "--noheader", "--array", "--all", f"--user={getpass.getuser()}", "--format=%i %T"
    )
    return dict(re.findall(r"^\s*(\d\S*) (\w+)\s*$", answer, re.MULTILINE))


def _run_slurm_program(program: str, clusters: str, *arguments: str) -> str:
    command = [program, *arguments]
    if clusters:
        command.insert(1, f"--clusters={clusters}")
    answer = subprocess.run(command, capture_output=True, text=True, check=False)
    if answer.returncode:
        raise CovidnetError(f"SLURM's {program} failed: {answer.stderr.strip()}")
    return answer.stdout
