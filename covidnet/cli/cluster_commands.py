"""The commands for jobs and for the cache, each a thin call of a public function."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import covidnet
from covidnet.cli import printing
from covidnet.cli.options import AddFinal, Data, Json, Overrides
from covidnet.errors import CovidnetError


def submit(
    config: Annotated[list[str], Option(help="A config file or a shipped name; repeatable.")],
    overrides: Overrides = None,
    data: Data = None,
    out: Annotated[Path | None, Option(help="A folder for the runs; by default checkpoints/.")] = None,
    site: Annotated[Path | None, Option(help="A YAML file with the settings below.")] = None,
    partition: Annotated[str | None, Option(help="SLURM partition.")] = None,
    account: Annotated[str | None, Option(help="SLURM account.")] = None,
    gpus: Annotated[int | None, Option(help="GPUs on each node; by default none.")] = None,
    cpus: Annotated[int | None, Option(help="Cores for each task.")] = None,
    memory: Annotated[str | None, Option(help="Memory on each node, such as 16G.")] = None,
    time: Annotated[str | None, Option(help="Time limit: minutes, or [days-]hours:minutes:seconds.")] = None,
    setup: Annotated[
        list[str] | None, Option(help="A line to run first, such as 'module load cuda'; repeatable.")
    ] = None,
    sweep: Annotated[
        list[str] | None, Option(help="A key and the values to try, such as seed=0,1,2; repeat it for a grid.")
    ] = None,
    local: Annotated[bool, Option("--local", help="Do the tasks on this machine, on its cores or GPUs.")] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Show the tasks and their scripts, and send nothing.")] = False,
    final: AddFinal = False,
) -> None:
    """Send configs or a sweep to SLURM, or run them here with --local.

    Submitting again sends only what is missing.
    """
    flags = {
        "partition": partition,
        "account": account,
        "gpus": gpus,
        "cpus": cpus,
        "memory": memory,
        "time": time,
        "setup": setup,
    }
    given = {name: value for name, value in flags.items() if value is not None}
    sent = covidnet.submit(
        config,
        data,
        out,
        overrides=overrides or (),
        site=site,
        resources=given,
        sweep=sweep or (),
        local=local,
        dry_run=dry_run,
        final=final,
    )
    printing.show_text(sent.describe())
    if sent.sweep and not dry_run and (local or not sent.tasks):
        printing.show_sweeps(sent.folder, only=sent.sweep)


def status(
    folder: Annotated[Path, Argument(help="The --out of `submit`, or a run folder.")], as_json: Json = False
) -> None:
    """Show which jobs are done, running and failed."""
    states = covidnet.job_status(folder)
    if as_json:
        print(json.dumps(states, indent=2))
    else:
        printing.show_status(states)
        printing.show_sweeps(folder)


def cache(
    setting: Annotated[
        str | None, Argument(metavar="[resources.cache=FOLDER]", help="Another cache than the usual one.")
    ] = None,
    clear: Annotated[bool, Option("--clear", help="Remove covidnet's entries, but for those in use.")] = False,
    as_json: Json = False,
) -> None:
    """Show the cache's place and size, or empty it."""
    key, _, folder = (setting or "").partition("=")
    if setting and not (key == "resources.cache" and folder):
        raise CovidnetError(f"Expected resources.cache=FOLDER or nothing, found '{setting}'.")
    summary = covidnet.inspect_cache(folder or None, clear=clear)
    if as_json:
        print(json.dumps(summary, indent=2))
    else:
        printing.show_cache(summary, clear)
