"""The two ways of fitting a model, behind the one interface of `base.Learner`."""

from covidnet.config import Config
from covidnet.features.model_kinds import NETWORK, model_kind
from covidnet.training.learners.base import Learner


def learner_for(config: Config) -> Learner:
    """The one place in training that asks for a model's kind. Each kind's libraries take seconds to import."""
    if model_kind(config) is NETWORK:
        from covidnet.training.learners.network import NetworkLearner

        return NetworkLearner(config)
    from covidnet.training.learners.estimator import EstimatorLearner

    return EstimatorLearner(config)
