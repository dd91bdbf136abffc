"""Derives the settings that are `auto` from a corpus. None of them looks at a scored label."""

import math
import statistics
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from covidnet.audio.windows import STEP_SECONDS
from covidnet.config.schema import HIGHEST_RATE, LOWEST_RATE, Config
from covidnet.corpus.corpus import Recording
from covidnet.features.components import frontend_registry
from covidnet.registry import JOINED, Spec

_USUAL_RATES = (LOWEST_RATE, 8000, 16000, 22050, 32000, 44100, 48000)
_NARROW_RATES = (LOWEST_RATE, 8000, 16000)  # of a stethoscope, a telephone and wide-band speech
_SMALL_CORPUS = 500  # recordings
_CHUNK_SECONDS = (1, 3)
_EVENTS_IN_A_CHUNK, _EVENT_CHUNK_SECONDS = 5, (5, STEP_SECONDS)
_EMPTY_SHARE_TO_WARN = 0.4  # of the Mel scale


def sample_rate_for(recordings: Sequence[Recording], config: Config) -> int:
    """Resolves a word under `audio.sample_rate`."""
    if config.audio.sample_rate == "bandwidth":
        return rate_for_bandwidth(recordings)
    rule = native_rate if config.audio.sample_rate == "auto" else rate_for_full_bandwidth
    return rule(recordings, config.frontend.model_dump())


def native_rate(recordings: Sequence[Recording], frontend: Spec) -> int:
    """Gives the highest of the modalities' median sample rates, or the nearest rate that `frontend` supports."""
    lowest, highest = _supported_rates(frontend)
    rate = max(statistics.median_high(rates) for rates in _by_modality(recordings, "sample_rate"))
    return min(max(int(rate), lowest), highest)


def rate_for_bandwidth(recordings: Sequence[Recording]) -> int:
    """Gives the lowest rate that holds the median recording's sound, in the modality where that reaches highest."""
    bandwidth = max(map(statistics.median, _by_modality(recordings, "bandwidth")))
    return next((rate for rate in _NARROW_RATES if rate >= 2 * bandwidth), _NARROW_RATES[-1])


def rate_for_full_bandwidth(recordings: Sequence[Recording], frontend: Spec) -> int:
    """Goes by the bandwidth for a stethoscope or a telephone, and keeps the files' own rate for any wider sound."""
    rate = rate_for_bandwidth(recordings)
    return rate if rate < _NARROW_RATES[-1] else min(max(rate, native_rate(recordings, frontend)), _USUAL_RATES[-1])


def refit_for(recordings: Sequence[Recording]) -> bool | Literal["last_epoch"]:
    """Chooses a second network for a small corpus, where that costs little and the inner split's people count most."""
    return True if len(recordings) < _SMALL_CORPUS else "last_epoch"


def chunk_seconds(recordings: Sequence[Recording]) -> float:
    """Gives a length that holds three recordings in four, within a range: a network soon memorises longer chunks."""
    return float(np.clip(np.quantile([recording.seconds for recording in recordings], 0.75), *_CHUNK_SECONDS))


def event_chunk_seconds(median_seconds: np.ndarray) -> float:
    """Gives a length that holds several of a fold's longest kind of event, or several beats of a heart."""
    return float(np.clip(_EVENTS_IN_A_CHUNK * median_seconds.max(), *_EVENT_CHUNK_SECONDS))


def empty_bands_warning(recordings: Sequence[Recording], frontend: Spec, rate: int) -> str | None:
    """Gives a warning if much of the spectrum is empty at this rate and a far lower one would hold the sound."""
    bandwidth = max(np.quantile(widths, 0.9) for widths in _by_modality(recordings, "bandwidth"))
    needed = max(2 * bandwidth, _supported_rates(frontend)[0])
    enough = next((usual for usual in _USUAL_RATES if usual >= needed), HIGHEST_RATE)
    empty = 1 - math.log1p(bandwidth / 700) / math.log1p(rate / 2 / 700)
    if empty < _EMPTY_SHARE_TO_WARN or 2 * enough > rate:
        return None
    remedy = "auto" if native_rate(recordings, frontend) <= enough else enough
    return (
        f"at {rate} Hz, {empty:.0%} of the Mel scale is empty: nine in ten of these recordings have no sound above "
        f"{bandwidth:.0f} Hz. Try audio.sample_rate={remedy}."
    )


def _by_modality(recordings: Sequence[Recording], fact: str) -> list[list[float]]:
    values: dict[str, list[float]] = {}
    for recording in recordings:
        values.setdefault(recording.modality, []).append(float(recording.facts[fact]))
    return list(values.values())


def _supported_rates(spec: Any) -> tuple[int, int]:
    """Gives a front-end's lowest and highest sample rate, which its class may name as `sample_rates`."""
    if spec["name"] == JOINED:
        lowest, highest = zip(*map(_supported_rates, spec["parts"]), strict=True)
        return max(lowest), min(highest)
    return getattr(frontend_registry(spec).find(spec["name"]), "sample_rates", (LOWEST_RATE, HIGHEST_RATE))
