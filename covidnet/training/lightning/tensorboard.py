"""Writes a fold's final metrics, settings and plots to TensorBoard."""

import contextlib
import errno
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from tensorboard.compat.proto.summary_pb2 import Summary
from torch.utils.tensorboard import SummaryWriter, summary

from covidnet.config.schema import flatten
from covidnet.features.examples import FoldData
from covidnet.files import writing_to
from covidnet.report import event_plots, number_plots, plots
from covidnet.runs.fold import EVENTS_SUFFIX, FoldFolder
from covidnet.targets import Events, Target
from covidnet.targets.numeric import Numeric

_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)


@contextlib.contextmanager
def opened_writer(folder: FoldFolder) -> Iterator[SummaryWriter]:
    with writing_events(folder), SummaryWriter(str(folder.path), filename_suffix=EVENTS_SUFFIX) as writer:
        yield writer


@contextlib.contextmanager
def writing_events(folder: FoldFolder) -> Iterator[None]:
    """Turns a full disk into one error that names the path.

    Otherwise TensorBoard's thread prints a traceback, and its next call raises an error with no path.
    """
    print_traceback = threading.excepthook

    def print_unless_disk_error(failure: Any) -> None:
        is_from_tensorboard = type(failure.thread).__module__.startswith("tensorboard.")
        if not (is_from_tensorboard and _is_disk_error(failure.exc_value)):
            print_traceback(failure)

    threading.excepthook = print_unless_disk_error
    try:
        yield
    except OSError as error:
        if not _is_disk_error(error):
            raise
        with writing_to(error.filename or folder.path):
            raise
    finally:
        threading.excepthook = print_traceback


def _is_disk_error(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in _DISK_ERRORS


def final_metrics(target: Target, scored: pd.DataFrame, inner: pd.DataFrame) -> dict[str, float]:
    headline = target.headline.key
    # The one subject who is left out may lack this track.
    metrics = {headline: target.headline_of_fold(scored), **target.logged_metrics(scored)} if len(scored) else {}
    metrics[f"inner_{headline}"] = target.headline_of_fold(inner) if len(inner) else np.nan
    return {f"final/{name}": value for name, value in metrics.items()}


def log_summary(writer: Any, data: FoldData, scored: pd.DataFrame, inner: pd.DataFrame, step: int = 0) -> None:
    """Logs the scored fold's curves, and the settings with the final metrics so that runs can be compared."""
    final = final_metrics(data.target, scored, inner)
    settings = flatten(data.config.model_dump(mode="json", exclude={"resources", "audit"}))
    hyperparameters = {}
    for key, setting in settings.items():
        if setting is not None:
            hyperparameters[key] = setting if isinstance(setting, int | float) else str(setting)
    for part in summary.hparams(hyperparameters | {"track": data.track, "fold": data.fold}, final):
        writer.file_writer.add_summary(part, step)
    for tag, value in final.items():
        writer.add_scalar(tag, value, step)
    if scored["subject"].nunique() > 1:
        _log_curves(writer, data, scored, step)
    writer.flush()


def _log_curves(writer: Any, data: FoldData, scored: pd.DataFrame, step: int) -> None:
    curves = {}
    for name, rows in data.target.class_tables(scored).items():
        tag = f"scored/pr/{name}" if name else "scored/pr"
        writer.add_pr_curve(tag, rows["label"].to_numpy(), rows["score"].to_numpy(), step)
        curves[name or str(data)] = rows
    if isinstance(data.target, Numeric):
        log_plot(writer, "scored/scatter", number_plots.scatter(data.target.as_numbers(scored)), step)
    elif isinstance(data.target, Events):
        log_plot(writer, "scored/pr", event_plots.precision_recall({"": scored}), step)
    else:
        log_plot(writer, "scored/roc", plots.roc(curves), step)


def log_plot(writer: Any, tag: str, figure: Figure, step: int = 0) -> None:
    width, height = (figure.get_size_inches() * 120).astype(int)
    image = Summary.Image(width=width, height=height, colorspace=4, encoded_image_string=plots.render(figure, "png"))
    writer.file_writer.add_summary(Summary(value=[Summary.Value(tag=tag, image=image)]), step)
