"""What TensorBoard shows of a whole run, beside its folds: the results, and a layout with the folds together."""

import io
import re
import time

import numpy as np
from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary, SummaryMetadata
from tensorboard.compat.proto.tensor_pb2 import TensorProto
from tensorboard.plugins.custom_scalar import layout_pb2, metadata
from tensorboard.summary.writer.record_writer import RecordWriter

from covidnet.report import tables
from covidnet.report.documents import markdown, markdown_table
from covidnet.report.summary import summary
from covidnet.runs import Run
from covidnet.targets import Metric

_CURVES = ("validation/loss", "train/loss", "train/learning_rate")


def write_tensorboard_summary(run: Run) -> None:
    """Writes the summary, unless the run logs elsewhere. TensorBoard opens on the tags that sort first: capitals."""
    folders = [folder for part in run.with_members() for folder in part.fold_folders().values()]
    if not any(any(folder.path.glob("events.*")) for folder in folders):
        return
    metrics = run.metrics
    metric = run.target.headline
    histories = _validation_scores(run)
    headline = summary(metrics)
    assert headline is not None
    sentences = map(markdown, [headline.lead, *headline.cautions, *metrics.get("audit", {}).get("verdict", ())])
    text = "\n\n".join([markdown_table(tables.shown_headline(metrics["tracks"])), *sentences])
    values = [(0, _text("Results", text.encode(), "text")), (0, _layout(list(histories), metric))]
    for track, track_metrics in metrics["tracks"].items():
        tag = f"{metric.title}/{track}, scored, by fold"
        for fold in track_metrics["folds"]:
            if fold[metric.key] is not None:
                values.append((fold["fold"], Summary.Value(tag=tag, simple_value=fold[metric.key])))
    for name, by_epoch in histories.items():
        for epoch, scores in by_epoch.items():
            spread = zip(_margin_tags(name, metric), (np.mean(scores), min(scores), max(scores)), strict=True)
            values += [(epoch, Summary.Value(tag=tag, simple_value=value)) for tag, value in spread]
    content = io.BytesIO()
    writer = RecordWriter(content)
    writer.write(Event(wall_time=time.time(), file_version="brain.Event:2").SerializeToString())
    for step, value in values:
        writer.write(Event(wall_time=time.time(), step=step, summary=Summary(value=[value])).SerializeToString())
    run.write(run.summary_events, content.getvalue())


def _validation_scores(run: Run) -> dict[str, dict[int, list[float]]]:
    """Collects the folds' validation scores, by network and by epoch."""
    by_network: dict[str, dict[int, list[float]]] = {}
    for (track, _), folder in run.fold_folders().items():
        record = folder.record()
        network = "all tracks" if record.is_shared else track
        for epoch, score in record.validation_scores.items():
            value = score if run.target.headline.higher_is_better else -score
            by_network.setdefault(network, {}).setdefault(int(epoch), []).append(value)
    return by_network


def _margin_tags(name: str, metric: Metric) -> tuple[str, str, str]:
    return (
        f"{metric.title}/{name}, validation, by epoch",
        f"range of folds/{name}, lowest",
        f"range of folds/{name}, highest",
    )


def _layout(names: list[str], metric: Metric) -> Summary.Value:
    margins, lines = [], []
    for name in names:
        mean, lowest, highest = _margin_tags(name, metric)
        series = layout_pb2.MarginChartContent.Series(value=mean, lower=lowest, upper=highest)
        content = layout_pb2.MarginChartContent(series=[series])
        margins.append(layout_pb2.Chart(title=f"{name}: validation {metric.title}, mean and range", margin=content))
    for tag in (f"validation/{metric.key}", *_CURVES):
        lines.append(
            layout_pb2.Chart(title=tag, multiline=layout_pb2.MultilineChartContent(tag=[f"^{re.escape(tag)}$"]))
        )
    categories = [layout_pb2.Category(title="Each fold", chart=lines)]
    if margins:
        categories.insert(0, layout_pb2.Category(title="Over the folds", chart=margins))
    layout = layout_pb2.Layout(category=categories)
    return _text(metadata.CONFIG_SUMMARY_TAG, layout.SerializeToString(), metadata.PLUGIN_NAME)


def _text(tag: str, content: bytes, plugin: str) -> Summary.Value:
    about = SummaryMetadata(plugin_data=SummaryMetadata.PluginData(plugin_name=plugin))
    return Summary.Value(tag=tag, metadata=about, tensor=TensorProto(dtype="DT_STRING", string_val=[content]))
