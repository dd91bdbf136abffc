"""One system's front-end and fold models, in memory."""

import contextlib
import json
import threading
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import torch

from covidnet.console import warn
from covidnet.corpus.corpus import Sample
from covidnet.errors import CovidnetError, examples
from covidnet.features.extraction import Extractor
from covidnet.hardware import explaining_gpu_errors
from covidnet.inference.model_set import ModelSet, System
from covidnet.stored_models.edited_code import edited_classes
from covidnet.stored_models.encoders import stored_frontend
from covidnet.stored_models.loading import load_model

# Torch's precision and the BLAS thread limit are the whole process's, so all runs' models take turns.
MODEL_LOCK = threading.RLock()


class SystemModels:
    """Loads a system's front-end, and the models of the tracks that need no more than `modalities`."""

    def __init__(self, model_set: ModelSet, system: System, modalities: Collection[str], device: torch.device) -> None:
        run, config = system.run, system.config
        self.system = system
        # A member of a fusion may have the classes in another order than the fusion.
        self._target = run.target
        self._target_of_run = model_set.sample_target
        tracks = [track for track in system.tracks if track in model_set.scorable_tracks(modalities)]
        with loading(model_set, system, device) as self.extractor:
            self.by_track = {
                track: [
                    load_model(config, folder, self._target, self.extractor.frontend, device, model_set.trust)
                    for folder in model_set.model_folders(system, track)
                ]
                for track in tracks
            }

    def features(self, waveforms: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Extracts the features of cleaned waveforms."""
        with MODEL_LOCK, explaining_gpu_errors():
            return self.extractor.in_batches(waveforms)

    def embed(self, track: str, features: list[np.ndarray], samples: list[Sample]) -> np.ndarray:
        """Gives [samples, values], with the models side by side."""
        with MODEL_LOCK, explaining_gpu_errors():
            return np.hstack([model.embed(features, samples) for model in self.by_track[track]])

    def score(self, track: str, features: list[np.ndarray], samples: list[Sample]) -> np.ndarray:
        """Gives scores of the shape [samples, models], or [samples, classes, models]."""
        with MODEL_LOCK, explaining_gpu_errors():
            scores = np.stack([model.score(features, samples) for model in self.by_track[track]], -1)
        return self._target_of_run.reorder(scores, self._target)


@contextlib.contextmanager
def loading(model_set: ModelSet, system: System, device: torch.device) -> Iterator[Extractor]:
    """Refuses a system that is no longer as it was trained, and gives its front-end. Load its models within this."""
    run, config = system.run, system.config
    if edited := run.edited_keys():
        stored = run.record().settings
        raise CovidnetError(
            f"{run.config_file} was edited after training, and its models fit only the settings that they were "
            f"trained with. Put back {examples(f'{key}: {json.dumps(stored[key])}' for key in edited)}."
        )
    # Building a network draws random weights, which must not move the caller's random numbers on.
    with MODEL_LOCK, torch.random.fork_rng(devices=[]), explaining_gpu_errors():
        frontend = stored_frontend(run, config)
        # The change may lie in a part that the model does not use.
        if classes := edited_classes(run, config, model_set.finished_folders(system)):
            warn(
                f"the code of {examples(classes)} has changed since {run.path} was trained, so these scores may be "
                "wrong. Restore the code, or train again."
            )
        yield Extractor(config, frontend, device, waveforms_only=config.training.features == "live")
