"""Trains on half of a corpus's people, several times over, and shows how its thresholds hold on the other half.

    python scripts/threshold_trial.py --data CORPUS --config mel_temporal_cnn --out checkpoints/trial

Runs that --out already holds are kept, so the script can be stopped and started again.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import covidnet
from covidnet.config import DataConfig
from covidnet.corpus.corpus import Corpus
from covidnet.corpus.loading import load_corpus
from covidnet.corpus.splits import stratified_group_split
from covidnet.corpus.tables import write_table
from covidnet.resources import cache_folder


def write_halves(corpus: Corpus, split: int, out: Path) -> list[Path]:
    samples = [corpus.samples[recording.sample] for recording in corpus.recordings]
    subjects = [sample.subject for sample in samples]
    labels = [int(sample.label == 1) for sample in samples]
    halves = stratified_group_split(subjects, labels, 2, ["halves", split])
    rows = [
        (recording.path, sample.id, sample.subject, recording.modality, sample.label)
        for recording, sample in zip(corpus.recordings, samples, strict=True)
    ]
    paths = [out / f"{name}_{split}.csv" for name in ("training", "test")]
    for half, path in enumerate(paths):
        half_rows = (row for row, row_half in zip(rows, halves, strict=True) if row_half == half)
        write_table(path, ("path", "id", "subject", "modality", "label"), half_rows)
    return paths


def outcomes(run: covidnet.Run, tested: covidnet.Run) -> list[dict[str, Any]]:
    rows = []
    for track, metrics in tested.metrics["external"]["tracks"].items():
        out_of_fold, held_out = (table[table["track"] == track] for table in (run.scores, tested.scores))
        naive_threshold = np.quantile(out_of_fold["score"][out_of_fold["label"] == 0], 0.9)
        negative_scores = held_out["score"][held_out["label"] == 0]
        by_target = {point["set_for"]: point for point in metrics["thresholds"]}
        rows.append(
            {
                "track": track,
                "specificity, 0.9 asked": by_target["specificity"]["specificity"]["found"],
                "the same, read off the out-of-fold scores": (negative_scores < naive_threshold).mean(),
                "sensitivity expected": by_target["specificity"]["sensitivity"]["expected"],
                "sensitivity found": by_target["specificity"]["sensitivity"]["found"],
                "sensitivity, 0.9 asked": by_target["sensitivity"]["sensitivity"]["found"],
            }
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--config", required=True)
    parser.add_argument("--out", type=Path, default=Path("checkpoints/threshold_trial"))
    parser.add_argument("--splits", type=int, default=10)
    parser.add_argument("overrides", nargs="*", metavar="key=value")
    options = parser.parse_args()
    corpus = load_corpus(DataConfig(path=str(options.data)), 600, cache_folder())
    rows = []
    for split in range(options.splits):
        training, test = write_halves(corpus, split, options.out)
        run = covidnet.train(options.config, training, options.out / f"run_{split}", overrides=options.overrides)
        rows += outcomes(run, covidnet.evaluate(run, test, options.out / f"tested_{split}"))
    print(pd.DataFrame(rows).groupby("track").agg(["mean", "std"]).T.round(3).to_string())


if __name__ == "__main__":
    main()
