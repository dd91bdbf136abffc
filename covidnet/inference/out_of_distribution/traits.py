"""A few numbers that say what kind of sound a recording is, whatever its level."""

from typing import NamedTuple

import numpy as np

from covidnet.audio.bands import EDGES, filter_bank, power_spectra
from covidnet.audio.decode import Decoded

# Runs keep a summary of these, so other values here would have to go into another file.
BANDS_A_GROUP = 4
DEPTH = 1e-6  # what lies further under the strongest counts as silence
ENVELOPE_DEPTH = 1e-4


class Traits(NamedTuple):
    seconds: float
    bandwidth: float  # in Hz
    shape: list[float]  # of the spectrum and the envelope, in bels


def band_count(run_rate: int) -> int:
    """Counts the bands under a run's Nyquist frequency, rounded down to whole groups."""
    return int((EDGES[1:-1] < run_rate / 2).sum()) // BANDS_A_GROUP * BANDS_A_GROUP


def traits_of(sound: Decoded, run_rate: int) -> Traits:
    """Measures a sound up to the Nyquist frequency of a run. onnx_graph/checking.py does the same in a graph."""
    rate = sound.sample_rate
    samples = sound.samples / (np.abs(sound.samples).max() or 1)
    bank = filter_bank(rate)[:, : band_count(run_rate)]
    blocks = [(spectra.sum(0), spectra @ bank) for spectra in power_spectra(samples, rate)]
    spectrum = np.sum([block_spectrum for block_spectrum, _ in blocks], 0)
    powers = np.concatenate([block_powers for _, block_powers in blocks]) + 1e-20
    highest = np.flatnonzero(spectrum >= DEPTH * spectrum.max())[-1] / (len(spectrum) - 1) * rate / 2
    groups = powers.sum(0).reshape(-1, BANDS_A_GROUP).sum(1)
    levels = powers.sum(1)
    envelope = np.log10(levels / levels.max() + ENVELOPE_DEPTH)
    logs = np.log10(powers / powers.max() + DEPTH)
    weights = np.sqrt(levels) / np.sqrt(levels).sum()
    shape = [
        *np.log10(groups / groups.sum() + DEPTH),
        envelope.mean(),
        envelope.std(),
        weights @ np.abs(np.diff(envelope, prepend=envelope[0])),
        weights @ np.abs(np.diff(logs, axis=0, prepend=logs[:1])).mean(1),  # low for a tone
        weights @ np.abs(np.diff(logs, axis=1)).mean(1),  # high for a voice
    ]
    return Traits(sound.seconds, min(float(highest), run_rate / 2), list(map(float, shape)))
