"""Which samples of its file a row stands for."""

import numpy as np
import pandas as pd
import pytest
import soundfile
from helpers import load, train_unreported, write_lines, write_sound

import covidnet
from covidnet import CovidnetError
from covidnet.audio.stretches import Span, Stretch
from covidnet.corpus.screening import content_of
from covidnet.files import digest

START, END = pd.Timedelta(seconds=0.1), pd.Timedelta(seconds=61.5)


def stretches(*lines, **settings):
    return [recording.stretch for recording in load(write_lines("m.csv", *lines), **settings).recordings]


@pytest.mark.parametrize(
    "times",
    [
        f"{START};{END}",
        f"{START.isoformat()};{END.isoformat()}",
        f"{START.to_pytimedelta()};{END.to_pytimedelta()}",
        f"{START.to_timedelta64()};{END.to_timedelta64()}",
        "PT0.1S;PT1M1.5S",
        "00:00:00,100;00:01:01,500",
        "0,1s;61,5 sec",
        "100 ms;1m 1s 500ms",
        "0.1;1.025 min",
    ],
)
def test_times_with_their_own_unit(times):
    write_sound("a.wav", seconds=63, rate=8000)
    assert stretches("path;start;end;label", f"a.wav;{times};1") == [Stretch(0.1, pytest.approx(61.5))]


def test_a_cells_unit_goes_before_the_headers_and_nat_is_the_end():
    write_sound("a.wav", seconds=2)
    rows = ["a.wav,100,0.5 s,1", "a.wav,0 days 00:00:01,NaT,1"]
    assert stretches("path,start_ms,end_ms,label", *rows) == [Stretch(0.1, 0.5), Stretch(1, None)]
    with pytest.raises(CovidnetError, match=r"row 4: start_ms '-1 days \+23:59:59'.*such as"):
        stretches("path,start_ms,end_ms,label", *rows, "a.wav,-1 days +23:59:59,1,1")
    with pytest.raises(CovidnetError, match="row 4: start_ms 'NaN'"):
        stretches("path,start_ms,end_ms,label", *rows, "a.wav,NaN,1,1")


@pytest.mark.parametrize("times", ["3 days,5 days", "10:15:00.5,10:15:09.5"])
def test_days_of_an_illness_and_times_of_day_do_not_cut_a_file(times):
    assert stretches("path,start,end,label", f"{write_sound('a.wav')},{times},1") == [None]


RAVEN = "Selection,View,Channel,Begin Time (s),End Time (s),Begin File,End File,Begin Path,File Offset (s),Class"


def raven(*selections):
    write_sound("a.wav", seconds=2), write_sound("b.wav", seconds=2)
    rows = [f"1,Waveform 1,1,{t},{t + 0.5},{file},{file},D:\\{file},{offset},1" for file, t, offset in selections]
    return load(write_lines("m.csv", RAVEN, *rows))


def test_a_raven_table():
    corpus = raven(("a.wav", 0.25, 0.25), ("b.wav", 2.5, 0.5), ("b.wav", 3.25, 1.25))
    assert [recording.stretch for recording in corpus.recordings] == [
        Stretch(0.25, 0.75),
        Stretch(0.5, 1),
        Stretch(1.25, 1.75),
    ]
    assert list(corpus.samples) == ["a", "b@0.5", "b@1.25"] and "Not used" not in " ".join(corpus.notices)


def test_an_offset_that_means_something_else_is_named():
    corpus = raven(("a.wav", 0.25, 1), ("a.wav", 1, 1))
    assert [recording.stretch.start for recording in corpus.recordings] == [0.25, 1]
    assert "'File Offset (s)' is not used" in " ".join(corpus.notices)


def stereo(name, hertz=(400, 1200)):
    noise = 0.02 * np.random.default_rng(list(name.encode())).normal(size=(8000, 2))
    soundfile.write(name, 0.5 * np.sin(2 * np.pi * np.arange(8000)[:, None] / 8000 * hertz) + noise, 8000)
    return name


@pytest.mark.parametrize("names", ["0 1", "1 2", "left Right", "L R", "A B", "ch1 ch2", "0.0 1.00E+00"])
def test_each_channel_is_the_sound_that_it_would_be_alone(names):
    for name, samples in zip("lr", soundfile.read(stereo("a.wav"), dtype="int16")[0].T, strict=True):
        soundfile.write(f"{name}.wav", samples, 8000)
    alone = load(write_lines("m.csv", "path,label", "l.wav,0", "r.wav,1"))
    left, right = names.split()
    corpus = load(write_lines("m.csv", "path,channel,subject,label", f"a.wav,{left},ann,0", f"a.wav,{right},bo,1"))
    assert [recording.sound_digest for recording in corpus.recordings] == [
        recording.sound_digest for recording in alone.recordings
    ]
    assert {id: sample.subject for id, sample in corpus.samples.items()} == {"a@ch1": "ann", "a@ch2": "bo"}


@pytest.mark.parametrize("suffix", ["wav", "ogg"])
def test_a_channel_reaches_the_features_with_its_times(suffix):
    rows = [f"{stereo(f'a.{suffix}')},{side},0.25,0.75,0" for side in ("right", "left")]
    path = write_lines("m.csv", "path,mic,start,end,label", *rows)
    keys = ["frontend.name=spectrogram", "audio.sample_rate=8000", "normalise=none", "data.columns.channel=mic"]
    index = pd.read_csv(covidnet.extract("mel_bilstm", path, "out", overrides=keys)).sort_values("id")
    pitches = [np.load(f"out/{name}").mean(0).argmax() * 8000 / 256 for name in index["features"]]
    assert pitches == pytest.approx([400, 1200], abs=16) and set(index["frames"]) == {51}


@pytest.mark.slow
def test_a_channel_reaches_prediction_and_evaluation():
    def table(name, files, sides=(0, 1)):
        rows = [f"{stereo(f'{i}.wav')},{side},p{i}_{side},{side}" for i in files for side in sides]
        return write_lines(name, "path,channel,subject,label", *rows)

    keys = ["audio.sample_rate=auto", "model.C=1", "model.gamma=1", "data.folds=2"]
    run = train_unreported("mfcc_pca_svm", table("m.csv", range(8)), overrides=keys)
    expected = run.scores.query("fold == 0").set_index("id")["score"]
    predicted = covidnet.predict(run, "m.csv", fold=0).scores.set_index("id")["score"]
    np.testing.assert_allclose(predicted[expected.index], expected, atol=1e-5)
    tested = covidnet.evaluate(run, table("new.csv", range(7, 12)), "tested")
    assert set(tested.scores["subject"]) == {f"p{i}_{side}" for i in range(8, 12) for side in (0, 1)}


@pytest.mark.parametrize("values", ["web phone", "1 2", "0 1", "1 1", "left right"])
def test_beside_mono_files_a_channel_column_changes_nothing(values):
    files = [write_sound("a.wav"), write_sound("b.wav")]
    plain = load(write_lines("m.csv", "path,label", *(f"{file},1" for file in files)))
    rows = [f"{file},1,{value}" for file, value in zip(files, values.split(), strict=True)]
    corpus = load(write_lines("m.csv", "path,label,channel", *rows))
    assert corpus.recordings == plain.recordings and not corpus.notices


@pytest.mark.parametrize(
    ("values", "channels", "notice"),
    [
        ("web phone", [0, 0], None),
        ("1 0", [2, 1], "counted from 0"),
        ("right both", [2, 0], "Only the channel"),
    ],
)
def test_a_channel_column_beside_stereo_files_that_are_listed_once(values, channels, notice):
    rows = [f"{stereo(f'{index}.wav')},{value},1" for index, value in enumerate(values.split())]
    corpus = load(write_lines("m.csv", "path,channel,label", *rows))
    assert [recording.span.channel for recording in corpus.recordings] == channels and list(corpus.samples) == [
        "0",
        "1",
    ]
    assert notice in corpus.notices[0] if notice else not corpus.notices
    assert not any(recording.stretch for recording in load("m.csv", columns={"channel": "none"}).recordings)


def test_a_channel_that_the_file_lacks_or_that_is_no_channel():
    path = write_lines("m.csv", "path,channel,site,label", f"{stereo('a.wav')},0,x,1", "a.wav,2,x,0")
    (skipped,) = load(path).skipped
    assert "has 2 channels" in skipped.reason and "channel 3 counting from 1" in skipped.reason
    with pytest.raises(CovidnetError, match=r"'site' holds 'x'.*left and right"):
        load(path, columns={"channel": "site"})


def test_stretches_overlap_within_a_channel():
    stereo("a.wav")
    rows = ["a.wav,L,0,0.5,ann,1", "a.wav,R,0,0.9,ann,1", "a.wav,L,0.1,0.4,bo,1", "a.wav,L,0.6,0.9,cy,1"]
    corpus = load(write_lines("m.csv", "path,channel,start,end,subject,label", *rows))
    assert [(link.first, link.second) for link in corpus.links if link.kind == "overlap"] == [("ann", "bo")]
    left, right, mixed = map(Span.parse, (str(Span("f", 0, 1, 1)), "f 0 1 2", "f 0 1"))
    assert not left.overlaps(right) and left.overlaps(mixed)


def test_a_stretch_without_a_channel_has_the_digest_that_stored_runs_hold():
    assert content_of("f", Stretch(1.0, 2.0)) == digest("f", [1.0, 2.0, "seconds"])


@pytest.mark.parametrize("values", ["2 2", "1 1", "3 7", "left lfet"])
def test_a_doubtful_channel_column_is_a_question(values):
    rows = [f"{stereo(f'{index}.wav')},{value},1" for index, value in enumerate(values.split())]
    with pytest.raises(CovidnetError, match=r"'channel'.*data\.columns\.channel=none"):
        load(write_lines("m.csv", "path,channel,label", *rows))
    assert not any(recording.stretch for recording in load("m.csv", columns={"channel": "none"}).recordings)
