"""Turns cleaned waveforms into features. Training, its live mode and prediction all come through here."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch import Tensor, nn

from covidnet.audio.clean import clean
from covidnet.audio.decode import Decoded
from covidnet.audio.windows import WINDOW_SECONDS, WindowGrid
from covidnet.config import Config
from covidnet.errors import CovidnetError
from covidnet.features.components import may_be_missing
from covidnet.features.user_code import frontend_code
from covidnet.files import digest
from covidnet.frontends import Pretrained
from covidnet.hardware import full_precision
from covidnet.resources import in_groups, in_threads

_VERSION = 4  # raise it whenever decoding, cleaning or a front-end gives other values
_MAX_BATCH_SIZE = 64
_WINDOWS_AT_A_TIME = 4
_FRAMES_OFF = 12  # a front-end that does not pad loses a window's worth
# In natural-log units. A band that varies less is empty, and scaling it up would only show rounding noise.
LEAST_DEVIATION = 1e-2
LOUDNESS_SECONDS = 0.025
_STATISTICS: dict[str, Any] = {
    "mean": np.mean,
    "std": np.std,
    "min": np.min,
    "max": np.max,
    "median": np.median,
    "q1": partial(np.quantile, q=0.25),
    "q3": partial(np.quantile, q=0.75),
}


class Extractor:
    """Gives float32 [frames, dim] for each waveform; a descriptor or a pooled front-end gives one frame.

    With `waveforms_only`, for the live mode, the frames are the samples themselves.
    """

    def __init__(self, config: Config, frontend: Any, device: torch.device, waveforms_only: bool = False) -> None:
        self.config = config
        self.device = device
        self.waveforms_only = waveforms_only
        self.frontend: Any = frontend.to(device).eval() if isinstance(frontend, nn.Module) else frontend

    @property
    def key(self) -> str:
        return feature_key(self.config, self.frontend, self.waveforms_only)

    @property
    def names(self) -> list[str]:
        names = getattr(self.frontend, "names", None)
        if not names:
            names = [f"{self.config.frontend.name}_{index}" for index in range(self.frontend.dim)]
        if self.config.normalise == "both":
            return [*names, *(f"{name}_by_file" for name in names)]
        if self.config.pool:
            return [f"{name}_{statistic}" for statistic in self.config.pool for name in names]
        return names

    def batches(self, seconds: Sequence[float]) -> list[list[int]]:
        """Groups the indices of recordings of similar length, as many in a batch as the memory budget allows."""
        rate = self.config.audio.rate
        dim = getattr(self.frontend, "dim", 0)
        hop = getattr(self.frontend, "hop", rate / 100)
        values_per_second = 3 * rate + 6 * dim * rate / hop
        budget_seconds = self.config.resources.batch_memory_mb * 2**20 / 4 / values_per_second

        def has_room(batch: list[int]) -> bool:
            longest = seconds[batch[0]]
            return len(batch) < _MAX_BATCH_SIZE and (len(batch) + 1) * longest <= budget_seconds

        batches: list[list[int]] = []
        for index in sorted(range(len(seconds)), key=lambda index: -seconds[index]):
            if not batches or not has_room(batches[-1]):
                batches.append([])
            batches[-1].append(index)
        return batches

    def in_batches(self, waveforms: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Gives the features of any number of waveforms."""
        by_index: dict[int, np.ndarray] = {}
        for batch in self.batches([len(waveform) / self.config.audio.rate for waveform in waveforms]):
            by_index |= zip(batch, self([waveforms[index] for index in batch]), strict=True)
        if not all(map(self.are_usable, by_index.values())):
            raise CovidnetError(f"{self.config.frontend.name} gave no finite features for a recording.")
        return [by_index[index] for index in range(len(waveforms))]

    def of_windows(self, windows: Iterable[Decoded]) -> Iterator[np.ndarray]:
        """Yields the frames of each of a recording's windows. All but the last have as many as a `WindowGrid` says."""
        config = self.config
        hop = hop_of(self.frontend, config)
        length = WindowGrid(hop / config.audio.rate).length
        for group in in_groups(windows, lambda _: 0, 1, most=_WINDOWS_AT_A_TIME):
            waveforms = [clean(window, config.audio) for window in group]
            for window, waveform, frames in zip(group, waveforms, self(waveforms), strict=True):
                if abs(len(frames) - len(waveform) / hop) > _FRAMES_OFF:
                    raise CovidnetError(
                        f"Timed events need a frame for every `hop` samples of the front-end. {config.frontend.name} "
                        f"gave {len(frames)} frames for {len(waveform)} samples, and its `hop` is {hop}."
                    )
                missing = length - len(frames) if window.seconds == WINDOW_SECONDS else 0
                yield np.pad(frames, ((0, max(missing, 0)), (0, 0)), "edge")[:length]

    def of_row(self, values: Mapping[str, float]) -> np.ndarray:
        """Gives the one frame of a row of ready-made features."""
        return np.array([[values[name] for name in self.names]], np.float32)

    def are_usable(self, features: np.ndarray) -> bool:
        is_wrong = np.isinf(features) if may_be_missing(self.config.frontend.model_dump()) else ~np.isfinite(features)
        return bool(len(features)) and not is_wrong.any()

    def __call__(self, waveforms: Sequence[np.ndarray]) -> list[np.ndarray]:
        if self.waveforms_only:
            return [waveform[:, None] for waveform in waveforms]
        if not isinstance(self.frontend, nn.Module):
            with threadpool_limits(1, "blas"):
                return [np.asarray(vector, np.float32)[None] for vector in in_threads(self.frontend, waveforms)]
        with torch.no_grad(), full_precision():
            clips = [torch.from_numpy(waveform).to(self.device) for waveform in waveforms]
            features = [frames.cpu().numpy() for frames in frames_of(self.frontend, clips, self.config)]
        return [_pooled(frames, self.config.pool) for frames in features] if self.config.pool else features


def hop_of(frontend: Any, config: Config) -> int:
    """Gives the number of samples from one frame to the next."""
    return getattr(frontend, "hop", config.audio.rate // 100)


def feature_key(config: Config, frontend: Any, waveforms_only: bool) -> str:
    """Gives the cache key, which covers all that shapes the features except the audio itself."""
    audio = config.audio.model_dump(exclude={"max_seconds", "keep"})  # an entry's name says what was kept
    if waveforms_only:
        return f"waveforms-{digest(_VERSION, audio)}"
    spec = config.frontend.model_dump(mode="json")
    if config.data.features:
        spec["columns"] = config.data.features
    weights = [getattr(part, "fingerprint", None) for part in (frontend, *getattr(frontend, "parts", ()))]
    code = frontend_code(config) or None
    name = config.frontend.name.replace(":", ".") + ("-windows" if config.has_events else "")
    by_file = "both" if config.normalise == "both" else config.normalise == "file"
    return f"{name}-{digest(_VERSION, audio, spec, weights, code, by_file, config.pool)}"


def frames_of(frontend: nn.Module, waveforms: Sequence[Tensor], config: Config) -> list[Tensor]:
    """Gives each recording's frames. If the config says so, it drops quiet frames and normalises each file."""
    lengths = torch.tensor([len(waveform) for waveform in waveforms], device="cpu")
    for part in frontend.modules():
        if isinstance(part, Pretrained):
            part.batch_bytes = config.resources.batch_memory_mb * 2**20
            is_repeated = torch.is_grad_enabled() and not config.augment.waveform_changes
            part.resident_bytes = config.resources.resident_features_mb * 2**20 if is_repeated else 0
    batch, counts = frontend(nn.utils.rnn.pad_sequence(list(waveforms), batch_first=True), lengths)
    features = []
    for waveform, padded, count in zip(waveforms, batch.float(), counts.tolist(), strict=True):
        frames = padded[:count]
        if below_db := config.audio.drop_frames_below_db:
            hop = getattr(frontend, "hop", max(len(waveform) // count, 1))
            frames = frames[_loud_frames(waveform, hop, count, config.audio.rate, below_db)]
        if config.normalise == "file":
            frames = _normalised(frames)
        elif config.normalise == "both":
            frames = torch.cat((frames, _normalised(frames)), 1)
        features.append(frames)
    return features


def _pooled(frames: np.ndarray, statistics: Sequence[str]) -> np.ndarray:
    return np.concatenate([_STATISTICS[name](frames, axis=0) for name in statistics], dtype=np.float32)[None]


def _normalised(frames: Tensor) -> Tensor:
    centred = frames - frames.mean(0)
    return centred * centred.square().mean(0).clamp(min=LEAST_DEVIATION**2).rsqrt()


def _loud_frames(waveform: Tensor, hop: int, count: int, sample_rate: int, below_db: float) -> Tensor:
    window = round(LOUDNESS_SECONDS * sample_rate)
    squares = nn.functional.pad(waveform.square(), (window // 2, window + hop))
    energies = squares.unfold(0, window, hop)[:count].sum(1)
    return energies >= energies.max() * 10 ** (-below_db / 10)
