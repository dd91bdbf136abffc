"""Adds the audit and the pages to a run that has its metrics. A failure here never costs a model or a score."""

from collections.abc import Callable

from covidnet.console import warn
from covidnet.errors import command
from covidnet.results.auditing import audit_run
from covidnet.results.finishing import is_outdated
from covidnet.runs import Run


def is_complete(run: Run) -> bool:
    """Tells whether a run has its audit and its report too. An outdated one gets its report with its new metrics."""
    return run.is_finished and "audit" in run.metrics and (run.report.exists() or is_outdated(run))


def complete(run: Run) -> None:
    """Audits a run unless it has an audit, and then writes its pages."""
    steps: dict[str, Callable[[Run], None]] = {} if "audit" in run.metrics else {"audit": audit_run}
    steps |= {"summary for TensorBoard": write_summary, "report": write_run_report}
    for name, step in steps.items():
        try:
            step(run)
        except Exception as error:
            warn(
                f"the {name} failed ({type(error).__name__}: {error}). The models and scores are safe; "
                f"`{command('covidnet', 'report', run.path)}` tries again."
            )


def complete_with_members(run: Run) -> None:
    """Completes each finished run in the tree of one that `train` made, whose members have reports too."""
    for part in reversed(run.with_members()):
        if part.is_finished and not is_complete(part):
            with part.lock():
                if part.is_finished:  # another job may have reopened it
                    complete(part)


def write_run_report(run: Run) -> None:
    from covidnet.report.page import run_page

    run.outputs.require_room([run.report])
    run.write(run.report, run_page(run))


def write_summary(run: Run) -> None:
    from covidnet.results.tensorboard_summary import write_tensorboard_summary

    write_tensorboard_summary(run)
