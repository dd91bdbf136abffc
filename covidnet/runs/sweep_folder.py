"""The folder with a sweep's table and page."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from covidnet.errors import CovidnetError
from covidnet.files import read_json, write_json, write_whole
from covidnet.runs import kinds
from covidnet.runs.migrations.metrics import migrate_sweep
from covidnet.runs.outputs import Outputs
from covidnet.runs.run import Run

_FORMAT_VERSION = 1


class SweepFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.outputs = Outputs(path, kinds.SWEEP)
        self.record_file = path / "sweep.json"
        self.table = path / "sweep.csv"
        self.page = path / "report.html"

    def require_room(self) -> None:
        self.outputs.require_room([self.record_file, self.table, self.page])

    def record(self) -> dict[str, Any]:
        return migrate_sweep(read_json(self.record_file))

    def sums_up(self, runs: Sequence[Run]) -> bool:
        """Tells whether it was made from these runs, as they are now."""
        with contextlib.suppress(CovidnetError, OSError, KeyError):
            return self.page.exists() and self.record().get("runs") == _identities(runs)
        return False

    def write(self, runs: Sequence[Run], record: dict[str, Any], table: str, page: str) -> None:
        self.outputs.remove([self.page])  # it is written last, to mark the end
        with self.outputs.writing(self.record_file):
            write_json(self.record_file, {"format_version": _FORMAT_VERSION, "runs": _identities(runs)} | record)
        with self.outputs.writing(self.table, self.page):
            write_whole(self.table, table)
            write_whole(self.page, page)


def _identities(runs: Sequence[Run]) -> dict[str, str]:
    return {run.name: run.scores_digest() for run in runs}
