"""What a volunteer has deleted does not live on in the cache, on a page or in an exported model."""

import gc
import shlex
from pathlib import Path

import pytest
from collect.volunteer import Volunteer, send_code, short_study
from helpers import train_unreported

import covidnet
from covidnet.collect.codes import subject_id
from covidnet.files import file_digest

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("cache", ["servers_cache", "another_cache"])
def test_the_cache_the_page_of_errors_and_the_export_let_go(cli, serve, monkeypatch, cache):
    def files_naming(content):
        held = [path for folder in ("features", "screening") for path in Path(cache, folder).rglob("*.*")]
        return [path for path in held if content in path.name or content.encode() in path.read_bytes()]

    monkeypatch.setenv("COVIDNET_CACHE", "servers_cache")
    study = short_study()
    study["sounds"] = study["sounds"][:1]
    address = serve(study).address
    codes = [Volunteer(address, sounds=["cough"], test_result=result).give() for result in ["positive", "negative"] * 8]
    leaving, staying = (
        file_digest(next(Path("study/subjects", subject_id(code)).rglob("*.wav"))) for code in codes[:2]
    )
    keys = ["data.folds=2", "audio.sample_rate=16000", "model.name=lr", "model.C=1", f"resources.cache={cache}"]
    run = train_unreported("mfcc_pca_svm", "study", "run", overrides=keys)
    covidnet.write_report(run, errors=1)
    gc.collect()
    assert len(files_naming(leaving)) == 2 and run.errors_page.exists()

    assert send_code(address, "delete", codes[0])[0] == 200
    if cache == "another_cache":
        covidnet.inspect_cache(cache)
    assert not files_naming(leaving) and len(files_naming(staying)) == 2 and not run.errors_page.exists()
    assert cli("report", "run", "--errors", 1)[0] == 2 and not run.errors_page.exists()
    status, _, errors = cli("export", "run", "--out", "model.onnx")
    assert status == 2 and not Path("model.onnx").exists()
    Path("study").rename("archived")
    assert cli("export", "run", "--out", "model.onnx")[0] == 2
    Path("archived").rename("study")
    assert cli(*shlex.split(errors.split("`")[1])[1:])[0] == 0 and subject_id(codes[0]) not in set(
        run.scores["subject"]
    )
    assert cli("report", "run", "--errors", 1)[0] == 0
