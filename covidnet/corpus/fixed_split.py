"""A split into train, val and test, which is one fold."""

import re
from collections.abc import Iterable, Sequence

from covidnet.config import DataConfig
from covidnet.corpus.corpus import Corpus, GivenFold
from covidnet.label_text import parse_label
from covidnet.text import simplify, words_of

_SPELLINGS = {
    "train": ("train", "training", "trn", "trainval", "traindev"),
    "val": ("val", "vali", "valid", "validation", "validate", "dev", "devel", "development"),
    "eval": ("eval", "evaluation"),
    "test": ("test", "testing", "tst", "holdout", "heldout", "hold_out", "held_out"),
}
_A_FLAG = re.compile("(is|in|for)_?((?P<test>test|holdout)|train|training)(_?set)?")
_MAY_BE_A_FLAG = re.compile("(is|in|for)_?(test|holdout|train|training|val|valid|validation)(_.*)?")


def may_be_a_flag(column: str) -> bool:
    return bool(_MAY_BE_A_FLAG.fullmatch("_".join(words_of(column))))


def side_in(column: str, cell: str) -> str:
    """Gives the side that a cell names. Under a header such as `is_test`, yes and no name the sides."""
    flag = _A_FLAG.fullmatch("_".join(words_of(column)))
    if not flag or parse_label(cell) is None:
        return cell
    return "test" if bool(parse_label(cell)) == bool(flag["test"]) else "train"


def parse_side(name: str) -> str | None:
    """Gives the side that a name spells, such as `val` for `DevSet`, or None."""
    word = re.sub(r"_?(set|data|split|audio|files)$", "", simplify(name))
    return next((side for side, spellings in _SPELLINGS.items() if word in spellings), None)


def find_side(name: str) -> str | None:
    """Finds the side in a name that may have other words too, as train-clean, public_test and test1 do."""
    sides = set(filter(None, map(parse_side, re.split(r"[\W\d_]+", name))))
    return parse_side(name) or (sides.pop() if len(sides) == 1 else None)


def roles_of_sides(names: Iterable[str]) -> dict[str, str]:
    """Gives each name of a side its role: `training`, `inner` or `scored`. A single side gives nothing."""
    sides = {name: side for name in set(names) if (side := find_side(name))}
    present = [side for side in _SPELLINGS if side in sides.values()]
    if len(present) < 2:
        return {}
    roles = dict.fromkeys(present, "inner") | {present[0]: "training", present[-1]: "scored"}
    return {name: roles[side] for name, side in sides.items()}


def set_fixed_split(corpus: Corpus, ids: Sequence[str], names: Sequence[str], source: str) -> None:
    """Sets the corpus's split from `names`, which has the side of each id. It does nothing if they make no split."""
    if not (roles := roles_of_sides(names)):
        return
    sides = {
        role: frozenset(id for id, name in zip(ids, names, strict=True) if roles.get(name) == role)
        for role in ("training", "inner", "scored")
    }
    corpus.given_folds = [GivenFold("0", **sides)]
    corpus.has_fixed_split = True
    uses = {"training": "fitted", "inner": "the inner split", "scored": "scored"}
    phrases = [f"{name} is {use}" for role, use in uses.items() for name in sorted(roles) if roles[name] == role]
    corpus.split_source = f"{source} ({', '.join(phrases)})"


def leave_out_samples_on_no_side(corpus: Corpus) -> None:
    used = {id for fold in corpus.given_folds for id in fold.training | fold.inner | fold.scored}
    unused = [recording for recording in corpus.recordings if recording.sample not in used]
    corpus.leave_out(((recording, "on no side of the corpus's split") for recording in unused), "not selected")


def is_split_open(corpus: Corpus, config: DataConfig) -> bool:
    """Tells whether neither the corpus nor the user has said how to split it."""
    is_chosen = config.protocol != "auto" or config.split_column or config.split_lists
    return not (corpus.given_folds or is_chosen or config.columns.split)
