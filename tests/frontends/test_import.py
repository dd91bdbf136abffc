"""Importing the front-ends beside a torchaudio that does not load."""

import importlib
import sys

import pytest

from covidnet.errors import CovidnetError


@pytest.mark.parametrize("kind", [RuntimeError, OSError, ImportError])
def test_a_broken_torchaudio_is_reported_with_its_cause_and_remedy(kind, tmp_path, monkeypatch):
    importlib.import_module("covidnet.frontends")  # so that every module is put back afterwards
    for name in list(sys.modules):
        if name.startswith(("torchaudio", "covidnet.frontends")):
            monkeypatch.delitem(sys.modules, name)
    (tmp_path / "torchaudio.py").write_text(f"raise {kind.__name__}('built for CUDA 11.8')")
    monkeypatch.syspath_prepend(tmp_path)

    message = r"built for CUDA 11\.8.*Install torch and torchaudio together, from the same index"
    with pytest.raises(CovidnetError, match=message) as caught:
        importlib.import_module("covidnet.frontends")
    assert type(caught.value.__cause__) is kind
