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

from covidnet.analysis import metrics
from covidnet.analysis.bootstrap import mean_defined
from covidnet.analysis.class_figures import auc_of_fold
from covidnet.config.schema import flatten
from covidnet.corpus.classes import Classes
from covidnet.features.examples import FoldData
from covidnet.files import writing_to
from covidnet.report import plots
from covidnet.runs.fold import EVENTS_SUFFIX, FoldFolder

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


def final_metrics(scored: pd.DataFrame, inner: pd.DataFrame) -> dict[str, float]:
    sensitivities = [
        metrics.sensitivity_at(own["label"].to_numpy(), own["score"].to_numpy(), np.ones((len(own), 1)))
        for own in Classes.in_columns(scored.columns).each_against_the_rest(scored).values()
    ]
    return {
        "final/auc": auc_of_fold(scored),
        "final/sensitivity_at_95_specificity": float(mean_defined(sensitivities)[0]),
        "final/inner_auc": auc_of_fold(inner) if len(inner) else np.nan,
    }


def log_summary(writer: Any, data: FoldData, scored: pd.DataFrame, inner: pd.DataFrame, step: int = 0) -> None:
    """The scored fold's curves, and the settings with the final metrics so that runs compare."""
    final = final_metrics(scored, inner)
    settings = flatten(data.config.model_dump(mode="json", exclude={"resources", "audit"}))
    plain = {key: own if isinstance(own, int | float) else str(own) for key, own in settings.items() if own is not None}
    for part in summary.hparams(plain | {"track": data.track, "fold": data.fold}, final):
        writer.file_writer.add_summary(part, step)
    for tag, value in final.items():
        writer.add_scalar(tag, value, step)
    by_class = data.classes.each_against_the_rest(scored)
    for name, own in by_class.items():
        tag = "scored/pr" + f"/{name}" * data.classes.are_named
        writer.add_pr_curve(tag, own["label"].to_numpy(), own["score"].to_numpy(), step)
    log_picture(writer, "scored/roc", plots.roc(by_class if data.classes.are_named else {str(data): scored}), step)
    writer.flush()


def log_picture(writer: Any, tag: str, figure: Figure, step: int = 0) -> None:
    width, height = (figure.get_size_inches() * 120).astype(int)
    image = Summary.Image(width=width, height=height, colorspace=4, encoded_image_string=plots.render(figure, "png"))
    writer.file_writer.add_summary(Summary(value=[Summary.Value(tag=tag, image=image)]), step)
