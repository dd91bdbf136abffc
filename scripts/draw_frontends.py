"""Draws docs/frontends.png: every front-end on the tests' synthetic signal."""

import io
from pathlib import Path

import numpy as np
import soundfile
import torch
from PIL import Image

from covidnet.descriptors import Recurrence
from covidnet.frontends import FRONTENDS
from covidnet.report import plots

ROOT = Path(__file__).parents[1]
SPECTRAL = ("logmel", "spectrogram", "cqt", "nnaudio_cqt", "fbcqt")
CEPSTRAL = ("mfcc", "cqcc", "tecc", "iacc", "rasta_plp")


def main() -> None:
    sound, rate = soundfile.read(ROOT / "tests" / "reference" / "signal.wav", dtype="float32")
    seconds = len(sound) / rate
    with plots.drawing((10, 8), "constrained") as figure:
        first, *panels, last = figure.subplots(4, 3).flat
        first.plot(np.arange(len(sound))[::8] / rate, sound[::8], color=plots.BLUE, linewidth=0.3)
        first.set(title="waveform", xlim=(0, seconds))
        for axes, name in zip(panels, SPECTRAL + CEPSTRAL, strict=True):
            frontend = FRONTENDS.build({"name": name, "deltas": 0}, sample_rate=rate)
            with torch.no_grad():
                values = frontend(torch.from_numpy(sound)[None])[0][0].T.numpy()
            if name in CEPSTRAL:
                values = (values - values.mean(1, keepdims=True)) / values.std(1, keepdims=True)
            values = np.log(values + 1e-6) if name in ("cqt", "nnaudio_cqt") else values
            low, high = np.quantile(values, [0.01, 0.995])
            axes.imshow(
                values,
                "magma",
                aspect="auto",
                origin="lower",
                vmin=low,
                vmax=high,
                extent=(0, seconds, 0, len(values)),
            )
            axes.set_title(name)
        last.imshow(
            next(Recurrence(rate).plots(sound)),
            "Greys",
            aspect="auto",
            origin="lower",
            extent=(0, seconds, 0, seconds),
        )
        last.set_title("recurrence")
        figure.supxlabel("Seconds")
    image = Image.open(io.BytesIO(plots.render(figure, "png")))
    image.convert("RGB").quantize(64).save(ROOT / "docs" / "frontends.png")


if __name__ == "__main__":
    main()
