"""How the results of a run of several classes are shown."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from covidnet.analysis.external_comparison import differs
from covidnet.errors import examples
from covidnet.report.audit_verdict import verdict_on_classes
from covidnet.report.formatting import Metrics, Table, against_guessing, estimate
from covidnet.report.views.base import Columns, View
from covidnet.stats.class_bootstrap import FEWEST_SUBJECTS
from covidnet.targets import Multiclass, Target, target_in_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class MulticlassView(View):
    target: ClassVar[type[Target]] = Multiclass
    paper_columns: ClassVar[Columns] = {
        "Balanced accuracy": lambda metrics: estimate(metrics, "balanced_accuracy"),
        "Accuracy": lambda metrics: estimate(metrics, "accuracy"),
    }
    headline_columns: ClassVar[Columns] = {f"{title} (95%)": cell for title, cell in paper_columns.items()}
    fits_a_terminal = False
    details_title = "The classes"
    decision_rule = "The rule for the predicted class"
    how_it_is_averaged = "Each class's AUC against the rest was averaged over the classes."
    above_a_threshold = "that class, against the rest"
    worst_misses = "those whose class lies furthest behind another"
    predicted_outputs = (
        "`predicted` | The name of the predicted class, which is not always the highest score's. Empty unless `usable`"
    )

    def how_to_read_headline(self, tracks: Metrics) -> str:
        return (
            "A class's AUC is the chance that one of its samples scores higher for it than any other sample does: 0.5 "
            "is guessing, and 1 is perfect. These are means over the classes. Balanced accuracy is the mean share of "
            "a class that is predicted rightly; plain accuracy mostly follows the largest class. "
            + self.headline_note(tracks)
        ).strip()

    def paper_caption(self, tracks: Metrics) -> str:
        return "The AUC is the mean over the folds and the classes."

    def report_tables(self, tracks: Metrics) -> dict[str, Table]:
        confusions = {f"{track} confusion": confusion_table(metrics) for track, metrics in tracks.items()}
        return {"classes": class_table(tracks), **confusions}

    def paper_tables(self, tracks: Metrics) -> list[Table]:
        return [class_table(tracks)]

    def terminal_tables(self, track: str, metrics: Metrics) -> list[Table]:
        return [class_table({track: metrics}, ("auc", "recall")), confusion_table(metrics, with_numbers=True)]

    def about_details(self, has_challenge: bool) -> str:
        aim = "the challenge's score" if has_challenge else "balanced accuracy"
        return (
            "Which class is predicted was learned without the scored samples, so it is not always the one that scores "
            f"highest. It aims at {aim}. A score is not the chance of a class in any population."
        )

    def track_plots(self, track: str, metrics: Metrics, rows: pd.DataFrame) -> dict[str, "Figure"]:
        from covidnet.report import plots

        names, repeats = list(metrics["classes"]), rows["repeat"].nunique()
        return {
            f"{track} confusion": plots.confusion(names, metrics["confusion"], repeats),
            f"{track} ROC": plots.roc(target_in_columns(rows.columns).class_tables(rows)),
        }

    def comparison_plots(self, title: str, systems: Mapping[str, pd.DataFrame]) -> dict[str, "Figure"]:
        from covidnet.report import plots

        by_class: dict[str, dict[str, pd.DataFrame]] = defaultdict(dict)
        for system, scores in systems.items():
            for name, rows in target_in_columns(scores.columns).class_tables(scores).items():
                by_class[name][system] = rows
        return {f"{title} {name} ROC": plots.roc(tables, f"ROC of {name}") for name, tables in by_class.items()}

    def describe_scores(self, target: Target) -> str:
        return f"A score for each of {target}"

    def end_of_lead(self, metrics: Metrics) -> str:
        count = len(_subjects_by_class(metrics))
        return (
            f". That is the mean over {count} classes. The balanced accuracy is "
            f"{estimate(metrics, 'balanced_accuracy')}, where guessing gets {1 / count:.3f}."
        )

    def headline_note(self, tracks: Metrics) -> str:
        for metrics in tracks.values():
            aucs = [fold["auc"] for fold in metrics["folds"] if fold["auc"] is not None]
            if aucs and abs(sum(aucs) / len(aucs) - metrics["auc"]) > 1e-6:
                return (
                    "The mean AUC is not the mean of the folds: every class counts the same in it, while a fold's AUC "
                    "lacks the rare classes of which it has nobody."
                )
        return ""

    def cautions(self, metrics: Metrics, has_shortcut: bool) -> list[str]:
        cautions = []
        if standing := against_guessing(metrics, "auc"):
            cautions.append(f"This system {standing}.")
        few = [f"{name} ({count})" for name, count in _subjects_by_class(metrics).items() if count < FEWEST_SUBJECTS]
        if few:
            cautions.append(f"With under {FEWEST_SUBJECTS} subjects, the figures say little of {examples(few, 12)}.")
        elif metrics["subjects"] < 2 * FEWEST_SUBJECTS:
            cautions.append(f"With under {2 * FEWEST_SUBJECTS} subjects, the figures say little.")
        return cautions

    def audit_verdict(
        self, target: Target, audit: Metrics, track: str | None, balanced_on: Collection[str], with_remedy: bool
    ) -> list[str]:
        return verdict_on_classes(audit["classes"], target.names, track)

    def external_remark(self, carried_over: Metrics) -> str:
        aucs = {name: of_class["auc"] for name, of_class in carried_over["classes"].items() if of_class["auc"]}
        moved = [f"{name} ({auc['expected']:.2f} to {auc['found']:.2f})" for name, auc in aucs.items() if differs(auc)]
        if moved:
            change = f"The AUC has clearly changed for {', '.join(moved)}."
        else:
            change = "No class's AUC is shown to differ."
        if few := [name for name, auc in aucs.items() if auc.get("too_few")]:
            change += f" There are too few subjects to tell for {examples(few, 12)}."
        return f"Both are means over {examples(aucs, 12)}, each against the rest. {change}"


def _subjects_by_class(metrics: Metrics) -> dict[str, int]:
    """Counts the subjects of each class that has any."""
    return {name: of_class["subjects"] for name, of_class in metrics["classes"].items() if of_class["subjects"]}


def class_table(tracks: Metrics, keys: Sequence[str] = ("auc", "recall", "precision")) -> Table:
    rows = [
        [track, name, f"{of_class['samples']} ({of_class['subjects']})", *(estimate(of_class, key) for key in keys)]
        for track, metrics in tracks.items()
        for name, of_class in metrics["classes"].items()
    ]
    titles = [f"{'AUC' if key == 'auc' else key.capitalize()} (95%)" for key in keys]
    how_to_read = (
        "Each class is judged against all the others. Recall is the share of the class that is predicted as it, and "
        "precision the share of those predictions that are right."
    )
    return Table("Each class", ["Track", "Class", "Samples (subjects)", *titles], rows, 2, how_to_read)


def confusion_table(metrics: Metrics, with_numbers: bool = False) -> Table:
    """Lists the confusion matrix. With numbers in place of the predicted classes' names, it fits a terminal."""
    names = columns = list(metrics.get("grades") or metrics["classes"])
    if with_numbers:
        columns = [str(number) for number in range(1, len(names) + 1)]
        names = [f"{number} {name}" for number, name in zip(columns, names, strict=True)]
    rows = [[name, *map(str, counts)] for name, counts in zip(names, metrics["confusion"], strict=True)]
    return Table("Confusion matrix: a row is a true class, and a column a predicted one", ["Class", *columns], rows)
