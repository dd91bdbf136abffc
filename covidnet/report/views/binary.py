"""How the results of a run that tells yes from no are shown."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from covidnet.report.audit_verdict import verdict
from covidnet.report.formatting import WORSE_THAN_GUESSING, Metrics, Table, against_guessing, estimate, point
from covidnet.report.views.base import Columns, View
from covidnet.stats.class_bootstrap import FEWEST_SUBJECTS
from covidnet.targets import BINARY, Binary, Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class BinaryView(View):
    target = Binary
    headline_columns: ClassVar[Columns] = {
        "Pooled AUC": lambda metrics: point(metrics["auc_pooled"]),
        "Sens. at 95% spec.": lambda metrics: point(metrics["sensitivity_at_95_specificity"]),
    }
    fits_a_terminal = True
    paper_columns: ClassVar[Columns] = {
        "Sensitivity": lambda metrics: estimate(metrics["at_threshold"], "recall"),
        "Specificity": lambda metrics: estimate(metrics["at_threshold"], "specificity"),
    }
    decision_rule = "The threshold"
    above_a_threshold = "positive"
    worst_misses = "those that lie furthest on the wrong side of their fold's threshold"

    def how_to_read_headline(self, tracks: Metrics) -> str:
        return (
            "The AUC is the chance that a positive scores higher than a negative: 0.5 is guessing, and 1 is perfect. "
            "Quote the mean AUC with its interval. The last column is the share of positives found while 95% of "
            "negatives are rightly passed."
        )

    def paper_caption(self, tracks: Metrics) -> str:
        chosen_on = next(iter(tracks.values()))["at_threshold"]["chosen_on"]
        return f"The AUC is the mean over the folds. The threshold was chosen on {chosen_on}."

    def report_tables(self, tracks: Metrics) -> dict[str, Table]:
        return {"metrics": further_metrics(tracks)}

    def score_command_tables(self, tracks: Metrics) -> list[Table]:
        return [further_metrics(tracks)]

    def predictive_values(self, metrics: Metrics) -> dict[str, list[Metrics]]:
        return {"": metrics["at_threshold"].get("predictive_values", [])}

    def track_plots(self, track: str, metrics: Metrics, rows: pd.DataFrame) -> dict[str, "Figure"]:
        from covidnet.report import plots

        counts = [
            [int(((rows["label"] == truth) & (rows["predicted"] == decision)).sum()) for decision in (0, 1)]
            for truth in (0, 1)
        ]
        return self.comparison_plots(track, {track: rows}) | {
            f"{track} scores": plots.distributions(rows),
            f"{track} confusion": plots.confusion(BINARY.names, counts, rows["repeat"].nunique()),
        }

    def comparison_plots(self, title: str, systems: Mapping[str, pd.DataFrame]) -> dict[str, "Figure"]:
        from covidnet.report import plots

        return {f"{title} ROC": plots.roc(systems), f"{title} precision and recall": plots.precision_recall(systems)}

    def describe_scores(self, target: Target) -> str:
        return "One score from 0 to 1, higher for a positive"

    def end_of_lead(self, metrics: Metrics) -> str:
        return f", {metrics['positive_subjects']} of them positive."

    def cautions(self, metrics: Metrics, has_shortcut: bool) -> list[str]:
        cautions = []
        if standing := against_guessing(metrics, "auc"):
            may_be_swapped = standing == WORSE_THAN_GUESSING and not has_shortcut
            advice = " Check that the classes are the right way round." if may_be_swapped else ""
            cautions.append(f"This system {standing}.{advice}")
        if min(metrics["negative_subjects"], metrics["positive_subjects"]) < FEWEST_SUBJECTS:
            cautions.append(f"With under {FEWEST_SUBJECTS} subjects in a class, the figures say little.")
        return cautions

    def audit_verdict(
        self, target: Target, audit: Metrics, track: str | None, balanced_on: Collection[str], with_remedy: bool
    ) -> list[str]:
        return verdict(audit, track, balanced_on, with_remedy)

    def external_remark(self, carried_over: Metrics) -> str:
        return "" if carried_over["thresholds"] else "There are too few subjects to test a threshold."


def further_metrics(tracks: Metrics) -> Table:
    rows = [["Samples (positive)", *(f"{metrics['samples']} ({metrics['positive']})" for metrics in tracks.values())]]
    for name, title in {
        "average_precision": "Average precision",
        "sensitivity_at_95_specificity": "Sensitivity at 95% specificity",
        "brier": "Brier score",
    }.items():
        rows.append([title, *(estimate(metrics, name) for metrics in tracks.values())])
    decided = [metrics["at_threshold"] for metrics in tracks.values()]
    rows.append(["Threshold chosen on", *(rates["chosen_on"] for rates in decided)])
    for name in ("recall", "specificity", "precision", "f1", "geometric_mean", "kappa", "accuracy"):
        rows.append([name.replace("_", " ").capitalize(), *(estimate(rates, name) for rates in decided)])
    for at_prevalence in zip(*(rates["predictive_values"] for rates in decided), strict=True):
        for name in ("ppv", "npv"):
            title = f"{name.upper()} at {100 * at_prevalence[0]['prevalence']:g}% prevalence"
            rows.append([title, *(estimate(rates, name) for rates in at_prevalence)])
    how_to_read = (
        "Higher is better, except for the Brier score. The rows from recall on need a threshold, which is chosen "
        "without the scored samples. PPV is the share of positive decisions that would be right if the condition "
        "were that common, and NPV the same for negative ones."
    )
    return Table("Further metrics, with 95% intervals", ["Metric", *tracks], rows, 1, how_to_read)
