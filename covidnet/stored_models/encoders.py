"""Keeps a front-end's pretrained encoders in the run, so that it predicts when they are no longer to be had."""

from typing import Any

from covidnet.config import Config
from covidnet.config.schema import Component
from covidnet.console import warn
from covidnet.errors import CovidnetError
from covidnet.features.components import build_frontend
from covidnet.registry import JOINED
from covidnet.runs import Run


def pretrained_parts(frontend: Any, position: tuple[int, ...] = ()) -> dict[tuple[int, ...], Any]:
    """Finds the pretrained encoders, each under its position within joined front-ends."""
    parts = {position: frontend} if hasattr(frontend, "snapshot") else {}
    for index, part in enumerate(getattr(frontend, "parts", ())):
        parts |= pretrained_parts(part, (*position, index))
    return parts


def keep_encoders(run: Run, frontend: Any) -> None:
    # Where a run has not recorded its weights, nothing shows that today's are the ones it was trained with.
    if run.trained_record().frontend_weights == getattr(frontend, "fingerprint", None):
        for position, part in pretrained_parts(frontend).items():
            if not run.frontend_file(position).exists():
                run.write(run.frontend_file(position), part.snapshot())


def stored_frontend(run: Run, config: Config) -> Any:
    """Builds the run's front-end, with the weights that it was trained with."""
    spec = _with_stored_encoders(run, config.frontend.model_dump(), ())
    frontend = build_frontend(config.model_copy(update={"frontend": Component(**spec)}))
    recorded = run.trained_record().frontend_weights
    fingerprint = getattr(frontend, "fingerprint", None)
    if recorded is None and fingerprint:
        warn(f"{run.path} does not record its encoders' weights, so the ones now found cannot be checked against them.")
    elif recorded != fingerprint:
        raise CovidnetError(f"The weights of {config.frontend.name} are not those that {run.path} was trained with.")
    return frontend


def _with_stored_encoders(run: Run, spec: dict[str, Any], position: tuple[int, ...]) -> dict[str, Any]:
    if spec["name"] == JOINED:
        parts = [_with_stored_encoders(run, part, (*position, index)) for index, part in enumerate(spec["parts"])]
        return spec | {"parts": parts}
    file = run.frontend_file(position)
    return spec | {"model": str(file)} if "model" in spec and file.exists() else spec
