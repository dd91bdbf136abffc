"""A synthetic cough, for checks that must work with no recording at hand."""

import numpy as np


def made_up_cough(rate: int, rng: np.random.Generator) -> np.ndarray:
    """Synthesises a cough with a peak of 1: a burst, a rush of air and a brief voiced end."""
    times = np.arange(round(rng.uniform(0.36, 0.42) * rate)) / rate
    hertz = np.fft.rfftfreq(len(times), 1 / rate)

    def with_resonances(source: np.ndarray, *peaks: tuple[float, float, float]) -> np.ndarray:
        """Filters the source. Each peak is a centre and a width in Hz, and a gain."""
        gains = sum(
            gain / (1 + ((hertz - centre * rng.uniform(0.9, 1.1)) / width) ** 2) for centre, width, gain in peaks
        )
        shaped = np.fft.irfft(np.fft.rfft(source) * gains, len(times))
        return shaped / shaped.std()

    burst = with_resonances(rng.normal(size=len(times)), (450, 500, 1), (1400, 800, 0.5), (3000, 2400, 0.15))
    air = with_resonances(
        rng.normal(size=len(times)), (600, 400, 0.6), (1500, 500, 1), (2600, 1000, 0.4), (4200, 1800, 0.2)
    )
    pulses = np.diff(np.floor(np.cumsum(rng.uniform(300, 380) - 400 * times) / rate), prepend=0)
    voice = with_resonances(pulses - pulses.mean(), (500, 400, 1), (1300, 500, 0.3))
    sound = (
        burst * np.exp(-times / 0.04)
        + 0.5 * air * np.exp(-times / 0.13)
        + 0.6 * voice * np.exp(-(((times - 0.26) / 0.035) ** 2))
    ) * np.minimum(times / 0.02, (times[-1] - times) / 0.05).clip(max=1)
    return sound / np.abs(sound).max()
