"""Reads a fold's model. Its files tell which kind it is."""

from typing import Any, Protocol

import numpy as np
import torch

from covidnet.config import Config
from covidnet.corpus.corpus import Sample
from covidnet.runs import FoldFolder
from covidnet.stored_models.network import StoredNetwork
from covidnet.targets import Target, for_whole_samples


class StoredModel(Protocol):
    def score(self, features: list[np.ndarray], samples: list[Sample]) -> np.ndarray: ...

    def embed(self, features: list[np.ndarray], samples: list[Sample]) -> np.ndarray:
        """Gives what the model's head is given, as [samples, values]."""


def load_model(
    config: Config, folder: FoldFolder, target: Target, frontend: Any, device: torch.device, trust: bool
) -> StoredModel:
    if folder.holds_network:
        return StoredNetwork(config, folder, target, frontend, device)
    from covidnet.stored_models.estimator import StoredEstimator  # scikit-learn takes a second to import

    return StoredEstimator(config, folder, for_whole_samples(target), trust)
