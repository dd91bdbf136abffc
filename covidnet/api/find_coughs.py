import math
from typing import Any

import pandas as pd

from covidnet.analysis.event_tables import counts_over_time, parse_period
from covidnet.audio.cough_finder import LABEL, Cough, require_rate_for_coughs, shipped_finder
from covidnet.audio.waveforms import as_sound
from covidnet.errors import CovidnetError


def find_coughs(waveform: Any, sample_rate: Any, *, counts: str | float | None = None) -> pd.DataFrame:
    """Marks each cough in a sound.

    Args:
        waveform: An array or tensor of floats or integers: [samples], [channels, samples] or [samples, channels].
        sample_rate: In Hz; 8000 or more.
        counts: Count the coughs in each such period instead, given in seconds or as `"10min"` or `"1h"`.

    Returns:
        A row for each cough: its `start` and `end` in seconds, and a `score` from 0.5 to 1 for how sure that is.
        With `counts`, a row for each period: its `start` and `end`, the `label`, and the `count`.

    Examples:
        >>> import numpy as np
        >>> tone = np.sin(2 * np.pi * 440 * np.arange(16000) / 16000)
        >>> coughs = covidnet.find_coughs(tone, 16000)
        >>> list(coughs.columns), len(coughs)
        (['start', 'end', 'score'], 0)
    """
    period = None if counts is None else parse_period(counts)
    try:
        sound = as_sound(waveform, sample_rate, math.inf, may_be_silent=True)
        require_rate_for_coughs(sound.sample_rate)
        coughs = shipped_finder().find(sound)
    except CovidnetError as problem:
        raise CovidnetError(f"The waveform cannot be searched: {problem}.") from problem
    table = pd.DataFrame(coughs, columns=list(Cough._fields), dtype=float)
    if period is None:
        return table
    return counts_over_time(table.assign(id="", label=LABEL), {"": sound.seconds}, [LABEL], period).drop(columns="id")
