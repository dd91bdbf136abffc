"""Counts the times that this process has saved work which a later one need not repeat.

The count shows whether a job gets further on each attempt, or would be requeued for ever.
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
    """Has this worker process's saved work count as its parent's too."""
    global _relay
    _relay = relay
