"""The settings of a run: what they are (`schema`) and how they are read (`loading`)."""

from covidnet.config.loading import ConfigSource, Overrides, dump_config, load_config, shipped_configs
from covidnet.config.schema import AudioConfig, AugmentConfig, Config, DataConfig, Recipe

__all__ = [
    "AudioConfig",
    "AugmentConfig",
    "Config",
    "ConfigSource",
    "DataConfig",
    "Overrides",
    "Recipe",
    "dump_config",
    "load_config",
    "shipped_configs",
]
