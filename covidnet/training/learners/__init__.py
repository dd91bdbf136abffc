"""Fits networks and scikit-learn estimators, both through the interface `base.Learner`."""

from covidnet.config import Config
from covidnet.features.model_kinds import NETWORK, model_kind
from covidnet.training.learners.base import Learner


def learner_for(config: Config) -> Learner:
    """Makes the learner for the config's model. It imports only that learner, whose libraries take seconds to load."""
    if model_kind(config) is NETWORK:
        from covidnet.training.learners.network import NetworkLearner

        return NetworkLearner(config)
    from covidnet.training.learners.estimator import EstimatorLearner

    return EstimatorLearner(config)
