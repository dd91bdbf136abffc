"""The results of `covidnet rank`, as tables and plots."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import kendalltau, spearmanr

from covidnet.corpus.tables import format_table
from covidnet.files import write_whole
from covidnet.report import plots
from covidnet.report.formatting import Table
from covidnet.report.notebook import as_html
from covidnet.runs import kinds
from covidnet.runs.outputs import Outputs
from covidnet.text import file_name

_MOST_SHOWN = 20


@dataclass
class Ranking:
    table: pd.DataFrame
    """A row for each corpus, modality, level, name and classifier, with `auc`, `auc_low` and `auc_high`."""
    folder: Path
    notices: list[str]

    def agreement(self) -> pd.DataFrame:
        """Gives each pair of corpora's rank correlation of the features' AUCs, averaged over the classifiers."""
        features = self.table[self.table["level"] == "feature"]
        means = {
            key: part.groupby("name")["auc"].mean()
            for key, part in features.groupby(["corpus", "modality"], sort=False)
        }
        only_one = features.groupby("corpus")["modality"].nunique().max() == 1
        rows = [
            (
                *first,
                *second,
                spearmanr(means[first], means[second])[0],
                *kendalltau(means[first], means[second]),
            )
            for first, second in itertools.combinations(means, 2)
            if first[0] != second[0] and (only_one or first[1] == second[1])
        ]
        return pd.DataFrame(
            rows, columns=["corpus", "modality", "other", "its_modality", "spearman", "kendall", "kendall_p"]
        )

    def summaries(self) -> list[Table]:
        tables = []
        for (corpus, modality, level), part in self.table.groupby(["corpus", "modality", "level"], sort=False):
            texts = part.assign(
                text=[f"{row.auc:.2f} ({row.auc_low:.2f}-{row.auc_high:.2f})" for row in part.itertuples()]
            )
            wide = texts.pivot(index="name", columns="classifier", values="text").loc[_best_first(part)[:_MOST_SHOWN]]
            title = f"{corpus}, {modality}: AUC (95%) of each {level} alone, best first"
            tables.append(
                Table(title, [str(level).capitalize(), *wide.columns], wide.reset_index().to_numpy().tolist())
            )
        rows = [[*row[:4], *(f"{value:.2f}" for value in row[4:])] for row in self.agreement().itertuples(index=False)]
        header = ["Corpus", "Modality", "Against", "Modality", "Spearman", "Kendall", "p"]
        return [*tables, Table("Agreement of the features' rankings", header, rows, 4)]

    def _repr_html_(self) -> str:
        return as_html(*self.notices, *self.summaries())

    def write(self) -> None:
        contents: dict[Path, str | bytes] = {}
        for name, table in (("ranking", self.table), ("agreement", self.agreement())):
            if len(table):
                contents[self.folder / f"{name}.csv"] = format_table(table.columns, table.itertuples(index=False))
        for (corpus, modality), rows in self.table.groupby(["corpus", "modality"]):
            figure = _plot(f"{corpus}, {modality}", rows)
            contents[_plot_file(self.folder, corpus, modality)] = plots.render(figure, "svg")
        outputs = Outputs(self.folder, kinds.RANKING)
        with outputs.writing(*contents):
            for path, content in contents.items():
                write_whole(path, content)
        outputs.remove(path for path in outputs.written() if path not in contents)  # an earlier ranking's


def require_room_for_ranking(folder: Path, corpora_and_tracks: Sequence[tuple[str, str]]) -> None:
    plot_files = [_plot_file(folder, corpus, track) for corpus, track in corpora_and_tracks]
    Outputs(folder, kinds.RANKING).require_room([folder / "ranking.csv", folder / "agreement.csv", *plot_files])


def _plot_file(folder: Path, corpus: str, modality: str) -> Path:
    return folder / f"{file_name(f'ranking {corpus} {modality}')}.svg"


def _best_first(rows: pd.DataFrame) -> list[str]:
    return rows.groupby("name")["auc"].mean().sort_values(ascending=False).index.tolist()


def _plot(title: str, rows: pd.DataFrame) -> Figure:
    levels = [level_rows for _, level_rows in rows.groupby("level", sort=False)]
    counts, classifiers = [level_rows["name"].nunique() for level_rows in levels], rows["classifier"].unique()
    with plots.drawing((6.5, 1.4 + (0.16 + 0.05 * len(classifiers)) * sum(counts)), "constrained") as figure:
        panels = figure.subplots(len(levels), sharex=True, squeeze=False, height_ratios=counts)[:, 0]
        for axes, level_rows in zip(panels, levels, strict=True):
            order = _best_first(level_rows)
            for index, kind in enumerate(classifiers):
                part = level_rows[level_rows["classifier"] == kind].set_index("name").loc[order]
                positions = np.arange(len(order)) + 0.7 * ((index + 0.5) / len(classifiers) - 0.5)
                colour = plots.COLOURS[index % len(plots.COLOURS)]
                axes.hlines(positions, part["auc_low"], part["auc_high"], color=colour, linewidth=0.8)
                axes.plot(part["auc"], positions, "o", color=colour, markersize=3, label=kind)
            axes.axvline(0.5, linestyle=":", color=plots.GREY, linewidth=1)
            axes.set(
                yticks=range(len(order)),
                yticklabels=order,
                ylim=(len(order) - 0.5, -0.5),
                ylabel=level_rows["level"].iloc[0],
            )
        panels[0].set_title(title)
        panels[-1].set_xlabel("AUC with its 95% interval")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=len(classifiers))
    return figure
