"""A cache for each test process, since numba's is damaged when two fill it at once.

Run as a script, this compiles librosa once, which takes half a minute. Each process then starts from a copy.
"""

import os
import shutil
from pathlib import Path

FOLDER = Path(__file__).parents[1] / ".numba_cache"


def use_own(name):
    if (FOLDER / "compiled").is_dir() and not (FOLDER / name).exists():
        shutil.copytree(FOLDER / "compiled", FOLDER / name)
    os.environ["NUMBA_CACHE_DIR"] = str(FOLDER / name)


if __name__ == "__main__":
    use_own("compiled")
    os.environ["COVIDNET_CACHE"] = str(FOLDER)  # for its lock
    from covidnet.descriptors.spectra import librosa

    librosa()
