import copy
import os
from pathlib import Path

# One thread for each test process, so that they can run side by side and round alike.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# And alike on every machine: with AVX-512, MKL rounds one FFT otherwise than a batch of them.
os.environ.setdefault("MKL_ENABLE_INSTRUCTIONS", "AVX2")
# And on the CPU, unless a GPU is named. scripts/gpu_check.py is the test of that.
os.environ.setdefault("CUDA_VISIBLE_DEVICES", "")

import functools

import numba_cache
import pytest
from helpers import TINY, without_audit_and_report, write_corpus
from hypothesis import settings

import covidnet
from covidnet.cli import main
from covidnet.config.plain_yaml import dump_yaml
from covidnet.corpus.demo import make_demo
from covidnet.resources import tune_process
from covidnet.results import auditing

numba_cache.use_own(os.environ.get("PYTEST_XDIST_WORKER", "alone"))
tune_process()
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("quick")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """A third of a tiny run's time goes into rendering its figures. They are still built in every test."""
    with pytest.MonkeyPatch.context() as patch:
        if not item.get_closest_marker("pictures"):
            patch.setattr("covidnet.report.plots.render", lambda figure, kind: b"<svg/>")
        return (yield)


@pytest.fixture(scope="session", autouse=True)
def shared_cache(tmp_path_factory):
    os.environ["COVIDNET_CACHE"] = str(tmp_path_factory.mktemp("cache"))
    os.environ["XDG_STATE_HOME"] = str(tmp_path_factory.mktemp("state"))


@pytest.fixture(scope="session", autouse=True)
def no_waiting_for_the_disk():
    """Only a power cut could tell. A test of what is flushed puts in its own."""
    os.fsync = lambda descriptor: None


@pytest.fixture(scope="session", autouse=True)
def plugins_searched_once():
    """Each new Trainer reads the entry points of every installed package, and no test installs one."""
    from lightning.fabric.utilities import registry

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(registry, "entry_points", functools.cache(registry.entry_points))
        yield


@pytest.fixture(scope="session", autouse=True)
def each_audit_once():
    """Many tests end in the very same scores on the very same corpus, and the audit depends on nothing else."""
    audit, done = auditing.audit, {}

    def remembered(scores, inner, samples, folds, **columns):
        if columns["match"]:  # it may warn of those
            return audit(scores, inner, samples, folds, **columns)
        key = repr(([None if table is None else table.to_csv() for table in (scores, inner, samples)], folds, columns))
        if key not in done:
            done[key] = audit(scores, inner, samples, folds, **columns)
        return copy.deepcopy(done[key])

    auditing.audit = remembered


@pytest.fixture
def unreported():
    """For tests that look only at models and scores. The session's runs are made before this, and are whole."""
    with without_audit_and_report():
        yield


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("COVIDNET_TEST_DATA"):
        pytest.skip("COVIDNET_TEST_DATA does not name a folder of real recordings")
    return Path(os.environ["COVIDNET_TEST_DATA"])


@pytest.fixture(scope="session")
def tiny(tmp_path_factory):
    path = tmp_path_factory.mktemp("config") / "tiny.yaml"
    path.write_text(dump_yaml(TINY))
    return path


@pytest.fixture(scope="session")
def corpus(tmp_path_factory):
    return write_corpus(tmp_path_factory.mktemp("corpus"))


@pytest.fixture(scope="session")
def other_corpus(tmp_path_factory):
    return write_corpus(tmp_path_factory.mktemp("other"), 24, first_seed=100)


@pytest.fixture(scope="session")
def three_sounds(tmp_path_factory):
    """The first subject has no speech."""
    manifest = make_demo(tmp_path_factory.mktemp("three"), 20)
    manifest.write_text("".join(row for row in manifest.read_text().splitlines(True) if "speech/demo000" not in row))
    return manifest


@pytest.fixture(scope="session")
def run(tiny, corpus, tmp_path_factory):
    return covidnet.train(tiny, corpus, tmp_path_factory.mktemp("runs") / "network")


@pytest.fixture(scope="session")
def shallow_run(corpus, tmp_path_factory):
    out = tmp_path_factory.mktemp("runs") / "shallow"
    return covidnet.train("mfcc_pca_svm", corpus, out, overrides=["data.folds=3", "audio.sample_rate=16000"])


@pytest.fixture(scope="session")
def three_track_run(tiny, three_sounds, tmp_path_factory):
    return covidnet.train(tiny, three_sounds, tmp_path_factory.mktemp("runs") / "three")


@pytest.fixture
def cli(capsys):
    """Runs the command line in this process, and gives its status, output and errors."""

    def call(*arguments):
        capsys.readouterr()
        try:
            main([str(argument) for argument in arguments])
            status = 0
        except SystemExit as stop:
            status = stop.code
        return (status, *capsys.readouterr())

    return call
