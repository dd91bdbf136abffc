"""Training on timed events and using the run, beyond what tests/targets/test_contract.py asks of every target."""

import io
import os
import tracemalloc
from pathlib import Path

import lightning
import numpy as np
import onnxruntime
import pandas as pd
import pytest
import soundfile
from helpers import TINY_EVENTS, reference_f1, sound_with_events, train_unreported, write_events, write_lines

import covidnet
from covidnet.audio.windows import WindowGrid
from covidnet.nn.event_chunks import frame_labels

pytestmark = pytest.mark.xdist_group("timed events")

FRAME_NETWORK = """
from torch import nn

class Pooling(nn.Module):
    def __init__(self, input_dim, output_dim):
        super().__init__()
        self.layers = nn.Sequential(nn.Conv1d(input_dim, 16, 3, 2, 1), nn.ReLU(), nn.Conv1d(16, output_dim, 1))

    def forward(self, chunks):
        return self.layers(chunks.mT).mT
"""


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    return write_events(tmp_path_factory.mktemp("events"))


@pytest.fixture(scope="module")
def run(table, tmp_path_factory):
    return train_unreported("events", table, tmp_path_factory.mktemp("runs") / "events", TINY_EVENTS, final=True)


def write_long(path, seed, seconds):
    sound, events = sound_with_events(seed, seconds)
    Path(path).parent.mkdir(exist_ok=True)
    soundfile.write(path, sound, 8000)
    return pd.DataFrame(events, columns=["start", "end", "label"]).assign(path=str(path))


def f1_of(found, true, collar=0.2):
    return reference_f1(true, found.assign(path=true["path"].iloc[0]), collar)


def test_events_csv_has_the_held_out_events_under_the_tables_own_paths(run, table):
    found = pd.read_csv(run.path / "events.csv")
    assert list(found.columns) == ["path", "start", "end", "label", "score", "fold"]
    pd.testing.assert_frame_equal(found, run.events, check_dtype=False)
    f1 = run.metrics["tracks"]["cough"]["f1"]
    assert f1 > 0.9 and f1 == pytest.approx(reference_f1(pd.read_csv(table), found))
    assert covidnet.score(run.path / "events.csv", table)["tracks"]["cough"]["f1"] == pytest.approx(f1)
    stricter = covidnet.score(run.path, collar=0.01)["tracks"]["cough"]["f1"]
    assert f1 > stricter == pytest.approx(reference_f1(pd.read_csv(table), found, 0.01))


def test_unlabelled_time_is_not_taught_as_holding_no_event():
    labels = frame_labels(np.array([[2, 5, 1], [4, 8, -1], [9, 9, 0]]), np.arange(11.0), 2)
    assert labels[:, 0, 0].tolist() == [0, 0, 0, 0, -1, -1, -1, -1, 0, 1, 0]
    assert labels[:, 1, 0].tolist() == [0, 0, 1, 1, 1, -1, -1, -1, 0, 0, 0]
    assert labels[3, 1].tolist() == [1, 1, 2]
    # Here most events lie in unlabelled time.
    rows = []
    for person in range(6):
        events = write_long(f"{person}.wav", person, 12)
        rows += [events[events["start"] < 3], pd.DataFrame({"path": [f"{person}.wav"], "start": 3, "label": "?"})]
    pd.concat(rows).to_csv("sparse.csv", index=False)
    sparse = train_unreported("events", "sparse.csv", "run", TINY_EVENTS)
    sound, _ = sound_with_events(50, 12)
    assert (covidnet.load(sparse).score(sound, 8000).max() > 0.8).all()


@pytest.mark.parametrize("frame_seconds", [0.016, 0.01, 441 / 44100 * 1.3, 256 / 22050])
def test_windows_are_joined_without_a_gap_or_a_drift(frame_seconds):
    grid = WindowGrid(frame_seconds)
    times = [24 * window + frame_seconds * np.arange(grid.length if window < 199 else 700) for window in range(200)]
    joined = grid.joined(times)
    assert np.abs(joined - frame_seconds * np.arange(len(joined))).max() <= frame_seconds / 2 + 1e-9


@pytest.mark.parametrize("final", [False, True])
def test_a_long_recording_keeps_its_times_to_the_end_however_it_is_given(run, final):
    true = write_long("night.flac", 500, 130)
    found = covidnet.predict(run, "night.flac", final=final).scores
    assert f1_of(found, true, 0.1) > 0.95
    in_memory = covidnet.load(run, final=final).predict(*soundfile.read("night.flac"))
    pd.testing.assert_frame_equal(in_memory, found.drop(columns="id"), atol=0.016)  # a frame


def test_the_events_of_later_windows_are_learned_from():
    """Only the time after the first window is labelled."""
    tables = [write_long(f"{person}.wav", person, 70).query("start > 40") for person in range(4)]
    gaps = pd.DataFrame({"path": [f"{person}.wav" for person in range(4)], "start": 0, "end": 40, "label": "?"})
    pd.concat([*tables, gaps]).to_csv("late.csv", index=False)
    assert train_unreported("events", "late.csv", "run", TINY_EVENTS).metrics["tracks"]["audio"]["f1"] > 0.9


@pytest.mark.slow
def test_long_recordings_train_and_predict_in_flat_memory(run, monkeypatch):
    monkeypatch.setattr("covidnet.audio.windows._SECONDS_SKETCHED", 60)
    keys = {"resources.resident_features_mb": 0, "resources.parallel_folds": 1, "trainer.limit_train_batches": 1}
    peaks = {}
    for minutes in (5, 35):
        tables = [
            write_long(f"{minutes}/{person}.wav", 500 + person, 4 if person else 60 * minutes) for person in range(3)
        ]
        pd.concat(table[:5] for table in tables).to_csv(f"{minutes}.csv", index=False)
        tracemalloc.start()
        train_unreported("events", f"{minutes}.csv", f"run{minutes}", TINY_EVENTS | keys | {"trainer.max_epochs": 1})
        covidnet.predict(run, f"{minutes}/0.wav", fold=0, counts="1h")
        peaks[minutes] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peaks[35] - peaks[5] < 0.1 * 4 * 8000 * 30 * 60  # a tenth of the further samples


@pytest.mark.pictures
def test_counts_have_a_row_for_each_file_period_and_label_and_a_picture(run, cli):
    sound, events = sound_with_events(503, 25)
    sound[10 * 8000 : 20 * 8000] = np.random.default_rng(0).normal(0, 0.03, 10 * 8000)
    soundfile.write("day.wav", sound, 8000)
    soundfile.write("silent.wav", np.zeros(8000), 8000)
    write_lines("broken.wav", "no audio")
    status, out, errors = cli("predict", run.path, "day.wav", "silent.wav", "broken.wav", "--counts", "10s")
    counts = pd.read_csv(io.StringIO(out))
    assert status == 2 and "broken.wav: not audio" in errors
    periods = [("day", 0, 10), ("day", 10, 20), ("day", 20, 25), ("silent", 0, 1)]
    expected = [
        [
            id,
            start,
            end,
            name,
            sum(start <= at < end and start != 10 and id == "day" for at, _, of in events if of == name),
        ]
        for id, start, end in periods
        for name in ("hum", "whistle")
    ]
    assert list(counts.columns) == ["id", "start", "end", "label", "count"] and counts.values.tolist() == expected
    assert Path("counts.png").read_bytes().startswith(b"\x89PNG")
    assert cli("predict", run.path, "day.wav", "--counts", "1h", "--out", "day.csv")[0] == 0
    assert len(pd.read_csv("day.csv")) == 2 and Path("day.png").exists()
    assert "such as 30s" in cli("predict", run.path, "day.wav", "--counts", "hourly")[2]


def test_the_label_files_that_predict_writes_are_a_corpus_and_are_never_replaced(run, cli):
    write_events(Path("new"), 4, 200).unlink()
    status, out, _ = cli("predict", run.path, "new", "--labels", "new")
    assert status == 0 and out.startswith("id,start,end,label,score\n")
    write_lines("found.csv", out)
    assert covidnet.score("found.csv", "new", collar=0.001)["tracks"]["audio"]["f1"] == 1
    write_lines("new/e200.txt", "0.4\t0.9\tcorrected")
    assert "left as it is" in cli("predict", run.path, "new/e200.wav", "--labels", "new")[2]
    assert "corrected" in Path("new/e200.txt").read_text()


@pytest.mark.skipif(os.name == "nt", reason="has no such permissions")
@pytest.mark.parametrize("command", ["predict", "coughs"])
def test_a_label_file_is_as_private_as_its_recording(run, cli, command):
    write_events(Path("new"), 1, 200)
    Path("new/e200.wav").chmod(0o600)
    assert cli(command, *([run.path] if command == "predict" else []), "new/e200.wav", "--labels", "found")[0] == 0
    assert Path("found/e200.txt").stat().st_mode & 0o777 == 0o600


def test_people_whom_the_run_knows_get_the_events_of_the_fold_that_held_them_out(run, table):
    found = covidnet.predict(run, table).scores.sort_values(["id", "start"], ignore_index=True)
    held_out = run.events.sort_values(["path", "start"], ignore_index=True)
    np.testing.assert_allclose(found[["start", "end", "score"]], held_out[["start", "end", "score"]], atol=2e-3)


def test_an_external_test_takes_other_names_and_a_corpus_with_no_event(run):
    table = write_events(Path("other"), 6, 300)
    table.write_text(table.read_text().replace("hum", "drone"))
    tested = covidnet.evaluate(run, table, "renamed", overrides=["data.classes=drone,whistle"])
    assert tested.metrics["tracks"]["cough"]["labels"]["hum"]["f1"] > 0.9 and tested.report.exists()
    pd.read_csv(table).assign(label="").to_csv(table, index=False)
    metrics = covidnet.evaluate(run, table, "none").metrics["tracks"]["cough"]
    assert metrics["events"] == 0 and metrics["false_alarms_per_hour"] == pytest.approx(metrics["found"] / 18 * 3600)
    assert Path("none/report.html").exists()


@pytest.mark.slow
def test_a_network_of_ones_own_gives_a_logit_for_each_frame_and_is_exported(table):
    write_lines("frame_network.py", FRAME_NETWORK)
    keys = {key: value for key, value in TINY_EVENTS.items() if not key.startswith("model.")}
    own = covidnet.train("events", table, "own", overrides=keys | {"model.name": "frame_network.Pooling"})
    assert own.metrics["tracks"]["cough"]["f1"] > 0.9
    session = onnxruntime.InferenceSession(covidnet.export(own, "own.onnx", trust=True))
    sound = sound_with_events(507, 61)[0].astype(np.float32)
    expected = covidnet.load(own, trust=True).predict(sound, 8000).sort_values(["label", "start"])
    expected["label"] = expected["label"] == "whistle"
    np.testing.assert_allclose(*session.run(["events"], {"waveform": sound}), expected.astype(float), atol=2e-3)
    events, usable = session.run(["events", "usable"], {"waveform": np.zeros(100, np.float32)})
    assert events.shape == (0, 4) and not usable


def test_a_stock_trainer_fits_tests_and_predicts_events(table):
    data = covidnet.FoldDataModule("events", table, overrides=TINY_EVENTS)
    module = covidnet.DetectorModule.from_data(data)
    trainer = lightning.Trainer(max_epochs=3, logger=False, enable_progress_bar=False, enable_model_summary=False)
    trainer.fit(module, datamodule=data)
    assert trainer.test(module, datamodule=data, verbose=False)[0]["test/f1"] > 0.8
    again = covidnet.DetectorModule.load_from_checkpoint(trainer.checkpoint_callback.best_model_path)
    (by_id,) = trainer.predict(again, datamodule=data)
    assert len(by_id) == 10 and {event.label for events in by_id.values() for event in events} == {"hum", "whistle"}


@pytest.mark.parametrize(
    ("config", "keys", "cause"),
    [
        ("quick", [], "a logit for each frame"),
        ("mfcc_pca_svm", [], "a scikit-learn model"),
        ("recommended", [], "cannot be fused"),
        ("events", ["audio.keep=coughs"], "audio.keep=coughs"),
        ("events", ["augment.speed=[0.9,1.1]"], "changes to waveforms"),
    ],
)
def test_what_would_lose_the_times_is_refused_before_anything_is_written(table, config, keys, cause):
    with pytest.raises(covidnet.CovidnetError, match=rf"{cause}.*events\.yaml"):
        covidnet.train(config, table, "run", overrides=["data.target=events", *keys])
    assert not Path("run").exists()
