"""A sweep's table and page."""

from collections.abc import Iterator
from typing import Any

from covidnet.analysis.sweep import curve_name
from covidnet.corpus.tables import format_table
from covidnet.errors import examples
from covidnet.report import plots
from covidnet.report.formatting import Table, estimate, p_value, point
from covidnet.report.page import inline_image, render_page
from covidnet.report.views import view_of

BEST = "the best, chosen in each fold"
HOW_TO_READ = (
    f"Report the row '{BEST}'. There, each fold takes the setting that does best on its inner split, and is "
    "then scored on subjects that had no part in the choice. The best of the other rows is too good, since it was "
    "picked by the very figure that it shows."
)


def sweep_table(tracks: dict[str, Any]) -> Table:
    headline = view_of(tracks).target.headline
    key, title = headline.key, headline.title

    def seeds(row: dict[str, Any]) -> str:
        values = [value for value in row[f"seed_{key}s"] if value is not None]
        if row.get("ignores_seed"):
            return "all the same"
        return f"{min(values):.3f} to {max(values):.3f}" if len(values) > 1 else ""

    if _is_curve(tracks):
        rows = [
            [track, row["setting"], str(row["subjects"]), estimate(row, key), seeds(row)]
            for track, row in _rows(tracks)
        ]
        header = ["Track", "Setting", "Subjects fitted", f"{headline.column_title} (95%)", "Seeds"]
        if not any(cells[-1] for cells in rows):
            header, rows = header[:-1], [cells[:-1] for cells in rows]
        return Table("The learning curve", header, rows, 2, "All are scored on the same people.")
    rows = []
    for track, row in _rows(tracks):
        choice = [point(row[f"inner_{key}"]), str(row["chosen_in"])] if "chosen_in" in row else ["", ""]
        rows.append([track, row["setting"], estimate(row, key), seeds(row), *choice])
    count = max(len(row[f"seed_{key}s"]) for _, row in _rows(tracks))
    header = ["Track", "Setting", f"{headline.column_title} (95%)", "Seeds", f"Inner {title}", "Folds won"]
    how_to_read = (
        f"Seeds gives the lowest and the highest {title} of a single seed. Folds won counts the folds in which a "
        "setting did best on the inner split."
    )
    return Table(f"The sweep, averaged over {count} seeds" if count > 1 else "The sweep", header, rows, 2, how_to_read)


def differences_table(tracks: dict[str, Any]) -> Table:
    rows = [
        [
            track,
            f"{_values_alone(row['setting'])} less {_values_alone(row['against'])}",
            estimate(row, "difference", "+"),
            p_value(row["p"]),
        ]
        for track, row in _rows(tracks)
        if "against" in row
    ]
    how_to_read = "A difference whose interval holds zero could be chance. These do not allow for the number of rows."
    return Table(
        "Paired differences",
        ["Track", "Settings", f"In {view_of(tracks).target.headline.title} (95%)", "p"],
        rows,
        2,
        how_to_read,
    )


def sweep_remarks(tracks: dict[str, Any]) -> list[str]:
    key = view_of(tracks).target.headline.key
    settings = [setting for track in tracks.values() for setting in track["settings"]]
    sentences = []
    if any("best" in track and len(track["settings"]) > 1 for track in tracks.values()):
        sentences.append(HOW_TO_READ)
    if any("against" in setting for setting in settings):
        if min(len(setting[f"seed_{key}s"]) for setting in settings) > 1:
            sentences.append("The differences allow both for other subjects and for other seeds.")
        else:
            sentences.append("With one seed, the differences allow only for other subjects. Add --sweep seed=0,1,2.")
    if fixed := [setting["setting"] for setting in settings if setting.get("ignores_seed")]:
        which = "The model does"
        if len(fixed) < len(settings):
            which = f"With {examples(dict.fromkeys(fixed))}, the model does"
        sentences.append(f"{which} not depend on the seed: every seed gave the same scores, so one is enough.")
    return sentences


def _is_curve(tracks: dict[str, Any]) -> bool:
    return any("best" not in track for track in tracks.values())


def sweep_csv(tracks: dict[str, Any]) -> str:
    key = view_of(tracks).target.headline.key
    rows = []
    for track, row in _rows(tracks):
        metrics = (row[key], *(row[f"{key}_ci"] or (None, None)), len(row[f"seed_{key}s"]))
        rows.append((track, row["setting"], *metrics, row.get(f"inner_{key}"), row.get("chosen_in")))
    return format_table(
        ("track", "setting", key, f"{key}_low", f"{key}_high", "seeds", f"inner_{key}", "folds_won"), rows
    )


def sweep_page(title: str, record: dict[str, Any]) -> str:
    tracks = record["tracks"]
    metric = view_of(tracks).target.headline
    images = []
    for track in tracks:
        rows = [row for name, row in _rows(tracks) if name == track]
        if _is_curve(tracks):
            curves: dict[str, list[Any]] = {}
            for row in rows:
                if row[f"{metric.key}_ci"]:
                    curves.setdefault(curve_name(row["setting"]), []).append(row)
            figure = plots.learning_curve(track, curves, metric)
        else:
            lines = [
                (_values_alone(row["setting"]), row, plots.BLUE if "choices" in row else plots.GREY) for row in rows
            ]
            figure = plots.intervals(track, lines, metric)
        images.append(inline_image(f"{track} {metric.title}", plots.render(figure, "svg")))
    parts = {"table": sweep_table(tracks), "differences": differences_table(tracks), "plots": images}
    parts |= {"sentences": sweep_remarks(tracks)}
    return render_page("sweep.html", title=title, record=record, **parts)


def _rows(tracks: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    for track, results in tracks.items():
        if "best" in results and len(results["settings"]) > 1:
            yield track, results["best"] | {"setting": BEST}
        yield from ((track, setting) for setting in results["settings"])


def _values_alone(setting: str) -> str:
    """Drops the keys from a setting, for where they would not fit beside a plot."""
    return ", ".join(word.rpartition("=")[2] for word in setting.split()) if "=" in setting else setting
