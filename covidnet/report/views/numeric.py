"""What the pages of a quantity and of a grade share."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from covidnet.report.audits.numbers import NumberAuditView
from covidnet.report.formatting import Metrics, in_its_unit
from covidnet.report.views.base import View
from covidnet.stats.class_bootstrap import FEWEST_SUBJECTS
from covidnet.targets import Target, target_in_columns
from covidnet.targets.numeric import Numeric

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class NumericView(View):
    audit: ClassVar[NumberAuditView]
    fits_a_terminal = False

    def comparison_cell(self, metrics: Metrics) -> str:
        return in_its_unit(metrics["mae" if self.target.headline.key != "mae" else "rmse"])

    def comparison_plots(self, title: str, systems: Mapping[str, pd.DataFrame]) -> dict[str, "Figure"]:
        from covidnet.report import number_plots

        return {
            f"{title} errors": number_plots.error_curves({name: with_numbers(rows) for name, rows in systems.items()})
        }

    def audit_verdict(
        self, target: Target, audit: Metrics, track: str | None, balanced_on: Collection[str], with_remedy: bool
    ) -> list[str]:
        return self.audit.verdict(audit, track)

    def about_few_subjects(self, metrics: Metrics) -> list[str]:
        are_few = metrics["subjects"] < 2 * FEWEST_SUBJECTS
        return [f"With under {2 * FEWEST_SUBJECTS} subjects, the figures say little."] if are_few else []


def with_numbers(rows: pd.DataFrame) -> pd.DataFrame:
    """Gives a score table with its labels on the scale of its scores."""
    target = target_in_columns(rows.columns)
    assert isinstance(target, Numeric)
    return rows.assign(label=target.numbers_in(rows))
