"""Runs an exported graph beside `predict`, before the file is written."""

from typing import NamedTuple

import numpy as np
import onnxruntime

from covidnet.audio.decode import Decoded
from covidnet.audio.made_up import made_up_cough
from covidnet.audio.waveforms import as_sound
from covidnet.corpus.corpus import Sample
from covidnet.errors import CovidnetError
from covidnet.inference.ensemble import Ensemble
from covidnet.inference.model_set import mean_present
from covidnet.inference.sample_audio import SampleAudio
from covidnet.onnx_graph.events import EventGraph
from covidnet.onnx_graph.run_graph import RunGraph
from covidnet.targets.numeric import Numeric

TOLERANCE, TOLERANCE_AT_OTHER_RATES = 1e-3, 1e-2

_SECONDS = (0.05, 0.7, 4.3, 31)  # under a chunk, and over what Whisper takes at once
_OTHER_RATES = (8000, 44100, 48000)
_SECONDS_AT_OTHER_RATES = 2.3
_MOST_LOG_ODDS = 50  # times the tolerance
_SOFTENING = 1e-4


class Differences(NamedTuple):
    at_the_usual_rate: float
    at_other_rates: float


def largest_differences(content: bytes, graph: RunGraph) -> Differences:
    """Compares the file's scores with `predict`'s on made-up sound, and raises unless they agree."""
    options = onnxruntime.SessionOptions()
    options.log_severity_level = 3
    session = onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])
    compare = _EventComparison(graph) if isinstance(graph, EventGraph) else _ScoreComparison(graph)
    rng = np.random.default_rng(0)

    def difference(seconds: float, rate: int, tolerance: float) -> float:
        """Gives NaN for a sound that neither would score."""
        sounds = {modality: _coughing(seconds, rate, rng) for modality in graph.modalities}
        feeds = {graph.input_names[modality]: waveform for modality, waveform in sounds.items()}
        (exported,) = session.run(["score"], feeds if rate == graph.rate else feeds | {"sample_rate": np.array([rate])})
        found = compare(exported, {name: as_sound(waveform, rate, seconds + 1) for name, waveform in sounds.items()})
        if found and not (found.score <= tolerance and found.log_odds <= _MOST_LOG_ODDS * tolerance):
            cause = "A network of your own must not branch on its input."
            if rate != graph.rate:
                cause = "The model hears the faintest traces of resampling, so its scores would not hold in an app."
            raise CovidnetError(
                f"On {seconds:g} s of sound at {rate} Hz, the exported model's score is {found.score:.2g} from "
                f"`predict`'s, so no file was written. {cause}"
            )
        return found.score if found else np.nan

    usual = [difference(seconds, graph.rate, TOLERANCE) for seconds in _SECONDS]
    if np.isfinite(usual).sum() < 2:
        raise CovidnetError("The run's cough finder takes no made-up sound for a cough, so no file could be checked.")
    rates = [rate for rate in _OTHER_RATES if rate != graph.rate]
    others = [difference(_SECONDS_AT_OTHER_RATES, rate, TOLERANCE_AT_OTHER_RATES) for rate in rates]
    return Differences(float(np.nanmax(usual)), float(np.nanmax([0, *others])))


class _Found(NamedTuple):
    score: float
    log_odds: float = 0.0


class _ScoreComparison:
    """Near 0 or 1 any two scores would agree, so their log-odds are compared too.

    A predicted number's difference is given as a share of its size, or of the labels' spread if that is larger.
    """

    def __init__(self, graph: RunGraph) -> None:
        self.graph = graph
        self.ensemble = Ensemble(graph.model_set, graph.modalities, "cpu")
        target = graph.model_set.target
        self.spread = target.numbers_in(graph.model_set.run.scores).std() if isinstance(target, Numeric) else None

    def __call__(self, exported: np.ndarray, sounds: dict[str, Decoded]) -> _Found | None:
        model_set = self.graph.model_set
        audio = SampleAudio(Sample("", ""), sounds)
        if audio.without_cough(model_set):
            return None if np.isnan(exported).all() else _Found(np.inf)
        expected = mean_present(model_set.combine(self.ensemble.system_scores([audio]))[self.graph.track][0]).reshape(
            -1
        )
        differences = np.abs(exported - expected)
        if self.spread is not None:
            return _Found(float((differences / np.maximum(np.abs(expected), self.spread)).max()))
        return _Found(float(differences.max()), float(np.abs(_log_odds(exported) - _log_odds(expected)).max()))


class _EventComparison:
    def __init__(self, graph: EventGraph) -> None:
        self.graph = graph

    def __call__(self, exported: np.ndarray, sounds: dict[str, Decoded]) -> _Found:
        expected = self.graph.finder.frames(sounds.values(), self.graph.track)[..., 0]
        return _Found(float(np.abs(exported - expected).max()) if exported.shape == expected.shape else np.inf)


def _coughing(seconds: float, rate: int, rng: np.random.Generator) -> np.ndarray:
    samples = rng.normal(0, 1e-3, round(seconds * rate))
    for start in np.arange(min(seconds / 5, 0.15), seconds, max(0.8, seconds / 36)):
        rest = samples[round(start * rate) :]
        cough = made_up_cough(rate, rng)[: len(rest)]
        rest[: len(cough)] += cough * rng.uniform(0.3, 0.8)
    return samples.astype(np.float32)


def _log_odds(scores: np.ndarray) -> np.ndarray:
    return np.log((scores + _SOFTENING) / (1 - scores + _SOFTENING))
