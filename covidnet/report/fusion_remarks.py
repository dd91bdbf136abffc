"""What must be said of a fusion."""

from collections.abc import Mapping, Sequence

from covidnet.analysis.spreads import UnevenSpread
from covidnet.corpus.corpus import FUSION
from covidnet.notice import Notice
from covidnet.report.formatting import Metrics
from covidnet.targets import Metric

OPTIMISTIC_NOTICE = Notice(
    "optimistic fusion",
    "Optimistic: without inner scores, what is learned or chosen for a fold comes from the other folds' "
    "scores, whose models were trained on it.",
)
ONE_FOLD_NOTICE = Notice(
    "optimistic fusion",
    "Optimistic: with one fold and no inner scores, the fusion for each fifth of the subjects is learned from the "
    "other four, so it is fitted to the very corpus that it is tested on.",
)


def describe_uneven_spread(spread: UnevenSpread) -> str:
    return (
        f"On the {spread.track} track, the scores of {spread.widest} spread far more than those of {spread.narrowest} "
        f"(standard deviation {spread.widest_spread:.2g} against {spread.narrowest_spread:.2g}), so their mean in "
        "effect follows the first alone. Fusing by the method `rank` evens that out, and `logit` does where scores "
        "crowd near 0 or 1."
    )


def worse_than_a_member(combinations: Mapping[str, Sequence[Metrics]], method: str, headline: Metric) -> list[str]:
    """Gives a warning for the fusion track, or else for each track, on which fusing clearly did harm."""
    warnings = []
    for track in [FUSION] if FUSION in combinations else combinations:
        fusions = [row for row in combinations[track] if row["kind"] in ("combination", "asked")]
        if not fusions or not fusions[-1]["difference_ci"]:
            continue
        if max(map(headline.merit, fusions[-1]["difference_ci"])) < 0:
            singles = [row for row in combinations[track] if row["kind"] == "single"]
            best = max(singles, key=lambda row: headline.merit(row[headline.key]))
            advice = "" if method == "adaptive" else " The method `adaptive` gives weak systems less weight."
            warnings.append(
                f"On the {track} track, the systems together do worse than {best['name']} alone "
                f"({headline.title} {fusions[-1][headline.key]:.3f} against {best[headline.key]:.3f}).{advice}"
            )
    return warnings
