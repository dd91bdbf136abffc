"""A run's report, and the page that compares runs: each one offline HTML file."""

import base64
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from covidnet.analysis.track_metrics import rows_with_decisions
from covidnet.console import warn
from covidnet.corpus.corpus import without_stretch
from covidnet.corpus.tables import format_table
from covidnet.errors import CovidnetError
from covidnet.files import write_whole
from covidnet.report import external_tables, plots, tables
from covidnet.report.audit_verdict import NOT_AUDITED, has_alarm, is_too_small
from covidnet.report.audits.base import AuditView
from covidnet.report.comparison import Comparison
from covidnet.report.features import feature_plot, feature_table
from covidnet.report.file_names import FileNames
from covidnet.report.formatting import Metrics, Table
from covidnet.report.methods import system_in_words
from covidnet.report.participants import flow, participants
from covidnet.report.probabilities import judged_probabilities, probability_table
from covidnet.report.summary import summary
from covidnet.report.views import VIEWS, view_of
from covidnet.runs import Run, kinds
from covidnet.runs.lone_files import require_replaceable, write_lone_file
from covidnet.runs.outputs import Outputs
from covidnet.targets import by_output

_SKIPPED_LISTED = 200
_LINKS_READ = "Each pair is kept on one side of every split, unless data.link_subjects is false."
# It keeps each template once that is compiled.
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("covidnet.report"), autoescape=True, trim_blocks=True, lstrip_blocks=True
)


class _Assets:
    """Collects each plot as SVG and each table as CSV, for papers, as it goes into the page."""

    def __init__(self, outputs: Outputs) -> None:
        self.outputs = outputs
        self.names = FileNames()
        self.files: dict[str, str | bytes] = {}

    def plot(self, name: str, figure: Figure) -> dict[str, str]:
        svg = plots.render(figure, "svg")
        self.files[self.names.of("figures", name, ".svg")] = svg
        return inline_image(name, svg)

    def plots(self, figures: Mapping[str, Figure]) -> list[dict[str, str]]:
        return [self.plot(name, figure) for name, figure in figures.items()]

    def table(self, name: str, table: Table) -> Table:
        self.files[self.names.of("tables", name, ".csv")] = format_table(table.header, table.rows)
        return table

    def write(self) -> None:
        """Writes all the files in one go, so that the folder's list of our files is not read and written for each."""
        foreign = self.outputs.in_the_way(self.outputs.folder / name for name in self.files)
        contents = {}
        for name, content in self.files.items():
            path = self.outputs.folder / name
            if obstacles := [other for other in foreign if path.is_relative_to(other)]:
                kept = obstacles[0]
                warn(f"{kept} is not as covidnet wrote it, so it is kept, and the new {name} is only in the page.")
            else:
                contents[path] = content
        with self.outputs.writing(*contents):
            for path, content in contents.items():
                write_whole(path, content, durable=False)


def inline_image(name: str, content: bytes, kind: str = "svg+xml") -> dict[str, str]:
    return {"name": name, "source": f"data:image/{kind};base64,{base64.b64encode(content).decode()}"}


def require_room_for_page(path: Path) -> None:
    """Refuses a path that may not be replaced. An earlier page may be, but not a run's own report."""
    if Run(path.parent).is_ours and path.name == Run(path.parent).report.name:
        raise CovidnetError(f"{path} is the report of the run in that folder. Choose another --out.")
    require_replaceable(path)


def run_page(run: Run) -> str:
    """Renders a run's report, and writes its plots and tables into the run."""
    metrics = run.metrics
    tracks = metrics["tracks"]
    audit = metrics.get("audit", {"verdict": [NOT_AUDITED]})
    assets = _Assets(run.outputs)
    view = VIEWS[run.target.kind]
    curves, audits = {}, {}
    calibrated = {track: judged for track in tracks if (judged := judged_probabilities(run, track))}
    calibration = {track: assets.plots(_calibration_plots(run, track, calibrated.get(track))) for track in tracks}
    for track, track_metrics in tracks.items():
        curves[track] = assets.plots(track_plots(run, track))
        for name, output_audit in audits_by_output(metrics, track).items():
            title = f"{track}: {name}" if name else track
            is_alarmed = has_alarm(output_audit)
            section = _audit_section(view.audit, title, name, by_output(track_metrics)[name], output_audit, assets)
            audits[title] = section | {"track": track, "is_alarmed": is_alarmed, "is_of_note": is_alarmed or not name}
    main_audits = audits_by_output(metrics, audit.get("verdict_track", ""))
    further = {"participants": participants(run), "flow": flow(run)}
    if tracks:
        further |= view.report_tables(tracks) | {
            "headline": tables.headline(tracks),
            "challenge": tables.challenge(tracks),
            "folds": tables.named_folds(tracks),
            "predictive values": tables.predictive_values(tracks),
        }
    combined = metrics.get("combinations", {})
    if combined:
        assets.table("combinations", tables.combinations(combined, run.target.headline))
    skipped = run.skipped()
    links = run.links()
    channels = run.channels()
    listed = [list(entry) for entry in skipped[:_SKIPPED_LISTED]]
    page = render_page(
        "run.html",
        title=run.name,
        record=run.record(),
        view=view,
        metrics=metrics,
        audit=audit,
        external="external" in metrics and _external_section(metrics["external"], assets),
        alarmed=any(section["is_alarmed"] for section in audits.values()),
        too_small=any(map(is_too_small, main_audits.values())),
        further={name: assets.table(name, table) for name, table in further.items() if table.rows},
        summary=summary(metrics),
        links=Table("", ["Kind", "Why"], [[row[0], row[-1]] for row in links[:_SKIPPED_LISTED]], 2, _LINKS_READ),
        link_count=len(links),
        headline=tables.shown_headline(metrics["tracks"]),
        combinations={
            track: tables.combinations_of_track(rows, run.target.headline) for track, rows in combined.items()
        },
        systems={config.name: system_in_words(config, channels) for config in run.trained_configs()},
        curves=curves,
        calibration={track: images for track, images in calibration.items() if images},
        probabilities=probability_table(calibrated, "external" in metrics),
        features=[
            (
                assets.plot(f"{track} features", feature_plot(track, features, run.target)),
                assets.table(f"{track} features", feature_table(track, features, run.target)),
            )
            for track, features in metrics.get("features", {}).items()
        ],
        audits=audits,
        skipped_count=len(skipped),
        skipped_reasons=Counter(without_stretch(reason).partition(":")[0] for _, reason in skipped).most_common(),
        skipped=Table("", ["File", "Reason"], listed, 2, "No figure on this page includes these files."),
        config=run.config_text(),
    )
    assets.write()
    return page


def write_comparison_page(comparison: Comparison, out: Path, as_private_as: Collection[Path]) -> None:
    assets = _Assets(Outputs(out.with_name(f"{out.stem}_files"), kinds.COMPARISON))
    table = assets.table("comparison", comparison.table)
    images = {title: assets.plots(comparison_plots(comparison, title)) for title in comparison.scores}
    assets.write()
    parts = {"table": table, "plots": images, "runs": comparison.metrics, "notices": comparison.notices}
    write_lone_file(out, render_page("comparison.html", title="Runs compared", **parts), as_private_as)


def comparison_plots(comparison: Comparison, title: str) -> dict[str, Figure]:
    """Draws the runs that are compared under one of the comparison's titles."""
    systems = comparison.scores[title]
    metrics = {name: comparison.metrics[name]["tracks"][comparison.tracks[title]] for name in systems}
    view = view_of(metrics)
    metric = view.target.headline.title
    intervals = plots.intervals(
        view.target.headline.column_title, [(name, metrics[name], plots.BLUE) for name in systems], view.target.headline
    )
    return {f"{title} {metric}": intervals} | view.comparison_plots(title, systems)


def track_plots(run: Run, track: str) -> dict[str, Figure]:
    tracks = run.metrics["tracks"]
    rows = rows_with_decisions(run.with_thresholds(run.scores), run.inner_scores, track)
    return view_of(tracks).track_plots(track, tracks[track], rows)


def _calibration_plots(run: Run, track: str, judged: Metrics | None) -> dict[str, Figure]:
    curves = run.metrics["tracks"][track].get("calibration", []), judged["curve"] if judged else []
    return {f"{track} calibration": plots.calibration(*curves)} if any(curves) else {}


def figures_of_track(run: Run, track: str) -> dict[str, Figure]:
    """Draws all that the report has for a track."""
    metrics = run.metrics
    figures = track_plots(run, track) | _calibration_plots(run, track, judged_probabilities(run, track))
    for name, audit in audits_by_output(metrics, track).items():
        of_output = by_output(metrics["tracks"][track])[name]
        figures[" ".join(filter(None, (track, name, "audit")))] = VIEWS[run.target.kind].audit.plot(
            of_output, audit, name
        )
    if features := metrics.get("features", {}).get(track):
        figures[f"{track} features"] = feature_plot(track, features, run.target)
    if calibration := metrics.get("external", {}).get("tracks", {}).get(track, {}).get("calibration"):
        figures[f"{track} external calibration"] = plots.external_calibration(track, calibration)
    return figures


def audits_by_output(metrics: Metrics, track: str) -> dict[str, Metrics]:
    """Gives the audit of each of a track's outputs. It is empty if the track has not been audited."""
    audits = metrics.get("audit", {}).get("tracks", {})
    return by_output(audits[track]) if track in audits else {}


def _external_section(external: Metrics, assets: _Assets) -> dict[str, Any]:
    tracks = external["tracks"]
    calibration_plots = {
        f"{track} external calibration": plots.external_calibration(track, results["calibration"])
        for track, results in tracks.items()
        if results["calibration"]
    }
    return {
        "verdict": external["verdict"],
        "headline": assets.table(f"external {view_of(tracks).target.headline.key}", external_tables.headline(external)),
        "thresholds": assets.table("external thresholds", external_tables.thresholds(tracks)),
        "mean_scores": assets.table("external mean scores", external_tables.mean_scores(tracks)),
        "corpus_shift": assets.table("corpus shift", external_tables.corpus_shift(external["corpus_shift"])),
        "calibration": assets.plots(calibration_plots),
    }


def _audit_section(
    view: AuditView, title: str, class_name: str, metrics: Metrics, audit: Metrics, assets: _Assets
) -> dict[str, Any]:
    return {
        "plot": assets.plot(f"{title} audit", view.plot(metrics, audit, class_name)),
        "main": assets.table(f"{title} {'matched' if 'matched' in audit else 'added value'}", view.main_table(audit)),
        "shortcuts": assets.table(f"{title} shortcuts", view.shortcuts(audit)),
        "subgroups": assets.table(f"{title} subgroups", view.subgroups(audit["subgroups"])),
        "gaps": assets.table(f"{title} gaps", view.gaps(audit["subgroups"])),
        "added": view.about_added_value(audit),
    }


def render_page(template: str, **content: Any) -> str:
    return _TEMPLATES.get_template(template).render(content)
