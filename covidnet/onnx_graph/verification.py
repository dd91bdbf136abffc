"""Runs an exported graph beside `predict`, before the file is written."""

import numpy as np
import onnxruntime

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

TOLERANCE = 1e-3

_SECONDS = (0.05, 0.7, 4.3, 31)  # under a chunk, and over what Whisper takes at once
_SOFTENING = 1e-4


def largest_difference(content: bytes, graph: RunGraph) -> float:
    """Compares the file's scores with `predict`'s on made-up sound, and raises unless they agree.

    Near 0 or 1 any two scores would agree, so their log-odds must agree too. A predicted number's difference is
    given as a share of its size, or of the labels' spread if that is larger.
    """
    options = onnxruntime.SessionOptions()
    options.log_severity_level = 3
    session = onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])
    rng = np.random.default_rng(0)
    if isinstance(graph, EventGraph):
        return max(_difference_in_frames(session, graph, seconds, rng) for seconds in _SECONDS)
    ensemble = Ensemble(graph.model_set, graph.modalities, "cpu")
    target = graph.model_set.target
    spread = target.numbers_in(graph.model_set.run.scores).std() if isinstance(target, Numeric) else None
    differences = []
    for seconds in _SECONDS:
        sounds = {modality: _coughing(seconds, graph.rate, rng) for modality in graph.modalities}
        audio = SampleAudio(
            Sample("", ""), {name: as_sound(waveform, graph.rate, seconds + 1) for name, waveform in sounds.items()}
        )
        expected = mean_present(graph.model_set.combine(ensemble.system_scores([audio]))[graph.track][0]).reshape(-1)
        if audio.without_cough(graph.model_set):
            expected = np.full_like(expected, np.nan)
        (exported,) = session.run(["score"], {graph.input_names[name]: waveform for name, waveform in sounds.items()})
        if np.isnan(expected).all() and np.isnan(exported).all():
            continue
        if spread is None:
            differences.append(np.abs(exported - expected).max())
            is_close = np.abs(_log_odds(exported) - _log_odds(expected)).max() <= 0.05
        else:
            differences.append((np.abs(exported - expected) / np.maximum(np.abs(expected), spread)).max())
            is_close = True
        if not (differences[-1] <= TOLERANCE and is_close):
            raise CovidnetError(
                f"On {seconds:g} s of sound the exported model gives {exported.round(5)}, and `predict` gives "
                f"{expected.round(5)}, so no file was written. A network of your own must not branch on its input."
            )
    if len(differences) < 2:
        raise CovidnetError("The run's cough finder takes no made-up sound for a cough, so no file could be checked.")
    return float(max(differences))


def _difference_in_frames(
    session: onnxruntime.InferenceSession, graph: EventGraph, seconds: float, rng: np.random.Generator
) -> float:
    waveform = _coughing(seconds, graph.rate, rng)
    expected = graph.finder.frames([as_sound(waveform, graph.rate, seconds + 1)], graph.track)[..., 0]
    (exported,) = session.run(["score"], {"waveform": waveform})
    if exported.shape != expected.shape or not (difference := np.abs(exported - expected).max()) <= TOLERANCE:
        raise CovidnetError(
            f"On {seconds:g} s of sound the exported model gives other scores than `predict`, so no file was written. "
            "A network of your own must not branch on its input."
        )
    return float(difference)


def _coughing(seconds: float, rate: int, rng: np.random.Generator) -> np.ndarray:
    samples = rng.normal(0, 1e-3, round(seconds * rate))
    for start in np.arange(min(seconds / 5, 0.15), seconds, max(0.8, seconds / 36)):
        rest = samples[round(start * rate) :]
        cough = made_up_cough(rate, rng)[: len(rest)]
        rest[: len(cough)] += cough * rng.uniform(0.3, 0.8)
    return samples.astype(np.float32)


def _log_odds(scores: np.ndarray) -> np.ndarray:
    return np.log((scores + _SOFTENING) / (1 - scores + _SOFTENING))
