"""The audit of a quantity or a grade on one track: how well shortcuts alone predict it, and what the sound adds."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from covidnet.analysis.audit.alarms import correct_by_holm
from covidnet.analysis.audit.columns import (
    Shortcut,
    audited_and_ignored,
    named_columns,
    shortcuts,
    subgroups_of,
)
from covidnet.analysis.audit.gaps import with_differences
from covidnet.analysis.audit.independence import independence_test
from covidnet.analysis.audit.number_models import NumberModels
from covidnet.analysis.audit.terms import normal_scores
from covidnet.corpus.splits import Fold
from covidnet.stats import number_metrics
from covidnet.stats.bootstrap import number
from covidnet.stats.class_bootstrap import FEWEST_SUBJECTS
from covidnet.stats.metrics import Array
from covidnet.targets.numeric import Numeric

_LEAST_ALARMING_SHARE = 0.05  # of the way from a constant to a perfect system


class NumberAudit:
    def __init__(
        self,
        target: Numeric,
        rows: pd.DataFrame,
        inner: pd.DataFrame,
        samples: pd.DataFrame,
        folds: Sequence[Fold],
        modalities: Sequence[str],
        set_apart: Collection[str],
        ignored: Collection[str],
    ) -> None:
        """`rows` are decided, and lie in the `folds`. `samples` has text cells, and is indexed by id."""
        self.target = target
        self.rows = rows
        self.inner = inner
        self.samples = samples
        self.resamples = target.resamples(rows, draws=1000)
        self.columns, self.ignored = audited_and_ignored(samples, modalities, set_apart, ignored)
        self.labels = target.labels_in(
            pd.DataFrame({"label": target.cells_of(map(target.parse_cell, samples["label"]))})
        )
        self.folds = [fold for fold in folds if (rows["fold"] == fold.number).any()]
        self.fitted = {
            fold.number: samples.index.get_indexer(samples.index.intersection(fold.fit)) for fold in self.folds
        }
        self.models = {
            fold: NumberModels(
                self.columns | self.ignored,
                np.r_[fitted, range(len(samples))],
                self.labels[fitted] + float(target.offset),
            )
            for fold, fitted in self.fitted.items()
        }
        self.constant = target.headline_draws(self.resamples, rows, "constant")

    def results(self, match: Sequence[str], cuts: Mapping[str, Sequence[float]]) -> dict[str, Any]:
        key = self.target.headline.key
        named = named_columns(self.columns, match)
        tried = shortcuts(self.columns)
        if len(named) > 1:
            tried.append(Shortcut(" + ".join(named), named, "named"))
        tested = self._test(tried)
        flagged = [
            shortcut for shortcut in tried for result in tested if result["flagged"] and result["name"] == shortcut.name
        ]
        return {
            "constant": number(self.constant[0]),
            "shortcuts": tested,
            "ignored": [{"name": name, key: number(self._draws([name])[0])} for name in self.ignored],
            "added_value": self._added_value() if self.columns and len(self.inner) else None,
            "subgroups": self._subgroups(
                subgroups_of(self.samples, self.rows["id"], self.columns, match, flagged, cuts)
            ),
        }

    def _guesses(self, fold: int, names: Sequence[str]) -> pd.Series:
        """Guesses every sample's score from these columns, and sets the guesses' scale as a fusion would."""
        fitted = self.fitted[fold]
        values = self.models[fold].guess(names).values[:, None]
        rule = self.target.learn_fusion("stacking", [1.0], values[: len(fitted)], self.labels[fitted], len(fitted))
        return pd.Series(rule(values[len(fitted) :]), self.samples.index)

    def _draws(self, names: Sequence[str]) -> Array:
        guesses = np.empty(len(self.rows))
        for fold, places in self.rows.groupby("fold").indices.items():
            guesses[places] = self._guesses(int(str(fold)), names)[self.rows["id"].iloc[places]]
        return self.target.headline_draws(self.resamples, self.rows.assign(guess=guesses), "guess")

    def _test(self, tried: Sequence[Shortcut]) -> list[dict[str, Any]]:
        """Tests each shortcut against the constant, with Holm's correction, and gives the best first."""
        headline = self.target.headline
        sign = 1 if headline.higher_is_better else -1
        room = 1 - self.constant[0] if headline.higher_is_better else self.constant[0]
        tested: list[dict[str, Any]] = []
        for shortcut in tried:
            draws = self._draws(shortcut.columns)
            gains = sign * (draws - self.constant)
            if np.isfinite(gains[0]):
                spread = self.resamples.widening * max(float(np.nanstd(gains[1:])), 1e-12)
                tested.append(
                    {"name": shortcut.name, "group": shortcut.group, "columns": list(shortcut.columns)}
                    | self.resamples.estimate(headline.key, draws)
                    | {"p": float(ndtr(-gains[0] / spread)), "flagged": bool(gains[0] >= _LEAST_ALARMING_SHARE * room)}
                )
        correct_by_holm(tested)
        return sorted(tested, key=lambda result: -headline.merit(result[headline.key]))

    def _added_value(self) -> dict[str, Any]:
        """Scores the shortcuts that do best together on a fold's fitted subjects: alone, and fused with the system."""
        target = self.target
        rows = self.rows.assign(shortcuts=np.nan, both=np.nan)
        used: list[str] = []
        for fold in self.folds:
            names = self.models[fold.number].best_together(list(self.columns))
            used += names
            guesses = self._guesses(fold.number, names)
            inner = self.inner[(self.inner["fold"] == fold.number) & self.inner["id"].isin(fold.inner)]
            inputs = np.c_[guesses[inner["id"]], inner["score"]]
            rule = target.learn_fusion(
                "stacking", [1.0, 1.0], inputs, target.labels_in(inner), inner["subject"].nunique()
            )
            in_fold = rows["fold"] == fold.number
            alone = guesses[rows["id"][in_fold]].to_numpy()
            rows.loc[in_fold, "shortcuts"] = alone
            rows.loc[in_fold, "both"] = rule(np.c_[alone, rows["score"][in_fold]])
        system, without, both = (
            target.headline_draws(self.resamples, rows, stem) for stem in ("score", "shortcuts", "both")
        )
        key = target.headline.key
        # Ranks, so that no outlier decides the test.
        ranked = rows.assign(label=normal_scores(pd.Series(target.numbers_in(rows), rows.index)))
        return (
            {"columns": [name for name in dict.fromkeys(used) if 2 * used.count(name) >= len(self.folds)]}
            | self.resamples.estimate(f"shortcuts_{key}", without)
            | self.resamples.estimate(f"with_audio_{key}", both)
            | {"gain": self.resamples.paired_difference(both, without)}
            | {"system_against_shortcuts": self.resamples.paired_difference(system, without)}
            | independence_test(ranked, list(self.columns.values()), self.resamples.widening, has_classes=False)
        )

    def _subgroups(self, groups: Iterator[tuple[str, str, pd.Series]]) -> list[dict[str, Any]]:
        """Gives each group's MAE and bias, and how its MAE differs from that of its column's largest group."""
        numbers = self.target.as_numbers(self.rows)
        entries, mae_draws = [], []
        for column, value, is_member in groups:
            rows = numbers[is_member]
            subjects = rows["subject"].nunique()
            arguments = rows["label"].to_numpy(), rows["score"].to_numpy(), self.resamples.weights(rows)
            entry = {"column": column, "value": value, "samples": rows["id"].nunique(), "subjects": [subjects]}
            entry["too_small"] = subjects < FEWEST_SUBJECTS
            mae_draws.append(number_metrics.mae(*arguments))
            if not entry["too_small"]:
                entry |= self.resamples.estimate("mae", mae_draws[-1])
                entry |= self.resamples.estimate("bias", number_metrics.bias(*arguments))
            entries.append(entry)
        return with_differences(entries, mae_draws, "mae", self.resamples.widening)
