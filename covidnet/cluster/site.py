"""What to ask the cluster for, from a site file and from flags."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from covidnet.config.loading import validate
from covidnet.config.plain_yaml import read_yaml
from covidnet.config.schema import Count, Section
from covidnet.errors import CovidnetError


def _minutes(value: Any) -> int:
    """As sbatch reads them: M, M:S, H:M:S, D-H, D-H:M or D-H:M:S."""
    if not (match := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", str(value))):
        raise ValueError("expected minutes, or [days-]hours:minutes:seconds")
    parts = [int(part) for part in match[2].split(":")]
    units = (60, 1, 1 / 60) if match[1] or len(parts) == 3 else (1, 1 / 60)
    return math.ceil(1440 * int(match[1] or 0) + sum(part * unit for part, unit in zip(parts, units, strict=False)))


class Site(Section):
    """What is left unset is the cluster's default."""

    partition: str | None = None
    account: str | None = None
    gpus: Annotated[int, Field(ge=0)] = 0
    cpus: Count | None = None
    memory: Annotated[str, BeforeValidator(str), Field(pattern=r"^\d+[KMGTkmgt]?[Bb]?$")] | None = None
    time: Annotated[Count, BeforeValidator(_minutes)] = 240
    setup: Annotated[list[str], BeforeValidator(lambda lines: [lines] if isinstance(lines, str) else lines)] = Field(
        default_factory=list
    )
    # Any further options, such as qos or constraint.
    sbatch: dict[str, str | int] = Field(default_factory=dict)


def load_site(file: str | Path | None, flags: Mapping[str, Any]) -> Site:
    if file and not Path(file).is_file():
        raise CovidnetError(f"--site {file} does not exist. Expected a YAML file with keys such as partition and gpus.")
    return validate(Site, (read_yaml(Path(file)) if file else {}) | dict(flags), str(file or "submit"))
