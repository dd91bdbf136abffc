"""How the results of a run that predicts a grade are shown."""

from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from covidnet.report.audits.numbers import NumberAuditView
from covidnet.report.formatting import Metrics, Table, estimate, point
from covidnet.report.views.base import Columns
from covidnet.report.views.multiclass import confusion_table
from covidnet.report.views.numeric import NumericView, with_numbers
from covidnet.targets import Ordinal, Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NEAR_CHANCE = 0.1


class OrdinalView(NumericView):
    target = Ordinal
    audit = NumberAuditView(Ordinal.headline)
    headline_columns: ClassVar[Columns] = {
        "MAE in grades (95%)": lambda metrics: estimate(metrics, "mae"),
        "A constant's": lambda metrics: point(metrics["constant_mae"]),
    }
    paper_columns: ClassVar[Columns] = {
        "MAE in grades": lambda metrics: estimate(metrics, "mae"),
        "A constant's MAE": lambda metrics: estimate(metrics, "constant_mae"),
        "Accuracy": lambda metrics: estimate(metrics, "accuracy"),
    }
    comparison_columns = ("Shortcuts' kappa", "MAE in grades")
    details_title = "The grades"
    decision_rule = ""
    worst_misses = "those whose score lies furthest from their grade"
    predicted_outputs = "`predicted` | The name of the grade that is nearest to the score. Empty unless `usable`"

    def how_to_read_headline(self, tracks: Metrics) -> str:
        return (
            "The kappa is Cohen's, weighted quadratically: 0 is guessing, 1 is perfect, and a miss by two grades "
            "counts as much as four by one. The constant is the median grade of the other subjects."
        )

    def paper_caption(self, tracks: Metrics) -> str:
        return "The kappa is weighted quadratically, and is the mean over the folds."

    def report_tables(self, tracks: Metrics) -> dict[str, Table]:
        return {f"{track} confusion": confusion_table(metrics) for track, metrics in tracks.items()}

    def terminal_tables(self, track: str, metrics: Metrics) -> list[Table]:
        return [confusion_table(metrics, with_numbers=True)]

    def about_details(self, has_challenge: bool) -> str:
        return "A score is a number on the scale of the grades, and the nearest grade is predicted."

    def track_plots(self, track: str, metrics: Metrics, rows: pd.DataFrame) -> dict[str, "Figure"]:
        from covidnet.report import number_plots, plots

        grades = dict(enumerate(metrics["grades"], Ordinal(tuple(metrics["grades"])).offset))
        return {
            f"{track} confusion": plots.confusion(metrics["grades"], metrics["confusion"], rows["repeat"].nunique()),
            f"{track} scores": number_plots.scores_by_grade(with_numbers(rows), grades),
        }

    def describe_scores(self, target: Target) -> str:
        return f"A number on the scale of the grades {target}"

    def end_of_lead(self, metrics: Metrics) -> str:
        return (
            f". The MAE is {estimate(metrics, 'mae')} grades, where a constant gets {point(metrics['constant_mae'])}."
        )

    def cautions(self, metrics: Metrics, has_shortcut: bool) -> list[str]:
        low, high = metrics["kappa_ci"] or (0, 0)
        cautions = []
        if high < 0:
            cautions.append("This system is worse than guessing.")
        elif low <= 0:
            is_near = (metrics["kappa"] or 0) < _NEAR_CHANCE
            cautions.append(f"This system is {'no' if is_near else 'not shown to be'} better than guessing.")
        return cautions + self.about_few_subjects(metrics)

    def external_remark(self, carried_over: Metrics) -> str:
        return ""
