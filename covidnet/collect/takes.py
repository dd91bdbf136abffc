"""Makes a WAV file of a take, and checks that it is fit to keep. page/takes.js checks it in the same way."""

import struct
from http import HTTPStatus
from pathlib import Path

import numpy as np
import soundfile

from covidnet.audio.cough_finder import shipped_finder
from covidnet.collect.refusal import Refusal
from covidnet.collect.study import Limits, Sound
from covidnet.collect.submission import SAMPLE_BYTES, Take, unfit_recording

CLIPPING_LEVEL = 0.99
_HIGHEST_LEVEL = 16  # resampling can overshoot full scale, but never this far
_BLOCK_FRAMES = 2**16
_IEEE_FLOAT = 3


def wav_header(take: Take) -> bytes:
    """Returns the header of a mono file of floats, so that the samples can follow just as the browser gave them."""
    encoding = (_IEEE_FLOAT, 1, take.rate, SAMPLE_BYTES * take.rate, SAMPLE_BYTES, 8 * SAMPLE_BYTES, 0)
    chunks = struct.pack("<4sIHHIIHHH", b"fmt ", 18, *encoding)
    chunks += struct.pack("<4sII", b"fact", 4, take.frames)
    chunks += struct.pack("<4sI", b"data", take.size)
    return struct.pack("<4sI4s", b"RIFF", 4 + len(chunks) + take.size, b"WAVE") + chunks


def check_sound(path: Path, take: Take, sound: Sound, limits: Limits) -> None:
    lowest, highest = np.inf, -np.inf
    clipped = 0
    with path.open("rb") as file:
        for block in soundfile.blocks(file, _BLOCK_FRAMES):
            if not (np.abs(block) <= _HIGHEST_LEVEL).all():  # NaN fails this too
                raise unfit_recording(sound, "holds values that are not sound. Please record it again")
            lowest, highest = min(lowest, block.min()), max(highest, block.max())
            clipped += int((np.abs(block) >= CLIPPING_LEVEL).sum())
    # Half the swing, since a dead microphone may give a constant other than zero.
    if (highest - lowest) / 2 < 10 ** (limits.silence_db / 20):
        raise unfit_recording(sound, "is silent. Please record it again, closer to the microphone")
    if take.frames - _muted_frames(path, take.rate) < sound.min_seconds * take.rate:
        raise unfit_recording(sound, "is too short but for a stretch in which the microphone was muted")
    if clipped > limits.clipped_share * take.frames:
        raise unfit_recording(sound, "is clipped. Please record it again, further from the microphone")


def _muted_frames(path: Path, rate: int) -> int:
    """Counts the frames in stretches of a second or more in which the sample's value never changes."""
    muted = 0
    open_length = 0  # of the stretch that has not ended yet
    last_sample = np.nan
    with path.open("rb") as file:
        for block in soundfile.blocks(file, _BLOCK_FRAMES):
            changes = np.flatnonzero(np.diff(block, prepend=last_sample) != 0)
            lengths = np.diff(np.r_[-open_length, changes, len(block)])
            ended = lengths[:-1]
            muted += ended[ended >= rate].sum()
            open_length = lengths[-1]
            last_sample = block[-1]
    if open_length >= rate:
        muted += open_length
    return int(muted)


def require_cough(path: Path, take: Take) -> None:
    with path.open("rb") as file:
        blocks = soundfile.blocks(file, _BLOCK_FRAMES, dtype="float32")
        if not shipped_finder().find_in_blocks((block - block.mean() for block in blocks), take.rate):
            raise Refusal(HTTPStatus.UNPROCESSABLE_ENTITY, "no_cough", sound=take.name)
