"""Trains on half of a corpus's people, and tests the final model beside the folds' mean on the other half.

The probabilities are for the training half's prevalence.

python scripts/final_trial.py --data CORPUS --config CONFIG [--splits 5] [KEY=VALUE ...]
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import covidnet
from covidnet.corpus.splits import stratified_group_split
from covidnet.features.dataset import Dataset
from covidnet.stats.calibration import calibration_error
from covidnet.stats.metrics import auc

SPECIFICITY = 0.9
CALIBRATED = ("score", "probability")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", required=True)
    parser.add_argument("--config", required=True)
    parser.add_argument("--splits", type=int, default=5)
    parser.add_argument("overrides", nargs="*")
    options = parser.parse_args()
    overrides = [f"data.path={options.data}", *options.overrides]
    dataset = Dataset(covidnet.load_config(options.config, overrides).systems[0])
    rows = []
    results = []
    for recording in dataset.recordings:
        sample = dataset.corpus.samples[recording.sample]
        rows.append((recording.path.absolute(), sample.id, sample.subject, recording.modality, sample.label))
    table = pd.DataFrame(rows, columns=["path", "id", "subject", "modality", "label"])
    non_data_overrides = [key for key in options.overrides if not key.startswith("data.")]
    for split in range(options.splits):
        halves = np.array(stratified_group_split(table["subject"].tolist(), table["label"].tolist(), 2, split))
        with tempfile.TemporaryDirectory() as scratch:
            for half in (0, 1):
                table[halves == half].to_csv(Path(scratch, f"{half}.csv"), index=False)
            run = covidnet.train(
                options.config, f"{scratch}/0.csv", f"{scratch}/run", overrides=non_data_overrides, final=True
            )
            prevalence = float(table[halves == 0].groupby("id")["label"].first().mean())
            for final in (False, True):
                asked: dict[str, Any] = {"final": final, "specificity": SPECIFICITY, "prevalence": prevalence}
                scores = covidnet.predict(run, f"{scratch}/1.csv", **asked).scores
                scores = scores[scores["track"] == scores["track"].iloc[-1]]
                labels = scores["id"].map(table.groupby("id")["label"].first()).to_numpy()
                specificity = 1 - scores["decision"][labels == 0].mean()
                sensitivity = scores["decision"][labels == 1].mean()
                model = "final" if final else "folds' mean"
                usable = scores["probability"].notna().to_numpy()
                errors = [calibration_error(labels[usable], scores[name].to_numpy()[usable]) for name in CALIBRATED]
                results.append((split, model, auc(labels, scores["score"]), specificity, sensitivity, *errors))
                print(*results[-1], flush=True)
    columns = ["split", "model", "auc", "specificity", "sensitivity", *(f"error of {name}" for name in CALIBRATED)]
    summary = pd.DataFrame(results, columns=columns)
    print(summary.drop(columns="split").groupby("model").agg(["mean", "min", "max"]).round(3).to_string())


if __name__ == "__main__":
    main()
