"""What an exported file says of itself: its metadata, and the model card beside it. Neither names a subject."""

import json
from dataclasses import asdict
from importlib import metadata
from typing import Any

import numpy as np

from covidnet.analysis.audit.verdict import NOT_AUDITED, with_interval
from covidnet.analysis.operating_points import WantedRate
from covidnet.audio.channels import MIXED
from covidnet.corpus.corpus import FUSION
from covidnet.inference.class_choices import ClassChoices
from covidnet.inference.thresholds import Thresholds
from covidnet.onnx_graph.run_graph import FAULTS, RunGraph
from covidnet.report import tables
from covidnet.report.cautions import cautions
from covidnet.report.documents import markdown, markdown_table, render_document
from covidnet.report.methods import system_in_words
from covidnet.report.small_cells import without_small_counts
from covidnet.report.summary import summary

NOT_A_DIAGNOSIS = "Made by covidnet, a research tool. A score is not a diagnosis."

_TARGETS = [WantedRate(name, rate) for name in ("specificity", "sensitivity") for rate in (0.8, 0.9, 0.95)]


def thresholds_of(graph: RunGraph) -> list[dict[str, Any]]:
    """Those that `predict` would use, where the run has the subjects for one."""
    thresholds, found = Thresholds(graph.tree), []
    for name in graph.tree.classes.scored:
        expected = thresholds.expected(graph.track, graph.modalities, name)
        for wanted_rate in _TARGETS:
            if expected and expected.subjects[wanted_rate.label] >= wanted_rate.fewest_subjects:
                found.append(
                    {
                        "class": name,
                        "for": wanted_rate.name,
                        "rate": wanted_rate.rate,
                        **asdict(expected.at(wanted_rate)),
                    }
                )
    return found


def metadata_of(graph: RunGraph, thresholds: list[dict[str, Any]]) -> dict[str, str]:
    found = {
        "notice": NOT_A_DIAGNOSIS,
        "covidnet_version": metadata.version("covidnet"),
        "sample_rate": str(graph.rate),
        "track": graph.track,
        "models": _models(graph),
        "classes": json.dumps(list(graph.tree.classes.names)),
        "thresholds": json.dumps(thresholds),
        "reasons": json.dumps(FAULTS),
    }
    if graph.tree.classes.are_named:
        choice = ClassChoices(graph.tree).of(graph.track)
        offsets = np.broadcast_to(choice.offsets, len(choice.classes)).tolist()
        found["class_choice"] = json.dumps({"sharpness": choice.sharpness, "offsets": offsets})
    return found


def model_card(graph: RunGraph, name: str, thresholds: list[dict[str, Any]], difference: float) -> str:
    tree, run = graph.tree, graph.tree.run
    metrics, record = run.metrics, run.record()
    own = {graph.track: metrics["tracks"][graph.track]}
    rows = [
        [
            *[point["class"]] * tree.classes.are_named,
            f"{point['for']} {point['rate']:g}",
            f"{point['value']:.9g}",
            *(with_interval(point, rate) for rate in ("specificity", "sensitivity")),
        ]
        for point in thresholds
    ]
    header = [*["Class"] * tree.classes.are_named, "For", "Threshold", "Specificity (95%)", "Sensitivity (95%)"]
    headline = summary({"tracks": own, "audit": {"tracks": metrics.get("audit", {}).get("tracks", {})}})
    familiar = [graph.checker.familiar.get(own) for own in graph.modalities]
    return render_document(
        "model_card.md",
        markdown,
        name=name,
        notice=NOT_A_DIAGNOSIS,
        version=metadata.version("covidnet"),
        graph=graph,
        classes=tree.classes,
        models=_models(graph),
        final=tree.about_final,
        about=record["about"],
        labels=without_small_counts(record.get("classes", "")),
        systems=[system_in_words(system.config, system.run.channels()) for system in graph.systems],
        headline=[headline.lead, *headline.cautions] if headline else [],
        figures=markdown_table(tables.shown_headline(own)),
        thresholds=markdown_table(tables.Table("", header, rows, len(header) - 3)) if rows else "",
        verdict=metrics.get("audit", {}).get("verdict", [NOT_AUDITED]),
        verdict_track=metrics.get("audit", {}).get("verdict_track", graph.track),
        remark_count=sum(notice.kind == "remark" for notice in run.notices),
        cautions=cautions(run.notices),
        turned_away=all(familiar) and max(own.turned_away for own in familiar if own),
        is_cut=bool(tree.cut_modalities & set(graph.modalities)),
        is_one_of_several=len(tree.trained_tracks) > 1 and graph.track != FUSION,
        is_recipe="members" in record,
        faults=FAULTS,
        channels={name: sorted(taken) for name, taken in tree.channels.items() if MIXED not in taken},
        difference=difference,
    )


def _models(graph: RunGraph) -> str:
    tree = graph.tree
    if tree.is_final:
        return "the final model"
    return f"the mean over {len(tree.folds)} folds" if tree.folds[1:] else f"the model of fold {tree.folds[0]}"
