"""A split into train, val and test, which is one fold."""

import re
from collections.abc import Iterable, Sequence

from covidnet.corpus.corpus import Corpus, GivenFold
from covidnet.text import simplify

_SPELLINGS = {
    "train": ("train", "training", "trn", "trainval", "traindev"),
    "val": ("val", "vali", "valid", "validation", "validate", "dev", "devel", "development"),
    "eval": ("eval", "evaluation"),
    "test": ("test", "testing", "tst", "holdout", "heldout", "hold_out", "held_out"),
}


def side_of(name: str) -> str | None:
    word = re.sub(r"_?(set|data|split|audio|files)$", "", simplify(name))
    return next((side for side, spellings in _SPELLINGS.items() if word in spellings), None)


def side_in(name: str) -> str | None:
    """Also among other words, as in train-clean, public_test or test1."""
    sides = set(filter(None, map(side_of, re.split(r"[\W\d_]+", name))))
    return side_of(name) or (sides.pop() if len(sides) == 1 else None)


def roles_of(names: Iterable[str]) -> dict[str, str]:
    """`training`, `inner` or `scored` for each name of a side. Empty, unless there are two sides or more."""
    sides = {name: side for name in set(names) if (side := side_in(name))}
    present = [side for side in _SPELLINGS if side in sides.values()]
    if len(present) < 2:
        return {}
    roles = dict.fromkeys(present, "inner") | {present[0]: "training", present[-1]: "scored"}
    return {name: roles[side] for name, side in sides.items()}


def set_fixed_split(corpus: Corpus, ids: Sequence[str], names: Sequence[str], source: str) -> None:
    """`names` has the side of each of `ids`. If they make no split, nothing is changed."""
    if not (roles := roles_of(names)):
        return
    sides = {
        role: frozenset(id for id, name in zip(ids, names, strict=True) if roles.get(name) == role)
        for role in ("training", "inner", "scored")
    }
    corpus.given_folds, corpus.has_fixed_split = [GivenFold("0", **sides)], True
    uses = {"training": "fitted", "inner": "the inner split", "scored": "scored"}
    told = [f"{name} is {use}" for role, use in uses.items() for name in sorted(roles) if roles[name] == role]
    corpus.split_source = f"{source} ({', '.join(told)})"


def leave_out_sideless(corpus: Corpus) -> None:
    used = {id for fold in corpus.given_folds for id in fold.training | fold.inner | fold.scored}
    unused = [recording for recording in corpus.recordings if recording.sample not in used]
    corpus.leave_out(((recording, "on no side of the corpus's split") for recording in unused), "not selected")
