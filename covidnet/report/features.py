"""The table and the plot that say which named features matter."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from covidnet.report import plots
from covidnet.report.formatting import Metrics, Table, estimate, p_value, with_interval
from covidnet.targets import Metric, Target
from covidnet.targets.numeric import Numeric

_MOST_DRAWN = 20


def feature_table(track: str, features: Sequence[Metrics], target: Target) -> Table:
    is_of_classes = not isinstance(target, Numeric)
    effect = "Cohen's d" if is_of_classes else "Rank correlation"
    effects = [f"{effect}{f', {name}' if name else ''} (95%)" for name in features[0]["effects"]]
    rows = [
        [
            feature["name"],
            estimate(feature, "importance", "+"),
            p_value(feature["p"]),
            "yes" if feature["flagged"] else "",
            *(with_interval(of_output, "effect", "+") for of_output in feature["effects"].values()),
        ]
        for feature in features
    ]
    how_to_read = (
        f"Importance is the {target.headline.title} that is lost on the scored folds when a feature is replaced by "
        "another person's value. Its p allows for the number of features. Features that go together stand in for one "
        "another, so each may seem unimportant. The effect size is that of the feature alone"
        f"{', and is above 0 if it is higher in those of the class' if is_of_classes else ''}. Neither shows a cause."
    )
    header = ["Feature", "Importance (95%)", "p", "Important", *effects]
    return Table(f"Which features matter, on {track}", header, rows, 1, how_to_read)


def feature_plot(track: str, features: Sequence[Metrics], target: Target) -> Figure:
    rows = [(each["name"], each, plots.ORANGE if each["flagged"] else plots.BLUE) for each in features[:_MOST_DRAWN]]
    lost = Metric("importance", f"{target.headline.title} lost without it,", higher_is_better=True)
    return plots.intervals(f"Features of {track}", rows, lost, chance=0)
