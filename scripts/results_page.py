"""Trains the recipe with its default settings on each corpus given, and writes the tables of docs/results.md.

    python scripts/results_page.py --sprsound DIR --circor DIR --circor-splits DIR --hearts DIR --coughs DIR ...

Runs that --out already holds are kept. A row of the page stays as it is if --out has no run for it.

--baseline names a program to compare with. It is called as `PROGRAM TABLE SCORES`. TABLE has `path`, `id`, `fold` (-1
is only trained on), for stretches `start` and `end`, and one of `label`, `labels` (as `a;b`) and `quantity`. SCORES
must get `id` and a column for each label, or for a quantity `value`.

--tasks names a folder with weight.csv, lung-age.csv, heart-rate.csv and lung-labels.csv. Each is such a TABLE, with a
column `subject`. It also has the timed labels heart-sounds.csv and lung-events.csv. docs/results.md describes all.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from results import run_config

from covidnet import Run, load_config
from covidnet.analysis.track_metrics import UNSEEN, leading_track
from covidnet.corpus.splits import Fold, seen_before
from covidnet.features.dataset import Dataset
from covidnet.label_text import NO_LABELS
from covidnet.report.formatting import estimate, point
from covidnet.targets import Multilabel
from covidnet.targets.numeric import Numeric

RECIPE, QUICK, EVENTS, BASELINE = "recommended", "quick", "events", "baseline"
TASKS = ("1-1", "1-2", "2-1", "2-2")
SPLITS = (1, 2, 3)
PUBLISHED = {
    "1-1": "0.893 (a), 0.904 (b)",
    "1-2": "0.845 (b)",
    "2-1": "0.720 (b), 0.745 (c)",
    "2-2": "0.571 (b), 0.539 (c)",
    "circor": "0.832, 0.654, 0.582 (d); 0.780 (e)",
}
QUANTITY = ["data.target=continuous", "data.label=quantity"]
OTHER_TARGETS = {
    "weight": ("Weight from hearts, MAE in kg", [*QUANTITY, "data.modalities=av,mv,pv,tv"]),
    "lung-age": ("Age from lungs, MAE in years", QUANTITY),
    "heart-rate": ("Heart rate from 5 s, MAE a minute", QUANTITY),
    "lung-labels": ("Wheezes and crackles, mean AUC", ["data.target=multilabel", "data.label=labels"]),
    "grade": (
        "Grade of a murmur, kappa",
        [
            "data.target=ordinal",
            "data.label=Systolic murmur grading",
            "data.classes=blank,I/VI,II/VI,III/VI",
            "data.filter.Murmur=Present,Absent",
        ],
    ),
}
# Each task's title and collar
TIMED = {"heart-sounds": ("CirCor's S1 and S2", 0.06), "lung-events": ("SPRSound's wheezes and crackles", 0.2)}
# Each benchmark's title and config
SINGLE = {"voiced": ("VOICED", "voice_lr"), "tuned": ("Coughs", "whisper_finetuned")}

Row = list[str]


def benchmarks(options: argparse.Namespace) -> dict[str, tuple[Path | None, list[str]]]:
    """Returns each benchmark's corpus, if it is given, and the overrides that choose its task and its split."""
    by_name = {}
    for task in TASKS:
        by_name[f"sprsound-{task}"] = options.sprsound, [f"data.sprsound.task={task}", "data.sprsound.test=official"]
    for split in SPLITS:
        overrides = [f"data.split_lists={options.circor_splits}/datalist_stratified_data{split}.csv"]
        by_name[f"circor-{split}"] = options.circor, [*overrides, "data.protocol=published"]
    by_name |= {name: (getattr(options, name), []) for name in ("hearts", "phones")}
    by_name["coughs"] = options.coughs, ["data.protocol=kfold", "data.repeats=5"]
    for name, (_, overrides) in OTHER_TARGETS.items():
        by_name[name] = (
            options.circor if name == "grade" else options.tasks and options.tasks / f"{name}.csv",
            overrides,
        )
    for name, (_, collar) in TIMED.items():
        by_name[name] = options.tasks and options.tasks / f"{name}.csv", [f"events.collar={collar}"]
    return by_name | {"voiced": (options.voiced, []), "tuned": (options.coughs, [])}


def run_baseline(program: str, data: Path, out: Path, overrides: list[str]) -> None:
    """Runs the baseline on the same recordings and folds as covidnet's runs. It may train on the inner split too."""
    if (out / f"{BASELINE}.json").exists():
        return
    dataset = Dataset(load_config(QUICK, [f"data.path={data}", *overrides]).systems[0])
    started = time.monotonic()
    repeats = []
    for repeat in sorted({fold.repeat for fold in dataset.folds}):
        baseline_table(dataset, [fold for fold in dataset.folds if fold.repeat == repeat]).to_csv(
            out / "table.csv", index=False
        )
        subprocess.run([program, out / "table.csv", out / f"{BASELINE}.csv"], stdout=sys.stderr, check=True)
        repeats.append(pd.read_csv(out / f"{BASELINE}.csv", dtype={"id": str}).assign(repeat=repeat))
    pd.concat(repeats).to_csv(out / f"{BASELINE}.csv", index=False)
    (out / f"{BASELINE}.json").write_text(json.dumps({"seconds": time.monotonic() - started}))


def baseline_table(dataset: Dataset, folds: list[Fold]) -> pd.DataFrame:
    """Lists the recordings for the baseline. It takes a grade for a quantity."""
    target = dataset.corpus.target
    fold_of = {id: -1 for fold in folds for id in fold.fit + fold.inner}
    fold_of |= {id: fold.number for fold in folds for id in fold.scored}
    rows = []
    for recording in dataset.recordings:
        if recording.sample not in fold_of:
            continue
        row = {
            "path": recording.path.absolute(),
            "id": recording.sample,
            "label": dataset.corpus.label_cell(recording.sample),
            "fold": fold_of[recording.sample],
        }
        if recording.stretch and recording.span:
            row |= {"start": recording.span.start, "end": recording.span.end}
        rows.append(row)
    table = pd.DataFrame(rows)
    if isinstance(target, Numeric):
        return table.assign(quantity=target.numbers_in(table)).drop(columns="label")
    if isinstance(target, Multilabel):
        return table.assign(labels=table.pop("label").replace(NO_LABELS, ""))
    return table


def challenge_rows(out: Path) -> Iterator[Row]:
    circor_scores = []
    for name in [f"sprsound-{task}" for task in TASKS] + [f"circor-{split}" for split in SPLITS]:
        run = Run(out / name / RECIPE)
        if run.is_finished:
            metrics = run.metrics["tracks"][leading_track(run.metrics["tracks"])]
            all_and_unseen = metrics, metrics["subsets"][UNSEEN]
            cells = [estimate(subset, "challenge_score") for subset in all_and_unseen]
            yield [title(name), *cells, PUBLISHED.get(name.removeprefix("sprsound-"), "")]
            if "circor" in name:
                circor_scores.append([subset["challenge_score"] for subset in all_and_unseen])
    if len(circor_scores) == len(SPLITS):
        means = np.mean(circor_scores, 0)
        yield ["CirCor, mean", *map(point, means), PUBLISHED["circor"]]


def title(name: str) -> str:
    corpus, _, part = name.partition("-")
    return {"sprsound": f"SPRSound {part}", "circor": f"CirCor, split {part}"}.get(corpus, corpus.capitalize())


def headline_rows(out: Path, name: str) -> Iterator[Row]:
    """Yields the headline metric on people who were not trained on, within each source if that gives the label away.

    A row has the recipe's, its members', the baseline's, and the recipe's difference from that.
    """
    run = Run(out / RECIPE)
    if not run.is_finished:
        return
    target = run.target
    samples = run.samples()
    rows = leading_scores(run)
    assert samples is not None
    rows = rows[~rows["id"].isin(seen_before(run.folds(), samples["subject"].to_dict()))]
    others = [leading_scores(member) for member in run.members()]
    parts = {name: rows}
    if out.name == "phones":
        parts = {f"Phones, {source}": part for source, part in rows.groupby(rows["id"].map(samples["source"]))}
    for part_name, part in parts.items():
        resamples = target.resamples(part)
        columns = target.score_columns()
        without_scores = part.drop(columns=columns)
        recipe, *members, baseline = (
            None
            if scores is None
            else target.headline_draws(
                resamples, without_scores.merge(scores[["id", "repeat", *columns]], on=["id", "repeat"])
            )
            for scores in (part, *others, baseline_scores(out, run))
        )
        assert recipe is not None
        lead = "" if baseline is None else estimate(resamples.paired_difference(recipe, baseline), "difference", "+")
        cells = ["" if draws is None else point(draws[0]) for draws in (*members, baseline)]
        key = target.headline.key
        yield [part_name, estimate(resamples.estimate(key, recipe), key), *cells, lead]


def other_target_rows(out: Path) -> Iterator[Row]:
    for task, (name, _) in OTHER_TARGETS.items():
        for _, recipe, *members, baseline, lead in headline_rows(out / task, name):
            tracks = Run(out / task / RECIPE).metrics["tracks"]
            metrics = tracks[leading_track(tracks)]
            constant = {"continuous": metrics.get("constant_mae"), "ordinal": 0, "multilabel": 0.5}[metrics["target"]]
            held = point(metrics["coverage"]) if "coverage" in metrics else ""
            yield [name, point(constant), recipe, ", ".join(members), baseline, lead, held]


def event_rows(out: Path) -> Iterator[Row]:
    for task, (name, collar) in TIMED.items():
        run = Run(out / task / EVENTS)
        if run.is_finished:
            (metrics,) = run.metrics["tracks"].values()
            by_label = ", ".join(f"{label} {point(each['f1'])}" for label, each in metrics["labels"].items())
            others = point(metrics["average_precision"]), f"{metrics['false_alarms_per_hour']:.0f}"
            yield [f"{name}, within {collar} s", estimate(metrics, "f1"), by_label, *others]


def single_rows(out: Path) -> Iterator[Row]:
    for task, (name, config) in SINGLE.items():
        run = Run(out / task / config)
        if run.is_finished:
            ((track, metrics),) = run.metrics["tracks"].items()
            audit = run.metrics["audit"]["tracks"][track]
            matched = audit["matched"][0]
            shortcut = next(each for each in audit["shortcuts"] if each["name"] == matched["on"])
            cells = estimate(metrics, "auc"), f"{shortcut['name']}, {point(shortcut['auc'])}", estimate(matched, "auc")
            yield [f"`{config}.yaml` on {name}", *cells]


def leading_scores(run: Run) -> pd.DataFrame:
    return run.scores[run.scores["track"] == leading_track(run.metrics["tracks"])]


def baseline_scores(out: Path, run: Run) -> pd.DataFrame | None:
    if not (out / f"{BASELINE}.json").exists():
        return None
    target = run.target
    columns = [name or ("value" if isinstance(target, Numeric) else "1") for name in target.outputs]
    scores = pd.read_csv(out / f"{BASELINE}.csv", dtype={"id": str})
    return scores.rename(columns=dict(zip(columns, target.score_columns(), strict=True)))


def time_rows(out: Path) -> Iterator[Row]:
    for system in (RECIPE, QUICK, BASELINE):
        outcome_file = out / "hearts" / f"{system}.json"
        if outcome_file.exists():
            name = "The plain CNN" if system == BASELINE else f"`{system}.yaml`"
            yield [name, f"{json.loads(outcome_file.read_text())['seconds'] / 60:.1f}"]


def with_rows(page: str, table: str, rows: Iterable[Row]) -> str:
    """Returns the page with these rows in the table between `<!-- table -->` and `<!-- /table -->`.

    A row replaces the one that has the same first cell.
    """
    before, start, rest = page.partition(f"<!-- {table} -->\n")
    old, end, after = rest.partition(f"<!-- /{table} -->")
    if not end:
        sys.exit(f"The page has no table between <!-- {table} --> and <!-- /{table} -->.")
    lines = old.splitlines() + [f"| {' | '.join(row)} |" for row in rows]
    by_first_cell = {line.split("|")[1]: f"{line}\n" for line in lines}
    return before + start + "".join(by_first_cell.values()) + end + after


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name in ("sprsound", "circor", "circor-splits", "hearts", "coughs", "phones", "voiced", "tasks"):
        parser.add_argument(f"--{name}", type=Path, metavar="DIR")
    parser.add_argument("--baseline", metavar="PROGRAM")
    parser.add_argument("--only", action="append", metavar="BENCHMARK/SYSTEM", help="such as 'circor-*/recommended'")
    parser.add_argument("--out", type=Path, default=Path("checkpoints/results_page"))
    parser.add_argument("--page", type=Path, default=Path(__file__).parents[1] / "docs/results.md")
    options = parser.parse_args()
    if bool(options.circor) != bool(options.circor_splits):
        parser.error("--circor and --circor-splits go together.")
    for name, (data, overrides) in benchmarks(options).items():
        systems = [EVENTS] if name in TIMED else [SINGLE[name][1]] if name in SINGLE else [RECIPE, BASELINE]
        if name == "hearts":
            systems.append(QUICK)
        for system in systems:
            if data is None or not any(Path(name, system).match(pattern) for pattern in options.only or ["*"]):
                continue
            out = options.out / name
            out.mkdir(parents=True, exist_ok=True)
            if system != BASELINE:
                with tempfile.TemporaryDirectory() as empty:  # the hearts' times are from a cold cache
                    cold_cache = [f"resources.cache={empty}"] if name == "hearts" else []
                    run_config(system, data, out, overrides + cold_cache)
            elif options.baseline:
                run_baseline(options.baseline, data, out, overrides)
    page = with_rows(options.page.read_text(encoding="utf-8"), "challenges", challenge_rows(options.out))
    of_classes = [name for name in benchmarks(options) if name not in OTHER_TARGETS | TIMED | SINGLE]
    page = with_rows(
        page, "auc", (row for name in of_classes for row in headline_rows(options.out / name, title(name)))
    )
    page = with_rows(page, "targets", other_target_rows(options.out))
    page = with_rows(page, "events", event_rows(options.out))
    page = with_rows(page, "single", single_rows(options.out))
    options.page.write_text(with_rows(page, "minutes", time_rows(options.out)), encoding="utf-8")
    print(options.page)


if __name__ == "__main__":
    main()
