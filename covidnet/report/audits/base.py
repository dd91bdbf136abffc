"""The interface between an audit's numbers and the pages that show them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar

from covidnet.report.formatting import Metrics, Table, estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHORTCUTS_DRAWN = 8


class AuditView(ABC):
    """An argument called `audit` has one output's audit, and one called `track_audit` those of all of a track's."""

    method: ClassVar[str]
    """Says in a paper's methods what the audit did."""
    introduction: ClassVar[str] = ""
    """Opens the report's section, unless the audit is a search for shortcuts."""

    @abstractmethod
    def main_table(self, audit: Metrics) -> Table:
        """Gives the table that says how much of the result the shortcuts account for."""

    @abstractmethod
    def shortcuts(self, audit: Metrics) -> Table: ...

    @abstractmethod
    def subgroups(self, groups: Iterable[Metrics]) -> Table: ...

    @abstractmethod
    def gaps(self, groups: Iterable[Metrics]) -> Table: ...

    @abstractmethod
    def plot(self, metrics: Metrics, audit: Metrics, class_name: str) -> "Figure": ...

    def about_added_value(self, audit: Metrics) -> str:
        """Gives a paragraph for below the plot, or ''."""
        return ""

    @abstractmethod
    def explaining_shortcut(self, track_audit: Metrics) -> str:
        """Gives a sentence for the headline if shortcuts account for the result, and else ''."""

    @abstractmethod
    def subgroup_gaps(self, audits: Mapping[str, Metrics]) -> Iterable[str]:
        """Describes each difference between subgroups whose interval does not hold zero. `audits` are by output."""

    @abstractmethod
    def strongest_ignored(self, ignored: Sequence[Metrics]) -> str:
        """Says what the best of the ignored columns reaches alone."""

    @abstractmethod
    def in_brief(self, track_audit: Metrics) -> str:
        """Gives a cell for the table that compares runs."""


def differences_table(groups: Iterable[Metrics], key: str, title: str, caution: str) -> Table:
    """Lists how each subgroup's metric differs from that of the largest group of its column."""
    rows = [
        [group["column"], group["value"], group["against"], estimate(group, f"{key}_difference", "+")]
        for group in groups
        if "against" in group
    ]
    how_to_read = (
        "Each group less the largest known one of its column. The intervals allow for the number of comparisons. "
        f"{caution}"
    )
    return Table("Differences between subgroups", ["Column", "Group", "Against", title], rows, 3, how_to_read)
