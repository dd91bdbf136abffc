"""Chooses the channel of a new recording that a run should score."""

from collections.abc import Collection
from dataclasses import replace

from covidnet.audio.stretches import Stretch
from covidnet.errors import UnusableAudio

MIXED = 0


def channel_to_take(trained: Collection[int], count: int) -> int:
    """Chooses one of `count` channels, counted from 1, or `MIXED`.

    `trained` holds the channels that the run took from its multi-channel training files.
    """
    if count <= 1 or not trained or MIXED in trained:
        return MIXED
    if len(trained) == 1 and min(trained) <= count:
        return min(trained)
    numbers = " or ".join(map(str, sorted(trained)))
    raise UnusableAudio(
        f"has {count} channels, and the run was trained on one at a time (number {numbers}, counting from 1); "
        "give one channel, or name it in a manifest's column `channel`"
    )


def on_channel(stretch: Stretch | None, channel: int) -> Stretch | None:
    """Returns the stretch (or the whole file, for None) restricted to one channel."""
    return stretch if channel == MIXED else replace(stretch or Stretch(0, None), channel=channel)
