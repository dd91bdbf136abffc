import io
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import AWKWARD, relative_error
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import correlate

from covidnet.audio.augment import augment
from covidnet.audio.clean import clean
from covidnet.audio.decode import Decoded, TooLong, decode, decode_file
from covidnet.audio.facts import measure
from covidnet.config import AudioConfig
from covidnet.errors import UnusableAudio


def cleaned(name, **settings):
    return clean(decode_file(AWKWARD / name, 600), AudioConfig(**settings))


@pytest.mark.parametrize(
    "name",
    [
        "STUDIO.WAV",
        "unscaled-float.wav",
        "streamed-header.wav",
        "咳 é 01.flac",
        "right-only.flac",
        "opposite-phase.flac",
        "dc-offset.wav",
    ],
)
def test_lossless_variants_give_the_clean_waveform(name):
    assert relative_error(cleaned(name, activity_threshold=0), cleaned("clean.wav", activity_threshold=0)) < 0.03
    # Resampling can tip a sample of a fading tail over the threshold, which moves a cut by up to the margin.
    assert abs(len(cleaned(name)) - len(cleaned("clean.wav"))) < (2205 if name == "STUDIO.WAV" else 100)


@pytest.mark.parametrize(
    "name", ["phone.m4a", "browser.webm", "no-duration.webm", "webm-named.wav", "voice-note.ogg", "call.mp3"]
)
def test_compressed_files_are_decoded_by_content(name):
    decoded, original = (cleaned(file, sample_rate=6000, activity_threshold=0) for file in (name, "clean.wav"))
    assert correlate(decoded, original).max() / np.linalg.norm(decoded) / np.linalg.norm(original) > 0.8


@pytest.mark.parametrize(
    ("name", "reason"),
    {
        "silence.wav": "silent",
        "header-only.wav": "only a header",
        "zero-bytes.wav": "0 bytes",
        "web-page.wav": "web page",
        "nan.wav": "NaN",
        "cut-off.flac": "cut off",
        "absent.wav": "not found",
    }.items(),
)
def test_each_unusable_file_has_its_own_reason(name, reason):
    with pytest.raises(UnusableAudio, match=reason):
        cleaned(name)


def tone(seconds, rate, hertz=440):
    return 0.5 * np.sin(2 * np.pi * hertz * np.arange(round(seconds * rate)) / rate)


def pitch(samples, rate):
    return np.abs(np.fft.rfft(samples)).argmax() * rate / len(samples)


@pytest.mark.parametrize(
    "kind", ["WAV GSM610", "WAV IMA_ADPCM", "WAV MS_ADPCM", "WAV G721_32", "NIST PCM_16", "AU ULAW", "W64 PCM_24"]
)
def test_older_formats_give_their_pitch_and_length(kind):
    container, codec = kind.split()
    soundfile.write("sound", tone(1.01, 8000), 8000, codec, format=container)
    decoded = decode_file(Path("sound"), 600)
    assert pitch(decoded.samples, decoded.sample_rate) == pytest.approx(440, abs=2)
    assert len(decoded.samples) == pytest.approx(8080, abs=0 if codec != "IMA_ADPCM" else 505)


@pytest.mark.parametrize(
    "formats", [[(8000, 1), (44100, 2)], [(48000, 2), (16000, 1), (22050, 2)], [(16000, 1), (16000, 2)]]
)
def test_an_mp3_whose_rate_or_channels_change(formats):
    joined = io.BytesIO()
    for rate, channels in formats:
        part = io.BytesIO()
        soundfile.write(part, np.tile(tone(2, rate)[:, None], channels), rate, format="MP3")
        joined.write(part.getvalue())
    joined.seek(0)
    decoded = decode(joined, 600)
    assert len(decoded.samples) / decoded.sample_rate == pytest.approx(2 * len(formats), rel=0.08)
    for part in np.array_split(decoded.samples, len(formats)):
        assert pitch(part, decoded.sample_rate) == pytest.approx(440, abs=2)


def test_a_short_stereo_adpcm_file_keeps_its_second_half():
    soundfile.write("a.wav", np.tile(tone(0.9, 8000)[:, None], 2), 8000, "IMA_ADPCM")  # whose `fact` chunk is wrong
    assert len(decode_file(Path("a.wav"), 600).samples) >= 7200


@pytest.mark.parametrize("codec", ["VORBIS", "OPUS"])
def test_ogg_files_that_were_joined(codec):
    parts = [io.BytesIO(), io.BytesIO()]
    for part in parts:
        soundfile.write(part, tone(2, 16000), 16000, codec, format="OGG")
    decoded = decode(io.BytesIO(b"".join(part.getvalue() for part in parts)), 600)
    assert len(decoded.samples) / decoded.sample_rate == pytest.approx(4, abs=0.1)


def test_a_playlist_is_not_followed(tmp_path):
    shutil.copy(AWKWARD / "clean.wav", tmp_path)
    (tmp_path / "list.wav").write_text("ffconcat version 1.0\nfile clean.wav\n")
    with pytest.raises(UnusableAudio, match="not audio"):
        decode_file(tmp_path / "list.wav", 600)


@pytest.mark.parametrize("kind", ["WAV", "FLAC", "MP3"])
def test_a_long_recording_is_refused_without_being_read(kind):
    class Counting(io.BytesIO):
        taken = 0

        def read(self, size=-1):
            content = super().read(size)
            self.taken += len(content)
            return content

        def readinto(self, buffer):
            self.taken += len(buffer)
            return super().readinto(buffer)

    file = Counting()
    soundfile.write(file, np.random.default_rng(0).uniform(-1, 1, 16000 * 120), 16000, format=kind)
    file.seek(0)
    with pytest.raises(TooLong, match=r"limit of 2 s \(audio.max_seconds"):
        decode(file, 2)
    assert file.taken < len(file.getvalue()) / 3


def test_a_file_that_states_no_length_is_refused_at_the_limit():
    with pytest.raises(TooLong):
        decode_file(AWKWARD / "no-duration.webm", 0.5)


@given(st.lists(st.integers(0, 3999), min_size=1, max_size=8))
def test_cleaning_keeps_what_is_within_50_ms_of_a_loud_sample(loud):
    samples = np.linspace(0, 0.004, 4000, dtype=np.float32)
    samples[loud] = -0.5
    near = np.abs(np.arange(4000)[:, None] - loud).min(1) <= 200
    decoded = Decoded(samples, 4000, 1, "")
    np.testing.assert_array_equal(clean(decoded, AudioConfig(sample_rate=4000)), 2 * samples[near])
    ends = clean(decoded, AudioConfig(sample_rate=4000, trim="ends"))
    np.testing.assert_array_equal(ends, 2 * samples[max(min(loud) - 200, 0) : max(loud) + 201])


def test_facts_tell_a_telephone_from_a_studio():
    call, studio = (measure(decode_file(AWKWARD / name, 600)) for name in ("call.mp3", "STUDIO.WAV"))
    assert (call["codec"], call["sample_rate"], call["channels"]) == ("mp3", 8000, 2)
    assert call["bandwidth"] <= 4000 < studio["bandwidth"]
    assert studio["duration"] == pytest.approx(1.2, abs=0.01)


def test_augmentation_changes_by_the_amount_asked():
    sine, rng = np.sin(np.arange(16000) * 0.1, dtype=np.float32), np.random.default_rng(0)
    noise = augment(sine, {"noise_snr_db": (20, 20)}, rng) - sine
    assert 10 * np.log10(sine.var() / noise.var()) == pytest.approx(20, abs=0.2)
    np.testing.assert_allclose(
        augment(sine, {"speed": (0.8, 0.8)}, rng)[500:-500],
        np.sin(np.arange(20000) * 0.08)[500:-500],
        atol=1e-2,
    )
    np.testing.assert_allclose(augment(sine, {"gain": (2, 2)}, rng), 2 * sine)
