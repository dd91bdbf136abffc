"""Learns how to fuse predictions of a number: a weighted mean, which may also be stretched and shifted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from covidnet.stats.fusion_rules import Merit, Rule, weighted_mean
from covidnet.stats.metrics import Array
from covidnet.stats.number_metrics import stretching_line

# How far a weight is expected to lie from its first guess, and the shift from 0 in units of the error.
_WEIGHT_SPREAD = 0.25
_SHIFT_SPREAD = 0.5
_FEWEST_SAMPLES = 3


@dataclass(frozen=True)
class NumberFusion:
    """Holds the true values of the reference samples, and how predictions of them are judged."""

    values: Array
    subjects: int
    merit: Merit
    """Takes true values and predictions, and is higher for better ones."""
    aims_at_concordance: bool
    """Whether the fusion should spread as widely as the truth does. Otherwise it aims at the least absolute error."""

    def of_members(self, scores: Array) -> Rule:
        """Learns a weight for each column of scores [samples, members]. One no better than a constant gets 0."""
        if len(self.values) < _FEWEST_SAMPLES:
            return Rule("mean", [1.0] * scores.shape[1])
        centre = float(np.median(self.values))
        first_guess = self._by_error(scores, power=2)
        if not first_guess.any():
            return Rule("linear", first_guess.tolist(), bias=centre)
        used = first_guess > 0
        filled = np.where(np.isfinite(scores), scores, weighted_mean(scores, first_guess.tolist())[:, None])
        inputs = filled[:, used] - centre
        weights = np.zeros(len(used))
        weights[used], shift = self._fit(inputs, self.values - centre, first_guess[used])
        return Rule("linear", weights.tolist(), bias=float(shift + centre * (1 - weights.sum())))

    def of_systems(self, systems: Sequence[str], scores: Array) -> Rule:
        """First joins each system's tracks, and then weights the systems, which is steadier than each member alone."""
        within = []
        for system in dict.fromkeys(systems):
            is_member = np.array(systems) == system
            shares = np.zeros(len(systems))
            shares[is_member] = self._by_error(scores[:, is_member], power=1)
            within.append(shares if shares.any() else is_member / is_member.sum())
        joined = [weighted_mean(scores[:, shares > 0], shares[shares > 0].tolist()) for shares in within]
        rule = self.of_members(np.stack(joined, 1))
        return Rule(rule.method, (np.array(rule.weights) @ np.array(within)).tolist(), bias=rule.bias)

    def _by_error(self, scores: Array, power: int) -> Array:
        """Gives shares that fall with a member's squared error, and 0 if it is no better than a constant."""
        weights = np.zeros(scores.shape[1])
        for index, column in enumerate(scores.T):
            values, predictions = self.values[np.isfinite(column)], column[np.isfinite(column)]
            if len(values) < _FEWEST_SAMPLES:
                continue
            constant = np.full(len(values), np.median(self.values))
            if self.merit(values, predictions) > self.merit(values, constant):
                weights[index] = (np.mean((predictions - values) ** 2) / self.values.var() + 1e-9) ** -power
        return weights / (weights.sum() or 1)

    def _fit(self, inputs: Array, values: Array, first_guess: Array) -> tuple[Array, float]:
        """Finds the likeliest weights, none below 0, and shift. The evidence counts by its subjects."""
        from scipy.optimize import minimize

        unit = max(float(np.abs(inputs @ first_guess - values).mean()), 1e-6 * float(values.std()))
        terms = np.c_[inputs / unit, np.ones(len(values))]
        start = np.r_[first_guess, 0]
        pull = np.r_[np.full(len(first_guess), _WEIGHT_SPREAD), _SHIFT_SPREAD] ** -2

        def loss(parameters: Array) -> tuple[float, Array]:
            errors = terms @ parameters - values / unit
            if self.aims_at_concordance:
                costs, slopes = errors**2 / 2, errors
            else:  # the absolute error, with its corner rounded
                costs = np.sqrt(errors**2 + 0.01)
                slopes = errors / costs
            moved = parameters - start
            gradient = self.subjects * slopes @ terms / len(errors) + pull * moved
            return self.subjects * costs.mean() + pull @ moved**2 / 2, gradient

        found = minimize(loss, start, jac=True, bounds=[(0, None)] * len(first_guess) + [(None, None)]).x
        weights, shift = found[:-1], found[-1] * unit
        if self.aims_at_concordance:
            shift, slope = stretching_line(inputs @ weights, values)
            weights = slope * weights
        return weights, float(shift)
