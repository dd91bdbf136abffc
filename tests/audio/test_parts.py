"""Tags around the sound, sizes that are wrong, and files that were joined."""

import io
import struct
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import AWKWARD, load, write_lines

from covidnet.audio.decode import TooLong, decode
from covidnet.audio.stretches import AudioFile, Stretch
from covidnet.errors import UnusableAudio

RATE = 8000
SOUND = np.random.default_rng(0).integers(-9000, 9000, 5 * RATE).astype("int16")
TITLE = b"TIT2\0\0\0\6\0\0\0cough"
TAG = b"ID3\3\0\0\0\0\0\x10" + TITLE
BEFORE = {
    "a tag": TAG,
    "a padded tag": b"ID3\3\0\0\0\0\2\x10" + TITLE + bytes(256),
    "padding after a tag": TAG + bytes(301),
    "a footer": b"ID3\4\0\x10\0\0\0\x10" + TITLE + b"3DI\4\0\x10\0\0\0\x10",
    "two tags": TAG + TAG,
}
TAGS_BEHIND = {
    "LIST": b"LIST" + struct.pack("<I", 1012) + b"INFOICMT" + struct.pack("<I", 1000) + b"\x81" * 1000,
    "id3 chunk": b"id3 " + struct.pack("<I", 1010) + b"ID3\3\0\0\0\0\7\x68" + b"\x81" * 1000,
    "ID3v2": b"ID3\3\0\0\0\0\7\x68" + b"\x81" * 1000,
    "ID3v1": b"TAG" + b"\x81" * 125,
    "APE": b"APETAGEX" + b"\x81" * 1000,
}
BEHIND = TAGS_BEHIND | {
    "a recorder's own chunk": b"wamd" + struct.pack("<I", 1000) + b"\x81" * 1000,
    "a chunk that is cut off": TAGS_BEHIND["LIST"][:600],
    "padding": bytes(4000),
    "text": b"\r\n--boundary--\r\n" * 50,
    "stray bytes": b"\x81\x02\x03",
}


def encoded(samples=SOUND, kind="WAV", codec=None, rate=RATE):
    file = io.BytesIO()
    soundfile.write(file, samples, rate, codec, format=kind)
    return file.getvalue()


def stating(size, wav):
    at = wav.index(b"data") + 4
    return (
        wav[:4] + struct.pack("<I", min(size + at - 4, 2**32 - 1)) + wav[8:at] + struct.pack("<I", size) + wav[at + 4 :]
    )


def read(content):
    return decode(io.BytesIO(content), 600)


def assert_is(decoded, samples=SOUND):
    np.testing.assert_allclose(decoded.samples, (samples - samples.mean()) / 32768, atol=1e-6)


@pytest.mark.parametrize("kind", ["WAV", "FLAC", "AIFF", "AU", "W64", "CAF"])
@pytest.mark.parametrize("before", BEFORE)
def test_tags_around_a_lossless_file(kind, before):
    behind = b"" if kind == "W64" else TAGS_BEHIND["ID3v1"]
    decoded = read(BEFORE[before] + encoded(kind=kind) + behind)
    assert_is(decoded)
    assert not decoded.is_mended


@pytest.mark.parametrize("name", ["phone.m4a", "browser.webm", "voice-note.ogg", "call.mp3"])
def test_a_tag_before_a_compressed_file(name):
    content = (AWKWARD / name).read_bytes()
    np.testing.assert_array_equal(read(TAG + content).samples, read(content).samples)


@pytest.mark.parametrize("behind", BEHIND)
def test_what_follows_a_right_size_is_no_sound(behind):
    decoded = read(encoded() + BEHIND[behind])
    assert_is(decoded)
    assert not decoded.is_mended
    odd = encoded(SOUND[:-1], codec="PCM_U8")
    assert len(read(odd + BEHIND[behind]).samples) == len(SOUND) - 1


@pytest.mark.parametrize("behind", ["", *TAGS_BEHIND])
@pytest.mark.parametrize("size", [0, 4096, 4097, 0x7FFFFFFF, 0xFFFFFFFF])
def test_a_wrong_size(size, behind):
    assert_is(read(stating(size, encoded()) + TAGS_BEHIND.get(behind, b"")))


@pytest.mark.parametrize("codec", ["PCM_U8", "PCM_24", "FLOAT", "ULAW", "IMA_ADPCM"])
def test_a_stale_size_before_a_silence(codec):
    wav = encoded(np.concatenate([SOUND[:100], 0 * SOUND, SOUND]), codec=codec)
    np.testing.assert_array_equal(read(stating(1536, wav)).samples, read(wav).samples)


@pytest.mark.parametrize("size", [None, 0, 4096, 30000, 0xFFFFFFFF])
@pytest.mark.parametrize("between", [b"", TAGS_BEHIND["LIST"], TAG, encoded(SOUND[:0])], ids=len)
def test_wavs_that_were_joined(size, between):
    wavs = [encoded(part) for part in np.split(SOUND, [9000, 30000])]
    joined = between.join(wav if size is None else stating(size, wav) for wav in wavs)
    assert_is(read(joined))
    with pytest.raises(TooLong):
        decode(io.BytesIO(joined), 4)


@pytest.mark.parametrize("kind", ["FLAC", "AIFF", "RF64"])
def test_other_joined_files_are_not_read_short(kind):
    with pytest.raises(UnusableAudio, match="joined end to end"):
        read(encoded(kind=kind) * 2)


def test_joined_wavs_of_two_rates():
    decoded = read(encoded() + encoded(np.tile(SOUND[:, None], 2), rate=2 * RATE))
    assert (decoded.sample_rate, decoded.seconds) == (2 * RATE, 7.5)


def test_a_header_with_only_a_tag_behind_it_has_no_samples():
    with pytest.raises(UnusableAudio):
        read(encoded(SOUND[:0]) + TAGS_BEHIND["LIST"])


@pytest.mark.parametrize(
    "content",
    [TAG + encoded(), stating(4096, encoded()), encoded(SOUND[:9000]) + encoded(SOUND[9000:])],
    ids=["tag", "stale", "joined"],
)
def test_a_stretch_of_such_a_file(content):
    Path("a.wav").write_bytes(content)
    assert_is(AudioFile(Path("a.wav")).read(Stretch(1, 3), 600)[0], SOUND[RATE : 3 * RATE])


def test_a_mended_file_is_named_also_from_the_cache():
    Path("a.wav").write_bytes(stating(4096, encoded()))
    Path("b.wav").write_bytes(encoded(SOUND[::-1]))
    for _ in range(2):
        (notice,) = load(write_lines("m.csv", "path,label", "a.wav,1", "b.wav,0")).notices
        assert "wrong length" in notice and "(a.wav)" in notice
