"""Puts a result, and what is known of the run's worth, into words for someone who is no researcher."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from covidnet.collect.phrases import fill_placeholders
from covidnet.inference.model_set import ModelSet
from covidnet.label_text import labels_listed_in
from covidnet.report.audit_verdict import NOT_AUDITED
from covidnet.report.cautions import cautions
from covidnet.report.formatting import Metrics
from covidnet.report.small_cells import without_small_counts
from covidnet.report.summary import summary
from covidnet.serve.judges import Result
from covidnet.targets import Events, Target
from covidnet.targets.multilabel import Multilabel
from covidnet.targets.ordinal import Ordinal
from covidnet.targets.probabilities import Prevalence, probability_columns


class Wording:
    """Reads all that it needs of the run at once. Like a model card, it names no subject and no file."""

    def __init__(self, model_set: ModelSet, phrases: Mapping[str, str], prevalence: Prevalence | None) -> None:
        run = model_set.run
        self._target = model_set.target
        self._phrases = phrases
        self._prevalence = prevalence
        self._metrics = run.metrics
        self._about_labels = without_small_counts(run.record().about_labels)
        self._cautions = [*cautions(run.notices), *filter(None, [model_set.about_final])]

    def of_result(self, result: Result) -> dict[str, Any]:
        """Gives whether it could be judged, the result in a line, and the details."""
        if result["usable"] == 0:
            reasons = [self._of_reason(reason) for reason in result["reason"].split("; ")]
            details = [*reasons, self._phrases["try_another"]]
            return {"check": "", "headline": self._phrases["cannot_be_judged"], "details": details}
        headline, *details = _describe(self._target, result, self._metrics["tracks"].get(result["track"], {}))
        return {
            "check": self._phrases["can_be_judged" if result["usable"] else "not_checked"],
            "headline": headline,
            "details": [*details, *self._of_probabilities(result)],
        }

    def of_run(self, track: str | None = None) -> list[str]:
        """Gives a track's headline figure with its interval, the audit's verdict, and the doubts about the corpus."""
        tracks, audit = self._metrics["tracks"], self._metrics.get("audit", {})
        track = track or audit.get("verdict_track", next(iter(tracks), ""))
        headline = summary({"tracks": tracks, "audit": audit | {"verdict_track": track}}) if track in tracks else None
        lead = [" ".join([headline.lead, *headline.cautions])] if headline else []
        verdict = " ".join(audit.get("verdict", [NOT_AUDITED]))
        return [*lead, verdict, *self._cautions, *filter(None, [self._about_labels])]

    def _of_reason(self, reason: str) -> str:
        if reason.startswith("unknown "):
            return fill_placeholders(self._phrases["unknown value"], {"column": reason.removeprefix("unknown ")})
        sound, separator, cause = reason.rpartition(": ")
        return f"{sound.capitalize()}{separator}{self._phrases[cause]}"

    def _of_probabilities(self, result: Result) -> Iterator[str]:
        if self._prevalence is None:
            return
        for column in probability_columns(self._target):
            name = column.partition(":")[2] or "positive"
            where = "With the stated shares of people"
            if not isinstance(self._prevalence, Mapping):
                where = f"Where {100 * self._prevalence:g} in 100 people are “{name}”"
            yield f"{where}, the chance of “{name}” after a recording like this is {_as_chance(result[column])}."


def _describe(target: Target, result: Result, metrics: Metrics) -> Iterator[str]:
    """Yields the headline, and then the details."""
    if isinstance(target, Events):
        counts = Counter(event["label"] for event in result["events"])
        yield (
            f"Found: {', '.join(f'{name} ({count})' for name, count in counts.items())}"
            if counts
            else "Nothing was found"
        )
        if metrics:
            yield (
                f"In the study, the model found {_in_100(metrics, 'recall')} true events, and "
                f"{_in_100(metrics, 'precision')} that it marked were true."
            )
    elif "low" in result:
        yield f"The estimate is {result['score']:.3g}"
        if result["low"] is not None:
            span = f"{result['low']:.3g} to {result['high']:.3g}"
            yield f"For nine in ten people like the study's, the true value would be within {span}."
    elif isinstance(target, Ordinal):
        yield f"It sounds most like the study's grade “{result['predicted']}”"
        yield f"The grades are {target}. In the study, {_in_100(metrics, 'accuracy')} recordings got the right one."
    elif isinstance(target, Multilabel):
        names = labels_listed_in(result["predicted"]) or {}
        yield f"It has signs of: {', '.join(names)}" if names else f"It has no signs of: {target}"
        yield from (_about_class(name, result, metrics) for name in target.names)
    elif target.class_names:
        yield f"It sounds most like the study's class “{result['predicted']}”"
        yield _about_class(result["predicted"], result, metrics)
    else:
        yield from _about_yes_or_no(result)


def _about_yes_or_no(result: Result) -> Iterator[str]:
    if not result["thresholds"]:
        yield f"Its score is {result['score']:.3f}"
        yield "A higher score is more like the study's positives. The study had too few people to set a threshold."
        return
    (threshold,) = result["thresholds"].values()
    yield "Flagged: it sounds like the study's positives" if result["decision"] else "Not flagged"
    yield f"Its score is {result['score']:.3f}, and {threshold['value']:.3f} or more is flagged."
    yield (
        f"Among people like the study's, this flags {_in_100(threshold, 'sensitivity')} positives, and leaves "
        f"{_in_100(threshold, 'specificity')} negatives unflagged."
    )


def _about_class(name: str, result: Result, metrics: Metrics) -> str:
    of_class = metrics.get("classes", {}).get(name, {})
    return (
        f"“{name}” scores {result[f'score:{name}']:.3f}. In the study, the model found it in "
        f"{_in_100(of_class, 'recall')} who had it, and rightly did not in {_in_100(of_class, 'specificity')} others."
    )


def _in_100(metrics: Mapping[str, Any], name: str) -> str:
    if metrics.get(name) is None:
        return "an unknown share of"
    interval = metrics.get(f"{name}_ci")
    span = f" ({100 * interval[0]:.0f} to {100 * interval[1]:.0f})" if interval else ""
    return f"about {100 * metrics[name]:.0f}{span} in 100"


def _as_chance(probability: float) -> str:
    if probability < 0.01:
        return "under 1 in 100"
    return "over 99 in 100" if probability > 0.99 else f"about {100 * probability:.0f} in 100"
