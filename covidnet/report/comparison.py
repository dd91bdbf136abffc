"""Several runs side by side."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from covidnet.analysis.track_metrics import compare, in_track_order
from covidnet.notice import Notice
from covidnet.report.formatting import Table, estimate, p_value
from covidnet.report.views import VIEWS, view_of
from covidnet.runs import Run
from covidnet.runs.samples import other_audio

_HOW_TO_READ = (
    "Each run is compared with the best one on the same samples; a difference whose interval holds zero could be "
    "chance. A matched AUC is what is left where that shortcut cannot help. The best of many runs looks better than "
    "it is, since it was picked by this figure."
)


class Comparison:
    def __init__(self, runs: Sequence[Run]) -> None:
        named = dict(zip(distinct_names([run.path for run in runs]), runs, strict=True))
        self.metrics = {name: run.metrics for name, run in named.items()}
        self.notices = other_audio({name: run.samples() for name, run in named.items()})
        tables = {name: run.scores for name, run in named.items()}
        tasks = _tasks(named, tables)
        # Each run's scores, under a title that names the track and, if the runs differ in it, the label.
        self.scores: dict[str, dict[str, pd.DataFrame]] = {}
        self.tracks: dict[str, str] = {}  # by the same titles
        for label, names in tasks.items():
            for track in in_track_order(track for name in names for track in self.metrics[name]["tracks"]):
                title = f"{track}, {label}" if len(tasks) > 1 else track
                having = [name for name in names if track in self.metrics[name]["tracks"]]
                self.scores[title] = {name: tables[name][tables[name]["track"] == track] for name in having}
                self.tracks[title] = track
        if len(tasks) > 1:
            text = "These runs predict different labels. Each is compared only with those that predict the same."
            self.notices.append(Notice("remark", text))
        titles = " or ".join(dict.fromkeys(run.target.headline.title for run in runs))
        mean = "" if all(run.target.headline.is_pooled for run in runs) else "Mean "
        header = ["Track", "Run", f"{mean}{titles} (95%)", "Against the best"]
        columns = zip(*(VIEWS[run.target.kind].comparison_columns for run in runs), strict=True)
        header += [" or ".join(dict.fromkeys(titles)) for titles in columns]
        rows = [row for title in self.scores for row in self._rows(title)]
        self.table = Table("Runs compared", header, rows, 2, _HOW_TO_READ)

    def _rows(self, title: str) -> list[list[str]]:
        systems, track = self.scores[title], self.tracks[title]
        metrics = {name: self.metrics[name]["tracks"][track] for name in systems}
        view = view_of(metrics)
        headline = view.target.headline
        order = sorted(systems, key=lambda name: -headline.merit(metrics[name][headline.key]))
        rows = []
        for name in order:
            paired = compare(systems[name], systems[order[0]])
            if name == order[0]:
                against = ""
            elif paired:
                against = f"{estimate(paired, 'difference', '+')}, p = {p_value(paired['p'])}"
                if paired["samples"] < max(len(systems[name]), len(systems[order[0]])):
                    against += f", on {paired['samples']} shared samples"
            else:
                against = "other samples or folds"
            audit = self.metrics[name].get("audit", {}).get("tracks", {}).get(track)
            cells = view.audit.in_brief(audit) if audit else "n/a", view.comparison_cell(metrics[name])
            rows.append([title, name, estimate(metrics[name], headline.key), against, *cells])
        return rows


def _tasks(runs: dict[str, Run], scores: dict[str, pd.DataFrame]) -> dict[str, list[str]]:
    """Groups the runs by what they predict, under a title for each group."""
    columns = {name: next(iter(run.record().audit.set_apart), "label") for name, run in runs.items()}
    labels = {name: rows.drop_duplicates("id").set_index("id")["label"] for name, rows in scores.items()}

    def predict_the_same(first: str, second: str) -> bool:
        if not runs[first].target.predicts_the_same(runs[second].target):
            return False
        shared = labels[first].index.intersection(labels[second].index)
        return (
            labels[first][shared].equals(labels[second][shared]) if len(shared) else columns[first] == columns[second]
        )

    groups: list[list[str]] = []
    for name in runs:
        for group in groups:
            if all(predict_the_same(name, other) for other in group):
                group.append(name)
                break
        else:
            groups.append([name])
    titles = [columns[group[0]] for group in groups]
    return {
        title if titles.count(title) == 1 else f"{title} as in {group[0]}": group
        for title, group in zip(titles, groups, strict=True)
    }


def distinct_names(paths: Sequence[Path]) -> list[str]:
    """Names each path. Where two names agree, the parent's goes before them, and failing that a number after."""
    paths = [path.resolve() for path in paths]
    names = [path.stem if path.is_file() else path.name for path in paths]
    names = [
        f"{path.parent.name}-{name}" if names.count(name) > 1 else name for path, name in zip(paths, names, strict=True)
    ]
    return [f"{name}-{index}" if names.count(name) > 1 else name for index, name in enumerate(names, 1)]
