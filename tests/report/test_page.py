import re
import shutil
from pathlib import Path

import pytest
from helpers import write_lines

import covidnet

pytestmark = [pytest.mark.pictures, pytest.mark.slow]

HOSTILE = "<script>$\\alert$</script>"


def test_the_page_is_offline_and_leads_with_the_verdict(run):
    page = run.report.read_text()
    assert page.index("shortcuts tried") < page.index("AUC by track") < page.index("<img") < page.index("config.yaml")
    assert all(source.startswith("data:") for source in re.findall(r'(?:src|href)="([^"]*)', page))
    assert (run.path / "figures/audio_roc.svg").is_file() and (run.path / "tables/headline.csv").is_file()


def test_users_text_stays_text(corpus):
    rows = [f"{corpus.parent}/{row}".replace(",a", f",{HOSTILE}") for row in corpus.read_text().splitlines()[1:]]
    manifest = write_lines("m.csv", f"path,label,age,{HOSTILE}", *rows, "<b>absent.wav,p")
    keys = ["audio.sample_rate=16000", "data.folds=3", "model.C=1", "model.gamma=1"]
    page = covidnet.train("mfcc_pca_svm", manifest, "<i>run", overrides=keys).report.read_text()
    assert "&lt;script&gt;" in page and not re.search("<(script|b|i)>", page)


def test_runs_are_compared_and_audited_again(cli, run, shallow_run):
    status, output, _ = cli("report", run.path, shallow_run.path)
    assert status == 0 and "p = " in output and "shallow" in Path("comparison.html").read_text()
    shutil.copytree(run.path, "copy")
    assert "alike in site" in cli("report", "copy", "--match", "site")[1]
