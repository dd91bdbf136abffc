"""Runs every shipped config on a corpus, and writes a table of them.

    python scripts/results.py --data CORPUS --out checkpoints/results --page results.md

Runs that --out already holds are kept, so the script can be stopped and started again.
"""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from covidnet import Run
from covidnet.config import shipped_configs
from covidnet.report.formatting import estimate, point

START, END = "<!-- results -->", "<!-- /results -->"


def run_config(name: str, data: Path, out: Path, overrides: list[str]) -> dict[str, Any]:
    """Trains in a process of its own, as a user would, and notes how long that took."""
    note = out / f"{name}.json"
    if note.exists() and Run(out / name).is_finished:
        return json.loads(note.read_text())
    started = time.monotonic()
    command = [
        sys.executable,
        "-m",
        "covidnet",
        "train",
        "--config",
        name,
        "--data",
        str(data),
        "--out",
        str(out / name),
    ]
    status = subprocess.run([*command, *overrides], stdout=sys.stderr, check=False).returncode
    outcome = {"seconds": time.monotonic() - started, "status": status}
    note.write_text(json.dumps(outcome))
    return outcome


def tables(out: Path, outcomes: dict[str, dict[str, Any]]) -> str:
    finished = {name: Run(out / name).metrics for name, outcome in outcomes.items() if not outcome["status"]}
    lines = []
    for track in dict.fromkeys(track for metrics in finished.values() for track in metrics["tracks"]):
        having = {name: metrics for name, metrics in finished.items() if track in metrics["tracks"]}
        rows, shortcuts = [], []
        for name, metrics in having.items():
            own, audit = metrics["tracks"][track], metrics["audit"]["tracks"][track]
            shortcuts = audit["shortcuts"]
            matched: dict[str, Any] = next((match for match in audit["matched"] if match["on"] == "duration"), {})
            cells = (
                estimate(matched, "auc"),
                point(own["sensitivity_at_95_specificity"]),
                f"{outcomes[name]['seconds'] / 60:.1f}",
            )
            rows.append((own["auc"], f"`{name}`", estimate(own, "auc"), *cells))
        # They depend on the corpus and its folds alone: each kind's strongest, and each other column.
        kinds = {s["name"] if s["group"] == "metadata" else s["group"]: s for s in reversed(shortcuts)}
        rows += [(s["auc"], f"*Shortcut: {s['name']}*", estimate(s, "auc"), "", "", "") for s in kinds.values()]
        lines += [
            f"| System, on {track} | Mean AUC (95%) | Matched on duration | Sensitivity at 95% specificity | Minutes |"
        ]
        lines += [
            "| --- | --- | --- | --- | --- |",
            *(f"| {' | '.join(row[1:])} |" for row in sorted(rows, reverse=True)),
            "",
        ]
    if failed := [f"`{name}`" for name in outcomes if name not in finished]:
        lines += [f"Could not be run: {', '.join(failed)}.", ""]
    lines += dict.fromkeys(f"{notice}\n" for metrics in finished.values() for notice in metrics["notices"])
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--out", type=Path, default=Path("checkpoints/results"))
    parser.add_argument(
        "--page",
        type=Path,
        help=f"by default OUT/results.md; only what is between {START} and {END} is replaced",
    )
    parser.add_argument("--config", action="append", help="only this shipped config; repeatable")
    parser.add_argument("overrides", nargs="*", metavar="key=value")
    options = parser.parse_args()
    page = options.page or options.out / "results.md"
    frame = page.read_text(encoding="utf-8") if page.exists() else f"# Results on {options.data.name}\n\n{START}{END}\n"
    if START not in frame or END not in frame:
        parser.error(f"{page} exists, and has no {START} and {END} to write between.")
    options.out.mkdir(parents=True, exist_ok=True)
    names = [Path(name).stem for name in options.config or shipped_configs()]
    outcomes = {name: run_config(name, options.data, options.out, options.overrides) for name in names}
    table = tables(options.out, outcomes)
    page.write_text(f"{frame.partition(START)[0]}{START}\n{table}{END}{frame.partition(END)[2]}", encoding="utf-8")
    print(page)


if __name__ == "__main__":
    main()
