"""Adds to the samples of any layout the columns of other tables: those of `data.join`, and those that lie beside it."""

import contextlib
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath

from covidnet.config import DataConfig
from covidnet.corpus.audio_files import is_a_run, subfolders
from covidnet.corpus.column_kinds import ONLY_METADATA, sounds_like_a_person, sounds_like_an_id
from covidnet.corpus.corpus import Corpus
from covidnet.corpus.fixed_split import is_split_open, may_be_a_flag, parse_side, side_in
from covidnet.corpus.headers import named
from covidnet.corpus.joining import tables_beside, without_decimal_zero
from covidnet.corpus.tables import Table, read_table, tables_in
from covidnet.errors import CovidnetError, command, examples
from covidnet.text import simplify

_MOST_COLUMNS = 200  # a wider table holds features
_MOST_TABLES = 20  # in one folder; more are annotations of single files
_MOST_BYTES = 2**26

_Rows = dict[str, dict[str, str]]
"""A table's row for each sample that has one, by the sample's id."""


def join_named_tables(corpus: Corpus, config: DataConfig) -> None:
    for name in config.join:
        table = read_table(corpus.root / Path(name).expanduser(), [])
        column, rows = _match(corpus, table, (config.join_on or "").rpartition(":")[2])
        if not rows:
            raise CovidnetError(
                f"data.join: no column of {table.path.name} ({examples(table.columns, 8)}) both tells its rows apart "
                f"and names the corpus's files, folders or subjects ({examples(corpus.samples)})."
            )
        _add_columns(corpus, table, column, rows)
        _ask_about_its_split(corpus, table, config)


def join_tables_beside(corpus: Corpus, config: DataConfig) -> None:
    """Joins each table that describes most samples. Tables with one header, as in each class's folder, count as one."""
    by_header = defaultdict(list)
    for table in _tables_near(corpus):
        by_header[frozenset(table.columns)].append(table)
    for first, *others in by_header.values():
        table = replace(first, rows=[row for part in (first, *others) for row in part.rows])
        column, rows = _match(corpus, table)
        known = [*(name.removesuffix(ONLY_METADATA) for name in corpus.columns), *corpus.columns_used.values()]
        table.columns = [name for name in table.columns if not named(known, name)]
        if 2 * len(rows) >= len(corpus.samples) and set(table.columns) - {column}:
            _add_columns(corpus, table, column, rows)
            corpus.tables += [other.path for other in others]
            _ask_about_its_split(corpus, table, config)


def _tables_near(corpus: Corpus) -> Iterator[Table]:
    folders = [] if is_a_run(corpus.root) else [corpus.root, *subfolders(corpus.root).values()]
    known = set(corpus.tables)
    for folder in folders:
        with contextlib.suppress(OSError):  # a folder that may not be entered is no part of the corpus
            paths = [path for path in tables_in(folder) if path not in known]
            if len(paths) > _MOST_TABLES:
                paths = [path for path in paths if path.suffix.lower() != ".txt"]
            if len(paths) <= _MOST_TABLES:
                small = [path for path in paths if path.stat().st_size <= _MOST_BYTES]
                yield from (table for table in tables_beside(small) if _may_be_metadata(table))


def _may_be_metadata(table: Table) -> bool:
    has_header = not any(re.fullmatch(r"[-\d.,]+", name) for name in table.columns)
    return has_header and 1 < len(table.columns) <= _MOST_COLUMNS


def _match(corpus: Corpus, table: Table, key: str = "") -> tuple[str, _Rows]:
    """Finds the table's column that names the most samples, and each sample's row."""
    best: tuple[str, _Rows] = "", {}
    columns = [table.require(key, "data.join_on")] if key else table.columns
    names_of_samples = _names_of_samples(corpus)
    for column in columns:
        by_cell = {without_decimal_zero(row[column]): row for row in table.rows if row[column]}
        if any(by_cell.get(without_decimal_zero(row[column]), row) != row for row in table.rows):
            continue
        ways = [
            {id: sample.metadata.get(name, "") for id, sample in corpus.samples.items()}
            for name in named(corpus.columns, column)
        ]
        # Small numbers, such as ages or a count of the rows, may match files' names by chance.
        if key or _may_name_samples(column) or not all(map(str.isdecimal, by_cell)):
            ways += names_of_samples
        for names in ways:
            rows = {id: by_cell[name] for id, name in names.items() if name in by_cell}
            if len(rows) > len(best[1]):
                best = column, rows
    return best


def _may_name_samples(header: str) -> bool:
    is_file = bool(re.search("file|path|record|audio", simplify(header)))
    return is_file or sounds_like_an_id(header) or sounds_like_a_person(header)


def _names_of_samples(corpus: Corpus) -> list[dict[str, str]]:
    """Lists each way in which a table could name the samples."""
    paths = {recording.sample: PurePosixPath(corpus.shown(recording.path)) for recording in corpus.recordings}
    return [
        {id: without_decimal_zero(sample.subject) for id, sample in corpus.samples.items()},
        {id: without_decimal_zero(id.partition("#")[0]) for id in corpus.samples},
        {id: str(path) for id, path in paths.items()},
        {id: path.name for id, path in paths.items()},
        {id: path.stem for id, path in paths.items()},
        {id: path.parent.name for id, path in paths.items()},
        {id: re.split("[_ ]", path.stem)[0] for id, path in paths.items()},
    ]


def _add_columns(corpus: Corpus, table: Table, key: str, rows: _Rows) -> None:
    columns = [name for name in table.columns if name != key or sounds_like_a_person(name)]
    for id, sample in corpus.samples.items():
        for name in columns:
            sample.metadata[name] = sample.metadata.get(name) or rows.get(id, {}).get(name, "")
    corpus.joined_tables[corpus.shown(table.path)] = key
    corpus.tables.append(table.path)


def _ask_about_its_split(corpus: Corpus, table: Table, config: DataConfig) -> None:
    if not is_split_open(corpus, config) or any(question.kind == "unused split" for question in corpus.questions):
        return
    for column in table.columns:
        sides = {parse_side(side_in(column, cell)) for cell in {row[column] for row in table.rows} if cell}
        if "train" in sides and sides & {"test", "val"} and not named(list(config.filter), column):
            remedy = f"give {command(f'data.split_lists={table.path}')}"
            if may_be_a_flag(column):
                remedy = "list its test samples in a file, and give that as data.split_lists"
            corpus.ask(
                "unused split",
                f"Is '{column}' in {table.path.name} the split? To use it, {remedy}. To train on all rows, give "
                "data.protocol=kfold.",
            )
