"""Times covidnet beside its peers, in one run and on the same audio, on the GPU if there is one.

    python scripts/benchmark.py [PART ...] [--audio FOLDER]

It needs the `dev` extra, and `pip install vmo` for the oracle's peer. By default it runs all parts but the
long ones: `events`, `export`, `copies`, `scale` and `run`.
"""

import argparse
from pathlib import Path

import torch
from benchmarks import copies, deployment, descriptors, frontends, scale, scoring, training, whole_run
from benchmarks.measuring import DEVICE

PARTS = {
    "frontends": frontends.compare,
    "long": frontends.long_recording,
    "training": training.compare,
    "scoring": scoring.compare,
    "descriptors": descriptors.compare,
    "coughs": deployment.cough_finder,
    "events": deployment.events,
    "export": deployment.exported,
    "copies": copies.trial,
    "scale": scale.grow,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join([*PARTS, "run"]))
    parser.add_argument("--audio", type=Path, help="a folder of recordings; by default noise of mixed lengths")
    parser.add_argument("--config", default="fbcqt_bilstm.yaml", help="for `run`, whose corpus is --audio")
    parser.add_argument("--against", help="for `run`: a commit to compare with, in place of one fold at a time")
    parser.add_argument("--rounds", type=int, default=2, help="for `run`")
    options = parser.parse_args()
    parts = PARTS | {"run": lambda audio: whole_run.compare(audio, options.config, options.against, options.rounds)}
    parts["study"] = parts["run"]  # an alias
    unknown = set(options.parts) - set(parts)
    if unknown:
        parser.error(f"unknown part {unknown.pop()}; choose from {', '.join(parts)}")
    print(f"torch {torch.__version__} on {DEVICE}, {torch.get_num_threads()} threads")
    for name in options.parts or [name for name in PARTS if name not in ("events", "export", "copies", "scale")]:
        parts[name](options.audio)


if __name__ == "__main__":
    main()
