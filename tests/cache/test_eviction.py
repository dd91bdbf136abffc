import gc
import os
from pathlib import Path

import pytest
from helpers import write_corpus, write_lines

import covidnet
from covidnet.cache.entries import entries_in
from covidnet.corpus.demo import make_demo

FEATURES = "features/*/*/*.f32"


@pytest.fixture(autouse=True)
def separate_cache(monkeypatch):
    monkeypatch.setenv("COVIDNET_CACHE", str(Path("cache").absolute()))


@pytest.fixture
def extract(tiny):
    """Makes the features of one of some corpora of equal size, and gives the entries that are new."""

    def call(number, *keys):
        before = set(Path("cache").glob(FEATURES))
        manifest = Path(f"corpus{number}/manifest.csv")
        manifest = manifest if manifest.exists() else write_corpus(manifest.parent, 4, first_seed=10 * number)
        covidnet.extract(tiny, manifest, f"out{number}", overrides=["frontend.n_mels=60", *keys], overwrite=True)
        return set(Path("cache").glob(FEATURES)) - before

    return call


def test_what_was_least_recently_used_goes_first(extract):
    first, second = extract(1), extract(2)
    for path in Path("cache").rglob("*"):
        os.utime(path, (path.stat().st_mtime - 10,) * 2)
    assert not extract(1)
    limit = 1.25 * covidnet.inspect_cache()["bytes"]
    third = extract(3, f"resources.cache_limit_gb={limit / 1e9}")
    left = set(Path("cache").glob(FEATURES))
    assert first | third <= left and second - left
    assert sum(path.stat().st_size for path in Path("cache").rglob("*") if path.is_file()) <= limit


def test_what_a_job_uses_outlasts_eviction_and_clearing(cli, extract, tiny, corpus, monkeypatch):
    data = covidnet.FoldDataModule(tiny, corpus)
    data.prepare_data()
    needed = set(Path("cache").glob(FEATURES))
    monkeypatch.setenv("COVIDNET_CACHE_LIMIT_GB", "1e-9")
    others = extract(1)
    assert len(others) == 4 and "Running jobs use" in cli("cache", "--clear")[1]
    assert set(Path("cache").glob(FEATURES)) == needed and len(next(iter(data.train_dataloader()))["labels"]) == 16
    del data
    gc.collect()
    assert covidnet.inspect_cache(clear=True)["bytes"] == 0


def test_a_recipe_keeps_the_features_of_members_still_to_come(cli, corpus):
    recipe = write_lines("both.yaml", "systems: [mfcc_pca_svm, {config: mfcc_pca_svm, name: b, pool: max}]")
    covidnet.extract("mfcc_pca_svm", corpus, "out", overrides=["pool=max"])
    times = {path: path.stat().st_mtime_ns for path in Path("cache").glob(FEATURES)}
    status, _, errors = cli("train", "--config", recipe, "--data", corpus, "--fold", 0, "resources.cache_limit_gb=1e-9")
    assert status == 0 and "stays larger" in errors
    assert {path: path.stat().st_mtime_ns for path in times} == times


def test_clearing_takes_covidnets_entries_and_nothing_else(cli, extract):
    folder = next(iter(extract(1))).parent
    make_demo(Path("cache/demo-1"), 1)
    cache_files = [
        write_lines(f"cache/{name}", "x") for name in (f"facts-1/00/{'0' * 32}.json", f"coswara/{'a' * 32}/1/a.wav")
    ]
    cache_files.append(write_lines(f"cache/snapshots/{'a' * 32}/subjects/cough.wav", "x"))
    users_files = [
        write_lines(path, "mine") for path in ("cache/notes.txt", "cache/features/mine/a.f32", folder / "a.txt")
    ]
    linked = write_lines(f"elsewhere/00/{'0' * 32}.f32", "mine")
    Path(f"cache/features/logmel-{'0' * 32}").symlink_to(Path("elsewhere").absolute())
    size = sum(path.stat().st_size for path in Path("cache").glob(FEATURES) if path.resolve() != linked.resolve())
    assert covidnet.inspect_cache()["kinds"]["features"] == size
    status, output, _ = cli("cache", "--clear")
    assert status == 0 and str(Path("cache").absolute()) in output and "Size: 0 bytes" in output
    left = {path for path in Path("cache").rglob("*") if path.is_file() and path.parent.name != "uses"}
    assert (
        {path for path in left if not path.name.startswith(".lock")} == set(users_files)
        and linked.exists()
        and not any(map(Path.exists, cache_files))
    )
    assert not list(entries_in(Path("cache"))) and len(extract(1)) == 4


def test_looking_makes_no_cache_and_a_bad_limit_is_named(cli, monkeypatch):
    assert "Size: 0 bytes, with a limit of 50.0 GB" in cli("cache", "--clear")[1] and not Path("cache").exists()
    assert "other" in cli("cache", "resources.cache=other")[1]
    monkeypatch.setenv("COVIDNET_CACHE_LIMIT_GB", "lots")
    assert "COVIDNET_CACHE_LIMIT_GB: expected a number" in cli("cache")[2]
