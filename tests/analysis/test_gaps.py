"""Differences between subgroups, and between a sweep's settings."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

from covidnet.analysis.alignment import SystemScores
from covidnet.analysis.audit.gaps import Rate, rates_in, with_rates
from covidnet.analysis.sweep import sweep_metrics
from covidnet.report.audit_verdict import subgroup_gaps
from covidnet.report.sweep import sweep_remarks


def simulated_gaps(rng, sensitivity_of_first, people=300, samples_each=1):
    """Among three columns that have 2, 3 and 4 groups. A subject's samples are all decided alike."""
    table = pd.DataFrame({"subject": range(people), "label": np.arange(people) % 2})
    table = table.assign(**{f"of_{count}": rng.integers(count, size=people) for count in (2, 3, 4)})
    right = np.where((table["of_2"] == 0) & (table["label"] == 1), sensitivity_of_first, 0.85)
    table = table.assign(decision=(rng.random(people) < right) == (table["label"] == 1))
    table = table.loc[table.index.repeat(samples_each)]
    groups = [
        ({"column": column, "value": str(value), "samples": len(rows)}, rates_in(rows))
        for column in ("of_2", "of_3", "of_4")
        for value, rows in table.groupby(column)
    ]
    return list(subgroup_gaps({"": {"subgroups": with_rates(groups)}}))


def test_a_rates_interval_is_scipys():
    for right, count in ((0, 12), (9, 12), (70, 80), (80, 80)):
        expected = binomtest(right, count).proportion_ci(0.99, "wilsoncc")
        assert Rate(right / count, count, count).interval(0.01) == pytest.approx(list(expected), abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("samples_each", [1, 6])
def test_a_false_gap_is_raised_at_most_one_time_in_twenty(samples_each):
    rng = np.random.default_rng(0)
    assert np.mean([bool(simulated_gaps(rng, 0.85, samples_each=samples_each)) for _ in range(150)]) <= 0.05


def test_a_planted_gap_is_found():
    rng = np.random.default_rng(0)
    detections = [any("sensitivity" in gap and "of_2" in gap for gap in simulated_gaps(rng, 0.5)) for _ in range(30)]
    assert np.mean(detections) >= 0.8


def runs(separations):
    """One for each seed, on the same 2,000 people."""
    labels, noise = np.arange(2000) % 2, np.random.default_rng(0).normal(size=2000)
    rows = pd.DataFrame({"id": range(2000), "subject": range(2000), "track": "cough", "repeat": 0, "fold": 0})
    tables = [
        rows.assign(label=labels, score=1 / (1 + np.exp(-noise - separation * labels))) for separation in separations
    ]
    return [SystemScores(str(seed), table, table) for seed, table in enumerate(tables)]


def test_a_gain_counts_only_if_it_is_more_than_the_spread_over_seeds():
    settings = {"plain": runs([1, 1, 1]), "steady": runs([1.19, 1.2, 1.21]), "erratic": runs([0.8, 1.2, 1.7])}
    metrics = sweep_metrics(settings)
    _, steady, erratic = metrics["cough"]["settings"]
    assert steady["difference"] == pytest.approx(erratic["difference"], abs=0.005) and steady["against"] == "plain"
    assert steady["difference_ci"][0] > 0 > erratic["difference_ci"][0]
    # With no doubt about the subjects, it is Student's interval.
    reach = 4.303 * np.std(erratic["seed_aucs"], ddof=1) / np.sqrt(3)
    assert np.ptp(erratic["difference_ci"]) / 2 == pytest.approx(reach, rel=0.2)
    assert "With plain, the model does not depend on the seed" in " ".join(sweep_remarks(metrics))
