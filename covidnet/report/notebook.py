"""What results show of themselves in Jupyter."""

import pandas as pd
from matplotlib.figure import Figure

from covidnet.errors import CovidnetError, suggest
from covidnet.report import tables
from covidnet.report.features import feature_table
from covidnet.report.formatting import Table
from covidnet.report.page import figures_of_track, render_page
from covidnet.report.summary import summary
from covidnet.runs import Run

DISCLAIMER = "A research result, not a diagnosis."

_MOST_FEATURES = 10


def as_html(*parts: str | Table | pd.DataFrame) -> str:
    """Puts sentences and tables one after another, in the notebook's own style."""
    return render_page("notebook.html", parts=parts, is_a_frame=lambda part: isinstance(part, pd.DataFrame))


def run_as_html(run: Run) -> str:
    if not run.is_finished:
        return as_html(f"{run.path} holds no finished run.")
    metrics = run.metrics
    headline = summary(metrics)
    features = [
        feature_table(track, each[:_MOST_FEATURES], run.target) for track, each in metrics.get("features", {}).items()
    ]
    return as_html(
        f"{run.name}: {run.record().about}",
        *metrics["notices"],
        tables.shown_headline(metrics["tracks"]),
        *([headline.lead, *headline.cautions] if headline else ()),
        *metrics.get("external", {}).get("verdict", ()),
        *metrics.get("audit", {}).get("verdict", ()),
        *features,
        f"{DISCLAIMER} The whole report is {run.report}.",
    )


def figures_of_run(run: Run, track: str | None) -> dict[str, Figure]:
    tracks = list(run.metrics["tracks"])
    if track is not None and track not in tracks:
        raise CovidnetError(f"{run.path} has no track '{track}'. {suggest(track, tracks)}")
    return {
        name: figure for each in ([track] if track else tracks) for name, figure in figures_of_track(run, each).items()
    }
