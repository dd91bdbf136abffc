"""A sweep's table and page."""

from collections.abc import Iterator
from typing import Any

from covidnet.data.tables import format_table
from covidnet.report import figures
from covidnet.report.page import inline_image, render_page
from covidnet.report.tables import Table, figure, point

BEST = "the best, chosen in each fold"
HOW_TO_READ = (
    f"Report the row '{BEST}'. There, each fold takes the setting with the highest AUC on its inner split, and is "
    "then scored on subjects that had no part in the choice. The highest of the other rows is too good, since it was "
    "picked by the very figure that it shows."
)


def sweep_table(tracks: dict[str, Any]) -> Table:
    def seeds(own: dict[str, Any]) -> str:
        aucs = [value for value in own["seed_aucs"] if value is not None]
        return f"{min(aucs):.3f} to {max(aucs):.3f}" if len(aucs) > 1 else ""

    rows = []
    for track, own in _rows(tracks):
        choice = [point(own["inner_auc"]), str(own["chosen_in"])] if "chosen_in" in own else ["", ""]
        rows.append([track, own["setting"], figure(own, "auc"), seeds(own), *choice])
    count = max(len(own["seed_aucs"]) for _, own in _rows(tracks))
    header = ["Track", "Setting", "Mean AUC (95%)", "Seeds", "Inner AUC", "Folds won"]
    how_to_read = (
        "Seeds gives the lowest and the highest AUC of a single seed. Folds won counts the folds in which a setting "
        "had the highest AUC on the inner split."
    )
    return Table(f"The sweep, averaged over {count} seeds" if count > 1 else "The sweep", header, rows, 2, how_to_read)


def has_a_choice(tracks: dict[str, Any]) -> bool:
    return any(len(own["settings"]) > 1 for own in tracks.values())


def sweep_csv(tracks: dict[str, Any]) -> str:
    rows = []
    for track, own in _rows(tracks):
        figures = (own["auc"], *(own["auc_ci"] or (None, None)), len(own["seed_aucs"]))
        rows.append((track, own["setting"], *figures, own.get("inner_auc"), own.get("chosen_in")))
    return format_table(("track", "setting", "auc", "auc_low", "auc_high", "seeds", "inner_auc", "folds_won"), rows)


def sweep_page(title: str, record: dict[str, Any]) -> str:
    tracks, pictures = record["tracks"], []
    for track in tracks:
        rows = [own for name, own in _rows(tracks) if name == track]
        lines = [(_in_brief(own["setting"]), own, figures.BLUE if "choices" in own else figures.GREY) for own in rows]
        pictures.append(inline_image(f"{track} AUC", figures.render(figures.intervals(track, lines), "svg")))
    how_to_read = HOW_TO_READ if has_a_choice(tracks) else ""
    parts = {"table": sweep_table(tracks), "pictures": pictures, "how_to_read": how_to_read}
    return render_page("sweep.html", title=title, record=record, **parts)


def _rows(tracks: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    for track, own in tracks.items():
        if len(own["settings"]) > 1:
            yield track, own["best"] | {"setting": BEST}
        yield from ((track, setting) for setting in own["settings"])


def _in_brief(setting: str) -> str:
    """The values alone, where the keys would not fit beside a figure."""
    return ", ".join(word.rpartition("=")[2] for word in setting.split()) if "=" in setting else setting
