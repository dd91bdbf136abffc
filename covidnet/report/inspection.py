"""What `inspect` says of a corpus, for a terminal and for Jupyter."""

from collections.abc import Iterator, Sequence
from typing import Any

from covidnet.corpus.corpus import without_stretch
from covidnet.errors import examples
from covidnet.report.formatting import Table

_MOST_LISTED = 10


class Inspection(dict[str, Any]):
    """Plain data on a corpus, which shows itself."""

    def parts(self) -> Iterator[str | list[str] | Table]:
        """Yields lines, lists of sentences, and tables."""
        yield f"{self['root']}\nLayout: {self['layout']}; label: {self['label'] or 'none'}"
        if self["joined_tables"]:
            yield "Joined: " + ", ".join(f"{name} on '{key}'" for name, key in self["joined_tables"].items())
        if self["columns_used"]:
            yield "Columns: " + ", ".join(f"'{name}' as {role}" for role, name in self["columns_used"].items())
        yield f"Split: {self['split']}"
        yield self._counts()
        yield [*filter(None, [self["classes"]]), *self["notices"]]
        yield self._groups()
        yield self._metadata()
        yield ""
        yield from self._left_out()
        yield [f"Training would be refused: {refusal}" for refusal in self["refusals"]]

    def _repr_html_(self) -> str:
        from covidnet.report.notebook import as_html  # matplotlib is slow to import

        return as_html(*(each for part in self.parts() for each in (part if isinstance(part, list) else [part])))

    def _counts(self) -> str:
        count = len(self["class_names"] or ())
        classes = {
            "binary": f"{self['positive']} positive",
            "multiclass": f"{count} classes",
            "ordinal": f"{count} grades",
            "multilabel": f"{count} labels",
            "continuous": "a quantity",
            "events": "timed events",
        }[self["target"]]
        return (
            f"{self['recordings']} usable recordings ({classes}) in {self['samples']} samples "
            f"of {self['subjects']} subjects"
            + ("" if self["has_subject_ids"] else " (no subject ids: a file counts as a person)")
        )

    def _groups(self) -> Table:
        header = ["Modality", "Class", "Subjects", "Samples", "Seconds: min / median / max", "Rates in Hz"]
        rows = [
            [
                *(str(group[key]) for key in ("modality", "class", "subjects", "samples")),
                "{min:.1f} / {median:.1f} / {max:.1f}".format(**group["seconds"]),
                examples(f"{rate} ({count})" for rate, count in group["sample_rates"].items()),
            ]
            for group in self["groups"]
        ]
        shown = 4 if "features" in self["columns_used"] else len(header)
        return Table("", header[:shown], [row[:shown] for row in rows], 2)

    def _metadata(self) -> Table:
        rows = [
            [
                name,
                ", ".join(f"{value[:24]} ({count})" for value, count in column["commonest"].items()),
                str(column["filled"]),
                str(column["distinct"]),
            ]
            for name, column in self["columns"].items()
        ]
        return Table("", ["Metadata", "Commonest", "Filled", "Distinct"], rows, 2)

    def _left_out(self) -> Iterator[str]:
        yield _count_with_examples("Rows without audio", self["rows_without_audio"])
        yield _count_with_examples("Audio without rows", self["audio_without_rows"])
        for modality, paths in self["without_cough"].items():
            yield _count_with_examples(f"Recordings of {modality} with no cough", paths)
        yield f"Skipped: {len(self['skipped'])}"
        by_reason: dict[str, list[str]] = {}
        for entry in self["skipped"]:
            by_reason.setdefault(without_stretch(entry["reason"]).partition(": same audio")[0], []).append(
                entry["path"]
            )
        for reason, paths in sorted(by_reason.items(), key=lambda pair: -len(pair[1])):
            yield f"  {len(paths)} x {reason}"
            yield from _first_few(list(dict.fromkeys(paths)), indent=6)
        if self["links"]:
            yield f"Pairs that look like one person: {len(self['links'])}"
            yield from _first_few([link["reason"] for link in self["links"]], indent=2)


def _count_with_examples(title: str, names: Sequence[str]) -> str:
    return f"{title}: {len(names)} ({examples(names)})" if names else f"{title}: 0"


def _first_few(lines: Sequence[str], indent: int) -> Iterator[str]:
    for line in lines[:_MOST_LISTED]:
        yield " " * indent + line
    if len(lines) > _MOST_LISTED:
        yield " " * indent + "... (--json lists them all)"
