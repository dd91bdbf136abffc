"""Classifiers: torch modules, and families of scikit-learn estimators.

A torch model takes `input_dim`, and maps [batch, frames, input_dim] to [batch] logits; or, if it also takes
`output_dim` and that is over 1, to [batch, output_dim]. One whose `forward`
takes `lengths` is given padded recordings with their numbers of frames, as a tensor on the CPU.

For timed events it gives [batch, frames, output_dim] logits, and may take `event_frames`; see `EventCNN`.
"""

from covidnet.models import estimators
from covidnet.models.convolutional import CNN, ResNet
from covidnet.models.dnn import FrameDNN
from covidnet.models.event_cnn import EventCNN
from covidnet.models.recurrent import BiGRU, BiLSTM
from covidnet.models.rhythm_cnn import RhythmCNN
from covidnet.models.temporal_cnn import TemporalCNN
from covidnet.models.time_frequency_cnn import TimeFrequencyCNN
from covidnet.registry import Registry

MODELS = Registry(
    "model",
    {
        "bilstm": BiLSTM,
        "bigru": BiGRU,
        "dnn": FrameDNN,
        "cnn": CNN,
        "temporal_cnn": TemporalCNN,
        "time_frequency_cnn": TimeFrequencyCNN,
        "rhythm_cnn": RhythmCNN,
        "event_cnn": EventCNN,
        "resnet": ResNet,
        "lr": estimators.Logistic,
        "svm": estimators.SVM,
        "taylor_svm": estimators.TaylorSVM,
        "knn": estimators.Neighbours,
        "rf": estimators.Forest,
        "adaboost": estimators.BoostedForests,
        "boosted_trees": estimators.BoostedTrees,
        "xgboost": estimators.XGBoost,
    },
    supplied=("input_dim",),
    offered=("output_dim", "event_frames"),
)

__all__ = ["CNN", "BiGRU", "BiLSTM", "EventCNN", "FrameDNN", "ResNet", "RhythmCNN", "TemporalCNN", "TimeFrequencyCNN"]
