"""Classifiers. A torch model takes `input_dim`, and maps [batch, frames, input_dim] to [batch] logits."""

from covidnet.models.dnn import FrameDNN
from covidnet.models.recurrent import BiGRU, BiLSTM
from covidnet.registry import Registry

MODELS = Registry(
    "model",
    {
        "bilstm": BiLSTM,
        "bigru": BiGRU,
        "dnn": FrameDNN,
    },
    supplied=("input_dim",),
)

__all__ = ["BiGRU", "BiLSTM", "FrameDNN"]
