"""One reader per layout. Each has `detect(folder)` and `read(folder, config, cache)`."""

from pathlib import Path

from covidnet.config import DataConfig
from covidnet.data.corpus import Corpus, subfolders
from covidnet.data.layouts import cambridge, class_folders, coswara, coughvid, dicova, dicova_blind, manifest
from covidnet.data.tables import TABLE_SUFFIXES
from covidnet.errors import CovidnetError, examples

# Tried in this order, the most particular first.
LAYOUTS = (coswara, coughvid, cambridge, dicova, dicova_blind, manifest, class_folders)

_LAYOUT_TABLES = ("metadata", "combined_data", "metadata_compiled")


class NoCorpus(CovidnetError):
    pass


def read_layout(path: Path, config: DataConfig, cache: Path, *, prefer_blind: bool = False) -> Corpus:
    """Reads the manifest at `path`, or the corpus in that folder or up to two levels under it."""
    if not path.exists():
        raise CovidnetError(f"{path} does not exist. Expected a corpus folder or a manifest.")
    if path.is_file():
        if path.suffix.lower() not in TABLE_SUFFIXES:
            raise NoCorpus(f"{path}: expected a corpus folder or a manifest ({', '.join(TABLE_SUFFIXES)}).")
        if path.stem not in _LAYOUT_TABLES or not any(own.detect(path.parent) for own in (coswara, coughvid, dicova)):
            return manifest.read_file(path, config)
        path = path.parent
    level = [path]
    for _ in range(3):
        found = {folder: own for folder in level if (own := next((x for x in LAYOUTS if x.detect(folder)), None))}
        # A challenge's development and blind sets usually lie side by side.
        found = {folder: own for folder, own in found.items() if (own is dicova_blind) == prefer_blind} or found
        if len(found) > 1:
            names = examples(folder.relative_to(path) for folder in found)
            raise CovidnetError(f"{path} holds several corpora ({names}). Name one of them.")
        for folder, layout in found.items():
            return layout.read(folder, config, cache)
        level = [inner for folder in level for inner in subfolders(folder).values()]
    if config.positive and len(subfolders(path)) > 1:
        return class_folders.read(path, config, cache)
    raise NoCorpus(
        f"{path} is in no known layout. Expected DiCOVA, Coswara, COUGHVID or Cambridge, a manifest with "
        "the columns path and label, or the folders positive/ and negative/."
    )
