"""What a paper needs of one run or several: tables in LaTeX and Markdown, plots as PDF, and a methods section."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from covidnet.analysis.track_metrics import leading_track
from covidnet.config import Config
from covidnet.corpus.corpus import FUSION
from covidnet.errors import CovidnetError
from covidnet.files import write_whole
from covidnet.report import plots, tables
from covidnet.report.cautions import are_people_kept_apart, cautions
from covidnet.report.citations import CORPORA, TITLES
from covidnet.report.comparison import Comparison, distinct_names
from covidnet.report.documents import LATEX_COMMANDS, latex_table, markdown, markdown_table, render_document
from covidnet.report.features import feature_table
from covidnet.report.file_names import FileNames
from covidnet.report.formatting import Metrics, Table, estimate, sentence_case
from covidnet.report.methods import listed, system_in_words
from covidnet.report.page import audits_by_output, comparison_plots, figures_of_track
from covidnet.report.participants import flow, participants
from covidnet.report.small_cells import large_groups, without_small_counts
from covidnet.report.views import VIEWS, view_of
from covidnet.runs import Run, kinds
from covidnet.runs.outputs import Outputs
from covidnet.runs.record import EvaluationRecord
from covidnet.stats.bootstrap import leaves_one_out
from covidnet.targets.numeric import Numeric

_LATEX_HEAD = r"""% Made by covidnet. Looks best with \usepackage{booktabs}.
% For a script that pdfLaTeX is not set up for, it prints the characters' codes. Use XeLaTeX or LuaLaTeX then.
\providecommand{\toprule}{\hline}\providecommand{\midrule}{\hline}\providecommand{\bottomrule}{\hline}
"""
_COMPARED = "Each run is compared with the best on the same samples, by a paired bootstrap over subjects."
_BOUNDS = {"min": "at least", "max": "at most"}
_FUSIONS = {
    "mean": "their mean",
    "weighted": "a weighted mean",
    "logit": "the mean of their log-odds",
    "rank": "the mean of their ranks",
    "unanimous": "the lowest of them",
    "stacking": "a logistic regression, fitted on each fold's inner split",
    "best": "the mean of those that did best on each fold's inner split",
    "adaptive": "a mean of their log-odds, weighted by how well each did on the fold's inner split",
}
_FUSIONS_OF_NUMBERS = dict.fromkeys(
    ("stacking", "adaptive"), "a weighted sum, fitted on each fold's inner split, of those that beat a constant there"
)


def write_paper(runs: Sequence[Run], folder: Path) -> None:
    named = dict(zip(distinct_names([run.path for run in runs]), runs, strict=True))
    if unlabelled := [name for name, run in named.items() if not run.metrics["tracks"]]:
        raise CovidnetError(f"--paper: {unlabelled[0]} has no labels, and so no metrics.")
    comparison = Comparison(runs) if len(runs) > 1 else None
    files: dict[str, str | bytes] = {"methods.md": _methods(named)}
    documents = {"results": list(_result_tables(named, comparison)), "participants": list(_participant_tables(named))}
    for name, content in documents.items():
        files[f"{name}.tex"] = _LATEX_HEAD + LATEX_COMMANDS + "".join(f"\n{latex_table(table)}\n" for table in content)
        files[f"{name}.md"] = "\n".join(
            f"## {markdown(table.title)}\n\n{markdown_table(table)}\n\n{markdown(table.how_to_read)}\n"
            for table in content
        )
    names = FileNames()
    figures = {names.of("figures", name, ".pdf"): figure for name, figure in _plots(named, comparison)}
    files["all.tex"] = render_document("all.tex", str, plots=[name for name in figures if name.isascii()])
    outputs = Outputs(folder, kinds.PAPER)
    if foreign := outputs.in_the_way(folder / name for name in (*files, *figures)):
        raise CovidnetError(
            f"{foreign[0]} would be written over, and it has been edited or may not be covidnet's. Move it away, or "
            "choose another --paper."
        )
    files |= {name: plots.render(figure, "pdf") for name, figure in figures.items()}
    outputs.remove(path for path in outputs.written() if path.suffix == ".pdf")
    for name in sorted(files, key=lambda name: name != "results.tex"):  # that one marks the folder
        with outputs.writing(folder / name):
            write_whole(folder / name, files[name])


def _result_tables(runs: dict[str, Run], comparison: Comparison | None) -> Iterator[Table]:
    if comparison:
        table = comparison.table
        yield replace(table, header=table.header[:4], rows=[row[:4] for row in table.rows], how_to_read=_COMPARED)
    for name, run in runs.items():
        features = [feature_table(track, each, run.target) for track, each in run.metrics.get("features", {}).items()]
        for table in (*_tables_of_run(run.metrics), *features):
            if table.rows:
                yield replace(table, title=f"{name}: {table.title}") if len(runs) > 1 else table


def _tables_of_run(metrics: Metrics) -> Iterator[Table]:
    tracks = metrics["tracks"]
    main = leading_track(tracks)
    audit_view = view_of(tracks).audit
    yield _headline(tracks)
    yield tables.challenge(tracks)
    yield from view_of(tracks).paper_tables({main: tracks[main]})
    yield tables.predictive_values({main: tracks[main]})
    for class_name, audit in audits_by_output(metrics, main).items():
        groups = large_groups(audit["subgroups"])
        subgroups = audit_view.subgroups(groups)
        if len(groups) < len(audit["subgroups"]):
            subgroups.how_to_read += " Groups so small that a person could be recognised are not listed."
        where = [main] if len(tracks) > 1 else []
        if class_name:
            where.append(class_name)
        for table in (audit_view.main_table(audit), subgroups, audit_view.gaps(groups)):
            yield replace(table, title=f"{table.title} ({', '.join(where)})") if where else table


def _headline(tracks: Metrics) -> Table:
    view = view_of(tracks)
    metric, columns = view.target.headline, view.paper_columns
    rows = [
        [track, estimate(metrics, metric.key), *(cell(metrics) for cell in columns.values())]
        for track, metrics in tracks.items()
    ]
    caption = f"Brackets hold 95% intervals. {view.paper_caption(tracks)}"
    return Table("Results", ["Track", sentence_case(metric.title), *columns], rows, 1, caption)


def _participant_tables(runs: dict[str, Run]) -> Iterator[Table]:
    """Yields the tables of the participants and of their flow, once for the runs that share them."""
    for describe in (participants, flow):
        distinct: dict[str, tuple[Table, list[str]]] = {}
        for name, run in runs.items():
            if (table := describe(run)).rows:
                distinct.setdefault(str(table), (table, []))[1].append(name)
        for table, names in distinct.values():
            yield replace(table, title=f"{table.title} ({', '.join(names)})") if len(distinct) > 1 else table


def _plots(runs: dict[str, Run], comparison: Comparison | None) -> Iterator[tuple[str, Figure]]:
    if comparison:
        for title in comparison.scores:
            for name, figure in comparison_plots(comparison, title).items():
                yield f"compared {name}", figure
    for name, run in runs.items():
        prefix = f"{name} " if len(runs) > 1 else ""
        for title, figure in figures_of_track(run, leading_track(run.metrics["tracks"])).items():
            yield prefix + title, figure


def _methods(runs: dict[str, Run]) -> str:
    described = [_methods_of_run(name, run) for name, run in runs.items()]
    versions = sorted({run.record().versions.get("covidnet", "") for run in runs.values()})
    text = render_document("methods.md", markdown, runs=described, version=listed(versions))
    references = [f"- {work}. {title}." for work, title in TITLES.items() if f"({work})" in text]
    if references:
        text += (
            "\n## References\n\n"
            + "\n".join(references)
            + "\n\n**[TO ADD: each work's venue and pages; check them.]**\n"
        )
    return text


def _methods_of_run(name: str, run: Run) -> dict[str, Any]:
    record, metrics, samples = run.record(), run.metrics, run.samples()
    configs = (Run(record.evaluated.run) if isinstance(record, EvaluationRecord) else run).trained_configs()
    source = next((reader.record() for reader in run.corpus_readers()), None)
    layout_match = re.search(r"\(([^()]*)\): \d+ samples of", source.about) if source else None
    layout = layout_match[1] if layout_match else ""
    main = metrics["tracks"][leading_track(metrics["tracks"])]
    audit = metrics.get("audit", {})
    view = VIEWS[record.target.kind]
    return {
        "name": name,
        "layout": layout if layout in CORPORA else "",
        "citation": CORPORA.get(layout),
        "recordings": samples is not None and {"samples": len(samples), "subjects": samples["subject"].nunique()},
        "scored": main["subjects"],
        "tracks": listed([track for track in metrics["tracks"] if track != FUSION] or [FUSION]),
        "labels": without_small_counts(source.about_labels) if source else "",
        "filters": _filters(configs[0]) if configs and configs[0].data.filter else "",
        "systems": [(config.name, system_in_words(config, run.channels())) for config in configs],
        "lacks_systems": not configs or len(run.members()) < len(run.member_names),
        "fusion": (_FUSIONS | _FUSIONS_OF_NUMBERS if isinstance(record.target, Numeric) else _FUSIONS).get(
            metrics.get("fusion", {}).get("method"), ""
        ),
        "is_mean_of_tracks": bool(run.tracks) and FUSION in metrics["tracks"],
        "split": _split(run, configs),
        "is_widened": len(main["folds"]) > 1,
        "view": view,
        "has_inner": run.inner_scores is not None,
        "has_challenge_score": "challenge_score" in main,
        "is_audited": "tracks" in audit,
        "ignored": listed(audit["ignored"]) if audit.get("ignored") else "",
        "shortcut": view.audit.explaining_shortcut(audit["tracks"][audit["verdict_track"]])
        if "tracks" in audit
        else "",
        "cautions": cautions(run.notices),
    }


def _filters(config: Config) -> str:
    def in_words(kept: Any) -> str:
        if isinstance(kept, dict):
            return " and ".join(f"{_BOUNDS[end]} {bound:g}" for end, bound in kept.items() if bound is not None)
        return " or ".join(kept)

    return listed([f"{name} {in_words(kept)}" for name, kept in config.data.model_dump(mode="json")["filter"].items()])


def _split(run: Run, configs: Sequence[Config]) -> str:
    if run.is_evaluation:
        return "The models had been trained on another corpus, and were tested on this one unchanged."
    if run.samples() is None:
        return ""
    folds = run.folds()
    repeats = len({fold.repeat for fold in folds})
    data = configs[0].data if configs else None
    if data and data.split_column and data.split_at is None:
        split = f"Each of {len(folds)} values of '{data.split_column}' was scored by a model trained on the others."
    elif leaves_one_out(run.scores):
        split = (
            f"Each of {len(folds)} subjects was scored by a model trained on the others, and the scores were pooled."
        )
    elif len(folds) == 1:
        split = f"One model was trained, and scored on a test set of {len(folds[0].scored)} samples."
    elif repeats == len(folds):
        split = f"The figures are means over {repeats} splits into training and test subjects."
    else:
        repeated = f", repeated {repeats} times" if repeats > 1 else ""
        split = f"The figures are from {len(folds) // repeats}-fold cross-validation{repeated}."
    if data and data.train_share < 1:
        split += f" Only {100 * data.train_share:g}% of the subjects that could have been fitted were used."
    if are_people_kept_apart(run.notices):
        split += " No subject id was on both sides of a split."
    return split
