"""The averaging, the plateau rule and the choice of the best epoch, through the public functions alone.

Each epoch is one step at a learning rate of 1, so the weight is 1, 2, 3, ... until the rate is lowered.
"""

import numpy as np
import pytest
from scipy.special import logit
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import covidnet

pytestmark = pytest.mark.usefixtures("unreported", "blank_tensorboard_plots")


@pytest.fixture
def train(tiny, corpus):
    """Gives the weight that was kept, and what was logged in each epoch."""

    def call(epochs, right, **training):
        keys = {"model.name": "scripted_network.Scripted", "model.right": right, "data.folds": 2}
        keys |= {"trainer.max_epochs": epochs, "trainer.limit_train_batches": 1}
        training = {"learning_rate": 1, "weight_decay": 0, "plateau_epochs": 99} | training
        keys |= {f"training.{key}": value for key, value in training.items()}
        run = covidnet.train(tiny, corpus, "run", overrides=keys)
        events = EventAccumulator(str(run.path / "audio/fold_0")).Reload()
        logged = {tag: [event.value for event in events.Scalars(tag)] for tag in events.Tags()["scalars"]}
        logits = logit(run.scores["score"])
        return 10 * (logits.min() + logits.max()) / 2, logged

    return call


def test_the_average_weights_each_epoch_by_its_number(train):
    assert train(4, [0, 9], keep="average")[0] == pytest.approx((1 * 1 + 2 * 2 + 3 * 3 + 4 * 4) / 10, abs=1e-3)


def test_the_last_epoch_is_kept_however_bad(train):
    assert train(4, [0, 2.5], keep="last")[0] == pytest.approx(4, abs=1e-3)


def test_the_best_epoch_has_the_highest_auc_and_then_the_lowest_loss(train):
    """Epochs 3 and 4 are right. The larger weight pushes all logits up, and so has the higher loss."""
    weight, logged = train(6, [2.5, 4.5], keep="best")
    assert logged["validation/auc"] == [0, 0, 1, 1, 0, 0] and weight == pytest.approx(3, abs=1e-3)
    assert logged["validation/loss"][2] == pytest.approx((np.log1p(np.exp(-2.3)) + np.log1p(np.exp(-1.7))) / 2, 1e-4)


def test_the_rate_is_lowered_after_so_many_epochs_without_a_gain(train):
    """Epoch 1 is wrong, and 2 is the best of all. The rate halves after epoch 4, and again after epoch 6."""
    weight, logged = train(8, [1.5, 2.5], keep="last", plateau_epochs=2, plateau_factor=0.5)
    assert logged["train/learning_rate"] == [1, 1, 1, 1, 0.5, 0.5, 0.25, 0.25]
    assert weight == pytest.approx(5.5, abs=1e-3)
