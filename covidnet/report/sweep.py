"""A sweep's table and page."""

from collections.abc import Iterator
from typing import Any

from covidnet.analysis.sweep import line_of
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
    key, title, _ = view_of(tracks).target.headline

    def seeds(own: dict[str, Any]) -> str:
        values = [value for value in own[f"seed_{key}s"] if value is not None]
        if own.get("ignores_seed"):
            return "all the same"
        return f"{min(values):.3f} to {max(values):.3f}" if len(values) > 1 else ""

    if _is_curve(tracks):
        rows = [
            [track, own["setting"], str(own["subjects"]), estimate(own, key), seeds(own)]
            for track, own in _rows(tracks)
        ]
        header = ["Track", "Setting", "Subjects fitted", f"Mean {title} (95%)", "Seeds"]
        if not any(row[-1] for row in rows):
            header, rows = header[:-1], [row[:-1] for row in rows]
        return Table("The learning curve", header, rows, 2, "All are scored on the same people.")
    rows = []
    for track, own in _rows(tracks):
        choice = [point(own[f"inner_{key}"]), str(own["chosen_in"])] if "chosen_in" in own else ["", ""]
        rows.append([track, own["setting"], estimate(own, key), seeds(own), *choice])
    count = max(len(own[f"seed_{key}s"]) for _, own in _rows(tracks))
    header = ["Track", "Setting", f"Mean {title} (95%)", "Seeds", f"Inner {title}", "Folds won"]
    how_to_read = (
        f"Seeds gives the lowest and the highest {title} of a single seed. Folds won counts the folds in which a "
        "setting did best on the inner split."
    )
    return Table(f"The sweep, averaged over {count} seeds" if count > 1 else "The sweep", header, rows, 2, how_to_read)


def differences_table(tracks: dict[str, Any]) -> Table:
    rows = [
        [
            track,
            f"{_in_brief(own['setting'])} less {_in_brief(own['against'])}",
            estimate(own, "difference", "+"),
            p_value(own["p"]),
        ]
        for track, own in _rows(tracks)
        if "against" in own
    ]
    how_to_read = "A difference whose interval holds zero could be chance. These do not allow for the number of rows."
    return Table(
        "Paired differences",
        ["Track", "Settings", f"In {view_of(tracks).target.headline.title} (95%)", "p"],
        rows,
        2,
        how_to_read,
    )


def sentences_on(tracks: dict[str, Any]) -> list[str]:
    key = view_of(tracks).target.headline.key
    settings = [own for track in tracks.values() for own in track["settings"]]
    sentences = [HOW_TO_READ] * any("best" in own and len(own["settings"]) > 1 for own in tracks.values())
    if any("against" in own for own in settings):
        if min(len(own[f"seed_{key}s"]) for own in settings) > 1:
            sentences.append("The differences allow both for other subjects and for other seeds.")
        else:
            sentences.append("With one seed, the differences allow only for other subjects. Add --sweep seed=0,1,2.")
    if fixed := [own["setting"] for own in settings if own.get("ignores_seed")]:
        which = (
            "The model does"
            if len(fixed) == len(settings)
            else f"With {examples(dict.fromkeys(fixed))}, the model does"
        )
        sentences.append(f"{which} not depend on the seed: every seed gave the same scores, so one is enough.")
    return sentences


def _is_curve(tracks: dict[str, Any]) -> bool:
    return any("best" not in own for own in tracks.values())


def sweep_csv(tracks: dict[str, Any]) -> str:
    key, rows = view_of(tracks).target.headline.key, []
    for track, own in _rows(tracks):
        figures = (own[key], *(own[f"{key}_ci"] or (None, None)), len(own[f"seed_{key}s"]))
        rows.append((track, own["setting"], *figures, own.get(f"inner_{key}"), own.get("chosen_in")))
    return format_table(
        ("track", "setting", key, f"{key}_low", f"{key}_high", "seeds", f"inner_{key}", "folds_won"), rows
    )


def sweep_page(title: str, record: dict[str, Any]) -> str:
    tracks, pictures = record["tracks"], []
    for track in tracks:
        rows = [own for name, own in _rows(tracks) if name == track]
        if _is_curve(tracks):
            curves: dict[str, list[Any]] = {}
            for own in (own for own in rows if own["auc_ci"]):
                curves.setdefault(line_of(own["setting"]), []).append(own)
            picture = plots.learning_curve(track, curves)
        else:
            lines = [(_in_brief(own["setting"]), own, plots.BLUE if "choices" in own else plots.GREY) for own in rows]
            picture = plots.intervals(track, lines)
        pictures.append(inline_image(f"{track} AUC", plots.render(picture, "svg")))
    parts = {"table": sweep_table(tracks), "differences": differences_table(tracks), "pictures": pictures}
    parts |= {"sentences": sentences_on(tracks)}
    return render_page("sweep.html", title=title, record=record, **parts)


def _rows(tracks: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    for track, own in tracks.items():
        if "best" in own and len(own["settings"]) > 1:
            yield track, own["best"] | {"setting": BEST}
        yield from ((track, setting) for setting in own["settings"])


def _in_brief(setting: str) -> str:
    """The values alone, where the keys would not fit beside a figure."""
    return ", ".join(word.rpartition("=")[2] for word in setting.split()) if "=" in setting else setting
