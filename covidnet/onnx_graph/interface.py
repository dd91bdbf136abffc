"""The exported file's input `sample_rate`, and the outputs that spare an app from reading its metadata."""

from collections.abc import Sequence

import ndonnx as ndx
import numpy as np
import onnx
import spox
import spox.opset.ai.onnx.v21 as op
from ndonnx import Array

from covidnet.audio.channels import MIXED
from covidnet.inference.model_set import ModelSet
from covidnet.onnx_graph.arrays import apply, floats, length, reshaped, rows
from covidnet.onnx_graph.resampling import Rate
from covidnet.targets import Predictor
from covidnet.targets.class_choice import LEAST_SCORE, ClassChoice
from covidnet.targets.continuous import Interval
from covidnet.targets.multilabel import LabelThresholds
from covidnet.targets.ordinal import NearestGrade

_IR_VERSION = 10  # the first with our opset, so that older runtimes open the file too


class Inputs:
    """A waveform for each modality, and the optional `sample_rate`: one for all, or one for each in their order."""

    def __init__(self, names: dict[str, str], usual_rate: int) -> None:
        self._names = names
        self.waveforms = {
            modality: ndx.argument(shape=(f"samples_of_{modality}",), dtype=ndx.float32) for modality in names
        }
        self._given = spox.argument(spox.Optional(spox.Tensor(np.int64, (1 if len(names) == 1 else "sounds",))))
        (rates,) = op.if_(
            op.optional_has_element(self._given),
            then_branch=lambda: [op.optional_get_element(self._given)],
            else_branch=lambda: [op.const([usual_rate])],
        )
        given = ndx.asarray(rates)
        fits = (length(given) == 1) | (length(given) == len(names))
        self.rates = {
            modality: Rate(ndx.where(fits, rows(given, ndx.minimum(length(given) - 1, index)), 0), usual_rate)
            for index, modality in enumerate(names)
        }

    def model_with(self, outputs: dict[str, Array]) -> onnx.ModelProto:
        inputs = {name: self.waveforms[modality].unwrap_spox() for modality, name in self._names.items()}
        results = {name: values.unwrap_spox() for name, values in outputs.items()}
        model = spox.build(inputs | {"sample_rate": self._given}, results)
        model.ir_version, model.producer_name = _IR_VERSION, "covidnet"
        return model


def constant_outputs(model_set: ModelSet, modalities: Sequence[str]) -> dict[str, Array]:
    """Gives the classes' names if they have any, and the channels to take if the run does not mix them."""
    outputs = {}
    if names := model_set.target.class_names:
        outputs["classes"] = _texts(names)
    channels = [_channel_for_an_app(model_set.channels.get(modality, set())) for modality in modalities]
    if any(channels):
        outputs["channel"] = ndx.asarray(np.array(channels, np.int32))
    return outputs


def predicted_outputs(predictor: Predictor, names: Sequence[str], score: Array, is_usable: Array) -> dict[str, Array]:
    """Does what a target's predictor does. An unusable recording gets no name, and no interval."""
    if isinstance(predictor, Interval):
        known = ndx.where(is_usable, score, np.nan)
        return {"low": known - predictor.half_width, "high": known + predictor.half_width}
    numbers = ndx.asarray(np.arange(len(names)))
    if isinstance(predictor, ClassChoice):
        merits = predictor.sharpness * ndx.log(ndx.maximum(score, LEAST_SCORE)) + floats(predictor.offsets)
        is_predicted = numbers == ndx.argmax(merits)
    elif isinstance(predictor, NearestGrade):
        nearest = ndx.clip(ndx.floor(score + 0.5) - predictor.target.offset, 0.0, len(names) - 1.0)
        is_predicted = numbers.astype(ndx.float32) == nearest
    else:
        assert isinstance(predictor, LabelThresholds)
        is_predicted = score >= floats(predictor.thresholds)
    return {"predicted": reshaped(apply(op.compress, _texts(names), is_predicted & is_usable, axis=0), -1)}


def _texts(names: Sequence[str]) -> Array:
    return ndx.asarray(np.array(names, str))


def _channel_for_an_app(trained: set[int]) -> int:
    """Gives `MIXED`, a channel counted from 1, or -1 where only the user can know which one to take."""
    if not trained or MIXED in trained:
        return MIXED
    return min(trained) if len(trained) == 1 else -1
