"""What TensorBoard shows of a fold besides its curves."""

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
from covidnet.report import plots
from covidnet.runs.fold import EVENTS_SUFFIX, FoldFolder
from covidnet.targets import Target

_DISK_REFUSES = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)


@contextlib.contextmanager
def opened_writer(folder: FoldFolder) -> Iterator[SummaryWriter]:
    with writing_events(folder), SummaryWriter(str(folder.path), filename_suffix=EVENTS_SUFFIX) as writer:
        yield writer


@contextlib.contextmanager
def writing_events(folder: FoldFolder) -> Iterator[None]:
    """On a full disk, TensorBoard's thread prints a traceback, and its next call raises an error with no path."""
    print_traceback = threading.excepthook

    def unless_raised_again(failure: Any) -> None:
        if not (type(failure.thread).__module__.startswith("tensorboard.") and _is_refusal(failure.exc_value)):
            print_traceback(failure)

    threading.excepthook = unless_raised_again
    try:
        yield
    except OSError as error:
        with writing_to(error.filename or folder.path) if _is_refusal(error) else contextlib.nullcontext():
            raise
    finally:
        threading.excepthook = print_traceback


def _is_refusal(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in _DISK_REFUSES


def final_metrics(target: Target, scored: pd.DataFrame, inner: pd.DataFrame) -> dict[str, float]:
    headline = target.headline.key
    metrics = {
        headline: target.headline_of_fold(scored),
        **target.logged_metrics(scored),
        f"inner_{headline}": target.headline_of_fold(inner) if len(inner) else np.nan,
    }
    return {f"final/{name}": value for name, value in metrics.items()}


def log_summary(writer: Any, data: FoldData, scored: pd.DataFrame, inner: pd.DataFrame, step: int = 0) -> None:
    """The scored fold's curves, and the settings with the final metrics so that runs compare."""
    final = final_metrics(data.target, scored, inner)
    settings = flatten(data.config.model_dump(mode="json", exclude={"resources", "audit"}))
    plain = {key: own if isinstance(own, int | float) else str(own) for key, own in settings.items() if own is not None}
    for part in summary.hparams(plain | {"track": data.track, "fold": data.fold}, final):
        writer.file_writer.add_summary(part, step)
    for tag, value in final.items():
        writer.add_scalar(tag, value, step)
    curves = {}
    for name, rows in data.target.split_by_output(scored).items():
        tag = f"scored/pr/{name}" if name else "scored/pr"
        writer.add_pr_curve(tag, rows["label"].to_numpy(), rows["score"].to_numpy(), step)
        curves[name or str(data)] = rows
    log_picture(writer, "scored/roc", plots.roc(curves), step)
    writer.flush()


def log_picture(writer: Any, tag: str, figure: Figure, step: int = 0) -> None:
    width, height = (figure.get_size_inches() * 120).astype(int)
    image = Summary.Image(width=width, height=height, colorspace=4, encoded_image_string=plots.render(figure, "png"))
    writer.file_writer.add_summary(Summary(value=[Summary.Value(tag=tag, image=image)]), step)
