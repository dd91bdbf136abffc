"""The interface between a kind of target and the pages that show its results."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from covidnet.report.audits.base import AuditView
from covidnet.report.audits.classes import ClassAuditView
from covidnet.report.formatting import Metrics, Table, point
from covidnet.targets import Target

if TYPE_CHECKING:  # printing a result should not wait for matplotlib
    from matplotlib.figure import Figure

Columns = Mapping[str, Callable[[Metrics], str]]
"""Each column's title, with the function that makes its cell from a track's metrics."""


class View(ABC):
    """An argument called `tracks` has a run's metrics by track, and one called `metrics` those of one track."""

    target: ClassVar[type[Target]]

    audit: ClassVar[AuditView] = ClassAuditView()

    # Tables

    headline_columns: ClassVar[Columns]
    """The columns that follow the headline metric and its folds."""
    fits_a_terminal: ClassVar[bool]
    """Whether a terminal has room for each fold's value beside those columns."""
    paper_columns: ClassVar[Columns]
    """The columns that follow the headline metric in a paper."""

    comparison_columns: ClassVar[tuple[str, str]] = ("Matched AUC", "Sens. at 95% spec.")
    """The titles of the audit in brief, and of `comparison_cell`, where runs are compared."""

    def comparison_cell(self, metrics: Metrics) -> str:
        return point(metrics["sensitivity_at_95_specificity"])

    @abstractmethod
    def how_to_read_headline(self, tracks: Metrics) -> str: ...

    @abstractmethod
    def paper_caption(self, tracks: Metrics) -> str: ...

    @abstractmethod
    def report_tables(self, tracks: Metrics) -> dict[str, Table]:
        """Gives its further tables for a run's report, by the names of their files."""

    def paper_tables(self, tracks: Metrics) -> list[Table]:
        return []

    def terminal_tables(self, track: str, metrics: Metrics) -> list[Table]:
        """Gives the tables that are printed after the headline, for the leading track."""
        return []

    def score_command_tables(self, tracks: Metrics) -> list[Table]:
        """Gives the tables that `covidnet score` prints besides, since it writes no report."""
        return []

    def predictive_values(self, metrics: Metrics) -> dict[str, list[Metrics]]:
        """Gives the stored predictive values of each output. Classes have them only where they were asked for."""
        return {name: of_class.get("predictive_values", []) for name, of_class in metrics.get("classes", {}).items()}

    # Plots

    @abstractmethod
    def track_plots(self, track: str, metrics: Metrics, rows: pd.DataFrame) -> dict[str, "Figure"]:
        """Draws a track's plots, by name. The rows have their decisions."""

    @abstractmethod
    def comparison_plots(self, title: str, systems: Mapping[str, pd.DataFrame]) -> dict[str, "Figure"]:
        """Draws several systems' scores on one track together."""

    # Sentences

    decision_rule: ClassVar[str]
    """Names what the inner split chose, at the start of a sentence of the methods. It is empty if it chose nothing."""
    details_title: ClassVar[str] = ""
    """The heading of the plots and tables that come right after the headline, if they do."""
    how_it_is_averaged: ClassVar[str] = ""
    """A sentence of the methods, if the headline metric is a mean over outputs."""
    above_a_threshold: ClassVar[str] = ""
    """What a score at or above a threshold counts as."""
    worst_misses: ClassVar[str]
    """Says which misses come first on the page of errors."""
    predicted_outputs: ClassVar[str] = ""
    """The two cells of a model card's row on what the file predicts, if that needs no threshold."""

    def about_details(self, has_challenge: bool) -> str:
        """Gives the paragraph under `details_title`."""
        return ""

    def about_misses(self, truth: str, wrong: int, total: int) -> str:
        """Gives the heading of a section of the page of errors."""
        return f"{truth}: {wrong} of {total} are missed"

    def describe_case(self, result: Mapping[str, Any]) -> str:
        """Gives the heading of one sample on the page of errors, from its row of `with_margins`."""
        output = f" for {result['output']}" if "output" in result else ""
        outcome = "wrongly" if result["is_wrong"] else "rightly"
        return f"{result['score']:.3f}{output}, {outcome} taken for {result['decision']}"

    @abstractmethod
    def describe_scores(self, target: Target) -> str:
        """Says what an exported file's output `score` holds."""

    @abstractmethod
    def end_of_lead(self, metrics: Metrics) -> str:
        """Goes on from `The AUC is 0.7, from 80 subjects who were scored`, to the end of a sentence."""

    def headline_note(self, tracks: Metrics) -> str:
        """Gives a sentence if the headline metric is not what a reader would make of the folds' values."""
        return ""

    @abstractmethod
    def cautions(self, metrics: Metrics, has_shortcut: bool) -> list[str]:
        """Says whether the system beats guessing, and whether there are too few subjects to tell."""

    @abstractmethod
    def audit_verdict(
        self, target: Target, audit: Metrics, track: str | None, balanced_on: Collection[str], with_remedy: bool
    ) -> list[str]:
        """Puts a track's audit into sentences. `track` is None if the run has only one."""

    @abstractmethod
    def external_remark(self, carried_over: Metrics) -> str:
        """Gives the last sentence on a track of an external test, or ''."""
