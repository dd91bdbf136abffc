"""What an exported file says of itself: its metadata, and the model card beside it. Neither names a subject."""

import json
from dataclasses import asdict
from importlib import metadata
from typing import Any

from covidnet.audio.channels import MIXED
from covidnet.corpus.corpus import FUSION
from covidnet.inference.thresholds import Thresholds
from covidnet.onnx_graph.events import EventGraph
from covidnet.onnx_graph.run_graph import FAULTS, RunGraph
from covidnet.onnx_graph.verification import Differences
from covidnet.report import tables
from covidnet.report.audit_verdict import NOT_AUDITED
from covidnet.report.cautions import cautions
from covidnet.report.documents import markdown, markdown_table, render_document
from covidnet.report.formatting import Table, with_interval
from covidnet.report.methods import system_in_words
from covidnet.report.small_cells import without_small_counts
from covidnet.report.summary import summary
from covidnet.report.views import VIEWS
from covidnet.stats.operating_points import WantedRate
from covidnet.targets import BINARY

NOT_A_DIAGNOSIS = "Made by covidnet, a research tool. A score is not a diagnosis."

_WANTED_RATES = [WantedRate(name, rate) for name in ("specificity", "sensitivity") for rate in (0.8, 0.9, 0.95)]


def thresholds_of(graph: RunGraph) -> list[dict[str, Any]]:
    """Lists the thresholds that `predict` would use for the usual rates, where the run has enough subjects."""
    if isinstance(graph, EventGraph):  # its own are within the graph
        return []
    thresholds = Thresholds(graph.model_set)
    entries = []
    for name in thresholds.outputs:
        expected = thresholds.expected(graph.track, graph.modalities, name)
        for wanted_rate in _WANTED_RATES:
            if expected and expected.subjects[wanted_rate.label] >= wanted_rate.fewest_subjects:
                entries.append(
                    {
                        "class": name or BINARY.names[1],
                        "for": wanted_rate.name,
                        "rate": wanted_rate.rate,
                        **asdict(expected.at(wanted_rate)),
                    }
                )
    return entries


def metadata_of(graph: RunGraph, thresholds: list[dict[str, Any]]) -> dict[str, str]:
    entries = {
        "notice": NOT_A_DIAGNOSIS,
        "covidnet_version": metadata.version("covidnet"),
        "sample_rate": str(graph.rate),
        "track": graph.track,
        "models": _describe_models(graph),
        "classes": json.dumps(list(graph.model_set.target.names)),
        "thresholds": json.dumps(thresholds),
        "reasons": json.dumps(FAULTS),
    }
    if isinstance(graph, EventGraph):
        entries["frame_seconds"] = str(graph.finder.grid.frame_seconds)
    elif graph.predictor:
        entries |= {name: json.dumps(value) for name, value in graph.predictor.as_metadata().items()}
    if graph.probabilities:
        entries["prevalence"] = json.dumps(graph.probabilities.prevalences)
    return entries


def model_card(graph: RunGraph, name: str, thresholds: list[dict[str, Any]], differences: Differences) -> str:
    model_set = graph.model_set
    run = model_set.run
    metrics = run.metrics
    record = run.record()
    track_metrics = {graph.track: metrics["tracks"][graph.track]}
    rows = [
        [
            point["class"],
            f"{point['for']} {point['rate']:g}",
            f"{point['value']:.9g}",
            *(with_interval(point, rate) for rate in ("specificity", "sensitivity")),
        ]
        for point in thresholds
    ]
    header = ["Class", "For", "Threshold", "Specificity (95%)", "Sensitivity (95%)"]
    if len(model_set.target.outputs) == 1:
        header, rows = header[1:], [row[1:] for row in rows]
    headline = summary({"tracks": track_metrics, "audit": {"tracks": metrics.get("audit", {}).get("tracks", {})}})
    distributions = [graph.checker.distributions.get(modality) for modality in graph.modalities]
    return render_document(
        "model_card.md",
        markdown,
        name=name,
        notice=NOT_A_DIAGNOSIS,
        version=metadata.version("covidnet"),
        graph=graph,
        target=model_set.target,
        view=VIEWS[model_set.target.kind],
        models=_describe_models(graph),
        final=model_set.about_final,
        about=record.about,
        labels=without_small_counts(record.about_labels),
        systems=[system_in_words(system.config, system.run.channels()) for system in graph.systems],
        headline=[headline.lead, *headline.cautions] if headline else [],
        metrics_table=markdown_table(tables.shown_headline(track_metrics)),
        has_classes=bool(model_set.target.class_tables(run.scores[:0])),
        thresholds=markdown_table(Table("", header, rows, len(header) - 3)) if rows else "",
        verdict=metrics.get("audit", {}).get("verdict", [NOT_AUDITED]),
        verdict_track=metrics.get("audit", {}).get("verdict_track", graph.track),
        remark_count=sum(notice.kind == "remark" for notice in run.notices),
        cautions=cautions(run.notices),
        keeps_level=any(system.config.audio.keep_level for system in graph.systems),
        turned_away=all(distributions) and max(entry.turned_away for entry in distributions if entry),
        is_cut=bool(model_set.cut_modalities & set(graph.modalities)),
        is_one_of_several=len(model_set.trained_tracks) > 1 and graph.track != FUSION,
        is_recipe=run.is_fusion,
        faults=FAULTS,
        channels={name: sorted(taken) for name, taken in model_set.channels.items() if MIXED not in taken},
        difference=differences.at_the_usual_rate,
        difference_at_other_rates=differences.at_other_rates,
    )


def _describe_models(graph: RunGraph) -> str:
    model_set = graph.model_set
    if model_set.is_final:
        return "the final model"
    if len(model_set.folds) > 1:
        return f"the mean over {len(model_set.folds)} folds"
    return f"the model of fold {model_set.folds[0]}"
