import math
from typing import Any

import pandas as pd

from covidnet.audio.cough_finder import Cough, require_rate_for_coughs, shipped_finder
from covidnet.audio.decode import Silent
from covidnet.audio.waveforms import as_sound
from covidnet.errors import CovidnetError


def find_coughs(waveform: Any, sample_rate: Any) -> pd.DataFrame:
    """Marks each cough in a sound.

    Args:
        waveform: An array or tensor of floats or integers: [samples], [channels, samples] or [samples, channels].
        sample_rate: In Hz; 8000 or more.

    Returns:
        A row for each cough: its `start` and `end` in seconds, and a `score` from 0.5 to 1 for how sure that is.

    Examples:
        >>> import numpy as np
        >>> tone = np.sin(2 * np.pi * 440 * np.arange(16000) / 16000)
        >>> coughs = covidnet.find_coughs(tone, 16000)
        >>> list(coughs.columns), len(coughs)
        (['start', 'end', 'score'], 0)
    """
    try:
        sound = as_sound(waveform, sample_rate, math.inf)
        require_rate_for_coughs(sound.sample_rate)
        coughs = shipped_finder().find(sound)
    except Silent:
        coughs = []
    except CovidnetError as problem:
        raise CovidnetError(f"The waveform cannot be searched: {problem}.") from problem
    return pd.DataFrame(coughs, columns=list(Cough._fields), dtype=float)
