"""The errors that a user can fix, and helpers for their messages."""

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


class UnfitKey(CovidnetError):
    """A config key names a column, a value or a pattern that the corpus does not have."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key

    def __str__(self) -> str:
        return ": ".join(self.args)


class UnusableAudio(CovidnetError):
    """One recording cannot be used. The message is the reason, without the path."""


class Diverged(CovidnetError):
    """A model's loss or scores are not finite, and training again with the same settings would not help."""


class GpuIsFull(CovidnetError):
    """The GPU's memory is used up, or the GPU is in exclusive mode and has a process already."""


class Interrupted(KeyboardInterrupt):
    """Training stopped on a signal, after saving its place."""

    def __init__(self, signal_number: int) -> None:
        super().__init__(signal_number)
        self.signal_number = signal_number


def nearest(given: str, valid: Iterable[str], least_likeness: float = 0.65) -> str | None:
    """Returns the valid name that is most like `given`, in any letter case, if it is close enough to be a typo."""
    by_folded = {name.casefold(): name for name in valid}
    matches = difflib.get_close_matches(given.casefold(), by_folded, n=1, cutoff=least_likeness)
    return by_folded[matches[0]] if matches else None


def did_you_mean(meant: str | None, otherwise: str = "") -> str:
    return f"Did you mean '{meant}'?" if meant else otherwise


def suggest(given: str, valid: Iterable[str]) -> str:
    """Returns a sentence that suggests the nearest valid name, or lists the choices where none is near."""
    choices = list(valid)
    return did_you_mean(nearest(given, choices), f"Choose from: {examples(choices, 24)}.")


def examples(items: Iterable[object], most: int = 3) -> str:
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def command(*words: object) -> str:
    """Returns a command that a message can suggest, quoted so that it is safe to paste into a shell."""
    texts = []
    for word in words:
        looks_like_flag = isinstance(word, Path) and str(word).startswith("-")
        texts.append(f"./{word}" if looks_like_flag else str(word))
    return shlex.join(texts)


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise CovidnetError(
            f"This needs {error.name}, from covidnet's '{extra}' extra. "
            f'In a clone of covidnet, run: pip install ".[{extra}]"'
        ) from error
