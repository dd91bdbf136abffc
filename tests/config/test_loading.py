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
        (
            "audio: {sample_rate: fast}",
            "audio.sample_rate.* integer, or 'auto', 'bandwidth' or 'full_bandwidth', found 'fast'",
        ),
        ("audio: {activity_threshold: atuo}", "audio.activity_threshold.* number, or 'auto', found 'atuo'"),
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


ALIASES = ["a0: &a0 [x, x, x, x]", *(f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, 12))]
CHAIN = ["a0: &a0 []", *(f"a{n}: &a{n} [*a{n - 1}]" for n in range(1, 300))]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: " + "[" * 50_000 + "]" * 50_000, "50 levels"),
        ("seed:\n" + "- " * 50_000 + "x", "50 levels"),
        ("\n".join(CHAIN), "50 levels"),
        ("\n".join(ALIASES), "100,000 values"),
        ("seed: [" + "1," * 200_000 + "]", "100,000 values"),
        ("a: &a " + "x" * 100_000 + "\nb: [" + "*a," * 20 + "]", "1,000,000 characters"),
        ("# " + "x" * 5_000_000, "1,000,000 characters"),
        ("seed: &a [*a]", "inside its own"),
        ("seed: " + "9" * 5000, "digits"),
        ("systems: [" + "mel_bilstm," * 600 + "]", "the limit is 500"),
    ],
    ids=range(10),
)
def test_yaml_past_the_limits_is_refused_in_a_few_words(text, message):
    with pytest.raises(CovidnetError, match=message) as refusal:
        load_config(write_lines("c.yaml", SYSTEM + text))
    assert len(str(refusal.value)) < 300


@pytest.mark.parametrize("override", ["seed=" + "[" * 50_000, "a." * 50_000 + "b=1"], ids=["value", "key"])
def test_the_limits_hold_on_the_command_line(override):
    with pytest.raises(CovidnetError, match="50 levels"):
        load_config("mel_bilstm", [override])


def test_a_long_filter_is_within_the_limits():
    text = SYSTEM + f"data: {{filter: {{id: [{', '.join(f'person{n}' for n in range(20_000))}]}}}}"
    assert len(load_config(write_lines("c.yaml", text)).data.filter["id"]) == 20_000


def test_a_systems_key_that_the_top_overrules_is_named(capsys):
    path = write_lines("r.yaml", "systems: [mel_bilstm, {config: cqcc_bilstm, seed: 2}]", "seed: 1")
    load_config(path, ["systems.0.seed=3"])
    errors = capsys.readouterr().err
    assert "systems.0.seed has no effect" in errors and "systems.1.seed has no effect" in errors
