"""What to ask the cluster for, from a site file and from flags."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from covidnet.config.loading import validate
from covidnet.config.plain_yaml import read_yaml
from covidnet.config.schema import Count, Section
from covidnet.console import warn
from covidnet.errors import CovidnetError


def _minutes(value: Any) -> int:
    """As sbatch reads them: M, M:S, H:M:S, D-H, D-H:M or D-H:M:S."""
    if not (match := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", str(value))):
        raise ValueError("expected minutes, or [days-]hours:minutes:seconds")
    parts = [int(part) for part in match[2].split(":")]
    units = (60, 1, 1 / 60) if match[1] or len(parts) == 3 else (1, 1 / 60)
    return math.ceil(1440 * int(match[1] or 0) + sum(part * unit for part, unit in zip(parts, units, strict=False)))


def _one_word(value: str) -> str:
    if " " in value or not value.isprintable():
        raise ValueError("expected no space or line break, since it goes into an #SBATCH line")
    return value


def _sbatch_options(options: dict[str, str | int]) -> dict[str, str | int]:
    for name, value in options.items():
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]*", name):
            raise ValueError(f"expected the names of sbatch's options without their dashes, not {name!r}")
        is_free_text = name.replace("_", "-") in _FREE_TEXT
        _one_word(str(value).replace(" ", "") if is_free_text else str(value))
    return options


Word = Annotated[str, AfterValidator(_one_word)]
_FREE_TEXT = ("comment", "job-name", "chdir", "output", "error")  # a space is meant here, and is quoted


class Site(Section):
    """What is left unset is the cluster's default."""

    partition: Word | None = None
    account: Word | None = None
    gpus: Annotated[int, Field(ge=0)] = 0
    cpus: Count | None = None
    memory: Annotated[str, BeforeValidator(str), Field(pattern=r"^[0-9]+[KMGTkmgt]?[Bb]?$")] | None = None
    time: Annotated[Count, BeforeValidator(_minutes)] = 240
    setup: Annotated[list[str], BeforeValidator(lambda lines: [lines] if isinstance(lines, str) else lines)] = Field(
        default_factory=list
    )
    # Any further options, such as qos or constraint.
    sbatch: Annotated[dict[str, str | int], AfterValidator(_sbatch_options)] = Field(default_factory=dict)


def warn_of_slurm_keys(site: Site) -> None:
    if unused := [key for key in site.model_dump(exclude_unset=True) if key != "cpus"]:
        warn(f"with --local, these have no effect: {', '.join(unused)}.")


def load_site(file: str | Path | None, flags: Mapping[str, Any]) -> Site:
    if file and not Path(file).is_file():
        raise CovidnetError(f"--site {file} does not exist. Expected a YAML file with keys such as partition and gpus.")
    return validate(Site, (read_yaml(Path(file)) if file else {}) | dict(flags), str(file or "submit"))
