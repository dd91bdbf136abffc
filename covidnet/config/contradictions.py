"""Keys that cannot stand together."""

from collections.abc import Iterator

from covidnet.config.schema import Config, DataConfig
from covidnet.text import simplify


def contradictions(config: Config) -> Iterator[str]:
    """Yields a message for each key that asks for one kind of result where another key gives another."""
    yield from data_contradictions(config.data)
    if both := set(map(simplify, config.audit.match)) & set(map(simplify, config.audit.ignore)):
        yield f"'{min(both)}' is under both audit.match and audit.ignore. Leave one of them out."


def data_contradictions(data: DataConfig) -> Iterator[str]:
    if data.split_at is not None and not data.split_column:
        yield "data.split_at needs data.split_column, the column whose values it cuts. Add that, or leave it out."
    if data.split_column and data.protocol in ("kfold", "holdout", "leave_one_out", "published"):
        yield f"data.split_column cannot be used with data.protocol={data.protocol}. Leave one of them out."
    others = {"data.split_column": data.split_column, "data.repeats": (data.repeats or 1) > 1}
    others[f"data.protocol={data.protocol}"] = data.protocol not in ("auto", "published")
    for other, is_set in others.items():
        if is_set and data.split_lists:
            yield f"data.split_lists cannot be used with {other}. Leave one of them out."
    if data.columns.path and data.columns.sounds:
        yield "data.columns.path and data.columns.sounds both say where the audio is named. Leave one of them out."
    if data.columns.end not in (None, "none") and data.columns.duration not in (None, "none"):
        yield "data.columns.end and data.columns.duration both say where a stretch ends. Leave one of them out."


def label_contradictions(data: DataConfig) -> Iterator[str]:
    if data.classes and data.target in ("binary", "continuous"):
        yield f"data.classes cannot be used with data.target={data.target}. Leave one of them out."
    if (data.positive or data.negative) and data.target in ("multiclass", "ordinal", "continuous", "events"):
        yield f"data.positive and data.negative cannot be used with data.target={data.target}. Leave them out."
