"""The cough finder's metrics, on recordings that it was not trained on."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import uniform_filter1d
from sklearn.metrics import roc_auc_score

from cough_finder.recordings import Source
from covidnet.audio.bands import FRAME_SECONDS
from covidnet.audio.cough_finder import SURE_FRAMES, CoughFinder

_FRAME, _HOP = 4, 3  # the paper's frames (64 ms, overlapping by a quarter), counted in the finder's frames
_MIN_OVERLAP = 0.5


def print_timed_metrics(finder: CoughFinder, sources: Sequence[Source]) -> None:
    labels = []
    scores = []
    file_scores = []
    counts = np.zeros(3)
    for source in sources:
        sound = source.sound()
        times = source.times
        assert times is not None
        probabilities = finder.frame_probabilities([sound.samples], sound.sample_rate)[0][:, 0]
        file_scores.append(uniform_filter1d(probabilities, SURE_FRAMES, mode="constant").max())
        for first in range(0, len(probabilities) - _FRAME + 1, _HOP):
            inside = times.clip(first * FRAME_SECONDS, (first + _FRAME) * FRAME_SECONDS)
            labels.append(np.diff(inside).sum() > _FRAME * FRAME_SECONDS / 2)
            scores.append(probabilities[first : first + _FRAME].mean())
        detected = np.array(finder.find(sound)).reshape(-1, 3)[:, None, :2]
        intersection = np.minimum(detected[..., 1], times[:, 1]) - np.maximum(detected[..., 0], times[:, 0])
        union = np.maximum(detected[..., 1], times[:, 1]) - np.minimum(detected[..., 0], times[:, 0])
        counts += (intersection > _MIN_OVERLAP * union).sum(), len(detected), len(times)
    hits, detections, coughs = counts
    print(f"{len(sources)} files, {len(labels)} frames, {coughs:.0f} coughs")
    print(f"Frame AUC {roc_auc_score(labels, scores):.4f}")
    print(f"File AUC {roc_auc_score([source.has_cough for source in sources], file_scores):.4f}")
    print(f"F1 {2 * hits / (detections + coughs):.3f} (precision {hits / detections:.3f}, recall {hits / coughs:.3f})")


def print_detection_rates(finder: CoughFinder, sources: Sequence[Source]) -> None:
    for kind in dict.fromkeys(source.kind for source in sources):
        results = [(source, bool(finder.find(source.sound()))) for source in sources if source.kind == kind]
        count = sum(has_cough for _, has_cough in results)
        print(f"{kind}: a cough in {count} of {len(results)} ({count / len(results):.1%})")
        for source, has_cough in results:
            if has_cough != source.has_cough:
                print(f"  {source.path}")
