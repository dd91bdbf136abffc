"""Random changes to a cleaned training waveform."""

from collections.abc import Mapping

import numpy as np
import soxr


def augment(samples: np.ndarray, changes: Mapping[str, tuple[float, float]], rng: np.random.Generator) -> np.ndarray:
    """Applies each of `speed`, `noise_snr_db` and `gain` that is given, by an amount drawn from its range.

    The peak is not scaled again afterwards, which would undo the gain.
    """
    amounts = {name: rng.uniform(*span) for name, span in changes.items()}
    if "speed" in amounts and len(samples) > 4:
        samples = soxr.resample(samples, amounts["speed"], 1.0)
    if "noise_snr_db" in amounts:
        deviation = np.sqrt(np.mean(samples**2) / 10 ** (amounts["noise_snr_db"] / 10))
        samples = samples + deviation * rng.standard_normal(len(samples), dtype=np.float32)
    return (samples * amounts.get("gain", 1.0)).astype(np.float32)
