"""Classifiers: torch modules, and families of scikit-learn estimators.

A torch model takes `input_dim`, and maps [batch, frames, input_dim] to [batch] logits. One whose `forward` also
takes `lengths` is given padded recordings with their numbers of frames, as a tensor on the CPU.
"""

from covidnet.models import estimators
from covidnet.models.convolutional import CNN, ResNet
from covidnet.models.dnn import FrameDNN
from covidnet.models.recurrent import BiGRU, BiLSTM
from covidnet.models.temporal_cnn import TemporalCNN
from covidnet.registry import Registry

MODELS = Registry(
    "model",
    {
        "bilstm": BiLSTM,
        "bigru": BiGRU,
        "dnn": FrameDNN,
        "cnn": CNN,
        "temporal_cnn": TemporalCNN,
        "resnet": ResNet,
        "lr": estimators.Logistic,
        "svm": estimators.SVM,
        "knn": estimators.Neighbours,
        "rf": estimators.Forest,
        "adaboost": estimators.BoostedForests,
        "boosted_trees": estimators.BoostedTrees,
        "xgboost": estimators.XGBoost,
    },
    supplied=("input_dim",),
)

__all__ = ["CNN", "BiGRU", "BiLSTM", "FrameDNN", "ResNet", "TemporalCNN"]
