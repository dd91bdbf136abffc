"""The arguments and options that several commands share."""

import math
import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from covidnet.errors import CovidnetError
from covidnet.text import parse_number

ConfigName = Annotated[str, Option(help="A config file, or the name of a shipped one.")]
Data = Annotated[Path | None, Option(help="A corpus folder or a manifest; by default the synthetic demo.")]
Overrides = Annotated[list[str] | None, Argument(metavar="[KEY=VALUE]...", help="Config keys to change.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace covidnet's own files in --out.")]
Labels = Annotated[Path | None, Option(help="A table of ids and labels, for score files that have none.")]
Folds = Annotated[Path | None, Option(help="A folder of DiCOVA fold lists, for score files that have no folds.")]
Shared = Annotated[bool, Option("--shared", help="Leave out the samples on which the inputs disagree.")]
TrainedRun = Annotated[Path, Argument(help="A run folder.")]
OneFold = Annotated[int | None, Option(help="Use this fold's model instead of the mean of all.")]
Final = Annotated[bool, Option("--final", help="Use the model that was fitted on all subjects.")]
AddFinal = Annotated[bool, Option("--final", help="Also fit a model on all subjects, after the folds.")]
Trust = Annotated[bool, Option("--trust", help="Allow a run that names code from outside covidnet.")]
MaxSeconds = Annotated[float | None, Option(help="The longest recording to accept; by default the run's.")]
Device = Annotated[str, Option(help="auto, cpu, cuda, cuda:1 and so on, or mps.")]
Counts = Annotated[
    str | None, Option(metavar="PERIOD", help="Count the events in each such period, as in 1h, and draw the counts.")
]
LabelFolder = Annotated[Path | None, Option(help="A folder for Audacity's label files, one for each recording.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Prevalence = Annotated[
    str | None,
    Option(metavar="P", help="Add a probability, where this share is positive: 2%, or by class as asthma=5%,copd=1%."),
]


def parse_share(text: str) -> float:
    """Reads 0.02 or 2%. What is neither gives NaN."""
    text = text.strip()
    return parse_number(text.removesuffix("%")) / (100 if text.endswith("%") else 1)


def parse_prevalence(text: str | None) -> float | dict[str, float] | None:
    if text is None:
        return None
    # A name may hold a comma, and a share may be written with one.
    pairs = re.findall(r"\s*(.+?)\s*=\s*([\d.]+(?:,\d+(?=\s*(?:[%,]|$)))?\s*%?)\s*(?:,|$)", text)
    shares = {name: parse_share(share) for name, share in pairs}
    if len(shares) != text.count("=") or (not shares and math.isnan(parse_share(text))):
        raise CovidnetError(
            f"--prevalence: expected a share such as 2%, or each class's once, as a=2%,b=5%; found '{text}'."
        )
    return shares or parse_share(text)
