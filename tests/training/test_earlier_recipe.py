"""A folder that an earlier recommended.yaml made goes on with that recipe."""

import pytest
import transformers

import covidnet

pytestmark = [pytest.mark.usefixtures("unreported"), pytest.mark.slow]


@pytest.fixture
def keys(corpus):
    """With a tiny encoder in the folder `w`."""
    sizes = {"num_attention_heads": 2, "intermediate_size": 8, "conv_dim": [4] * 7, "num_conv_pos_embedding_groups": 2}
    transformers.Wav2Vec2Model(
        transformers.Wav2Vec2Config(hidden_size=8, num_hidden_layers=3, **sizes)
    ).save_pretrained("w")
    return ["trainer.max_epochs=1", "trainer.limit_train_batches=2", "data.folds=2", "--data", corpus]


@pytest.mark.parametrize(
    ("earlier", "own", "out"),
    [
        ("encoders_bilstm", "systems.0.frontend.model=w systems.1.frontend.model=w systems.2.model.units=2", None),
        ("encoders_bilstm", "systems.0.frontend.model=w systems.1.frontend.model=w systems.2.model.units=2", "run"),
        ("cnn_bilstm_whisper", "systems.1.model.units=2 systems.2.frontend.model=w", None),
    ],
)
def test_the_same_command_goes_on_with_it_and_says_so(cli, corpus, keys, earlier, own, out):
    keys += own.split() + ["--out", out] * bool(out)
    assert cli("train", "--config", earlier, "name=recommended", "--fold", 0, *keys)[0] == 0
    status, _, errors = cli("train", "--config", "recommended.yaml", *keys)
    assert status == 0 and f"earlier recommended.yaml, which is now {earlier}.yaml" in errors
    assert "keeping 1 of 2 folds" in errors
    run = covidnet.Run(out or f"checkpoints/recommended-{corpus.parent.name}")
    assert run.is_finished and run.record()["members"] == [own.name for own in covidnet.load_config(earlier).systems]


def test_todays_recipe_goes_on_as_itself_and_predicts_as_it_scored(cli, corpus, keys):
    command = ["train", "--config", "recommended.yaml", "--out", "run", "systems.2.frontend.model=w", *keys]
    assert cli(*command, "--fold", 0)[0] == 0
    status, _, errors = cli(*command)
    assert status == 0 and "keeping 1 of 2 folds" in errors and "earlier" not in errors and "no effect" not in errors
    scores = covidnet.Run("run").scores.query("fold == 0")
    predicted = covidnet.predict("run", [corpus.parent / f"{id}.wav" for id in scores["id"]], fold=0).scores
    assert predicted["score"].tolist() == pytest.approx(scores["score"].tolist(), abs=1e-3)
