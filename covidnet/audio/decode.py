"""From the bytes of an audio file, whatever its name says, to one channel of samples."""

from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
import soundfile

from covidnet.errors import UnusableAudio

AUDIO_SUFFIXES = frozenset(
    ".wav .flac .mp3 .m4a .mp4 .aac .ogg .oga .opus .webm .aif .aiff .caf .amr .3gp .wma".split()  # noqa: SIM905
)
# FFmpeg also knows playlists, which would have it open other files and addresses.
_CONTAINERS = "aac,aiff,amr,asf,caf,flac,matroska,webm,mov,mp4,m4a,3gp,mp3,ogg,wav,w64"
_SILENT_BELOW = 1.5 / 32768
_UNKNOWN_FRAMES = 2**60


class TooLong(UnusableAudio):
    def __init__(self, limit: float) -> None:
        super().__init__(f"longer than the limit of {limit:g} s (audio.max_seconds)")


@dataclass(frozen=True)
class Decoded:
    samples: np.ndarray
    sample_rate: int
    channels: int
    codec: str


def decode(file: IO[bytes], max_seconds: float) -> Decoded:
    """Mono float32 with no offset, at the file's own rate and level. Raises `UnusableAudio`."""
    head = file.read(64)
    file.seek(0)
    if not head:
        raise UnusableAudio("empty file (0 bytes)")
    if head.lstrip().lower().startswith((b"<!doctype", b"<html", b"<?xml")):
        raise UnusableAudio("not audio but a web page, perhaps from a failed download")
    if head.startswith(b"version https://git-lfs"):
        raise UnusableAudio("not audio but a Git LFS pointer; run `git lfs pull`")
    # libsndfile reads MP3 too, but prints its complaints and guesses the length.
    is_mpeg = head.startswith((b"ID3", b"\xff"))
    read = None if is_mpeg else _with_soundfile(file, max_seconds)
    channels, rate, codec = read or _with_pyav(file, max_seconds)
    return Decoded(_mono(channels), rate, len(channels), codec)


def decode_file(path: Path, max_seconds: float) -> Decoded:
    try:
        with path.open("rb") as file:
            return decode(file, max_seconds)
    except OSError as error:
        raise unreadable(error) from error


def unreadable(error: OSError) -> UnusableAudio:
    missing = isinstance(error, FileNotFoundError)
    return UnusableAudio("file not found" if missing else f"cannot be opened: {error.strerror or error}")


def header_seconds(path: Path) -> float:
    """The length that the header of a WAV, FLAC or Ogg file states; 0 where it cannot be told."""
    try:
        with path.open("rb") as file, soundfile.SoundFile(file) as sound:
            return sound.frames / sound.samplerate if sound.frames < _UNKNOWN_FRAMES else 0
    except (OSError, soundfile.SoundFileError):
        return 0


def _with_soundfile(file: IO[bytes], max_seconds: float) -> tuple[np.ndarray, int, str] | None:
    try:
        sound = soundfile.SoundFile(file)
    except soundfile.SoundFileError:
        return None
    with sound:
        if not 0 < sound.frames < _UNKNOWN_FRAMES:  # written as a stream, or empty
            return None
        if sound.frames > max_seconds * sound.samplerate:
            raise TooLong(max_seconds)
        try:
            channels = sound.read(dtype="float32", always_2d=True).T
        except soundfile.SoundFileError as error:
            raise UnusableAudio("damaged or cut off: decoding failed part of the way") from error
        codec = "flac" if sound.format == "FLAC" else sound.subtype.lower()
        return channels, sound.samplerate, codec


def _with_pyav(file: IO[bytes], max_seconds: float) -> tuple[np.ndarray, int, str]:
    import av

    file.seek(0)
    is_wav = file.read(4) == b"RIFF"
    file.seek(0)
    options = {"format_whitelist": _CONTAINERS, "protocol_whitelist": "none"}
    try:
        with av.open(file, "r", container_options=options, metadata_errors="ignore") as container:
            if not container.streams.audio or container.streams.audio[0].codec_context is None:
                raise UnusableAudio("has no audio stream that can be decoded")
            stream = container.streams.audio[0]
            # A stated length may be an estimate, so near the limit the samples are counted.
            if (container.duration or 0) / av.time_base > 1.5 * max_seconds and not is_wav:
                raise TooLong(max_seconds)
            to_float = av.AudioResampler(format="fltp")
            blocks, seconds, failed, rate = [], 0.0, 0, stream.codec_context.sample_rate
            for packet in container.demux(stream):
                try:
                    frames = packet.decode()
                except av.InvalidDataError:
                    failed += 1
                    continue
                for frame in frames:
                    rate = frame.sample_rate
                    seconds += frame.samples / rate
                    blocks += [block.to_ndarray() for block in to_float.resample(frame)]
                if seconds > max_seconds:
                    raise TooLong(max_seconds)
            codec = stream.codec_context.name.removesuffix("float")
    except UnusableAudio:
        raise
    except (av.FFmpegError, ValueError, OSError) as error:
        if is_wav and file.seek(0, 2) <= 128:
            raise UnusableAudio("no samples: the file is only a header") from error
        raise UnusableAudio("not audio in any known format, or damaged") from error
    # Tags at the end of an MP3 often count as a bad packet or two.
    if failed > 2 + len(blocks) / 50 or (failed and not blocks):
        raise UnusableAudio(f"damaged: {failed} packets could not be decoded")
    if not blocks:
        raise UnusableAudio("no samples: the file is only a header")
    return np.concatenate(blocks, 1), rate, codec


def _mono(channels: np.ndarray) -> np.ndarray:
    if not np.isfinite(channels).all():
        raise UnusableAudio("holds samples that are NaN or infinite")
    channels = np.ascontiguousarray(channels)
    channels = channels - channels.mean(1, keepdims=True, dtype=np.float64).astype(np.float32)
    mono = channels[0]
    if len(channels) > 1:
        mono, energies = channels.mean(0), channels.var(1)
        if mono.var() < 0.1 * energies.max():  # in opposite phase, the channels would cancel
            mono = channels[energies.argmax()]
    if max(mono.max(), -mono.min()) < _SILENT_BELOW:
        raise UnusableAudio("silent from start to end")
    return mono
