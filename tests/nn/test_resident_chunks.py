"""Batches that are cut on a GPU are the ones that are cut on the CPU."""

import pytest
import torch

import covidnet
from covidnet.nn.resident_chunks import ResidentChunks


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"training.loop_short": True},
        {"training.whole_recordings": True},
        {"training.whole_recordings": True, "training.chunk_frames": 200},
        {"training.recordings_per_batch": 4},
    ],
    ids=str,
)
def test_the_batches_are_the_same(tiny, corpus, keys):
    """Some recordings are shorter than a chunk, and some longer."""
    batches = covidnet.FoldDataModule(tiny, corpus, overrides={"training.chunk_frames": 55} | keys).chunks
    assert batches.store.frames.min() < 55 < batches.store.frames.max() - 5
    resident = ResidentChunks(batches, torch.device("cpu"))
    for draw in batches.draws(0, range(5), 0, 1):
        torch.testing.assert_close(resident[draw], batches[draw], rtol=0, atol=0)
