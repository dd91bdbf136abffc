"""The mean and deviation of VGGish's embeddings."""

from pathlib import Path

import numpy as np
import soxr
import torch
from torch import Tensor, nn

from covidnet.descriptors.base import Descriptor, padded
from covidnet.files import file_digest

RELEASED_WEIGHTS = "https://github.com/harritaylor/torchvggish/releases/download/v0.1/vggish-10086976.pth"

_RATE = 16000
_WINDOW = 400  # samples
_HOP = 160  # samples
_PATCH = 96  # frames
_BANDS = 64
_PATCHES_AT_A_TIME = 16


class VGGish(Descriptor):
    """A recording's embeddings from VGGish, a network pretrained on everyday sounds.

    The network gives 128 values for each 0.96 s, taken before any PCA or quantising. Their means
    and standard deviations over the recording make 256 values.

    Args:
        sample_rate: The sample rate of the waveform, in Hz. The sound is resampled to 16 kHz.
        weights: The path of the released PyTorch file, or an address to download it from. The
            default is the address of torchvggish's release. A download is kept in torch's hub
            folder.

    Returns:
        A call on one mono waveform [samples] gives a float32 array [256], in the order of `names`.

    Examples:
        With the weights, `VGGish(weights=path)(waveform)` gives the values. Without them it refuses:

        >>> VGGish(weights="absent.pth")  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        ValueError: VGGish's weights are not at absent.pth. Download ...
    """

    def __init__(self, sample_rate: int = _RATE, *, weights: str = RELEASED_WEIGHTS) -> None:
        self.sample_rate = sample_rate
        self.names = [f"vggish_{index}_mean" for index in range(128)]
        self.names += [f"vggish_{index}_std" for index in range(128)]
        path = _weights_path(weights)
        with torch.device("meta"):
            self.network = _Network()
        try:
            self.network.load_state_dict(torch.load(path, map_location="cpu", weights_only=True), assign=True)
        except Exception as error:
            raise ValueError(
                f"{path} does not hold VGGish's weights. Expected the file from {RELEASED_WEIGHTS}"
            ) from error
        self.fingerprint = file_digest(path)

    @torch.no_grad()
    def describe(self, waveform: np.ndarray) -> np.ndarray:
        if self.sample_rate != _RATE:
            waveform = soxr.resample(waveform, self.sample_rate, _RATE)
        batches = torch.from_numpy(log_mel_patches(waveform)).split(_PATCHES_AT_A_TIME)
        embeddings = torch.cat([self.network(batch) for batch in batches]).numpy()
        return np.r_[embeddings.mean(0), embeddings.std(0)]


def log_mel_patches(waveform: np.ndarray) -> np.ndarray:
    """Returns log-Mel patches [patches, 96, 64] of sound at 16 kHz. A clip shorter than a patch is padded to one."""
    waveform = padded(waveform, _WINDOW + (_PATCH - 1) * _HOP)
    frames = np.lib.stride_tricks.sliding_window_view(waveform, _WINDOW)[::_HOP]
    patches = len(frames) // _PATCH
    magnitudes = np.abs(np.fft.rfft(frames[: patches * _PATCH] * np.hanning(_WINDOW + 1)[:-1], 512))
    # Its triangles are straight on the Mel axis, not in Hz.
    mels = np.log(700 + np.fft.rfftfreq(512, 1 / _RATE))
    edges = np.linspace(np.log(825), np.log(8200), _BANDS + 2)
    filters = np.maximum(0, 1 - np.abs(mels[:, None] - edges[1:-1]) / (edges[1] - edges[0]))
    return np.log(magnitudes @ filters + 0.01).reshape(-1, _PATCH, _BANDS).astype(np.float32)


class _Network(nn.Module):
    """Implements VGGish, with its layers named and numbered as in the released weights."""

    def __init__(self) -> None:
        super().__init__()
        self.features = nn.Sequential()
        self.embeddings = nn.Sequential()
        width = 1
        for block in ((64,), (128,), (256, 256), (512, 512)):
            for channels in block:
                self.features.extend([nn.Conv2d(width, channels, 3, padding=1), nn.ReLU()])
                width = channels
            self.features.append(nn.MaxPool2d(2))
        for sizes in ((512 * 6 * 4, 4096), (4096, 4096), (4096, 128)):
            self.embeddings.extend([nn.Linear(*sizes), nn.ReLU()])

    def forward(self, patches: Tensor) -> Tensor:
        return self.embeddings(self.features(patches[:, None]).permute(0, 2, 3, 1).flatten(1))


def _weights_path(weights: str) -> Path:
    """Returns the path of the weights, and downloads them first if `weights` is a URL that is not cached."""
    remedy = f"Download {RELEASED_WEIGHTS} elsewhere, and give its path as the front-end's `weights`."
    is_url = weights.startswith(("https://", "http://"))
    path = (
        Path(torch.hub.get_dir(), "checkpoints", weights.rpartition("/")[2]) if is_url else Path(weights).expanduser()
    )
    if is_url and not path.is_file():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            checksum = path.stem.rpartition("-")[2] if weights == RELEASED_WEIGHTS else None
            torch.hub.download_url_to_file(weights, str(path), checksum, progress=False)
        except (OSError, RuntimeError) as error:
            raise ValueError(f"VGGish's weights could not be downloaded ({error}). {remedy}") from error
    if not path.is_file():
        raise ValueError(f"VGGish's weights are not at {path}. {remedy}")
    return path
