"""A slip gets the nearest real name, and a wild guess gets none."""

import inspect

import lightning
import pytest
from helpers import write_lines

import covidnet
from covidnet import descriptors, frontends, models
from covidnet.config.key_advice import ARGUMENTS


def complaint(corpus, *overrides, config="mel_bilstm"):
    with pytest.raises(covidnet.CovidnetError) as refusal:
        covidnet.train(config, corpus, "run", overrides=overrides)
    return str(refusal.value)


@pytest.mark.parametrize(
    ("override", "meant"),
    [
        ("training.max_epochs=3", "trainer.max_epochs"),
        ("trainer.batch_size=3", "training.batch_size"),
        ("model.batch_size=3", "training.batch_size"),
        ("frontend.trim=ends", "audio.trim"),
        ("training.dropout=0.2", "model.dropout"),
        ("data.seed=1", "seed"),
        ("epochs=3", "trainer.max_epochs"),
        ("training.lr=0.1", "training.learning_rate"),
        ("Training.batch_size=3", "training"),
        ("data.colums.subject=age", "data.columns"),
        ("model.name=BiLSTN", "bilstm"),
        ("data.columns.subject=sites", "site"),
    ],
)
def test_the_key_or_name_meant(corpus, override, meant):
    assert f"'{meant}'" in complaint(corpus, override).partition("Did you mean")[2]


@pytest.mark.parametrize(
    "override",
    ["banana=1", "training.quux=1", "trainer.quux=1", "model.quux=1", "model.name=transformer", "data.label=weight"],
)
def test_nothing_is_offered_where_nothing_is_near(corpus, override):
    message = complaint(corpus, override)
    assert "Did you mean" not in message
    assert override.partition("=")[0] in message


def test_a_mistyped_config(corpus):
    assert "Did you mean 'fbcqt_bilstm.yaml'" in complaint(corpus, config="fbqct_bilstm.yaml")
    assert "Did you mean" not in complaint(corpus, config="zebra.yaml")


def test_the_arguments_written_out_are_the_classes_own():
    def arguments(*registries):
        kinds = [
            (kind, registry.supplied + registry.offered)
            for registry in registries
            for kind in registry.entries.values()
        ]
        return {name for kind, supplied in kinds for name in inspect.signature(kind).parameters if name not in supplied}

    assert set(ARGUMENTS["model"].split()) == arguments(models.MODELS)
    assert set(ARGUMENTS["frontend"].split()) == arguments(frontends.FRONTENDS, descriptors.DESCRIPTORS)
    assert set(ARGUMENTS["trainer"].split()) < set(inspect.signature(lightning.Trainer).parameters)


def test_slips_in_naming_a_class_of_ones_own(corpus):
    write_lines("own_networks.py", "class GatedNet: ...")
    assert "my_file.GatedNet" in complaint(corpus, "model.name=GatedNet")
    assert "Did you mean 'own_networks.GatedNet'" in complaint(corpus, "model.name=own_networks.Gatednet")


def test_a_corpus_given_without_its_flag(corpus):
    assert "--data" in complaint(None, str(corpus)) and "--data" not in complaint(None, "epochs")
