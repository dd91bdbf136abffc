"""Shows that covidnet is right on this machine's GPU, and measures how fast it is there.

    python scripts/gpu_check.py [PART ...] [--device cpu]

It needs no download and no corpus, but 7 GB of temporary files, and ends within eight minutes. It prints a table for a
bug report, and fails if anything is wrong. Being slow is no failure. CUDA_VISIBLE_DEVICES chooses among several cards.
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

PARTS = ("frontends", "networks", "training", "frontend_speed", "step_speed", "whole_run")
SECONDS_ALLOWED = 8 * 60
_SECONDS_TO_TIDY_UP = 20


def main() -> None:
    deadline = time.monotonic() + SECONDS_ALLOWED - _SECONDS_TO_TIDY_UP
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; by default all")
    parser.add_argument("--device", choices=("cuda", "cpu"), default="cuda", help="cpu runs a small version")
    options = parser.parse_args()
    for part in set(options.parts) - set(PARTS):
        parser.error(f"unknown part {part}; choose from {', '.join(PARTS)}")
    if options.device == "cpu":
        os.environ["CUDA_VISIBLE_DEVICES"] = ""  # before torch is imported

    import torch
    from gpu_checks import frontends, networks, speed, training, whole_run
    from gpu_checks.table import Bench, print_table

    from covidnet.errors import CovidnetError
    from covidnet.hardware import choose_device
    from covidnet.resources import tune_process

    try:
        device = choose_device(options.device)
    except CovidnetError as error:
        parser.error(str(error))
    tune_process()
    torch.set_num_threads(min(torch.get_num_threads(), 4))  # more only wait for one another on these small arrays
    checks = (frontends.check, networks.check, training.check, speed.of_frontends, speed.of_training, whole_run.check)
    chosen = {part: check for part, check in zip(PARTS, checks, strict=True) if part in (options.parts or PARTS)}
    with tempfile.TemporaryDirectory(prefix="covidnet-gpu-check-") as folder:
        is_right = print_table(chosen, Bench(device, Path(folder), deadline))
    sys.exit(0 if is_right else 1)


if __name__ == "__main__":
    main()
