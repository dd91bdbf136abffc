"""A whole cross-validation from a cold cache, beside the same with one fold at a time, or another commit's."""

import io
import json
import statistics
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import torch

from benchmarks.commands import ROOT, run_command
from benchmarks.measuring import print_header, print_row


def compare(corpus: Path | None, config: str, commit: str | None, rounds: int) -> None:
    columns = ["Code", "Seconds, in each round", "Its median / ours", "Peak MB", "Mean AUC"]
    print_header(f"`covidnet train --config {config}` on {corpus.name if corpus else 'the demo'}, in turns", columns)
    with tempfile.TemporaryDirectory() as scratch:
        versions: dict[str, tuple[Path, list[str]]] = {"this": (ROOT, [])}
        if commit:
            versions[commit] = _check_out(commit, Path(scratch, "code")), []
        else:
            every_core = f"resources.threads_per_fold={torch.get_num_threads()}"
            versions["one fold at a time"] = ROOT, ["resources.parallel_folds=1", every_core]
        costs: dict[str, list[tuple[float, float]]] = {name: [] for name in versions}
        for code, _ in versions.values():  # so that neither pays for compiling its modules
            subprocess.run([sys.executable, "-m", "compileall", "-q", code / "covidnet"], check=True)
        for number in range(rounds):
            for name, (code, overrides) in versions.items():
                out = Path(scratch, f"{name}-{number}")
                data = ["--data", corpus.absolute()] if corpus else []
                options = ["--config", config, *data, "--out", out, f"resources.cache={out}-cache", *overrides]
                costs[name].append(run_command("train", *options, code=code))
        medians = {
            name: statistics.median(seconds for seconds, _ in version_costs) for name, version_costs in costs.items()
        }
        for name, version_costs in costs.items():
            tracks = json.loads(Path(scratch, f"{name}-0", "metrics.json").read_bytes())["tracks"]
            aucs = ", ".join(f"{track} {metrics['auc']:.3f}" for track, metrics in tracks.items())
            times = ", ".join(f"{seconds:.0f}" for seconds, _ in version_costs)
            peak = max(megabytes for _, megabytes in version_costs)
            print_row(name, times, f"{medians[name] / medians['this']:.2f} x", round(peak), aucs)


def _check_out(commit: str, folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder
