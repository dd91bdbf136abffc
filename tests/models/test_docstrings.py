"""Every public front-end, descriptor and model explains its arguments, and has an example that runs."""

import doctest
import inspect
import re

import pytest

from covidnet import descriptors, frontends, models
from covidnet.models import estimators

EXPORTED = [getattr(package, name) for package in (frontends, descriptors, models) for name in package.__all__]
REGISTRIES = (frontends.FRONTENDS, descriptors.DESCRIPTORS, models.MODELS)
NAMED_IN_CONFIGS = [kind for registry in REGISTRIES for kind in registry.entries.values()]
PUBLIC = list(dict.fromkeys([*EXPORTED, *NAMED_IN_CONFIGS, estimators.Family]))


@pytest.mark.parametrize("kind", PUBLIC)
def test_every_argument_and_the_result_are_explained(kind):
    before, heading, _ = inspect.cleandoc(kind.__doc__).partition("\nReturns:\n")
    explained = re.findall(r"^    \**(\w+): ", before.partition("\nArgs:\n")[2], re.MULTILINE)
    assert heading and explained == list(inspect.signature(kind).parameters)


@pytest.mark.parametrize("kind", PUBLIC)
def test_the_example_runs(kind):
    example = doctest.DocTestParser().get_doctest(kind.__doc__, {kind.__name__: kind}, kind.__name__, None, None)
    result = doctest.DocTestRunner(verbose=False).run(example)
    assert result.attempted and not result.failed
