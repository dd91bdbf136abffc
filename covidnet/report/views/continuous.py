"""How the results of a run that predicts a quantity are shown."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from covidnet.analysis.external_comparison import differs
from covidnet.report.audits.numbers import NumberAuditView
from covidnet.report.formatting import Metrics, Table, estimate, in_its_unit, with_interval
from covidnet.report.views.base import Columns
from covidnet.report.views.numeric import NumericView
from covidnet.stats.number_metrics import COVERAGE
from covidnet.targets import Continuous, Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ContinuousView(NumericView):
    target = Continuous
    audit = NumberAuditView(Continuous.headline)
    headline_columns: ClassVar[Columns] = {"A constant's MAE (95%)": lambda metrics: estimate(metrics, "constant_mae")}
    paper_columns: ClassVar[Columns] = {
        "A constant's MAE": lambda metrics: estimate(metrics, "constant_mae"),
        "RMSE": lambda metrics: estimate(metrics, "rmse"),
        "Concordance": lambda metrics: estimate(metrics, "concordance"),
    }
    comparison_columns = ("Shortcuts' MAE", "RMSE")
    details_title = "The errors"
    decision_rule = "The width of each fold's prediction interval"
    worst_misses = "those with the largest error"
    predicted_outputs = (
        "`low`, `high` | For nine in ten people like the run's own, the true value lies between "
        "these. NaN unless `usable`"
    )

    def how_to_read_headline(self, tracks: Metrics) -> str:
        return (
            "The MAE is the mean absolute error, in the label's unit. Quote it with its interval, and beside that of "
            "the constant, which is the median label of the other subjects and needs no sound."
        )

    def paper_caption(self, tracks: Metrics) -> str:
        return "The MAE is the mean over the folds. The constant is the median label of the subjects outside a fold."

    def report_tables(self, tracks: Metrics) -> dict[str, Table]:
        return {"errors": _error_table(tracks)}

    def paper_tables(self, tracks: Metrics) -> list[Table]:
        return [_error_table(tracks)]

    def terminal_tables(self, track: str, metrics: Metrics) -> list[Table]:
        return [_error_table({track: metrics})]

    def about_details(self, has_challenge: bool) -> str:
        return "Each point is a sample, predicted by a model that was not trained on its subject."

    def track_plots(self, track: str, metrics: Metrics, rows: pd.DataFrame) -> dict[str, "Figure"]:
        from covidnet.report import number_plots

        return {
            f"{track} scatter": number_plots.scatter(rows),
            f"{track} Bland-Altman": number_plots.bland_altman(rows, metrics["bias"], metrics["limits_of_agreement"]),
        }

    def about_misses(self, truth: str, wrong: int, total: int) -> str:
        return f"Estimated {truth}: {wrong} of {total} lie outside their interval"

    def describe_case(self, result: Mapping[str, Any]) -> str:
        return f"{result['score']:.4g}, where the label is {result['label']:.4g}"

    def describe_scores(self, target: Target) -> str:
        return "The predicted quantity, in the label's unit"

    def end_of_lead(self, metrics: Metrics) -> str:
        return f". A constant gets {estimate(metrics, 'constant_mae')}."

    def cautions(self, metrics: Metrics, has_shortcut: bool) -> list[str]:
        against = metrics["against_constant"]
        low, high = against["difference_ci"] or (0, 0)
        cautions = []
        if low > 0:
            cautions.append("This system is worse than a constant.")
        elif against["difference"] >= 0:
            cautions.append("This system is no better than a constant.")
        elif high >= 0:
            cautions.append("This system is not shown to be better than a constant.")
        return cautions + self.about_few_subjects(metrics)

    def external_remark(self, carried_over: Metrics) -> str:
        sentences = []
        if bias := carried_over["bias"]:
            outcome = "has clearly changed" if differs(bias) else "has not clearly changed"
            sentences.append(f"The bias {outcome}: it is {bias['found']:+.3g} here, against {bias['expected']:+.3g}.")
        if coverage := carried_over["coverage"]:
            outcome = ", so they did not carry over" if coverage["found_ci"][1] < COVERAGE else ""
            held = with_interval(coverage, "found")
            sentences.append(f"The intervals that should hold {COVERAGE:g} of people hold {held}{outcome}.")
        return " ".join(sentences)


def _error_table(tracks: Metrics) -> Table:
    rows = [
        [title, *(estimate(metrics, name) for metrics in tracks.values())]
        for name, title in (("rmse", "RMSE"), ("concordance", "Concordance"), ("bias", "Bias"))
    ]
    rows += [
        [
            "Limits of agreement",
            *(" to ".join(map(in_its_unit, entry["limits_of_agreement"])) for entry in tracks.values()),
        ],
        ["Half width of the interval", *(in_its_unit(metrics["half_width"]) for metrics in tracks.values())],
        ["Share that it holds", *(estimate(metrics, "coverage") for metrics in tracks.values())],
    ]
    how_to_read = (
        "The concordance is Lin's: 1 if predictions equal the labels, and 0 if they are unrelated. The bias is the "
        f"mean of predicted less true. The prediction interval should hold {COVERAGE:g} of the samples."
    )
    return Table("Further metrics, with 95% intervals", ["Metric", *tracks], rows, 1, how_to_read)
