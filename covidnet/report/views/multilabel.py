"""How the results of a run of several labels are shown. Each label is shown as a class is."""

from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from covidnet.report.formatting import Metrics, Table, estimate
from covidnet.report.views.base import Columns
from covidnet.report.views.multiclass import MulticlassView, class_table
from covidnet.targets import Multilabel, Target, target_in_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class MultilabelView(MulticlassView):
    target = Multilabel
    paper_columns: ClassVar[Columns] = {"Macro F1": lambda metrics: estimate(metrics, "macro_f1")}
    headline_columns: ClassVar[Columns] = {f"{title} (95%)": cell for title, cell in paper_columns.items()}
    fits_a_terminal = True
    details_title = "The labels"
    decision_rule = "Each label's threshold"
    how_it_is_averaged = "Each label's AUC was computed on the samples for which it was known, and these were averaged."
    above_a_threshold = "having that label"
    worst_misses = "those with a label that lies furthest on the wrong side of its threshold"
    predicted_outputs = (
        "`predicted` | The names of the labels whose scores reach their thresholds. Empty unless `usable`"
    )

    def how_to_read_headline(self, tracks: Metrics) -> str:
        return (
            "A label's AUC is the chance that a sample with it scores higher than one without: 0.5 is guessing, and 1 "
            "is perfect. These are means over the labels. The F1 depends on how common a label is. "
            + self.headline_note(tracks)
        ).strip()

    def paper_caption(self, tracks: Metrics) -> str:
        return "The AUC is the mean over the folds and the labels."

    def report_tables(self, tracks: Metrics) -> dict[str, Table]:
        return {"classes": _label_table(tracks, ("auc", "recall", "precision", "f1"))}

    def paper_tables(self, tracks: Metrics) -> list[Table]:
        return [_label_table(tracks, ("auc", "f1"))]

    def terminal_tables(self, track: str, metrics: Metrics) -> list[Table]:
        return self.paper_tables({track: metrics})

    def about_details(self, has_challenge: bool) -> str:
        return (
            "Each label has a threshold of its own in each fold, which was chosen for the best F1 without the scored "
            "samples. A score is not the chance of a label in any population."
        )

    def track_plots(self, track: str, metrics: Metrics, rows: pd.DataFrame) -> dict[str, "Figure"]:
        from covidnet.report import plots

        return {f"{track} ROC": plots.roc(target_in_columns(rows.columns).class_tables(rows))}

    def describe_scores(self, target: Target) -> str:
        return f"A score from 0 to 1 for each of {target}"

    def end_of_lead(self, metrics: Metrics) -> str:
        count = sum(of_label["auc"] is not None for of_label in metrics["classes"].values())
        return f". That is the mean over {count} labels. The macro F1 is {estimate(metrics, 'macro_f1')}."


def _label_table(tracks: Metrics, keys: tuple[str, ...]) -> Table:
    table = class_table(tracks, keys)
    thresholds = [of_label["thresholds"] for metrics in tracks.values() for of_label in metrics["classes"].values()]
    rows = [
        [*row, f"{pd.Series(by_fold).median():.2f}" if by_fold else "n/a"]
        for row, by_fold in zip(table.rows, thresholds, strict=True)
    ]
    how_to_read = "A label is judged on the samples for which it is known. The threshold is the median over the folds."
    header = ["Track", "Label", *table.header[2:], "Threshold"]
    return replace(table, title="Each label", header=header, rows=rows, how_to_read=how_to_read)
