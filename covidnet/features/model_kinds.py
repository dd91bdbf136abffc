"""Says what networks and scikit-learn estimators each need from a config and its features."""

from abc import ABC, abstractmethod
from typing import ClassVar

from torch import nn

from covidnet.config import Config
from covidnet.errors import CovidnetError
from covidnet.models import MODELS


class ModelKind(ABC):
    changes_waveforms_live: ClassVar[bool]
    """Whether `augment` changes waveforms in each training step. If not, changed copies are made beforehand."""
    follows_training_keys: ClassVar[bool]
    """Whether the section `training` applies. If not, `fitting` does."""

    @abstractmethod
    def check_and_complete(self, config: Config, gives_vector: bool) -> None:
        """Refuses the settings that do not suit this kind, and writes out those that follow from it."""


class _Network(ModelKind):
    changes_waveforms_live = True
    follows_training_keys = True

    def check_and_complete(self, config: Config, gives_vector: bool) -> None:
        if config.training.features == "live" and gives_vector:
            raise CovidnetError("With a network, waveforms can be changed only if the features are frames.")
        if config.inputs.metadata:
            raise CovidnetError("inputs.metadata is for scikit-learn models, not for networks.")
        if gives_vector:
            config.training.chunk_frames = 1


class _Estimator(ModelKind):
    changes_waveforms_live = False
    follows_training_keys = False

    def check_and_complete(self, config: Config, gives_vector: bool) -> None:
        if config.training.features == "live":
            raise CovidnetError("Only a network can train its front-end or run it live.")
        if config.init.run is not None:
            raise CovidnetError("init.run is for networks.")
        if config.augment.time_mask or config.augment.frequency_mask or config.augment.frequency_shift:
            raise CovidnetError("Masking is for networks, as is augment.frequency_shift.")


NETWORK, ESTIMATOR = _Network(), _Estimator()


def model_kind(config: Config) -> ModelKind:
    return NETWORK if issubclass(MODELS.find(config.model.name), nn.Module) else ESTIMATOR
