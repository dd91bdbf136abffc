"""A folder that the earlier recommended.yaml made goes on with that recipe."""

import pytest
import transformers

import covidnet

pytestmark = [pytest.mark.usefixtures("unreported"), pytest.mark.slow]


@pytest.mark.parametrize("out", [(), ("--out", "run")])
def test_the_same_command_goes_on_with_it_and_says_so(cli, corpus, out):
    sizes = {"num_attention_heads": 2, "intermediate_size": 8, "conv_dim": [4] * 7, "num_conv_pos_embedding_groups": 2}
    transformers.Wav2Vec2Model(
        transformers.Wav2Vec2Config(hidden_size=8, num_hidden_layers=3, **sizes)
    ).save_pretrained("w")
    keys = ["systems.0.frontend.model=w", "systems.1.frontend.model=w", "systems.2.model.units=2"]
    keys += ["trainer.max_epochs=1", "data.folds=2", "--data", corpus, *out]
    assert cli("train", "--config", "encoders_bilstm", "name=recommended", "--fold", 0, *keys)[0] == 0
    status, _, errors = cli("train", "--config", "recommended.yaml", *keys)
    assert status == 0 and "earlier recommended.yaml, which is now encoders_bilstm.yaml" in errors
    assert "keeping 1 of 2 folds" in errors
    run = covidnet.Run(out[1] if out else f"checkpoints/recommended-{corpus.parent.name}")
    assert run.is_finished and run.metrics["fusion"]["method"] == "mean"
