"""The audit of one track."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from covidnet.analysis.audit.columns import Shortcut, cut_groups, encode, shortcuts
from covidnet.analysis.audit.gaps import Rate, rates_in, with_rates
from covidnet.analysis.audit.independence import independence_test
from covidnet.analysis.audit.matching import LEAST_PER_CLASS, matched_auc
from covidnet.analysis.audit.shortcut_models import FoldSamples, Guesses, guess
from covidnet.console import warn
from covidnet.corpus.splits import Fold
from covidnet.stats.bootstrap import number
from covidnet.stats.class_bootstrap import ClassResamples, count_subjects
from covidnet.stats.fusion_rules import learn
from covidnet.text import simplify

NEAR_PERFECT = 0.95
_LEAST_ALARMING_AUC = 0.55
_FALSE_ALARM_RATE = 0.05
_MATCHES_SHOWN = 3
_MOST_SUBGROUPS = 8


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
        ignored: Collection[str] = (),
    ) -> None:
        """`rows` are the `scores` in the folds of the shortcuts' models, which differ only in an external test."""
        sounds = samples[[f"{modality}:sound" for modality in modalities]]
        samples = samples[(sounds != "").any(axis=1) | samples.index.isin(rows["id"]) | (not modalities)]
        present, scored = set(samples.index), rows.groupby("fold")["id"].agg(list)
        self.rows, self.inner, self.labels = rows, inner, samples["label"].astype(int)
        self.folds = [
            Fold(
                f.number,
                f.repeat,
                [id for id in f.fit if id in present],
                [id for id in f.inner if id in present],
                scored[f.number],
            )
            for f in folds
            if f.number in scored
        ]
        self.resamples = ClassResamples(rows, draws=1000)
        self.scores, self.score_resamples = (
            scores,
            self.resamples if scores is rows else ClassResamples(scores, draws=1000),
        )
        self.samples, self.columns = samples, encode(samples, modalities, [*set_apart, *ignored])
        every = encode(samples, modalities, set_apart) if ignored else {}
        self.ignored = {name: column for name, column in every.items() if name not in self.columns}
        self.fold_samples = {fold.number: FoldSamples(self.labels, fold) for fold in self.folds}
        self.guesses = {shortcut: self._guess(shortcut) for shortcut in shortcuts(self.columns)}

    def results(self, match: Sequence[str], cuts: Mapping[str, Sequence[float]], classes: int = 1) -> dict[str, Any]:
        """The alarms allow for the number of `classes` that are audited like this one."""
        found = self._test_shortcuts(classes)
        # A single column is easier to act on than its group, and can be matched more closely.
        strongest = sorted(found, key=lambda s: -(found[s]["auc"] + 0.02 * (len(s.columns) == 1)))
        flagged = [shortcut for shortcut in strongest if found[shortcut]["flagged"]]
        return {
            "auc": number(self.score_resamples.auc(self.scores)[0]),
            "shortcuts": sorted(found.values(), key=lambda figures: -figures["auc"]),
            "ignored": list(self._ignored_aucs()),
            "detectable_auc": self._detectable_auc(classes * len(found)),
            "matched": list(self._matches(match, flagged, strongest)),
            "added_value": self._added_value(),
            "subgroups": with_rates(list(self._subgroups(match, flagged, cuts)), classes),
        }

    def _guess(self, shortcut: Shortcut) -> dict[int, Guesses]:
        columns = [self.columns[name] for name in shortcut.columns]
        return {number: guess(columns, samples) for number, samples in self.fold_samples.items()}

    def _ignored_aucs(self) -> Iterator[dict[str, Any]]:
        for name, column in self.ignored.items():
            rows = self._rows_with({fold: guess([column], samples) for fold, samples in self.fold_samples.items()})
            if (auc := number(self.resamples.auc(rows, "shortcut")[0])) is not None:
                yield {"name": name, "auc": auc}

    def _rows_with(self, guesses: dict[int, Guesses]) -> pd.DataFrame:
        values = np.empty(len(self.rows))
        for fold in self.folds:
            values[self.rows["fold"] == fold.number] = guesses[fold.number].by_id.iloc[-len(fold.scored) :]
        return self.rows.assign(shortcut=values)

    def _test_shortcuts(self, classes: int) -> dict[Shortcut, dict[str, Any]]:
        found: dict[Shortcut, dict[str, Any]] = {}
        for shortcut, guesses in self.guesses.items():
            rows = self._rows_with(guesses)
            draws = self.resamples.auc(rows, "shortcut")
            if not np.isfinite(draws[0]):
                continue
            spread = self.resamples.widening * max(float(np.nanstd(draws[1:])), _spread_under_chance(rows), 1e-9)
            is_metadata = self.columns[shortcut.columns[0]].is_metadata
            found[shortcut] = {
                "name": shortcut.name,
                "group": shortcut.group,
                "columns": list(shortcut.columns),
            }
            found[shortcut] |= self.resamples.estimate("auc", draws) | {
                "p": 0.5 * math.erfc((draws[0] - 0.5) / spread / math.sqrt(2)),
                "near_perfect": bool(is_metadata and draws[0] >= NEAR_PERFECT),
            }
        corrected = 0.0
        for rank, figures in enumerate(sorted(found.values(), key=lambda figures: figures["p"])):  # Holm
            corrected = figures["p"] = min(1.0, max(corrected, figures["p"] * (len(found) - rank) * classes))
            figures["flagged"] = corrected < _FALSE_ALARM_RATE and figures["auc"] >= _LEAST_ALARMING_AUC
        return found

    def _detectable_auc(self, tried: int) -> float:
        """The AUC at which a shortcut would raise an alarm four times in five."""
        people = self.rows.drop_duplicates(["subject", "label"])["label"]
        pairs = max(int((people == 0).sum() * (people == 1).sum()), 1)
        spread = self.resamples.widening * math.sqrt((len(people) + 1) / (12 * pairs))
        needed = ndtri(1 - _FALSE_ALARM_RATE / max(tried, 1)) + ndtri(0.8)
        return float(np.clip(0.5 + needed * spread, _LEAST_ALARMING_AUC, 1))

    def _matches(
        self, named: Sequence[str], flagged: list[Shortcut], strongest: list[Shortcut]
    ) -> Iterator[dict[str, Any]]:
        """On the user's columns, on the strongest shortcuts until enough can be matched, and on duration."""
        done = set()
        if unusable := [name for name in named if not self._named([name])]:
            warn(f"the audit cannot match on {', '.join(unusable)}: it is ignored, or has only one value.")
        if columns := self._named(named):
            together = Shortcut(" + ".join(columns), columns, "named")
            done.add(columns)
            yield self._match(together, self._guess(together), "named")
        wanted = _MATCHES_SHOWN if flagged else 1
        for shortcut in flagged or strongest[:_MATCHES_SHOWN]:
            if wanted and shortcut.columns not in done:
                done.add(shortcut.columns)
                figures = self._match(shortcut, self.guesses[shortcut], "flagged" if flagged else "strongest")
                wanted -= figures["auc"] is not None
                yield figures
        for shortcut in [s for s in self.guesses if s.group == "duration"][-1:]:
            if shortcut.columns not in done:
                yield self._match(shortcut, self.guesses[shortcut], "always")

    def _named(self, names: Sequence[str]) -> tuple[str, ...]:
        plain = set(map(simplify, names))
        return tuple(c for c in self.columns if simplify(c) in plain or simplify(c.rpartition(":")[2]) in plain)

    def _match(self, shortcut: Shortcut, guesses: dict[int, Guesses], why: str) -> dict[str, Any]:
        rows = self._rows_with(guesses).assign(fold=self.scores["fold"])
        columns = [self.columns[name] for name in shortcut.columns]
        criteria = [(c.values.loc[rows["id"]].to_numpy(), c.levels is not None) for c in columns]
        if why != "named" and len(columns) > 1:
            # Few pairs are alike in every column of a group, so its model's guess stands for them.
            exact = [c for c in criteria if c[1]] if shortcut.group == "recording channel" else []
            criteria = [*exact, (rows["shortcut"].to_numpy(), False)]
        return {"on": shortcut.name, "why": why} | matched_auc(rows, criteria, self.score_resamples)

    def _added_value(self) -> dict[str, Any] | None:
        """The stacked AUCs show how much the audio adds; whether it adds at all is the test's to say."""
        if self.inner.empty or not self.guesses:
            return None
        columns = list(self.columns.values())
        return self._stacked_aucs() | independence_test(self.scores, columns, self.score_resamples.widening)

    def _stacked_aucs(self) -> dict[str, Any]:
        """The three shortcuts that do best on a fold's training subjects, alone and stacked with the system."""
        rows = self.rows.assign(shortcuts=0.5, both=self.rows["score"])
        for fold in self.folds:
            usable = [
                own[fold.number]
                for shortcut, own in self.guesses.items()
                if own[fold.number].training_auc < NEAR_PERFECT or not self.columns[shortcut.columns[0]].is_metadata
            ]
            if not usable:
                continue
            best = pd.concat([g.by_id for g in sorted(usable, key=lambda g: -g.training_auc)[:3]], axis=1)
            training = fold.fit + fold.inner
            rule = learn(
                "stacking",
                [1.0] * best.shape[1],
                best.loc[training].to_numpy(),
                self.labels[training].to_numpy(),
            )
            alone = pd.Series(rule(best.to_numpy()), best.index)
            inner, here = self.inner[self.inner["fold"] == fold.number], rows["fold"] == fold.number
            inner = inner[inner["id"].isin(fold.inner)]
            known, new = (np.stack((alone[part["id"]], part["score"]), 1) for part in (inner, rows[here]))
            rows.loc[here, "shortcuts"] = new[:, 0]
            rows.loc[here, "both"] = learn("stacking", [1.0, 1.0], known, inner["label"].to_numpy())(new)
        # Shortcuts that fall under chance by bad luck must not count for the audio.
        without, with_audio = np.maximum(self.resamples.auc(rows, "shortcuts"), 0.5), self.resamples.auc(rows, "both")
        gain = self.resamples.paired_difference(with_audio, without)
        return (
            self.resamples.estimate("shortcuts_auc", without)
            | self.resamples.estimate("with_audio_auc", with_audio)
            | {key: gain[key] for key in ("difference", "difference_ci")}
        )

    def _subgroups(
        self, named: Sequence[str], flagged: list[Shortcut], cuts: Mapping[str, Sequence[float]]
    ) -> Iterator[tuple[dict[str, Any], dict[str, Rate]]]:
        singles = [s for s in self.guesses if len(s.columns) == 1]
        categories = [
            s.name
            for s in singles
            if s.group != "symptoms"
            and self.columns[s.name].is_metadata
            and 0 < len(self.columns[s.name].levels or ()) <= _MOST_SUBGROUPS
        ]
        first = [s.name for s in singles if s.group == "age and gender"] + [s.name for s in flagged if s in singles][:3]
        for name in list(dict.fromkeys([*cuts, *self._named(named), *first, *categories]))[
            : max(_MOST_SUBGROUPS, len(cuts))
        ]:
            ids = self.rows["id"]
            groups = (
                cut_groups(self.samples.loc[ids, name], cuts[name]) if name in cuts else self.columns[name].groups(ids)
            )
            largest = groups.value_counts().head(_MOST_SUBGROUPS)
            for value in largest[largest > 0].sort_index().index:
                rows, resamples = self.scores[groups == value], self.score_resamples
                counts = count_subjects(rows, 0), count_subjects(rows, 1)
                small = min(counts) < LEAST_PER_CLASS
                figures = {
                    "column": name,
                    "value": value,
                    "samples": rows["id"].nunique(),
                    "subjects": list(counts),
                    "too_small": bool(small),
                }
                figures["positive"] = int(rows.drop_duplicates("id")["label"].sum())
                draws = np.full(1, np.nan) if small else resamples.auc_by_pairs(rows)
                yield figures | resamples.estimate("auc", draws, subjects=counts), rates_in(rows)


def _spread_under_chance(rows: pd.DataFrame) -> float:
    """Of the mean of the folds' AUCs, by Mann and Whitney's formula with ties."""
    variances = []
    for _, part in rows.groupby("fold"):
        positives = part["label"].sum()
        if 0 < positives < len(part):
            variances.append(part["shortcut"].rank().var() / (len(part) * positives * (len(part) - positives)))
    return math.sqrt(sum(variances)) / len(variances)
