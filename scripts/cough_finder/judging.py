"""The cough finder's figures, on recordings that it was not trained on."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import uniform_filter1d
from sklearn.metrics import roc_auc_score

from cough_finder.recordings import Source
from covidnet.audio.bands import FRAME_SECONDS
from covidnet.audio.cough_finder import SURE_FRAMES, CoughFinder

_FRAME, _HOP = 4, 3  # the paper's frames of 64 ms, which overlap by a quarter, in ours
_LEAST_OVERLAP = 0.5


def print_timed_figures(finder: CoughFinder, sources: Sequence[Source]) -> None:
    labels, scores, file_scores, counts = [], [], [], np.zeros(3)
    for source in sources:
        sound, times = source.sound(), source.times
        assert times is not None
        chances = finder.chances([sound.samples], sound.sample_rate)[0][:, 0]
        file_scores.append(uniform_filter1d(chances, SURE_FRAMES, mode="constant").max())
        for first in range(0, len(chances) - _FRAME + 1, _HOP):
            inside = times.clip(first * FRAME_SECONDS, (first + _FRAME) * FRAME_SECONDS)
            labels.append(np.diff(inside).sum() > _FRAME * FRAME_SECONDS / 2)
            scores.append(chances[first : first + _FRAME].mean())
        found = np.array(finder.find(sound)).reshape(-1, 3)[:, None, :2]
        shared = np.minimum(found[..., 1], times[:, 1]) - np.maximum(found[..., 0], times[:, 0])
        either = np.maximum(found[..., 1], times[:, 1]) - np.minimum(found[..., 0], times[:, 0])
        counts += (shared > _LEAST_OVERLAP * either).sum(), len(found), len(times)
    right, marked, true = counts
    print(f"{len(sources)} files, {len(labels)} frames, {true:.0f} coughs")
    print(f"Frame AUC {roc_auc_score(labels, scores):.4f}")
    print(f"File AUC {roc_auc_score([source.has_cough for source in sources], file_scores):.4f}")
    print(f"F1 {2 * right / (marked + true):.3f} (precision {right / marked:.3f}, recall {right / true:.3f})")


def print_shares(finder: CoughFinder, sources: Sequence[Source]) -> None:
    for kind in dict.fromkeys(source.kind for source in sources):
        found = [(source, bool(finder.find(source.sound()))) for source in sources if source.kind == kind]
        count = sum(has_cough for _, has_cough in found)
        print(f"{kind}: a cough in {count} of {len(found)} ({count / len(found):.1%})")
        for source, has_cough in found:
            if has_cough != source.has_cough:
                print(f"  {source.path}")
