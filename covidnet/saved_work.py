"""Counts the times that this process has saved work which a later one need not repeat.

It tells a job that gets further on each attempt from one that would be requeued for ever.
"""

from collections.abc import Callable

_count = 0
_relay: Callable[[], object] | None = None


def note() -> None:
    global _count
    _count += 1
    if _relay:
        _relay()


def count() -> int:
    return _count


def relay_to(relay: Callable[[], object]) -> None:
    """For a worker, whose work counts as its parent's."""
    global _relay
    _relay = relay
