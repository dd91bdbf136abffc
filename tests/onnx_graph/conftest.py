import pytest

import covidnet


@pytest.fixture(scope="session")
def exported(run, tmp_path_factory):
    return covidnet.export(run, tmp_path_factory.mktemp("exported") / "detector.onnx")
