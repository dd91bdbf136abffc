"""Outside the checkout, and without the extras."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from helpers import ROOT

import covidnet

pytestmark = pytest.mark.slow

EXTRAS = ("librosa", "numba", "xgboost", "imblearn", "transformers", "timm", "submitit", "starlette", "uvicorn")
EXTRAS += ("opensmile", "parselmouth")


def test_the_wheel_trains_and_reports_with_no_extra(corpus):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", Path("dist").absolute()], cwd=ROOT, check=True
    )
    zipfile.ZipFile(next(Path("dist").glob("*.whl"))).extractall("site")
    program = f"""
import sys
import lightning  # first, since it imports whichever of them pip lists
sys.modules.update(dict.fromkeys({EXTRAS}))
import covidnet.cli
assert "site" in covidnet.cli.__file__.split({os.sep!r})
covidnet.cli.main()
"""
    arguments = [
        "train",
        "--config",
        "fbcqt_bilstm.yaml",
        "--data",
        corpus,
        "--out",
        "run",
        "data.folds=2",
        "trainer.max_epochs=1",
    ]
    environment = os.environ | {"PYTHONPATH": str(Path("site").absolute())}
    answer = subprocess.run(
        [sys.executable, "-c", program, *arguments], env=environment, capture_output=True, text=True, check=False
    )
    assert answer.returncode == 0 and Path("run/report.html").exists(), answer.stderr
    assert not any(word in answer.stderr for word in ("Warning", "Tip", "GPU available"))


@pytest.mark.parametrize(
    ("config", "module", "extra"),
    [
        ("descriptors_svm", "librosa", "classical"),
        ("recurrence_xgboost", "xgboost", "classical"),
        ("spectrogram_resnet", "timm", "pretrained"),
        ("recommended", "transformers", "pretrained"),
    ],
)
def test_a_missing_extra_gives_its_install_command(monkeypatch, config, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(covidnet.CovidnetError, match=rf'pip install ".\[{extra}\]"'):
        covidnet.train(config)
