"""Decodes an audio file to one channel of samples, by its content and not by its name."""

import io
import itertools
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import soundfile
import soxr

from covidnet.audio.formats import is_chained, stated_frames
from covidnet.audio.parts import parts_of
from covidnet.errors import UnusableAudio
from covidnet.resources import in_groups

# FFmpeg also knows playlists, which would have it open other files and addresses.
_CONTAINERS = (
    "aac,aiff,amr,asf,caf,flac,matroska,webm,mov,mp4,m4a,3gp,mp3,ogg,wav,w64,au,avi,nistsphere,nsp,wv,ac3,mpeg"
)
SILENT_BELOW = 1.5 / 32768
_UNKNOWN_FRAMES = 2**60
_BLOCK_SECONDS = 20
_MAX_PADDING_SECONDS = 0.1  # a compressed WAV's block is shorter


class TooLong(UnusableAudio):
    def __init__(self, limit: float) -> None:
        super().__init__(f"longer than the limit of {limit:g} s (audio.max_seconds)")


class Silent(UnusableAudio):
    pass


@dataclass(frozen=True)
class Decoded:
    samples: np.ndarray
    sample_rate: int
    channels: int
    codec: str
    is_mended: bool = False  # its header stated another length

    @property
    def seconds(self) -> float:
        return len(self.samples) / self.sample_rate


def decode(file: IO[bytes], max_seconds: float, channel: int = 0) -> Decoded:
    """Decodes to mono float32 with no DC offset, at the file's own rate and level. Raises `UnusableAudio`.

    `channel` counts from 1, and 0 mixes them all.
    """
    head = file.read(64)
    if not head:
        raise UnusableAudio("empty file (0 bytes)")
    if head.lstrip().lower().startswith((b"<!doctype", b"<html", b"<?xml")):
        raise UnusableAudio("not audio but a web page, perhaps from a failed download")
    if head.startswith(b"version https://git-lfs"):
        raise UnusableAudio("not audio but a Git LFS pointer; run `git lfs pull`")
    try:
        parts = parts_of(file)
        blocks = []
        seconds = 0.0
        for part in parts:
            channels, rate, codec = _decode_part(part.open(file), max_seconds)
            blocks.append((rate, channels))
            seconds += channels.shape[1] / rate
            if seconds > max_seconds and len(parts) > 1:
                raise TooLong(max_seconds)
        if len(parts) > 1:
            channels, rate = _join_blocks(blocks)
        is_mended = len(parts) > 1 or bool(parts[0].header)
        return Decoded(as_mono(channels, channel), rate, len(channels), codec, is_mended)
    except (UnusableAudio, OSError):
        raise
    except Exception as error:  # a decoder's failure on one odd file must not stop the whole corpus
        raise UnusableAudio(f"cannot be decoded ({type(error).__name__}: {error})") from error


def decode_file(path: Path, max_seconds: float, channel: int = 0) -> Decoded:
    try:
        with path.open("rb") as file:
            return decode(file, max_seconds, channel)
    except OSError as error:
        raise unreadable(error) from error


def decode_blocks(file: IO[bytes], channel: int = 0) -> Iterator[Decoded]:
    """Decodes a file of any length, and yields some seconds of mono samples at a time, at its first sample rate."""
    import av

    rate = 0
    try:
        for part in parts_of(file):
            stated = _stated_seconds(part.open(file))
            seconds = 0.0
            with _open_container(part.open(file)) as container:
                frames = _decode_packets(container.demux(audio=0))
                codec = container.streams.audio[0].codec_context.name.removesuffix("float")
                for group in in_groups(frames, lambda frame: frame[1].shape[1] / frame[0], _BLOCK_SECONDS):
                    channels, block_rate = _join_blocks(group)
                    rate = rate or block_rate
                    mono = _mix_to_mono(_chosen(channels, channel))
                    seconds += len(mono) / block_rate
                    samples = mono if block_rate == rate else soxr.resample(mono, block_rate, rate)
                    yield Decoded(samples, rate, len(channels), codec)
            if seconds < stated - _MAX_PADDING_SECONDS:  # FFmpeg skips what it cannot read
                raise UnusableAudio(
                    f"damaged or cut off: it holds {seconds:.1f} s of the {stated:.1f} s that it states"
                )
    except (av.FFmpegError, IndexError, AttributeError) as error:
        raise UnusableAudio(f"cannot be decoded piece by piece ({error}); convert it to FLAC or WAV") from error


def unreadable(error: OSError) -> UnusableAudio:
    missing = isinstance(error, FileNotFoundError)
    return UnusableAudio("file not found" if missing else f"cannot be opened: {error.strerror or error}")


def header_seconds(path: Path) -> float:
    """Returns the length that the header of a WAV, FLAC or Ogg file states, or 0 if it is unknown."""
    try:
        with path.open("rb") as file:
            return _stated_seconds(file)
    except OSError:
        return 0


def _stated_seconds(file: IO[bytes]) -> float:
    try:
        with soundfile.SoundFile(file) as sound:
            return sound.frames / sound.samplerate if _states_length(sound) else 0
    except soundfile.SoundFileError:
        return 0


def channel_count(path: Path) -> int:
    """Returns a file's number of channels without decoding it, or 0 if it is unknown."""
    import av

    try:
        with path.open("rb") as file, _open_container(parts_of(file)[0].open(file)) as container:
            codecs = [stream.codec_context for stream in container.streams.audio if stream.codec_context]
            return max((codec.channels for codec in codecs), default=0)
    except (av.FFmpegError, ValueError, OSError):
        return 0


def open_sound(file: IO[bytes]) -> soundfile.SoundFile:
    """Has libsndfile read a file on disk by itself, and anything else through Python.

    Through Python, it takes the interpreter's lock for every few kilobytes, and many threads are then slower than one.
    """
    if os.name == "posix" and isinstance(getattr(file, "raw", None), io.FileIO):
        return soundfile.SoundFile(os.open(file.name, os.O_RDONLY))  # which closes it, even if it fails
    return soundfile.SoundFile(file)


def codec_of(sound: soundfile.SoundFile) -> str:
    return "flac" if sound.format == "FLAC" else sound.subtype.lower()


def _states_length(sound: soundfile.SoundFile) -> bool:
    """Tells whether the header gives a reliable length.

    It does not if the file was written as a stream or is empty. The length of an MP3 is only a guess.
    """
    return 0 < sound.frames < _UNKNOWN_FRAMES and not sound.subtype.startswith("MPEG")


def _decode_part(file: IO[bytes], max_seconds: float) -> tuple[np.ndarray, int, str]:
    # libsndfile reads MP3 too, but prints its complaints and guesses the length.
    head = file.read(4)
    is_mpeg = head.startswith((b"ID3", b"\xff"))
    file.seek(0)
    decoded = None if is_mpeg else _with_soundfile(file, max_seconds)
    if decoded is None:
        decoded = _with_pyav(file, max_seconds)
    if head != b"OggS" and is_chained(file):  # neither decoder reads all of it
        raise UnusableAudio("several files joined end to end; join their sound instead, as `sox` does")
    return decoded


def _with_soundfile(file: IO[bytes], max_seconds: float) -> tuple[np.ndarray, int, str] | None:
    try:
        sound = open_sound(file)
    except soundfile.SoundFileError:
        return None
    with sound:
        if not _states_length(sound):
            return None
        if sound.frames > max_seconds * sound.samplerate:
            raise TooLong(max_seconds)
        try:
            channels = sound.read(sound.frames, dtype="float32", always_2d=True).T  # GSM cannot seek its own end
        except soundfile.SoundFileError as error:
            if sound.format == "OGG":  # libsndfile refuses pages whose times overlap, which phones write
                return None
            raise UnusableAudio("damaged or cut off: decoding failed part of the way") from error
        if sound.format == "OGG" and channels.shape[1] < sound.frames:
            return None
        rate = sound.samplerate
        codec = codec_of(sound)
    if codec in ("vorbis", "opus") and is_chained(file):  # libsndfile would end with the first link
        return None
    stated = stated_frames(file) if any(name in codec for name in ("adpcm", "gsm", "g72")) else None
    if stated and channels.shape[1] - stated < min(_MAX_PADDING_SECONDS * rate, stated):
        channels = channels[:, :stated]
    return channels, rate, codec


def _open_container(file: IO[bytes]) -> Any:
    import av

    options = {"format_whitelist": _CONTAINERS, "protocol_whitelist": "none"}
    return av.open(file, "r", container_options=options, metadata_errors="ignore")


def _with_pyav(file: IO[bytes], max_seconds: float) -> tuple[np.ndarray, int, str]:
    import av

    file.seek(0)
    is_wav = file.read(4) == b"RIFF"
    file.seek(0)
    try:
        with _open_container(file) as container:
            stream = next((audio for audio in container.streams.audio if audio.codec_context is not None), None)
            if stream is None:
                raise UnusableAudio("has no audio stream that can be decoded")
            blocks = []
            seconds = 0.0
            for rate, block in _decode_packets(container.demux(stream)):
                blocks.append((rate, block))
                seconds += block.shape[1] / rate
                if seconds > max_seconds:
                    raise TooLong(max_seconds)
            codec = stream.codec_context.name.removesuffix("float")
    except UnusableAudio:
        raise
    except (av.FFmpegError, ValueError, OSError) as error:
        if is_wav and file.seek(0, 2) <= 128:
            raise UnusableAudio("no samples: the file is only a header") from error
        raise UnusableAudio("not audio in any known format, or damaged") from error
    return *_join_blocks(blocks), codec


def _decode_packets(packets: Iterable[Any]) -> Iterator[tuple[int, np.ndarray]]:
    """Yields each frame's sample rate and samples [channels, samples]. A stated length is not trusted."""
    import av

    converters: dict[tuple[int, str, str], Any] = {}
    count = failed = 0
    for packet in packets:
        try:
            frames = packet.decode()
        except av.InvalidDataError:
            failed += 1
            continue
        for frame in frames:
            kind = (frame.sample_rate, frame.layout.name, frame.format.name)
            if kind not in converters:
                converters[kind] = av.AudioResampler(format="fltp")
            for block in converters[kind].resample(frame):
                count += 1
                yield frame.sample_rate, block.to_ndarray()
    # Tags at the end of an MP3 often count as a bad packet or two.
    if failed > 2 + count / 50 or (failed and not count):
        raise UnusableAudio(f"damaged: {failed} packets could not be decoded")
    if not count:
        raise UnusableAudio("no samples: the file is only a header")


def _join_blocks(blocks: list[tuple[int, np.ndarray]]) -> tuple[np.ndarray, int]:
    """Joins (rate, samples) blocks at the highest rate and channel count among them.

    Both can change within a file that was made by joining other files.
    """
    rate = max(block_rate for block_rate, _ in blocks)
    max_channels = max(len(block) for _, block in blocks)
    parts = []
    for (part_rate, part_channels), group in itertools.groupby(blocks, lambda pair: (pair[0], len(pair[1]))):
        part = np.concatenate([block for _, block in group], 1)
        if part_rate != rate:
            part = soxr.resample(part.T, part_rate, rate).T
        parts.append(part if part_channels == max_channels else np.tile(part.mean(0), (max_channels, 1)))
    return np.concatenate(parts, 1), rate


def as_mono(channels: np.ndarray, channel: int = 0) -> np.ndarray:
    mono = _mix_to_mono(_chosen(channels, channel))
    if max(mono.max(), -mono.min()) < SILENT_BELOW:
        raise Silent("silent from start to end")
    return mono


def _chosen(channels: np.ndarray, channel: int) -> np.ndarray:
    if channel > len(channels):
        noun = "channels" if len(channels) > 1 else "channel"
        raise UnusableAudio(
            f"has {len(channels)} {noun}; correct the row, or give "
            "data.columns.channel=none to mix each file's channels"
        )
    return channels[channel - 1 : channel] if channel else channels


def _mix_to_mono(channels: np.ndarray) -> np.ndarray:
    if not np.isfinite(channels).all():
        raise UnusableAudio("holds samples that are NaN or infinite")
    channels = np.ascontiguousarray(channels)
    channels = channels - channels.mean(1, keepdims=True, dtype=np.float64).astype(np.float32)
    mono = channels[0]
    if len(channels) > 1:
        mono = channels.mean(0)
        energies = channels.var(1)
        if mono.var() < 0.1 * energies.max():  # in opposite phase, the channels would cancel
            mono = channels[energies.argmax()]
    return mono
