"""One system's front-end and fold models, in memory."""

import json
import threading
from collections.abc import Callable, Collection, Sequence

import numpy as np
import torch

from covidnet.console import warn
from covidnet.corpus.corpus import Sample
from covidnet.errors import CovidnetError, examples
from covidnet.features.components import is_neural
from covidnet.features.extraction import Extractor
from covidnet.hardware import explaining_gpu_errors
from covidnet.inference.edited_code import edited_classes
from covidnet.inference.encoders import stored_frontend
from covidnet.inference.run_tree import RunTree, System
from covidnet.inference.stored_network import load_detector
from covidnet.runs import FoldFolder

Scorer = Callable[[list[np.ndarray], list[Sample]], np.ndarray]

# Torch's precision and the BLAS thread limit are the whole process's, so all runs' models take turns.
_AT_WORK = threading.RLock()


class SystemModels:
    """Only the tracks that need no more than `modalities` are read."""

    def __init__(self, tree: RunTree, system: System, modalities: Collection[str], device: torch.device) -> None:
        run, config = system.run, system.config
        self.system, self.trust, self.device = system, tree.trust, device
        self.classes = run.classes  # a member of a fusion may have them in another order
        self.order = list(map(self.classes.names.index, tree.classes.names)) if self.classes.are_named else ...
        if edited := run.edited_keys():
            stored = run.record()["settings"]
            raise CovidnetError(
                f"{run.config_file} was edited after training, and its models fit only the settings that they were "
                f"trained with. Put back {examples(f'{key}: {json.dumps(stored[key])}' for key in edited)}."
            )
        folders = tree.finished_folders(system)
        tracks = [track for track in system.tracks if track in tree.tracks_hearing(modalities)]
        # Building a network draws random weights, which must not move the caller's random numbers on.
        with _AT_WORK, torch.random.fork_rng(devices=[]), explaining_gpu_errors():
            frontend = stored_frontend(run, config)
            if classes := edited_classes(run, config, folders):  # perhaps only in a part that the model does not use
                warn(
                    f"the code of {examples(classes)} has changed since {run.path} was trained, so these scores may be "
                    "wrong. Restore the code, or train again."
                )
            self.extractor = Extractor(config, frontend, device, waveforms_only=config.training.features == "live")
            self.scorers = {track: list(map(self._scorer, tree.model_folders(system, track))) for track in tracks}

    def features(self, waveforms: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Of cleaned waveforms."""
        found: dict[int, np.ndarray] = {}
        seconds = [len(waveform) / self.system.config.audio.rate for waveform in waveforms]
        with _AT_WORK, explaining_gpu_errors():
            for batch in self.extractor.batches(seconds):
                found |= zip(batch, self.extractor([waveforms[index] for index in batch]), strict=True)
        if not all(len(own) and np.isfinite(own).all() for own in found.values()):
            raise CovidnetError(f"{self.system.config.frontend.name} gave no finite features for a recording.")
        return [found[index] for index in range(len(waveforms))]

    def score(self, track: str, features: list[np.ndarray], samples: list[Sample]) -> np.ndarray:
        """[samples, models], or [samples, classes, models]."""
        with _AT_WORK, explaining_gpu_errors():
            return np.stack([scorer(features, samples) for scorer in self.scorers[track]], -1)[:, self.order]

    def _scorer(self, folder: FoldFolder) -> Scorer:
        config = self.system.config
        if is_neural(config):
            detector = load_detector(config, self.extractor.frontend, folder, self.classes).to(self.device).eval()
            return lambda features, _: detector.score(features)
        from covidnet.inference.stored_estimator import load_estimator

        return load_estimator(config, folder, self.classes, self.trust)
