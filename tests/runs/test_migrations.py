"""An older run is brought to today's format in memory, as it is opened."""

import json
import shutil

import pytest
from helpers import ROOT, snapshot

import covidnet
from covidnet.config.loading import read_tree
from covidnet.config.schema import flatten
from covidnet.runs.migrations.config import with_added_keys
from covidnet.runs.record import FORMAT_VERSION

STORED = ROOT / "tests/stored_runs"
FOLDERS = sorted(path.parent for path in STORED.rglob("run.json"))
TRAINED = [folder for folder in FOLDERS if not folder.name.startswith("evaluation")]


def name_of(folder):
    return folder.relative_to(STORED).as_posix()


@pytest.mark.parametrize("folder", FOLDERS, ids=name_of)
def test_it_opens_in_todays_format_and_nothing_changes_on_disk(folder):
    run = covidnet.Run(shutil.copytree(folder, "run"))
    before = snapshot("run")
    assert run.record().format_version == FORMAT_VERSION
    assert run.is_fusion == (folder / "fusion.json").exists() or not run.is_finished
    assert run.is_evaluation == folder.name.startswith("evaluation")
    if run.is_finished:
        assert run.metrics["format_version"] == FORMAT_VERSION
        assert {track["target"] for track in run.metrics["tracks"].values()} == {run.target.kind}
    assert run.is_evaluation or run.edited_keys() == []
    assert snapshot("run") == before


@pytest.mark.parametrize("folder", TRAINED, ids=name_of)
def test_no_value_of_its_config_comes_from_todays_defaults(folder):
    """If this fails after you add a key, give the key's old value to runs/migrations/config.py."""
    run = covidnet.Run(folder)
    migrated = with_added_keys(read_tree(run.config_file))
    for stored, config in zip(migrated.get("systems", [migrated]), run.config().systems, strict=True):
        assert set(flatten(config.model_dump(mode="json"))) <= set(flatten(migrated | stored))


def test_a_run_of_a_later_format_is_refused():
    run = covidnet.Run(shutil.copytree(STORED / "finished_format_1", "run"))
    record = json.loads(run.record_file.read_text())
    run.record_file.write_text(json.dumps(record | {"format_version": FORMAT_VERSION + 1}))
    with pytest.raises(covidnet.CovidnetError, match="Upgrade covidnet"):
        _ = run.scores
