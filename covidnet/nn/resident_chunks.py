"""Keeps a fold's features on the GPU, and cuts each batch there in one step."""

from typing import Any

import numpy as np
import torch
from torch.utils.data import Dataset

from covidnet.frontends.blocks import indices_on
from covidnet.nn.chunks import ChunkBatches, Draw, chunk_starts

_SHARE_OF_FREE_MEMORY = 1 / 8  # since other folds may be about to do the same


def fit_on_gpu(batches: ChunkBatches, device: torch.device) -> bool:
    needed = 4 * batches.store.dim * int(batches.store.frames.sum())
    return not batches.is_live and needed <= _SHARE_OF_FREE_MEMORY * torch.cuda.mem_get_info(device)[0]


class ResidentChunks(Dataset[dict[str, Any]]):
    """Gives the same batches as the `ChunkBatches` that it is made from, with the chunks on the device."""

    def __init__(self, batches: ChunkBatches, device: torch.device) -> None:
        self.batches = batches
        store = batches.store
        self.first_rows = store.frames.cumsum() - store.frames
        self.padding_row = int(store.frames.sum())
        self.rows = torch.zeros(self.padding_row + 1, store.dim, device=device)
        for first, features in zip(self.first_rows.tolist(), store, strict=True):
            self.rows[first : first + len(features)] = torch.from_numpy(features)

    def __getitem__(self, draw: Draw) -> dict[str, Any]:
        training = self.batches.training
        recordings = np.repeat(draw.recordings, draw.positions.shape[1])[:, None]
        positions = draw.positions.reshape(-1, 1)
        frames = self.batches.store.frames[recordings]
        starts = self.first_rows[recordings] + chunk_starts(frames, positions, training)
        lengths = np.minimum(frames, training.chunk_length)
        steps = np.arange(training.chunk_length)
        batch = {"labels": self.batches.labels_in(draw), "seed": draw.seed}
        if training.loop_short:
            shifts = np.where(lengths < training.chunk_length, (positions * lengths).astype(int), 0)
            rows = starts + (steps + shifts) % lengths
        elif training.whole_recordings:
            rows = np.where(steps < lengths, starts + steps, self.padding_row)[:, : lengths.max()]
            batch["lengths"] = lengths[:, 0].tolist()
        else:
            rows = starts + steps % lengths
        return batch | {"chunks": self.rows[indices_on(rows, self.rows.device)]}
