"""RASTA-PLP cepstra, step for step as RASTAMAT computes them."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from covidnet.frontends.base import constant, require, to_samples
from covidnet.frontends.spectra import BandPower, next_power_of_two

POLE = 0.94


class RastaPLP(BandPower):
    """RASTA-PLP cepstra: the shape of the spectrum as the ear hears it, without what stays constant.

    Perceptual linear prediction (PLP) fits a smooth curve to the loudness in Bark bands. Before
    that, the RASTA filter runs along time in each band, and removes steady effects such as a
    microphone's colouring. The steps are those of the RASTAMAT toolbox.

    Args:
        sample_rate: The sample rate of the waveforms, in Hz.
        order: The order of the linear prediction, which gives `order + 1` coefficients.
        rasta: Whether to apply the RASTA filter. False gives plain PLP.
        center: True centres frame n on sample `n * hop`. False is RASTAMAT's framing, where the
            frame begins there and only whole frames count.
        window: The length of the Hann window, in samples. None means 25 ms.
        hop: Samples from one frame to the next. None means 10 ms.
        deltas: 1 appends each value's slope over time, and 2 also the slope of that slope. 0
            appends nothing.

    Returns:
        A call gives features [batch, frames, (order + 1) * (deltas + 1)] and each clip's frame
        count [batch], as `Frontend` describes.

    Examples:
        >>> import torch
        >>> features, frames = RastaPLP()(torch.zeros(1, 44100))
        >>> features.shape
        torch.Size([1, 101, 20])
    """

    band_floor: Tensor
    loudness: Tensor
    autocorrelation: Tensor
    lifter: Tensor

    def __init__(
        self,
        sample_rate: int = 44100,
        *,
        order: int = 19,
        rasta: bool = True,
        center: bool = True,
        window: int | None = None,
        hop: int | None = None,
        deltas: int = 0,
    ) -> None:
        super().__init__(sample_rate, order + 1, deltas, hop)
        require(order >= 1, f"order must be at least 1, found {order}.")
        self.order = order
        self.rasta = rasta
        self.center = center
        self.window = to_samples(0.025, sample_rate) if window is None else window
        n_fft = next_power_of_two(self.window)

        top = 6 * math.asinh(sample_rate / 2 / 600)
        centres = np.linspace(0, top, max(math.ceil(top) + 1, order + 2))
        distance = 6 * np.arcsinh(np.fft.rfftfreq(n_fft, 1 / sample_rate) / 600)[:, None] - centres
        filters = 10 ** np.minimum(0, np.minimum(distance + 0.5, -2.5 * (distance - 0.5)))
        filters[filters < 1e-20] = 0  # denormal numbers would slow the product tenfold
        # The first and last band copy their neighbours, so they are never computed.
        filters = filters[:, 1:-1]
        self._make_bands(32768 * np.hanning(self.window + 2)[1:-1], filters, -(self.window // 2) if center else 0)

        squares = (600 * np.sinh(centres[1:-1] / 6)) ** 2  # of the centres in Hz
        loudness = (squares / (squares + 1.6e5)) ** 2 * (squares + 1.44e6) / (squares + 9.61e6)
        with_copies = np.pad(np.eye(len(squares)), ((0, 0), (1, 1)), mode="edge")
        for name, array in {
            "band_floor": self.window * filters.sum(0),
            "loudness": np.log(loudness),
            "autocorrelation": np.fft.irfft(with_copies)[:, : order + 1].T,
            "lifter": np.maximum(np.arange(order + 1), 1) ** 0.6,
        }.items():
            self.register_buffer(name, constant(array), persistent=False)

    def count_frames(self, samples: int) -> int:
        return super().count_frames(samples if self.center else max(samples - self.window, 0))

    def refine(self, analysed: Tensor, frames: list[int]) -> Tensor:
        log_bands = (analysed + self.band_floor).log()
        log_bands = _rasta_filter(log_bands) if self.rasta else log_bands
        auditory = (log_bands + self.loudness).mul_(0.33).exp().flatten(0, 1)
        predictor, error = _levinson(self.autocorrelation @ auditory.T)
        return (_cepstrum(predictor, error).T * self.lifter).reshape(*analysed.shape[:2], -1)


def _rasta_filter(bands: Tensor) -> Tensor:
    """Filters each band in time: a slope over five frames (zero for the first four), then a one-pole filter."""
    if bands.shape[1] <= 4:
        return bands * 0
    slope = 0.2 * (bands[:, 4:] - bands[:, :-4]) + 0.1 * (bands[:, 3:-1] - bands[:, 1:-3])
    # Each pass doubles the length of the pole's response; after 512 frames it is under 1e-13.
    for doubling in range(9):
        lag = 2**doubling
        if lag < slope.shape[1]:
            slope[:, lag:] += POLE**lag * slope[:, :-lag]
    return functional.pad(slope, (0, 0, 4, 0))


def _levinson(lags: Tensor) -> tuple[Tensor, Tensor]:
    """Turns autocorrelations [order + 1, frames] into the predictors' a[1:] and their errors (Levinson-Durbin)."""
    backwards = lags.flip(0)
    order = len(lags) - 1
    predictor = lags[:0]
    error = lags[0]
    for step in range(order):
        reflection = -(lags[step + 1] + (predictor * backwards[order - step : order]).sum(0)) / error
        # Only rounding can take it to 1, where the error's log would not be finite.
        reflection = reflection.clamp(-0.99999, 0.99999)
        predictor = torch.cat((torch.addcmul(predictor, reflection, predictor.flip(0)), reflection[None]))
        error = error * (1 - reflection * reflection)
    return predictor, error


def _cepstrum(predictor: Tensor, error: Tensor) -> Tensor:
    newest_first = predictor[:0]  # n c[n]
    for n in range(1, len(predictor) + 1):
        newest = -n * predictor[n - 1] - (predictor[: n - 1] * newest_first).sum(0)
        newest_first = torch.cat((newest[None], newest_first))
    indices = torch.arange(1, len(predictor) + 1, device=predictor.device)[:, None]
    return torch.cat((error.log()[None], newest_first.flip(0) / indices))
