"""The study file, and starting the server."""

import http.client
import json
import re
import shutil
import ssl
import subprocess
import sys
import threading
import zipfile
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from collect.volunteer import Volunteer, call, send_code, short_study, write_study
from helpers import ROOT, write_lines

import covidnet
from covidnet.audio.cough_finder import SHIPPED_WEIGHTS
from covidnet.collect import phrases
from covidnet.collect.study import EXAMPLE_FILE, load_study


def test_first_use_writes_the_papers_study_with_its_consent_marked_as_an_example(capsys):
    with covidnet.serve_study("new", port=0) as server:
        study = call(server.address, "/api/study")[1]
        assert server.address.startswith("http://127.0.0.1:")
        assert covidnet.inspect_corpus("new")["recordings"] == 0
    asked = [question["name"] for question in study["questions"]]
    assert asked == ["age", "gender", "history", "in_hospital", "symptoms", "test_result"]
    assert [sound["name"] for sound in study["sounds"]] == ["cough", "breathing", "speech"]
    assert study["consent"].startswith("EXAMPLE ONLY") and not study["location"]
    assert Path("new/study.yaml").read_bytes() == EXAMPLE_FILE.read_bytes()
    assert "consent text is still the example" in capsys.readouterr().err
    with pytest.raises(covidnet.CovidnetError, match="no submission yet"):
        covidnet.train("mfcc_pca_svm", "new")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("    kind: number", "    knd: number", "question 1: Unknown key 'knd'. Did you mean 'kind'"),
        ("    kind: number\n", "", "question 1: it needs `choices`"),
        ("max: 120", "max: 12", "`min` is above `max`"),
        ("name: gender", "name: age", "question 'age' occurs twice"),
        ("name: gender", "name: browser", "fills the column 'browser' itself"),
        ("name: gender", "name: symptoms_fever", "column 'symptoms_fever' occurs twice"),
        ("name: cough", "name: ../cough", "sound 1: name: '../cough' will not do"),
        ("name: breathing", "name: respiración", "What volunteers see is a sound's `title`"),
        ("language: en", "language: Spanish", "such as es, ar or pt-BR"),
        ("language: en", "texts: {agre: Sí}", "no phrase 'agre'. Did you mean 'agree'"),
        ("language: en", "texts: {too_short: 'Corta: {minimo}'}", "too_short lacks {min}"),
        ("      fever: A", "      '< 38 °C': Mild\n      '> 38 °C': A", "'< 38 °C' and '> 38 °C' would both be stored"),
        ("name: cough", "name: fusion", "choose another name"),
        ("max_seconds: 15", "max_seconds: 1", "`min_seconds` must be below"),
        ("max_seconds: 15", "max_seconds: 500", "less than or equal to 120"),
        ("exclusive: [none,", "exclusive: [nome,", "'nome' is not a choice of history"),
        ("question: test_result", "question: symptoms", "no question of `kind: one` is called 'symptoms'"),
        ("positive: [positive]", "positive: [positiv]", "Did you mean 'positive'"),
        ("negative: [negative]", "negative: [positive]", "both positive and negative"),
    ],
)
def test_a_mistake_in_the_study_is_named_before_anything_is_written(old, new, message):
    write_lines("study/study.yaml", EXAMPLE_FILE.read_text().replace(old, new))
    with pytest.raises(covidnet.CovidnetError, match=message):
        covidnet.serve_study("study", port=0).stop()
    assert [path.name for path in Path("study").iterdir()] == ["study.yaml"]


def test_choices_may_be_a_plain_list_even_of_numbers():
    study = short_study()
    study["questions"].append({"name": "doses", "text": "How many?", "choices": [2, 1, "no"]})
    write_study("study", study)
    assert list(load_study(Path("study/study.yaml")).questions[-1].choices) == ["2", "1", "no"]


def test_the_manuals_study_is_valid():
    (text,) = re.findall(r"^```yml\n(.*?)^```", (ROOT / "docs/collect.md").read_text(), re.DOTALL | re.MULTILINE)
    assert load_study(write_lines("study.yaml", text)).label.question == "pcr"


def test_what_cannot_be_served_is_refused_with_its_cause(cli, address):
    write_lines("corpus/manifest.csv", "path,label")
    for arguments, message in [
        (["corpus", "--port", 0], "holds other files (manifest.csv)"),
        (["corpus/manifest.csv", "--port", 0], "is a file"),
        (["study", "--port", 0], "Another `covidnet collect` is serving"),
        (["new", "--port", urlsplit(address).port], "Give another --port"),
        (["new", "--port", 70000], "from 0 to 65535"),
        (["new", "--key", "key.pem"], "--key needs --certificate"),
        (["new", "--certificate", "absent.pem"], "absent.pem is not a file"),
        (["new", "--certificate", "corpus/manifest.csv"], "Expected a PEM certificate"),
    ]:
        status, _, errors = cli("collect", *arguments)
        assert status == 2 and message in errors
    assert not Path("new").exists() and Volunteer(address).give()


def test_another_thread_can_stop_it_and_free_the_folder(serve):
    server = serve()
    stopping = threading.Timer(0.05, server.stop)
    stopping.start()
    server.wait()
    stopping.join()
    assert Volunteer(serve().address).give()


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs the openssl command, to make a certificate")
def test_a_certificate_gives_https(serve):
    making = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1 "
        "-keyout key.pem -out cert.pem -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run(making.split(), check=True, capture_output=True)
    address = urlsplit(serve(certificate="cert.pem", key="key.pem").address)
    connection = http.client.HTTPSConnection(address.netloc, context=ssl.create_default_context(cafile="cert.pem"))
    connection.request("GET", "/")
    assert address.scheme == "https" and b"Before you start" in connection.getresponse().read()
    connection.close()


def test_a_missing_extra_gives_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    with pytest.raises(covidnet.CovidnetError, match=r'pip install ".\[collect\]"'):
        covidnet.serve_study("new", port=0).stop()


def test_the_wheel_holds_the_page_and_the_example():
    building = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", Path("dist").absolute()]
    subprocess.run(building, cwd=ROOT, check=True, capture_output=True)
    needed = [EXAMPLE_FILE, *(EXAMPLE_FILE.parent / "page").iterdir(), *phrases.FOLDER.iterdir(), SHIPPED_WEIGHTS]
    packed = zipfile.ZipFile(next(Path("dist").glob("*.whl"))).namelist()
    assert {path.relative_to(ROOT).as_posix() for path in needed} <= set(packed)


@pytest.mark.parametrize("language", ["es", "fr", "pt", "hi", "ar"])
def test_a_shipped_language_has_every_phrase_and_no_english(language):
    translated, english = phrases.checked_texts(phrases.shipped(language)), phrases.shipped("en")
    assert list(translated) == list(english) and not any("{detail}" in text for text in translated.values())
    assert {name for name in translated if translated[name] == english[name]} <= {"seconds"}


def test_every_phrase_is_used_and_every_one_used_is_there():
    sources = [path for kind in ("*.py", "page/*") for path in EXAMPLE_FILE.parent.glob(kind)]
    text, english = "".join(path.read_text("utf-8") for path in sources), phrases.shipped("en")
    assert [name for name in english if f'"{name}"' not in text and f"say.{name}" not in text] == []
    used = re.findall(r'say\("(\w+)"|say\.(\w+)|Refusal\([\w.]+, "(\w+)"', text)
    assert len(used) > 80 and {"".join(groups) for groups in used} <= set(english)


def test_refusals_are_in_the_studys_language_and_its_agreement_is_stored(serve, capsys):
    versions = []
    for texts in ({}, {"agree": "Acepto.", "unknown_code": "¿Quién?"}):
        address = serve(short_study() | {"language": "es-MX", "texts": texts}).address
        versions.append(call(address, "/api/study")[1]["version"])
        stored = json.loads(Path(f"study/studies/{versions[-1]}.json").read_text("utf-8"))
        assert stored["agreement"] == texts.get("agree", "He leído este texto y acepto participar.")
    assert len(set(versions)) == 2 and "translated by a language model" in capsys.readouterr().err
    assert send_code(address, "code", "A" * 20)[1]["error"] == "¿Quién?"
    assert Volunteer(address, age=7).send()[1]["error"] == "La respuesta a «How old are you, in years?» no es válida."
    assert "investigadores" in call(address, "/api/code", "{", {"Content-Type": "application/json"})[1]["error"]


def test_another_language_is_told_what_it_lacks_and_is_laid_out_by_its_script(serve, capsys):
    study = short_study() | {"language": "fa", "consent": "COVID-19 یک بیماری واگیر است", "texts": {"start": "شروع"}}
    assert b'<html lang="fa" dir="rtl">' in call(serve(study).address, "/")[1]
    errors = capsys.readouterr().err
    assert f"{len(phrases.shipped('en')) - 1} phrases are missing" in errors and " agree," in errors
    assert " start," not in errors


def test_a_study_of_the_last_release_keeps_its_version():
    stored = ROOT / "tests/collect/stored_format_1"
    assert (stored / "studies" / f"{load_study(stored / 'study.yaml').version}.json").exists()
