"""The voice clinic's measures, as Praat and openSMILE compute them."""

import functools
import math
import threading
import warnings
from typing import Any

import numpy as np

from covidnet.descriptors.base import Descriptor
from covidnet.errors import import_extra

_PRAAT_LOCK = threading.Lock()  # Praat has global state
_JITTERS = {"jitter_local": "local", "jitter_seconds": "local, absolute", "jitter_rap": "rap", "jitter_ppq5": "ppq5"}
_SHIMMERS = {
    "shimmer_local": "local",
    "shimmer_db": "local_dB",
    "shimmer_apq3": "apq3",
    "shimmer_apq5": "apq5",
    "shimmer_apq11": "apq11",
}
# Praat's standard settings: the whole sound, periods of 0.1 to 20 ms, and the largest steps between two cycles.
_PERIODS = (0, 0, 0.0001, 0.02, 1.3)
_AMPLITUDE_FACTOR = 1.6
_LEAST_SECONDS = 0.2
# eGeMAPS takes these from voiced frames alone, and openSMILE gives 0 if there is none.
_OF_VOICED_FRAMES = ("F0", "F1", "F2", "F3", "jitter", "shimmer", "HNR", "logRelF0")


class Praat(Descriptor):
    """F0, jitter, shimmer, HNR and CPPS, with Praat's standard settings. It needs the `voice` extra.

    It calls Praat through Parselmouth, which are both under the GNU GPL. The measures are meant for a held vowel.

    Args:
        sample_rate: The sample rate of the waveforms, in Hz.
        f0_min: The lowest fundamental frequency that is sought, in Hz.
        f0_max: The highest.

    Returns:
        A call on one mono waveform [samples] gives a float32 array of 16 values. Jitter and shimmer are fractions,
        and not percentages, unless their name has a unit. What needs a voiced frame is NaN if there is none.

    Examples:
        >>> import numpy as np
        >>> praat = Praat(16000)
        >>> measures = dict(zip(praat.names, praat(np.sin(2 * np.pi * 200 * np.arange(16000) / 16000))))
        >>> round(float(measures["f0_mean_hz"]))
        200
    """

    may_be_missing = True

    def __init__(self, sample_rate: int = 44100, f0_min: float = 75, f0_max: float = 600) -> None:
        if not 50 <= f0_min < f0_max <= sample_rate / 4:
            raise ValueError(f"Expected 50 <= f0_min < f0_max <= {sample_rate / 4:g} Hz, found {f0_min} and {f0_max}.")
        import_extra("parselmouth", "voice")
        self.sample_rate = sample_rate
        self.f0_range = f0_min, f0_max
        f0 = ["f0_mean_hz", "f0_std_semitones", "f0_min_hz", "f0_max_hz"]
        self.names = [*f0, *_JITTERS, *_SHIMMERS, "hnr_db", "cpps_db", "voiced_share"]

    def describe(self, waveform: np.ndarray) -> np.ndarray:
        measures = {}
        if len(waveform) >= _LEAST_SECONDS * self.sample_rate:
            with _PRAAT_LOCK:
                measures = self._measure(waveform)
        return np.array([measures.get(name, math.nan) for name in self.names])

    def _measure(self, waveform: np.ndarray) -> dict[str, float]:
        parselmouth = import_extra("parselmouth", "voice")
        call = parselmouth.praat.call
        f0_min, f0_max = self.f0_range
        sound = parselmouth.Sound(waveform.astype(float), self.sample_rate)
        pitch = sound.to_pitch_cc(pitch_floor=f0_min, pitch_ceiling=f0_max)
        f0 = pitch.selected_array["frequency"]
        voiced = f0[f0 > 0]
        if not len(voiced):
            return {"voiced_share": 0}
        pulses = call([sound, pitch], "To PointProcess (cc)")
        cepstrogram = call(sound, "To PowerCepstrogram", 60, 0.002, min(5000, self.sample_rate / 2), 50)
        # As Maryn and Weenink (2015), but with the whole range of F0, and a trend line by least squares for its speed
        cpps = ("no", 0.01, 0.001, 60, f0_max, 0.05, "parabolic", 0.001, 0, "Straight", "Least squares")
        return {
            "f0_mean_hz": voiced.mean(),
            "f0_std_semitones": 12 * np.log2(voiced).std(),
            "f0_min_hz": voiced.min(),
            "f0_max_hz": voiced.max(),
            **{name: call(pulses, f"Get jitter ({kind})", *_PERIODS) for name, kind in _JITTERS.items()},
            **{
                name: call([sound, pulses], f"Get shimmer ({kind})", *_PERIODS, _AMPLITUDE_FACTOR)
                for name, kind in _SHIMMERS.items()
            },
            "hnr_db": call(sound.to_harmonicity_cc(minimum_pitch=f0_min), "Get mean", 0, 0),
            "cpps_db": call(cepstrogram, "Get CPPS", *cpps),
            "voiced_share": len(voiced) / len(f0),
        }


class EGeMAPS(Descriptor):
    """The 88 functionals of eGeMAPS v02 (Eyben et al. 2016), under openSMILE's names. It needs the `voice` extra.

    openSMILE's licence allows research and teaching, and no commercial use.

    Args:
        sample_rate: The sample rate of the waveforms, in Hz.

    Returns:
        A call on one mono waveform [samples] gives a float32 array of 88 values. What needs a voiced frame is NaN if
        there is none.

    Examples:
        >>> import numpy as np
        >>> EGeMAPS(16000)(np.sin(2 * np.pi * 200 * np.arange(16000) / 16000)).shape
        (88,)
    """

    may_be_missing = True
    sample_rates = (16000, 48000)  # it measures bands up to 5 kHz

    def __init__(self, sample_rate: int = 16000) -> None:
        self.sample_rate = sample_rate
        self.names = list(_smile().feature_names)

    def describe(self, waveform: np.ndarray) -> np.ndarray:
        scaled = waveform.clip(-1, 32767 / 32768)  # openSMILE takes 16 bits, in which a peak of 1 would wrap around
        values = _smile().process_signal(scaled, self.sample_rate).to_numpy(float)[0].copy()
        if values[self.names.index("F0semitoneFrom27.5Hz_sma3nz_amean")] == 0:
            values[[name.startswith(_OF_VOICED_FRAMES) or "V_" in name.replace("UV_", "") for name in self.names]] = (
                np.nan
            )
        return values


@functools.cache
def _smile() -> Any:
    opensmile = import_extra("opensmile", "voice")
    warnings.filterwarnings("ignore", "Segment too short", module="opensmile")  # which gives NaN
    return opensmile.Smile(opensmile.FeatureSet.eGeMAPSv02, opensmile.FeatureLevel.Functionals)
