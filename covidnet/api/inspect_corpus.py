import os
from pathlib import Path

from covidnet.config import Overrides
from covidnet.console import say, warn
from covidnet.corpus.frames import TableSource, as_path, cache_in
from covidnet.corpus.inspection import describe_corpus
from covidnet.corpus.loading import places_of
from covidnet.corpus.plain_manifest import has_room_for_split, plain_manifest
from covidnet.errors import command
from covidnet.report.inspection import Inspection
from covidnet.resources import cache_folder
from covidnet.runs.lone_files import require_replaceable, write_lone_file


def inspect_corpus(
    corpus: TableSource, overrides: Overrides = (), *, write_manifest: str | Path | None = None
) -> Inspection:
    """Describes a corpus as training would see it.

    Args:
        corpus: A corpus folder, a manifest or a DataFrame.
        overrides: `data`, `audio` and `resources` keys to change, as `["a.b=1"]` or as `{"a.b": 1}`.
        write_manifest: A CSV file to write the corpus to, as it was understood, to correct and train on.

    Returns:
        A dict. `recordings`, `positive` and `negative` count the usable recordings, `groups` and `columns`
        describe them, and `skipped` names what would be left out and why. `links` has the subjects who count as one
        person, and `refusals` the reasons for which training would stop. `without_cough` has, for each modality of
        coughs, the recordings in which none was found.

    Examples:
        >>> summary = covidnet.inspect_corpus("corpus")
        >>> summary["layout"], summary["recordings"], summary["positive"]
        ('manifest', 31, 15)
    """
    corpus = as_path(corpus, "corpus", cache_in(overrides))
    if write_manifest is None:
        return Inspection(describe_corpus(corpus, overrides)[0])
    path = Path(os.path.normpath(Path(write_manifest).expanduser().absolute()))
    require_replaceable(path)
    summary, understood = describe_corpus(corpus, overrides)
    if not has_room_for_split(understood):
        warn(f"{path.name} lacks the corpus's folds, which no column can hold. Give them with data.split_lists.")
    sources = places_of(understood, cache_folder())
    write_lone_file(path, plain_manifest(understood, path.parent, understood.columns, with_unlabelled=True), sources)
    keys = understood.target.keys_to_read_it
    say(f"Wrote {path}. To train on it, give {command('--data', path, *keys)}.")
    return Inspection(summary)
