"""A run, its cache and its paper say no more of the participants than they must, and to nobody new."""

import os
import re
import stat
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import write_corpus, write_lines
from hypothesis import given
from hypothesis import strategies as st

import covidnet

QUICK = ["data.folds=2", "audio.sample_rate=16000", "model.C=1", "model.gamma=1"]
SYLLABLES = ["an", "bo", "cy", "da", "el", "fi", "gu"]
NAMES = [(first + second).title() for first in SYLLABLES for second in SYLLABLES][:40]
PERSONAL = {
    "Name": NAMES,
    "first name": NAMES[:4] * 10,
    "Nachname": [f"Von {name}" for name in NAMES],
    "contact": [f"{name.lower()}@example.org" for name in NAMES],
    "tel": [f"+44 7700 900{index:03}" for index in range(40)],
    "mobile": [f"07700901{index:03}" for index in range(40)],
    "daytime_phone": [f"07700902{index:03}" for index in range(40)],
    "landline": [f"4155550{index:03}.0" for index in range(40)],
    "DOB": [f"{1 + index % 28}/03/{1950 + index}" for index in range(40)],
    "geboren": [f"{1950 + index}-04-{1 + index % 28:02}" for index in range(40)],
    "D.O.B. of the child": [f"2019-05-{1 + index % 28:02}" for index in range(40)],
}
NEEDED = {
    "birth weight": [f"{2500 + 17 * index}.5" for index in range(40)],
    "phone": ["iPhone 12", "Pixel 5"] * 20,
    "site name": ["York", "Leeds", "Hull", "Bath"] * 10,
    "recorded": [f"2021-{1 + index % 12:02}-{1 + index // 2:02}" for index in range(40)],
    "timestamp": [str(1_600_000_000 + 9999 * index) for index in range(40)],
    "bmi": [f"{20 + index / 7:.7f}" for index in range(40)],
    "condition": ["HIV", *["asthma", "healthy"] * 19, "healthy"],
    "sex": ["female", "female", "male", "male"] * 10,
}

posix_only = pytest.mark.skipif(os.name == "nt", reason="Windows has no mode bits")


@pytest.fixture(scope="module")
def described(tmp_path_factory):
    manifest = write_corpus(tmp_path_factory.mktemp("described"), 40)
    pd.read_csv(manifest).assign(**PERSONAL, **NEEDED).to_csv(manifest, index=False)
    return covidnet.train("mfcc_pca_svm", manifest, tmp_path_factory.mktemp("runs") / "run", overrides=QUICK)


@pytest.mark.xdist_group("described")
def test_a_run_keeps_what_the_audit_needs_and_nothing_that_names_a_person(described):
    kept = pd.read_csv(described.path / "samples.csv", dtype=str)
    assert {name: kept[name].tolist() for name in NEEDED} == NEEDED
    assert kept["birth_year"].tolist() == [str(1950 + index) for index in range(40)]
    texts = [path.read_text() for suffix in ("csv", "json", "html") for path in described.path.rglob(f"*.{suffix}")]
    assert [
        name for name, cells in PERSONAL.items() if name in kept or any(f"{cells[1]}," in text for text in texts)
    ] == []


@pytest.mark.xdist_group("described")
def test_a_paper_has_no_cell_of_a_few_people(described):
    covidnet.write_report(described, paper="paper")
    people, results = (Path(f"paper/{name}.md").read_text() for name in ("participants", "results"))
    assert "HIV" not in people + results and "| female | 20 (50%) | 10 (50%) | 10 (50%) |" in people
    assert not re.search(r"\| [1-4] \(\d+%\)", people)


@given(st.lists(st.tuples(st.integers(0, 12), st.integers(0, 12)), min_size=2, max_size=6))
def test_merged_rows_keep_the_totals_so_that_no_small_cell_can_be_worked_out(rows):
    from covidnet.report.small_cells import merged_rows

    shown = merged_rows({str(index): np.array([sum(row), *row]) for index, row in enumerate(rows)})
    assert sum(shown.values())[1:].tolist() == np.sum(rows, 0).tolist()
    assert len(shown) == 1 or all(count == 0 or count >= 5 for row in shown.values() for count in row)


@pytest.fixture
def public(monkeypatch):
    """A folder that every account can enter, which pytest's own is not."""
    umask = os.umask(0o022)
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        Path(folder).chmod(0o755)
        monkeypatch.setenv("COVIDNET_CACHE", f"{folder}/cache")
        yield Path(folder)
    os.umask(umask)


def modes(*paths):
    return {stat.S_IMODE(path.stat().st_mode) for path in paths}


@posix_only
@pytest.mark.usefixtures("unreported")
@pytest.mark.parametrize(
    ("closed", "mode", "expected"),
    [
        ("home/study", 0o755, 0o755),
        ("home/study", 0o700, 0o700),
        ("home", 0o750, 0o750),
        ("home/study/manifest.csv", 0o600, 0o700),
    ],
)
def test_nothing_made_from_a_corpus_is_more_open_than_it(public, closed, mode, expected):
    corpus = write_corpus(public / "home/study", 12)
    (public / closed).chmod(mode)
    run = covidnet.train("mfcc_pca_svm", corpus, public / "run", overrides=QUICK)
    covidnet.extract("mfcc_pca_svm", corpus, public / "features", overrides=QUICK[1:2])
    covidnet.fuse([run, run], public / "fused")
    assert modes(*(public / name for name in ("run", "cache", "features", "fused"))) == {expected}


@posix_only
def test_a_folder_with_the_users_files_is_refused_rather_than_closed(public):
    corpus = write_corpus(public / "study", 12)
    corpus.parent.chmod(0o700)
    write_lines(public / "project/notes.txt", "mine")
    with pytest.raises(covidnet.CovidnetError, match="chmod go-rwx"):
        covidnet.train("mfcc_pca_svm", corpus, public / "project", overrides=QUICK)
    assert modes(public / "project") == {0o755} and [path.name for path in (public / "project").iterdir()] == [
        "notes.txt"
    ]


@posix_only
def test_a_page_that_plays_a_recording_is_as_private_as_that(public):
    corpus = write_corpus(public / "study", 12)
    run = covidnet.train("mfcc_pca_svm", corpus, public / "run", overrides=QUICK)
    corpus.parent.chmod(0o700)
    covidnet.write_report(run, errors=1)
    covidnet.explain(run, corpus.parent / "s01.wav", public / "why.html")
    assert modes(run.path) == {0o700} and modes(public / "why.html") == {0o600}


@posix_only
@pytest.mark.parametrize(("mode", "expected"), [(0o755, 0o644), (0o700, 0o600)])
def test_pages_and_predictions_outside_a_run_are_as_private_as_their_sources(cli, public, mode, expected):
    corpus, new = write_corpus(public / "study", 12), write_corpus(public / "new", 2, first_seed=100)
    run = covidnet.train("mfcc_pca_svm", corpus, public / "run", overrides=QUICK)
    new.parent.chmod(mode)
    assert cli("predict", run.path, new, "--out", public / "of_private_people.csv")[0] == 0
    new.parent.chmod(0o755)
    fused = covidnet.fuse([run, run], public / "fused")
    run.path.chmod(mode)
    assert cli("predict", run.path, new, "--format", "dicova", "--out", public / "by_private_run.txt")[0] == 0
    covidnet.write_report(run, public / "copy.html")
    covidnet.write_report([fused, run], public / "both.html")
    covidnet.explain(run, min(new.parent.glob("*.wav")), public / "why.html")
    written = ["of_private_people.csv", "by_private_run.txt", "copy.html", "both.html", "why.html"]
    assert {name: modes(public / name) for name in written} == {name: {expected} for name in written}
