"""Reads what to ask the cluster for, from a site file and from flags."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool

from covidnet.config.loading import validate
from covidnet.config.plain_yaml import read_yaml
from covidnet.config.schema import Count, Section
from covidnet.console import warn
from covidnet.errors import CovidnetError


def _parse_minutes(value: Any) -> int:
    """Parses a time limit as sbatch does: M, M:S, H:M:S, D-H, D-H:M or D-H:M:S.

    Of these, pandas.Timedelta reads only H:M:S, so a user could not copy a limit from an sbatch script.
    """
    match = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", str(value))
    if not match:
        raise ValueError("expected minutes, or [days-]hours:minutes:seconds")
    parts = [int(part) for part in match[2].split(":")]
    units = (60, 1, 1 / 60) if match[1] or len(parts) == 3 else (1, 1 / 60)
    return math.ceil(1440 * int(match[1] or 0) + sum(part * unit for part, unit in zip(parts, units, strict=False)))


def _require_one_word(value: str) -> str:
    if " " in value or not value.isprintable():
        raise ValueError("expected no space or line break, since it goes into an #SBATCH line")
    return value


def _check_sbatch_options(options: dict[str, Any]) -> dict[str, Any]:
    """Returns the options with dashes in their names. One with no value is True, and one turned off is False."""
    checked = {}
    for name, value in options.items():
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]*", name):
            raise ValueError(f"expected the names of sbatch's options without their dashes, not {name!r}")
        name = name.replace("_", "-")
        _require_one_word(str(value).replace(" ", "") if name in _FREE_TEXT else str(value))
        checked[name] = True if value in (None, "") else value
    return checked


def _asks_for_gpu(name: str, value: object) -> bool:
    return "gpu" in name or (name in ("gres", "tres-per-task") and "gpu" in str(value))


_FREE_TEXT = ("comment", "job-name", "chdir", "output", "error")  # a space is meant here, and is quoted
Word = Annotated[str, AfterValidator(_require_one_word)]
Memory = Annotated[str, BeforeValidator(str), Field(pattern=r"^[0-9]+[KMGTkmgt]?[Bb]?$")]
Minutes = Annotated[Count, BeforeValidator(_parse_minutes)]
Lines = Annotated[list[str], BeforeValidator(lambda lines: [lines] if isinstance(lines, str) else lines)]
Options = Annotated[dict[str, StrictBool | str | int | None], AfterValidator(_check_sbatch_options)]


class Resources(Section):
    """What is left unset is the cluster's default."""

    partition: Word | None = None
    """The SLURM partition."""
    account: Word | None = None
    """The SLURM account."""
    cpus: Count | None = None
    """The cores for each task."""
    memory: Memory | None = None
    """The memory on each node, such as `16G`."""
    time: Minutes = 240
    """The time limit, in minutes or as `[days-]hours:minutes:seconds`."""
    setup: Lines = Field(default_factory=list)
    """Shell lines to run first, such as `module load cuda`."""
    sbatch: Options = Field(default_factory=dict)
    """Any further options of sbatch; `true` gives one that has no value. A value may hold no line break, and no space
    except in `comment`, `job-name` and paths."""


class Site(Resources):
    gpus: Annotated[int, Field(ge=0)] = 0
    """The GPUs on each node."""
    cpu_tasks: Resources = Resources()
    """Other values of the keys above, except `gpus`, for the tasks that use no GPU. What it leaves out is taken from
    above, less any `sbatch` option about GPUs."""

    @property
    def asks_for_gpus(self) -> bool:
        return bool(self.gpus) or any(_asks_for_gpu(*option) for option in self.sbatch.items())

    def without_gpu(self) -> "Site":
        changes = {key: getattr(self.cpu_tasks, key) for key in self.cpu_tasks.model_fields_set}
        if changes:  # otherwise the tasks stay in the GPUs' partition, which may take no job without a GPU
            options = {name: value for name, value in self.sbatch.items() if not _asks_for_gpu(name, value)}
            changes.setdefault("sbatch", options)
        return self.model_copy(update=changes | {"gpus": 0})


def warn_of_slurm_keys(site: Site) -> None:
    if unused := [key for key in site.model_dump(exclude_unset=True) if key != "cpus"]:
        warn(f"with --local, these have no effect: {', '.join(unused)}.")


def load_site(file: str | Path | None, flags: Mapping[str, Any]) -> Site:
    if file and not Path(file).is_file():
        raise CovidnetError(f"--site {file} does not exist. Expected a YAML file with keys such as partition and gpus.")
    return validate(Site, (read_yaml(Path(file)) if file else {}) | dict(flags), str(file or "submit"))
