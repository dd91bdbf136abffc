"""A fold's TensorBoard events. Written in the calling thread, so that a full disk is an error like any other."""

import time
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter
from torch.utils.tensorboard import summary

from covidnet.files import writing_to
from covidnet.pipeline.jobs import Job
from covidnet.report import figures
from covidnet.scoring import metrics


class Board:
    def __init__(self, folder: Path) -> None:
        self.path = folder / f"events.out.tfevents.{time.time():.6f}.{uuid.uuid4().hex[:8]}"

    def restart_at(self, step: int) -> None:
        """Has TensorBoard drop what an interrupted job logged after its last checkpoint."""
        self._append(Event(step=step, session_log=SessionLog(status=SessionLog.START)))

    def scalars(self, values: Mapping[str, float], step: int) -> None:
        self._append(*(Event(step=step, summary=summary.scalar(tag, value)) for tag, value in values.items()))

    def picture(self, tag: str, figure: Figure, step: int = 0) -> None:
        width, height = (figure.get_size_inches() * 120).astype(int)
        image = Summary.Image(
            width=width, height=height, colorspace=4, encoded_image_string=figures.render(figure, "png")
        )
        self._append(Event(step=step, summary=Summary(value=[Summary.Value(tag=tag, image=image)])))

    def conclude(self, job: Job, scored: pd.DataFrame, inner: pd.DataFrame, step: int) -> None:
        """The scored fold's curves, and the settings with the final metrics so that runs compare."""
        labels, scores = scored["label"].to_numpy(), scored["score"].to_numpy()
        final = {
            "final/auc": metrics.auc(labels, scores),
            "final/sensitivity_at_95_specificity": float(
                metrics.sensitivity_at(labels, scores, np.ones((len(labels), 1)))[0]
            ),
            "final/inner_auc": metrics.auc(inner["label"], inner["score"]) if len(inner) else np.nan,
        }
        settings = pd.json_normalize(job.config.model_dump(mode="json", exclude={"resources", "audit"})).iloc[0]
        plain: dict[str, Any] = {str(key): _plain(value) for key, value in settings.items() if value is not None}
        summaries = summary.hparams(plain | {"track": job.track, "fold": job.fold}, final)
        self._append(
            *(Event(step=step, summary=own) for own in (*summaries, summary.pr_curve("scored/pr", labels, scores)))
        )
        self.scalars(final, step)
        self.picture("scored/roc", figures.roc({f"{job.track}, fold {job.fold}": scored}), step)

    def _append(self, *events: Event) -> None:
        with writing_to(self.path):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("ab") as file:
                for event in [Event(file_version="brain.Event:2")] * (not file.tell()) + list(events):
                    event.wall_time = time.time()
                    RecordWriter(file).write(event.SerializeToString())


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, bool | int | float) else str(value)
