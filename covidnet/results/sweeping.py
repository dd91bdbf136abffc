"""From a sweep's finished runs to its table and page."""

from collections.abc import Sequence
from typing import Any

from covidnet.report.sweep import sweep_csv, sweep_page
from covidnet.runs import Run
from covidnet.runs.sweep_folder import SweepFolder
from covidnet.scoring.alignment import SystemScores
from covidnet.scoring.sweep import sweep_figures


def sum_up_sweep(runs: Sequence[Run], settings: Sequence[str], folder: SweepFolder) -> None:
    """`settings` has one for each run. Runs of the same setting differ in their seed."""
    grouped: dict[str, list[Run]] = {}
    for run, setting in zip(runs, settings, strict=True):
        grouped.setdefault(setting, []).append(run)
    scores = {name: [SystemScores(r.name, r.scores, r.inner_scores) for r in own] for name, own in grouped.items()}
    record: dict[str, Any] = {
        "tracks": sweep_figures(scores),
        "settings": {
            name: {"runs": [run.name for run in own], "verdict": own[0].metrics.get("audit", {}).get("verdict", [])}
            for name, own in grouped.items()
        },
        "notices": list(dict.fromkeys(notice for run in runs for notice in run.metrics["notices"])),
    }
    folder.write(runs, record, sweep_csv(record["tracks"]), sweep_page(folder.path.name, record))
