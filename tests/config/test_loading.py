import pytest
from helpers import write_lines

from covidnet import CovidnetError, load_config
from covidnet.config import dump_config, shipped_configs
from covidnet.config.schema import differences

SYSTEM = "frontend: {name: logmel}\nmodel: {name: bilstm}\n"


@pytest.mark.parametrize("name", shipped_configs())
def test_a_shipped_config_survives_being_written_and_read(name):
    config = load_config(name)
    assert load_config(write_lines("copy.yaml", dump_config(config))) == config


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_is_read_as_its_author_meant_it(tmp_path, encoding):
    text = SYSTEM + "training: {learning_rate: 1e-4}\ndata: {label: x, positive: [no, 007]}\naugment:\n"
    (tmp_path / "c.yaml").write_text(text.replace("\n", "\r\n"), encoding=encoding)
    config = load_config("c.yaml")
    assert (config.training.learning_rate, config.data.positive) == (0.0001, ["no", "007"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("seed: 1\nseed: 2", "line 4.*'seed' is given twice"),
        ("seed: !!python/object/apply:os.getpid []", "not plain YAML"),
        ("sed: 1", "Did you mean 'seed'"),
        ("training: {learning_rat: 1}", "Did you mean 'training.learning_rate'"),
        ("max_epochs: 3", "Did you mean 'trainer.max_epochs'"),
        ("audio: {sample_rate: fast}", "audio.sample_rate.*'fast'"),
        ("fitting: {pca: 1.5}", "fitting.pca: "),
    ],
)
def test_a_mistake_is_named(line, message):
    with pytest.raises(CovidnetError, match=message):
        load_config(write_lines("c.yaml", SYSTEM + line))


def test_a_new_class_starts_without_the_old_ones_arguments():
    assert load_config("mfcc_rasta_rf", ["model.C=3", "model.name=svm"]).model.model_dump() == {
        "name": "svm",
        "C": 3,
    }


def test_only_hardware_may_differ_between_two_starts_of_a_run():
    config = load_config("mel_bilstm")
    assert not differences(config, load_config(config, ["trainer.devices=2", "resources.cache=x", "data.path=y"]))
    assert differences(config, load_config(config, ["seed=3"])) == ["seed (0 there, 3 here)"]


def test_a_recipes_keys_reach_every_system():
    path = write_lines(
        "r.yaml", "systems:", "  - mel_bilstm", "  - {config: cqcc_bilstm, name: c, frontend: {deltas: 1}}"
    )
    recipe = load_config(path, ["seed=4", "trainer.max_epochs=2", "systems.0.model.units=3"])
    assert [(s.name, s.seed, s.trainer["max_epochs"]) for s in recipe.systems] == [
        ("mel_bilstm", 4, 2),
        ("c", 4, 2),
    ]
    assert recipe.systems[0].model.units == 3
    assert recipe.systems[1].frontend.model_dump() == {"name": "cqcc", "deltas": 1}
