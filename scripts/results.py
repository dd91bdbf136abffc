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
    outcome_file = out / f"{name}.json"
    if outcome_file.exists() and Run(out / name).is_finished:
        return json.loads(outcome_file.read_text())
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
    outcome_file.write_text(json.dumps(outcome))
    return outcome


def tables(out: Path, outcomes: dict[str, dict[str, Any]]) -> str:
    finished = {name: Run(out / name).metrics for name, outcome in outcomes.items() if not outcome["status"]}
    lines = []
    for track in dict.fromkeys(track for metrics in finished.values() for track in metrics["tracks"]):
        with_track = {name: metrics for name, metrics in finished.items() if track in metrics["tracks"]}
        rows, shortcuts = [], []
        for name, metrics in with_track.items():
            track_metrics = metrics["tracks"][track]
            audit = metrics["audit"]["tracks"][track]
            shortcuts = audit["shortcuts"]
            matched: dict[str, Any] = next((match for match in audit["matched"] if match["on"] == "duration"), {})
            cells = (
                estimate(matched, "auc"),
                point(track_metrics["sensitivity_at_95_specificity"]),
                f"{outcomes[name]['seconds'] / 60:.1f}",
            )
            rows.append((track_metrics["auc"], f"`{name}`", estimate(track_metrics, "auc"), *cells))
        # Shortcuts depend only on the corpus and its folds. Each group shows its strongest, and metadata each column.
        strongest = {}
        for shortcut in reversed(shortcuts):
            kind = shortcut["name"] if shortcut["group"] == "metadata" else shortcut["group"]
            strongest[kind] = shortcut
        for shortcut in strongest.values():
            rows.append((shortcut["auc"], f"*Shortcut: {shortcut['name']}*", estimate(shortcut, "auc"), "", "", ""))
        lines += [
            f"| System, on {track} | Mean AUC (95%) | Matched on duration | Sensitivity at 95% specificity | Minutes |"
        ]
        lines += [
            "| --- | --- | --- | --- | --- |",
            *(f"| {' | '.join(row[1:])} |" for row in sorted(rows, reverse=True)),
            "",
        ]
    failed = [f"`{name}`" for name in outcomes if name not in finished]
    if failed:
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
    template = (
        page.read_text(encoding="utf-8") if page.exists() else f"# Results on {options.data.name}\n\n{START}{END}\n"
    )
    if START not in template or END not in template:
        parser.error(f"{page} exists, and has no {START} and {END} to write between.")
    options.out.mkdir(parents=True, exist_ok=True)
    names = [Path(name).stem for name in options.config or shipped_configs()]
    outcomes = {name: run_config(name, options.data, options.out, options.overrides) for name in names}
    table = tables(options.out, outcomes)
    page.write_text(
        f"{template.partition(START)[0]}{START}\n{table}{END}{template.partition(END)[2]}", encoding="utf-8"
    )
    print(page)


if __name__ == "__main__":
    main()
