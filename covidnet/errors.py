"""The errors that a user can mend, and help in wording them."""

import difflib
import importlib
import shlex
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType


class CovidnetError(ValueError):
    """Bad input or a bad setting. The message names the cause and, where there is one, the remedy.

    Examples:
        >>> try:
        ...     covidnet.load_config("mel_bilstm", ["sed=1"])
        ... except covidnet.CovidnetError as error:
        ...     print(error)
        mel_bilstm: Unknown key 'sed'. Did you mean 'seed'?
    """


class UnusableAudio(CovidnetError):
    """One recording cannot be used. The message is the reason, without the path."""


class Diverged(CovidnetError):
    """A model's loss or scores are not finite, and training again with the same settings would not help."""


class GpuIsFull(CovidnetError):
    """Its memory is used up, or it is in exclusive mode and has a process already."""


class Interrupted(KeyboardInterrupt):
    """Training stopped on a signal, after saving its place."""

    def __init__(self, signal_number: int) -> None:
        super().__init__(signal_number)
        self.signal_number = signal_number


def nearest(found: str, valid: Iterable[str], least_likeness: float = 0.65) -> str | None:
    """The valid name that `found` is most like, in any letter case, if it is like enough to be a slip."""
    by_folded = {name.casefold(): name for name in valid}
    matches = difflib.get_close_matches(found.casefold(), by_folded, n=1, cutoff=least_likeness)
    return by_folded[matches[0]] if matches else None


def did_you_mean(meant: str | None, otherwise: str = "") -> str:
    return f"Did you mean '{meant}'?" if meant else otherwise


def suggest(found: str, valid: Iterable[str]) -> str:
    """A sentence with the nearest valid name, or with the choices where none is near."""
    choices = list(valid)
    return did_you_mean(nearest(found, choices), f"Choose from: {examples(choices, 24)}.")


def examples(items: Iterable[object], most: int = 3) -> str:
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def command(*words: object) -> str:
    """Words that a message suggests typing, safe to paste into a shell."""
    looks_like_flag = [isinstance(word, Path) and str(word).startswith("-") for word in words]
    return shlex.join(f"./{word}" if guard else str(word) for word, guard in zip(words, looks_like_flag, strict=True))


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise CovidnetError(
            f"This needs {error.name}, from covidnet's '{extra}' extra. "
            f'In a clone of covidnet, run: pip install ".[{extra}]"'
        ) from error
