"""The audit of one track."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from covidnet.analysis.audit.alarms import FALSE_ALARM_RATE, correct_by_holm
from covidnet.analysis.audit.columns import (
    Column,
    Shortcut,
    audited_and_ignored,
    named_columns,
    shortcuts,
    subgroups_of,
)
from covidnet.analysis.audit.gaps import Rate, rates_in, with_rates
from covidnet.analysis.audit.independence import independence_test
from covidnet.analysis.audit.matching import LEAST_PER_CLASS, matched_auc
from covidnet.analysis.audit.shortcut_models import FoldSamples, Guesses, guess
from covidnet.console import warn
from covidnet.corpus.splits import Fold
from covidnet.stats.bootstrap import group_indices, number, with_folds_pooled
from covidnet.stats.class_bootstrap import ClassResamples, count_subjects
from covidnet.stats.fusion_rules import learn

NEAR_PERFECT = 0.95
_LEAST_ALARMING_AUC = 0.55
_MATCHES_SHOWN = 3


class TrackAudit:
    def __init__(
        self,
        scores: pd.DataFrame,
        rows: pd.DataFrame,
        inner: pd.DataFrame,
        samples: pd.DataFrame,
        folds: Sequence[Fold],
        modalities: Sequence[str],
        set_apart: Collection[str],
        ignored: Collection[str],
    ) -> None:
        """`rows` are the `scores` in the folds of the shortcuts' models. The two differ only in an external test."""
        sounds = samples[[f"{modality}:sound" for modality in modalities]]
        samples = samples[(sounds != "").any(axis=1) | samples.index.isin(rows["id"]) | (not modalities)]
        self.samples = samples
        self.labels = samples["label"].astype(int)
        self.scores = scores
        self.rows = rows
        self.inner = inner

        present = set(samples.index)
        scored = rows.groupby("fold")["id"].agg(list)
        self.folds = []
        for fold in folds:
            if fold.number in scored:
                fit_ids = [id for id in fold.fit if id in present]
                inner_ids = [id for id in fold.inner if id in present]
                self.folds.append(Fold(fold.number, fold.repeat, fit_ids, inner_ids, scored[fold.number]))
        self.fold_samples = {fold.number: FoldSamples(self.labels, fold) for fold in self.folds}

        self.resamples = ClassResamples(rows, draws=1000)
        self.score_resamples = self.resamples if scores is rows else ClassResamples(scores, draws=1000)

        self.columns, self.ignored = audited_and_ignored(samples, modalities, set_apart, ignored)
        self.guesses = {shortcut: self._guess(self._columns_of(shortcut)) for shortcut in shortcuts(self.columns)}

    def results(self, match: Sequence[str], cuts: Mapping[str, Sequence[float]], classes: int) -> dict[str, Any]:
        """Runs the audit. The alarms allow for the number of `classes` that are audited like this one."""
        tested = self._test_shortcuts(classes)

        def strength(shortcut: Shortcut) -> float:
            # A single column is easier to act on than its group, and can be matched more closely.
            return tested[shortcut]["auc"] + (0.02 if len(shortcut.columns) == 1 else 0)

        strongest = sorted(tested, key=strength, reverse=True)
        flagged = [shortcut for shortcut in strongest if tested[shortcut]["flagged"]]
        return {
            "auc": number(self.score_resamples.auc(self.scores)[0]),
            "shortcuts": sorted(tested.values(), key=lambda result: -result["auc"]),
            "ignored": list(self._ignored_aucs()),
            "detectable_auc": self._detectable_auc(classes * len(tested)),
            "matched": list(self._matches(match, flagged, strongest)),
            "added_value": self._added_value(),
            "subgroups": with_rates(list(self._subgroups(match, flagged, cuts)), classes),
        }

    def _guess(self, columns: list[Column]) -> dict[int, Guesses]:
        return {fold: guess(columns, samples) for fold, samples in self.fold_samples.items()}

    def _columns_of(self, shortcut: Shortcut) -> list[Column]:
        return [self.columns[name] for name in shortcut.columns]

    def _ignored_aucs(self) -> Iterator[dict[str, Any]]:
        for name, column in self.ignored.items():
            rows = self._rows_with(self._guess([column]))
            if (auc := number(self.resamples.auc(rows, "shortcut")[0])) is not None:
                yield {"name": name, "auc": auc}

    def _rows_with(self, guesses: dict[int, Guesses]) -> pd.DataFrame:
        values = np.empty(len(self.rows))
        fold_numbers = self.rows["fold"].to_numpy()
        for fold in self.folds:
            values[fold_numbers == fold.number] = guesses[fold.number].by_id.to_numpy()[-len(fold.scored) :]
        return self.rows.assign(shortcut=values)

    def _test_shortcuts(self, classes: int) -> dict[Shortcut, dict[str, Any]]:
        tested: dict[Shortcut, dict[str, Any]] = {}
        for shortcut, guesses in self.guesses.items():
            rows = self._rows_with(guesses)
            draws = self.resamples.auc(rows, "shortcut")
            if not np.isfinite(draws[0]):
                continue
            spread = self.resamples.widening * max(float(np.nanstd(draws[1:])), _spread_under_chance(rows), 1e-9)
            is_metadata = self.columns[shortcut.columns[0]].is_metadata
            tested[shortcut] = {
                "name": shortcut.name,
                "group": shortcut.group,
                "columns": list(shortcut.columns),
                **self.resamples.estimate("auc", draws),
                "p": 0.5 * math.erfc((draws[0] - 0.5) / spread / math.sqrt(2)),
                "near_perfect": bool(is_metadata and draws[0] >= NEAR_PERFECT),
                "flagged": bool(draws[0] >= _LEAST_ALARMING_AUC),
            }
        correct_by_holm(tested.values(), classes)
        return tested

    def _detectable_auc(self, tried: int) -> float:
        """Gives the AUC at which a shortcut would raise an alarm four times in five."""
        people = self.rows.drop_duplicates(["subject", "label"])["label"]
        pairs = max(int((people == 0).sum() * (people == 1).sum()), 1)
        spread = self.resamples.widening * math.sqrt((len(people) + 1) / (12 * pairs))
        needed = ndtri(1 - FALSE_ALARM_RATE / max(tried, 1)) + ndtri(0.8)
        return float(np.clip(0.5 + needed * spread, _LEAST_ALARMING_AUC, 1))

    def _matches(
        self, named: Sequence[str], flagged: list[Shortcut], strongest: list[Shortcut]
    ) -> Iterator[dict[str, Any]]:
        """Matches on the user's columns, on the strongest shortcuts until enough can be matched, and on duration."""
        done = set()
        if unusable := [name for name in named if not named_columns(self.columns, [name])]:
            warn(f"the audit cannot match on {', '.join(unusable)}: it is ignored, or has only one value.")
        if columns := named_columns(self.columns, named):
            together = Shortcut(" + ".join(columns), columns, "named")
            done.add(columns)
            yield self._match(together, self._guess(self._columns_of(together)), "named")
        wanted = _MATCHES_SHOWN if flagged else 1
        for shortcut in flagged or strongest[:_MATCHES_SHOWN]:
            if wanted and shortcut.columns not in done:
                done.add(shortcut.columns)
                result = self._match(shortcut, self.guesses[shortcut], "flagged" if flagged else "strongest")
                if result["auc"] is not None:
                    wanted -= 1
                yield result
        durations = [shortcut for shortcut in self.guesses if shortcut.group == "duration"]
        if durations and durations[-1].columns not in done:  # the last holds those of all modalities
            yield self._match(durations[-1], self.guesses[durations[-1]], "always")

    def _match(self, shortcut: Shortcut, guesses: dict[int, Guesses], why: str) -> dict[str, Any]:
        rows = self._rows_with(guesses).assign(fold=self.scores["fold"])
        columns = self._columns_of(shortcut)
        criteria = [(column.values.loc[rows["id"]].to_numpy(), column.levels is not None) for column in columns]
        if why != "named" and len(columns) > 1:
            # Few pairs are alike in every column of a group, so its model's guess stands for them.
            exact = []
            if shortcut.group == "recording channel":
                exact = [(values, True) for values, is_category in criteria if is_category]
            criteria = [*exact, (rows["shortcut"].to_numpy(), False)]
        return {"on": shortcut.name, "why": why} | matched_auc(rows, criteria, self.score_resamples)

    def _added_value(self) -> dict[str, Any] | None:
        """Measures how much the audio adds to the shortcuts, and tests whether it adds anything."""
        if self.inner.empty or not self.guesses:
            return None
        columns = list(self.columns.values())
        return self._stacked_aucs() | independence_test(self.scores, columns, self.score_resamples.widening)

    def _stacked_aucs(self) -> dict[str, Any]:
        """Scores the three shortcuts that do best on a fold's training subjects, alone and stacked with the system."""
        rows = self.rows.assign(shortcuts=0.5, both=self.rows["score"])
        for fold in self.folds:
            usable = [
                by_fold[fold.number]
                for shortcut, by_fold in self.guesses.items()
                if by_fold[fold.number].training_auc < NEAR_PERFECT or not self.columns[shortcut.columns[0]].is_metadata
            ]
            if not usable:
                continue
            best = pd.concat(
                [guesses.by_id for guesses in sorted(usable, key=lambda guesses: -guesses.training_auc)[:3]], axis=1
            )
            training = fold.fit + fold.inner
            rule = learn(
                "stacking",
                [1.0] * best.shape[1],
                best.loc[training].to_numpy(),
                self.labels[training].to_numpy(),
            )
            alone = pd.Series(rule(best.to_numpy()), best.index)
            inner = self.inner[(self.inner["fold"] == fold.number) & self.inner["id"].isin(fold.inner)]
            in_fold = rows["fold"] == fold.number
            inner_inputs = np.stack((alone[inner["id"]], inner["score"]), 1)
            scored_inputs = np.stack((alone[rows["id"][in_fold]], rows["score"][in_fold]), 1)
            stacking = learn("stacking", [1.0, 1.0], inner_inputs, inner["label"].to_numpy())
            rows.loc[in_fold, "shortcuts"] = scored_inputs[:, 0]
            rows.loc[in_fold, "both"] = stacking(scored_inputs)
        # Shortcuts that fall under chance by bad luck must not count for the audio.
        without = np.maximum(self.resamples.auc(rows, "shortcuts"), 0.5)
        with_audio = self.resamples.auc(rows, "both")
        gain = self.resamples.paired_difference(with_audio, without)
        return (
            self.resamples.estimate("shortcuts_auc", without)
            | self.resamples.estimate("with_audio_auc", with_audio)
            | {key: gain[key] for key in ("difference", "difference_ci")}
        )

    def _subgroups(
        self, named: Sequence[str], flagged: list[Shortcut], cuts: Mapping[str, Sequence[float]]
    ) -> Iterator[tuple[dict[str, Any], dict[str, Rate]]]:
        for name, value, is_member in subgroups_of(self.samples, self.rows["id"], self.columns, named, flagged, cuts):
            rows = self.scores[is_member]
            counts = count_subjects(rows, 0), count_subjects(rows, 1)
            is_small = min(counts) < LEAST_PER_CLASS
            draws = np.full(1, np.nan) if is_small else self.score_resamples.auc_by_pairs(rows)
            metrics = {
                "column": name,
                "value": value,
                "samples": rows["id"].nunique(),
                "subjects": list(counts),
                "too_small": is_small,
                "positive": int(rows.drop_duplicates("id")["label"].sum()),
                **self.score_resamples.estimate("auc", draws, subjects=counts),
            }
            yield metrics, rates_in(rows)


def _spread_under_chance(rows: pd.DataFrame) -> float:
    """Gives the standard deviation of the folds' mean AUC under chance, by Mann and Whitney's formula with ties."""
    labels, guesses = rows["label"].to_numpy(), rows["shortcut"].to_numpy()
    variances = []
    for fold in group_indices(with_folds_pooled(rows)["fold"].to_numpy()):
        positives = labels[fold].sum()
        if 0 < positives < len(fold):
            variances.append(pd.Series(guesses[fold]).rank().var() / (len(fold) * positives * (len(fold) - positives)))
    return math.sqrt(sum(variances)) / len(variances)
