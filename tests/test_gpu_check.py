"""scripts/gpu_check.py passes on the CPU, and fails when something is made wrong."""

import subprocess
import sys
import time

import pytest
import torch
from helpers import ROOT

from covidnet.frontends import FBCQT, blocks, segments
from covidnet.training.lightning import resuming

pytestmark = pytest.mark.slow


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    from gpu_checks.table import Bench

    return Bench(torch.device("cpu"), tmp_path, time.monotonic() + 600)


def wrong_front_ends(bench, capsys):
    from gpu_checks import frontends
    from gpu_checks.table import print_table

    assert not print_table({"frontends": frontends.check}, bench)
    return [line.split("|")[1].strip() for line in capsys.readouterr().out.splitlines() if line.endswith("WRONG |")]


def test_it_passes_on_the_cpu():
    ended = subprocess.run([sys.executable, ROOT / "scripts/gpu_check.py", "--device", "cpu"], capture_output=True)
    table = ended.stdout.decode()
    assert ended.returncode == 0, table + ended.stderr.decode()
    for row in ("Front-end tecc", "Training events", "Folds side by side", "A whole run"):
        assert any(line.startswith(f"| {row}") and line.endswith("| ok |") for line in table.splitlines())


def test_a_front_end_that_is_wrong_on_every_device_fails_it(bench, monkeypatch, capsys):
    from_power = FBCQT.from_power
    monkeypatch.setattr(FBCQT, "from_power", lambda self, power: from_power(self, 1.1 * power))
    assert wrong_front_ends(bench, capsys) == ["Front-end fbcqt", "Front-end fbcqt, trainable"]


def test_a_front_end_that_hears_a_batchs_padding_fails_it(bench, monkeypatch, capsys):
    gather = segments.GatheredSegments.__init__

    def as_if_unpadded(self, waveforms, samples, *arguments, **cuts):
        gather(self, waveforms, [waveforms.shape[1]] * len(samples), *arguments, **cuts)

    monkeypatch.setattr(blocks, "_DEVICES_WITH_CHEAP_CALLS", ())
    monkeypatch.setattr(segments.GatheredSegments, "__init__", as_if_unpadded)
    assert {"Front-end logmel", "Front-end tecc"} <= set(wrong_front_ends(bench, capsys))


def test_a_checkpoint_that_forgets_the_optimiser_fails_it(bench, monkeypatch):
    from gpu_checks import corpora, jobs, training

    def forget(self, trainer, module, checkpoint):
        checkpoint["optimizer_states"][0]["state"].clear()

    monkeypatch.setattr(resuming.LastCheckpoint, "on_load_checkpoint", forget)
    corpora.write_small(jobs.small_corpus(bench))
    row = training.train_and_resume(training.MAIN_JOB, "the main job", bench)
    assert row.verdict == "WRONG" and "resumed" in row.found.partition("(limit")[0].rpartition(",")[2]
