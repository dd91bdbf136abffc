"""What has been sent for a study's folder, and how SLURM's queue sees it. No job accounting is needed."""

import getpass
import json
import shutil
import subprocess
from dataclasses import asdict, dataclass
from pathlib import Path

from covidnet.cluster.tasks import Task
from covidnet.errors import CovidnetError
from covidnet.files import write_json

LOCAL = "local"


@dataclass
class Entry:
    task: Task
    job: str = ""  # SLURM's id, or LOCAL
    log: str = ""
    is_under_way: bool = False  # on this machine, if the ledger is still locked


class Ledger:
    def __init__(self, folder: Path) -> None:
        self.folder = folder / "jobs"
        self.file, self.lock_file = self.folder / "ledger.json", self.folder / ".lock"
        try:
            stored = json.loads(self.file.read_bytes()) if self.file.exists() else []
            if not isinstance(stored, list):
                raise TypeError("expected a list of tasks")
            self.entries = {own["task"]["name"]: Entry(**own | {"task": Task(**own["task"])}) for own in stored}
        except (ValueError, TypeError, KeyError) as error:
            raise CovidnetError(
                f"{self.file} is damaged, or another program's. Choose another --out, or move it away once no job of "
                "this study is queued."
            ) from error

    def note(self, *entries: Entry) -> None:
        self.entries |= {entry.task.name: entry for entry in entries}
        write_json(self.file, [asdict(entry) for entry in self.entries.values()])

    def queued(self) -> dict[str, str]:
        """'waiting', 'running' or 'ending', for each task whose job SLURM still has."""
        if not shutil.which("squeue") or all(entry.job in ("", LOCAL) for entry in self.entries.values()):
            return {}
        answer = slurm("squeue", "--noheader", "--array", "--all", f"--user={getpass.getuser()}", "--format=%i %T")
        states = dict(line.split() for line in answer.splitlines())
        names = {"RUNNING": "running", "COMPLETING": "ending"}
        return {name: names.get(states[e.job], "waiting") for name, e in self.entries.items() if e.job in states}


def slurm(*command: str) -> str:
    answer = subprocess.run(command, capture_output=True, text=True, check=False)
    if answer.returncode:
        raise CovidnetError(f"SLURM's {command[0]} failed: {answer.stderr.strip()}")
    return answer.stdout
