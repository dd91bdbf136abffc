"""An audio fingerprint of 0.4 kB and 70 bytes a second, which survives trimming, gain, resampling and lossy coding.

At some of its loud moments, the anchors, a sketch notes whether the spectrum's fine detail rises or falls (after
Haitsma and Kalker 2002). That detail is random in each take, so even the same person cannot repeat it.
"""

import base64
import zlib
from typing import NamedTuple

import numpy as np
import soxr
from scipy.fft import rfft
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from covidnet.audio.decode import Decoded

# Changing these values would make the sketches in stored runs incompatible.
RATE = 4000  # what a telephone and a stethoscope both keep
BITS = 512
_WINDOW, _HOP, _FRAMES = 192, 96, 9
_PATCH = _WINDOW + (_FRAMES - 1) * _HOP
_FRAME_INDICES = _HOP * np.arange(_FRAMES)[:, None] + np.arange(_WINDOW)
_BINS = slice(3, 69)  # 60 to 1,400 Hz
_TAPER = np.hanning(_WINDOW + 2)[1:-1].astype(np.float32)
_PRE_EMPHASIS = 0.9
_SMOOTHING = 49  # of the envelope, in samples
_MIN_ANCHOR_GAP = 200  # in samples
_QUIETEST_ANCHOR_DB = -35
_NOISE_BELOW_ANCHOR_DB = -50
_NOISE_BELOW_NEIGHBOURS_DB = -18
_MIN_ANCHORS = 6  # and one more for each second
_REPEAT_SIMILARITY = 0.33
_ANCHOR = np.dtype([("time", "<i4"), ("bits", "<u8", BITS // 64)])


class Sketch(NamedTuple):
    length: int  # in samples at RATE, as the times are
    times: np.ndarray
    bits: np.ndarray  # [anchors, BITS / 64]

    @classmethod
    def parse(cls, text: str) -> "Sketch":
        content = base64.b64decode(text)
        anchors = np.frombuffer(content, _ANCHOR, offset=4)
        return cls(int.from_bytes(content[:4], "little"), anchors["time"], anchors["bits"])

    def __str__(self) -> str:
        anchors = np.zeros(len(self.times), _ANCHOR)
        anchors["time"], anchors["bits"] = self.times, self.bits
        return base64.b64encode(self.length.to_bytes(4, "little") + anchors.tobytes()).decode()


def sketch_of(decoded: Decoded) -> str:
    """Returns a recording's sketch as text, for `Sketch.parse`. A recording under about 0.15 s has no anchors."""
    sound = soxr.resample(decoded.samples / np.abs(decoded.samples).max(), decoded.sample_rate, RATE, "LQ")
    sound = sound[1:] - _PRE_EMPHASIS * sound[:-1]
    times, powers = _find_anchors(sound)
    if not len(times):
        return str(Sketch(len(sound), times, np.zeros((0, BITS // 64))))
    bits = _fine_detail_bits(sound, times, powers, np.random.default_rng(zlib.crc32(decoded.samples.tobytes())))
    # What repeats within one recording, as a hum's vibrato does, could also occur in another.
    is_unique = (similarity(bits[:, None], bits) >= _REPEAT_SIMILARITY).sum(1) == 1
    return str(Sketch(len(sound), times[is_unique], bits[is_unique]))


def similarity(bits: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Compares two anchors' bits: 1 for the same sound, and within about 0.05 of 0 for unrelated sounds."""
    return 1 - np.bitwise_count(bits ^ others).sum(-1, dtype=np.int16) / np.float32(BITS / 2)


def _find_anchors(sound: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the times and the powers of the anchors.

    They are the envelope's peaks that lie farthest from a higher peak, so that any part of the recording has some.
    """
    envelope = uniform_filter1d(uniform_filter1d(sound**2, _SMOOTHING), _SMOOTHING)
    is_loud = envelope > envelope.max(initial=0) * _power_ratio(_QUIETEST_ANCHOR_DB)
    peaks = np.flatnonzero(is_loud & (envelope == maximum_filter1d(envelope, 2 * _MIN_ANCHOR_GAP + 1)))
    peaks = peaks[(np.diff(peaks, prepend=-_MIN_ANCHOR_GAP) >= _MIN_ANCHOR_GAP) & (peaks >= _PATCH // 6)]
    peaks = peaks[peaks < len(sound) - _PATCH // 3]
    count = _MIN_ANCHORS + len(sound) // RATE
    if len(peaks) > count:
        reach = 2 * RATE // _MIN_ANCHOR_GAP
        around = (np.arange(len(peaks))[:, None] + np.arange(-reach, reach + 1)).clip(0, len(peaks) - 1)
        is_higher = envelope[peaks][around] > envelope[peaks, None]
        distances = np.where(is_higher, np.abs(peaks[around] - peaks[:, None]), len(sound)).min(1)
        peaks = np.sort(peaks[np.argsort(-distances, kind="stable")[:count]])
    return peaks, envelope[peaks]


def _fine_detail_bits(sound: np.ndarray, times: np.ndarray, powers: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Gives each anchor's bits [anchors, BITS / 64].

    A bit says whether the spectrum's slope at one frequency grows from one frame to the next.
    """
    padded = np.concatenate((np.zeros(_PATCH // 3, np.float32), sound, np.zeros(_PATCH, np.float32)))
    spectra = np.abs(rfft(padded[times[:, None, None] + _FRAME_INDICES] * _TAPER)) ** 2
    # Silence, and the valleys between a tone's partials, look the same in anyone's recording. Noise hides them.
    floor = np.maximum(
        maximum_filter1d(spectra, 9) * _power_ratio(_NOISE_BELOW_NEIGHBOURS_DB),
        powers[:, None, None] * np.sum(_TAPER**2) * _power_ratio(_NOISE_BELOW_ANCHOR_DB),
    )
    levels = np.log(spectra + floor * rng.standard_exponential(spectra.shape, np.float32) + 1e-30)[..., _BINS]
    rises = np.diff(levels[..., 2:] - levels[..., :-2], axis=1) > 0
    # Each byte holds the 8 time steps of one frequency, since a codec spoils some frequencies and spares others.
    return np.ascontiguousarray(np.packbits(rises, 1)[:, 0]).view("<u8")


def _power_ratio(decibels: float) -> float:
    return 10 ** (decibels / 10)
