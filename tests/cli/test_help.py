"""What a newcomer sees first: the version, the help and the list of configs."""

import shlex
import sys
import tomllib

import pytest
from helpers import ROOT, write_lines
from typer.main import get_command

import covidnet
from covidnet import models
from covidnet.cli.commands import app
from covidnet.config import shipped_configs
from covidnet.features.components import frontend_registry
from covidnet.models.estimators import Family

COMMANDS = get_command(app).commands


def test_the_version_is_the_packages(cli):
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert cli("--version")[:2] == (0, f"covidnet {version}\n")


def test_the_help_has_every_command_under_a_purpose(cli):
    output = cli("--help")[1]
    assert [name for name in COMMANDS if f"$ covidnet {name} " not in output] == []
    assert output.index("Train:") < output.index("covidnet train") < output.index("Compare and fuse:")
    assert max(map(len, output.splitlines())) <= 80


@pytest.mark.parametrize("name", COMMANDS)
def test_a_commands_help_ends_with_an_example_that_it_accepts(cli, name):
    program, command, *arguments = shlex.split(cli(name, "--help")[1].splitlines()[-1])
    assert (program, command) == ("covidnet", name)
    COMMANDS[name].make_context(name, arguments)


def test_every_shipped_config_is_listed_with_a_line_of_its_own(cli):
    lines = cli("configs")[1].splitlines()[1:]
    assert [line.split()[0] for line in lines] == list(shipped_configs())
    assert len({line.split(maxsplit=2)[2] for line in lines}) == len(lines)
    assert max(map(len, lines)) <= 80


def test_a_printed_config_is_one_to_start_from(cli):
    copy = write_lines("mel_bilstm_adamw.yaml", cli("configs", "mel_bilstm_adamw")[1])
    assert covidnet.load_config(copy.absolute()) == covidnet.load_config(ROOT / "configs/mel_bilstm_adamw.yaml")
    status, _, errors = cli("configs", "mel_bilstn")
    assert status == 2 and "Did you mean 'mel_bilstm.yaml'" in errors


def build_frontend(system):
    spec = system.frontend.model_dump()
    rate = system.audio.sample_rate
    if spec["name"] != "vggish":  # it needs no extra, and would download its weights
        frontend_registry(spec).build(spec, sample_rate=rate if isinstance(rate, int) else 16000)


def build_model(system):
    spec = system.model.model_dump()
    if issubclass(models.MODELS.find(spec["name"]), Family):
        family = models.MODELS.build(spec)
        family.build(family.candidates()[0], rows=100, columns=20)
    else:
        models.MODELS.build(spec, input_dim=64)


@pytest.mark.parametrize("name", shipped_configs())
def test_the_extra_listed_is_the_one_that_a_config_asks_for(cli, monkeypatch, name):
    for module in ("librosa", "numba", "xgboost", "imblearn", "transformers", "timm", "parselmouth"):
        monkeypatch.setitem(sys.modules, module, None)
    asked_for = set()
    for system in covidnet.load_config(name).systems:
        for build in (build_frontend, build_model):
            try:
                build(system)
            except covidnet.CovidnetError as error:
                asked_for |= {
                    extra for extra in ("classical", "pretrained", "voice") if f"'{extra}' extra" in str(error)
                }
    listed = next(line.split()[1] for line in cli("configs")[1].splitlines() if line.startswith(name))
    assert asked_for == {listed} - {"-"}
