"""The module and the DataModule in a Trainer of the user's own."""

import shutil
import time
from pathlib import Path
from types import SimpleNamespace

import lightning
import numpy as np
import pytest
import torch
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger
from scripted_network import Scripted
from sklearn.metrics import roc_auc_score
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

import covidnet
from covidnet.nn.callbacks import EpochAveraging
from covidnet.nn.chunks import ChunkBatches

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")


def trainer(**options):
    return lightning.Trainer(**{"max_epochs": 3, "accelerator": "cpu", "enable_progress_bar": False} | options)


def test_it_gives_the_model_that_train_gives(tiny, corpus, run):
    data = covidnet.FoldDataModule(tiny, corpus, fold=1)
    module, stock = covidnet.DetectorModule.from_data(data), trainer(callbacks=[EpochAveraging()])
    stock.fit(module, datamodule=data)
    stored = torch.load(run.fold("audio", 1).weights)
    torch.testing.assert_close(dict(module.detector.state_dict()), stored)
    scores = run.scores.query("fold == 1")
    tested = stock.test(module, datamodule=data, verbose=False)[0]
    assert tested["test/auc"] == pytest.approx(roc_auc_score(scores["label"], scores["score"]))
    losses = -np.log((1 - scores["label"] - scores["score"]).abs())
    assert tested["test/loss"] == pytest.approx(losses.groupby(scores["label"]).mean().mean(), rel=1e-4)
    (predicted,) = stock.predict(module, datamodule=data)
    assert predicted == pytest.approx(dict(zip(scores["id"], scores["score"], strict=True)), abs=1e-6)
    assert set(stock.validate(module, datamodule=data, verbose=False)[0]) == {"validation/auc", "validation/loss"}


def test_a_logger_and_early_stopping_see_the_metrics(tiny, corpus):
    data = covidnet.FoldDataModule(tiny, corpus, overrides=["training.learning_rate=1e-12"])
    stopping = EarlyStopping("validation/auc", mode="max", patience=2)
    stock = trainer(max_epochs=9, logger=CSVLogger("logs"), callbacks=[stopping])
    stock.fit(covidnet.DetectorModule.from_data(data), datamodule=data)
    header = next(Path("logs").rglob("metrics.csv")).read_text().splitlines()[0]
    assert stock.current_epoch == 3 and {"train/loss", "validation/loss", "validation/auc"} <= set(header.split(","))


@pytest.mark.parametrize("kind", ["config", "live", "layers", "class", "local"])
def test_a_checkpoint_loads_with_nothing_else_at_hand(tiny, corpus, kind):
    class Local(nn.Sequential):
        pass

    layers = nn.Flatten(), nn.Linear(21 * 12, 1)
    attention = nn.TransformerEncoderLayer(12, 2, 8, activation="gelu", batch_first=True)
    model = {
        "layers": nn.Sequential(attention, nn.Flatten(), nn.LazyLinear(1)),
        "class": Scripted(12),
        "local": Local(*layers),
    }.get(kind)
    keys = {"normalise": "training", "resources.cache": "cache", "training.loss.class_path": "BCEWithLogitsLoss"}
    keys |= {"training.loss.init_args.pos_weight": 2, "training.features": "live" if kind == "live" else "auto"}
    data = covidnet.FoldDataModule(tiny, shutil.copytree(corpus.parent, "corpus"), overrides=keys)
    module, saving = covidnet.DetectorModule.from_data(data, model=model), ModelCheckpoint("saved")
    trainer(max_epochs=1, callbacks=[saving]).fit(module, datamodule=data)
    for folder in ("corpus", "cache"):
        shutil.rmtree(folder)
    if kind == "local":
        with pytest.raises(covidnet.CovidnetError, match="model=my_network"):
            covidnet.DetectorModule.load_from_checkpoint(saving.best_model_path)
    given = {"model": Local(nn.Flatten(), nn.Linear(21 * 12, 1))} if kind == "local" else {}
    loaded = covidnet.DetectorModule.load_from_checkpoint(saving.best_model_path, **given)
    chunks = torch.randn(3, 21, 12)
    torch.testing.assert_close(loaded.eval()(chunks), module.eval()(chunks))
    assert loaded.loss is None and loaded.detector.mean.abs().sum() > 0


def as_rank(data, rank, ranks, device="cpu"):
    strategy = SimpleNamespace(root_device=torch.device(device))
    data.trainer = SimpleNamespace(global_rank=rank, world_size=ranks, training=False, strategy=strategy)
    return data.train_dataloader()


def test_each_ranks_batches_are_balanced_and_its_own(tiny, corpus):
    whole = list(as_rank(covidnet.FoldDataModule(tiny, corpus), 0, 1))
    halves = [list(as_rank(covidnet.FoldDataModule(tiny, corpus), rank, 2)) for rank in (0, 1)]
    assert len(whole) > 5
    for batch, *parts in zip(whole, *halves, strict=True):
        assert [(len(part["labels"]), part["labels"].mean()) for part in parts] == [(8, 0.5)] * 2
        assert torch.equal(torch.cat([part["chunks"] for part in parts]), batch["chunks"])


def test_the_features_are_made_in_prepare_data_and_come_in_dataloaders(tiny, corpus):
    data = covidnet.FoldDataModule(tiny, corpus, overrides=["resources.cache=cache"])
    assert not list(Path("cache").rglob("*.f32"))
    data.prepare_data()
    assert len(list(Path("cache").rglob("*.f32"))) == 31
    data.setup("fit")
    assert all(isinstance(loader, DataLoader) for loader in (data.train_dataloader(), data.val_dataloader()))


def test_a_subclass_may_replace_the_hooks_without_calling_ours(tiny, corpus):
    class Subclass(covidnet.FoldDataModule):
        def prepare_data(self):
            pass

        def setup(self, stage):
            self.stage = stage

    data, stock = Subclass(tiny, corpus), trainer(max_epochs=1)
    stock.fit(covidnet.DetectorModule.from_data(data), datamodule=data)
    assert data.stage == "fit" and stock.global_step > 5
    with pytest.raises(covidnet.CovidnetError, match="from_data"):
        trainer().fit(covidnet.DetectorModule(tiny, data.input_dim), datamodule=data)


@pytest.mark.parametrize("form", ["pairs", "lengths", "dicts", "soft labels"])
def test_it_trains_from_an_ordinary_dataloader(tiny, form):
    torch.manual_seed(0)
    labels = torch.arange(64) % 2
    columns = {"chunks": torch.randn(64, 9, 5) + labels[:, None, None], "labels": labels}
    if form == "lengths":
        columns["lengths"] = 5 + torch.arange(64) % 5
    if form == "soft labels":
        columns["labels"] = 0.1 + 0.8 * labels
    rows = TensorDataset(*columns.values())
    rows = [dict(zip(columns, row, strict=True)) for row in rows] if form == "dicts" else rows
    module, stock, loader = covidnet.DetectorModule(tiny, 5), trainer(), DataLoader(rows, 16)
    stock.fit(module, DataLoader(rows, 8, shuffle=True), loader)
    scores = torch.cat(stock.predict(module, loader))
    torch.testing.assert_close(scores, module.eval()(columns["chunks"], columns.get("lengths")).sigmoid())
    assert stock.test(module, loader, verbose=False)[0]["test/auc"] == pytest.approx(roc_auc_score(labels, scores))
    assert roc_auc_score(labels, scores) > 0.95
    assert covidnet.DetectorModule.load_from_checkpoint(stock.checkpoint_callback.best_model_path)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ([torch.zeros(4, 9, 5)], r"\(chunks, labels\)"),
        ([torch.zeros(4, 5), torch.zeros(4)], r"\[batch, frames, values\]"),
        ([torch.zeros(4, 9, 5), torch.arange(4)], "from 0 to 1"),
    ],
)
def test_a_batch_of_another_form_is_named(tiny, columns, message):
    with pytest.raises(covidnet.CovidnetError, match=message):
        trainer().fit(covidnet.DetectorModule(tiny, 5), DataLoader(TensorDataset(*columns), 4))


def test_a_plain_loop_gets_new_batches_in_each_epoch(tiny, corpus):
    loader = covidnet.FoldDataModule(tiny, corpus).train_dataloader()
    first, second = list(loader), list(loader)
    assert len(first) == len(loader) and not torch.equal(first[0]["chunks"], second[0]["chunks"])


def test_prefetching_is_bounded_in_bytes_on_many_cores(tiny, corpus, monkeypatch):
    """A batch is 0.49 MB, and the budget 1."""
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (0, 0))  # so that the features stay on the CPU
    keys = ["training.batch_size=512", "resources.batch_memory_mb=1", "training.min_batches=100"]
    loader, loaded = as_rank(covidnet.FoldDataModule(tiny, corpus, overrides=keys), 0, 1, "cuda"), []
    monkeypatch.setattr("covidnet.resources.allowed_cores", lambda: 64)
    monkeypatch.setattr(ChunkBatches, "__getitem__", lambda *_: loaded.append(1) or {})
    ahead = [time.sleep(0.001) or len(loaded) - taken for taken, _ in enumerate(loader, 1)]
    assert len(ahead) == 100 and 0 < max(ahead) <= 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"track": None}, "Name one with `track`"),
        ({"track": "coughs"}, "Did you mean 'cough'"),
        ({"track": "cough", "fold": 3}, "0 to 2"),
        ({"overrides": ["model.name=svm"]}, "not a single network"),
    ],
)
def test_a_mistake_is_named(tiny, three_sounds, options, message):
    with pytest.raises(covidnet.CovidnetError, match=message):
        covidnet.FoldDataModule(tiny, three_sounds, **options)


def test_a_network_that_gives_the_wrong_shape_is_named(tiny, corpus):
    data = covidnet.FoldDataModule(tiny, corpus)
    with pytest.raises(covidnet.CovidnetError, match="one logit for each chunk"):
        trainer().fit(covidnet.DetectorModule.from_data(data, nn.Linear(12, 1)), datamodule=data)
    with pytest.raises(RuntimeError, match=r"network Linear. Its input was \[batch, frames, values\] = \[\d+, 21, 12"):
        trainer().fit(covidnet.DetectorModule.from_data(data, nn.Linear(21, 1)), datamodule=data)
