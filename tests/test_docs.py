"""The docs' examples run, their commands parse, and their links lead somewhere."""

import doctest
import inspect
import re
import runpy
import shlex
import shutil
from pathlib import Path

import lightning
import pytest
import torch
from helpers import AWKWARD, ROOT, write_lines, write_sound
from typer.main import get_command

import covidnet
from covidnet import descriptors, frontends, models
from covidnet.cli.commands import app
from covidnet.cluster.site import load_site
from covidnet.config import Config, shipped_configs
from covidnet.config.key_advice import config_keys
from covidnet.features.components import frontend_registry
from covidnet.inference.loaded_run import LoadedRun
from covidnet.nn import callbacks

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "last_run"),
    [pytest.param("tutorial.md", "both-elsewhere", marks=pytest.mark.pictures), ("extending.md", "loudness")],
)
def test_a_page_from_top_to_bottom(cli, page, last_run):
    for index in range(20):
        write_sound(f"recordings/{('negative', 'positive')[index % 2]}/{index}.wav", index % 2)
        write_sound(f"elsewhere/{('negative', 'positive')[index % 2]}/new{index}.wav", index % 2)
    shutil.copy(AWKWARD / "phone.m4a", ".")
    for kind, text in blocks(ROOT / "docs" / page):
        if file := re.match(r"# (\w+\.py)", text):
            write_lines(file[1], text)
        elif kind == "python":
            exec(text, {})
        for line in text.splitlines() if kind == "bash" else ():
            shorter = ["trainer.max_epochs=1", "training.batch_size=4", "data.folds=2"] if "train" in line else []
            status, _, errors = cli(*shlex.split(line)[1:], *shorter)
            assert status == 0, errors
    assert Path("checkpoints", last_run, "report.html").exists()


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_configs_and_links(page):
    for kind, text in blocks(page):
        if kind == "python" and page.name not in ("tutorial.md", "lightning.md", "applying.md"):
            exec(text, {})
        if kind == "yaml":
            path = write_lines("example.yaml", text)
            load_site(path, {}) if text.startswith("# site.yaml") else covidnet.load_config(path)
        for line in re.findall(r"^covidnet .*", text.replace("python train.py", "covidnet train"), re.MULTILINE):
            _, name, *arguments = shlex.split(line.partition(" > ")[0], comments=True)
            options = get_command(app).commands[name].make_context(name, arguments).params
            for config in {"train": [options.get("config")], "submit": options.get("config")}.get(name, ()):
                for system in covidnet.load_config(config, options["overrides"] or ()).systems:
                    if "=my_" not in line:
                        models.MODELS.resolve(system.model.model_dump())
                        frontend_registry(system.frontend.model_dump()).resolve(system.frontend.model_dump())
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()
        assert not anchor or anchor in anchors(page.parent / target)


def test_every_key_and_shipped_config_is_explained():
    keys, text = list(config_keys(Config)), "".join(page.read_text(encoding="utf-8") for page in PAGES)
    leaves = [key for key in keys if not any(other.startswith(f"{key}.") for other in keys)]
    assert [name for name in (*leaves, *shipped_configs()) if f"`{name}" not in text] == []


def test_every_flag_is_on_a_page_that_names_its_command():
    surface = (ROOT / "tests/public_surface.txt").read_text(encoding="utf-8")
    flags = re.findall(r"^command (\w+) (--[\w-]+)$", surface, re.MULTILINE)
    texts = [page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md")]
    missing = []
    for command, flag in flags:
        of_command = [text for text in texts if re.search(rf"(covidnet |`){command}\b", text)]
        if not any(re.search(rf"{flag}(?![\w-])", text) for text in of_command):
            missing.append(f"{command} {flag}")
    assert flags and missing == []


def test_the_config_reference_is_the_schemas():
    written = runpy.run_path(ROOT / "scripts/config_reference.py")
    assert written["PAGE"].read_text(encoding="utf-8") == written["page"](), "Run scripts/config_reference.py."


def test_the_python_reference_has_every_public_name_and_each_class_that_a_config_names():
    text = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    modules = (covidnet, frontends, descriptors, models, callbacks)
    expected = [f"::: {module.__name__}.{name}\n" for module in modules for name in module.__all__]
    for registry in (frontends.FRONTENDS, descriptors.DESCRIPTORS, models.MODELS):
        expected += [f".{kind.__name__}\n" for kind in registry.entries.values()]
    assert [line for line in expected if line not in text] == []


@pytest.mark.slow
def test_the_page_on_lightning_from_top_to_bottom(cli, corpus):
    shutil.copytree(corpus.parent, "recordings")
    names = {}
    torch.manual_seed(0)
    for kind, text in blocks(ROOT / "docs/lightning.md"):
        if kind == "python":
            exec(text, names)
    assert names["trainer"].callback_metrics["test/auc"] > 0.9 and not names["loaded"].training


@pytest.mark.slow
def test_the_example_of_a_loaded_run(three_track_run):
    shutil.copytree(three_track_run.path, "RUN")
    write_sound("a.wav")
    write_sound("b.wav", rate=44100)
    names = {}
    exec(dict(blocks(ROOT / "docs/applying.md"))["python"], names)
    assert names["scores"][0] == pytest.approx(names["score"], abs=1e-6) and 0 < names["fused"] < 1


PUBLIC = [getattr(covidnet, name) for name in covidnet.__all__] + [getattr(callbacks, n) for n in callbacks.__all__]
PUBLIC += [LoadedRun.score, LoadedRun.predict, LoadedRun.probability, LoadedRun.embed, LoadedRun.threshold]
PUBLIC += [covidnet.Run.figures]
WITH_OTHER_PLOTS = (covidnet.explain, covidnet.rank, covidnet.write_report)  # than those of the tutorial


@pytest.mark.slow
@pytest.mark.parametrize(
    "public",
    [pytest.param(public, marks=pytest.mark.pictures if public in WITH_OTHER_PLOTS else ()) for public in PUBLIC],
    ids=lambda public: public.__name__,
)
def test_a_public_docstring_explains_each_argument_and_its_example_runs(public, corpus, other_corpus, run, shallow_run):
    """Examples may use the folders corpus/, other_corpus/, network_run/ and svm_run/, and phone.m4a."""
    text = inspect.getdoc(public)
    corpora = {"corpus": corpus.parent, "other_corpus": other_corpus.parent}
    for name, folder in (corpora | {"network_run": run.path, "svm_run": shallow_run.path}).items():
        if name in text:
            shutil.copytree(folder, name)
    shutil.copy(AWKWARD / "phone.m4a", ".")
    arguments = () if public is covidnet.CovidnetError else inspect.signature(public).parameters
    assert [name for name in arguments if name != "self" and f"\n    {name}: " not in text] == []
    assert inspect.isclass(public) or "Returns:" in text
    example = doctest.DocTestParser().get_doctest(text, {"covidnet": covidnet, "lightning": lightning}, "", None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


def test_the_front_ends_opening_example():
    failed, attempted = doctest.testmod(frontends)
    assert attempted and not failed
