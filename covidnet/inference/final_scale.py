"""Thresholds and class offsets are learned from the folds' scores, and must also suit the final model's."""

import numpy as np

from covidnet.errors import CovidnetError
from covidnet.features.components import is_neural
from covidnet.inference.run_tree import RunTree, System


def on_the_final_scale(tree: RunTree, system: System, track: str, scores: np.ndarray) -> np.ndarray:
    """Moves each fold's scores to the final model's scale. They are [tables, samples, folds], or have classes too."""
    if is_neural(system.config):
        return scores
    from covidnet.inference.stored_estimator import load_fitted

    classes, (folder,) = system.run.classes, tree.model_folders(system, track)
    final = load_fitted(system.config, folder, classes, tree.trust)
    if final.gives_probabilities:
        return scores
    # A member of a fusion may have the classes in another order.
    order = list(map(tree.classes.names.index, classes.names)) if classes.are_named else ...
    moved = scores.copy()
    for column, fold in enumerate(tree.folds):
        folder = system.run.fold(track, fold)
        if not folder.is_intact:
            raise CovidnetError(
                f"{folder.path} is missing or damaged. The run's `covidnet train` command trains it again."
            )
        with np.load(folder.training_vectors) as stored:
            rescale = load_fitted(system.config, folder, classes, tree.trust).rescaling_to(final, stored["rows"])
        for table in moved[..., column]:
            table[:, order] = rescale(table[:, order])
    return moved
