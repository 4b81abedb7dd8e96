"""k-means of the states' embeddings: greedy k-means++ seeds, Lloyd's rounds, and restarts."""

import numpy as np

from streamgauge.sketches._jit import Floats, Ints

_RESTARTS = 10
_ROUNDS = 50
#: Restarts are compared on this many points for each group.
_TRIAL_POINTS = 400


def kmeans(points: Floats, groups: int, seed: int) -> Ints:
    """Each point's group. There are fewer groups only if fewer points differ."""
    random = np.random.default_rng(seed)
    trial = points
    if len(points) > _TRIAL_POINTS * groups:
        # Seeds from all the points join the sample, which might miss a small, distant group.
        some = random.choice(len(points), _TRIAL_POINTS * groups, replace=False)
        trial = np.vstack([points[some], _seeds(points, groups, random)])
    runs = [_lloyd(trial, _seeds(trial, groups, random)) for _ in range(_RESTARTS)]
    _, centres, labels = min(runs, key=lambda run: round(run[0], 9))
    return labels if trial is points else _lloyd(points, centres)[2]


def _seeds(points: Floats, groups: int, random: np.random.Generator) -> Floats:
    squares = np.square(points).sum(axis=1)
    chosen = [int(random.integers(len(points)))]
    gaps = np.square(points - points[chosen[0]]).sum(axis=1)
    while len(chosen) < groups and gaps.max() > 1e-12 * squares.max():
        tried = random.choice(len(points), 4 + groups.bit_length(), p=gaps / gaps.sum())
        distances = squares[tried, None] - 2 * points[tried] @ points.T + squares
        options = np.clip(distances, 0, gaps)
        best = int(options.sum(axis=1).argmin())
        chosen.append(int(tried[best]))
        gaps = options[best]
    return points[chosen]


def _lloyd(points: Floats, centres: Floats) -> tuple[float, Floats, Ints]:
    from scipy.cluster.vq import vq

    labels = np.full(len(points), -1)
    for _ in range(_ROUNDS):
        nearest, distances = vq(points, centres, check_finite=False)
        if (nearest == labels).all():
            break
        labels = nearest.astype(np.int64)
        sizes = np.bincount(labels, minlength=len(centres))[:, None]
        sums = np.column_stack([np.bincount(labels, axis, len(centres)) for axis in points.T])
        centres = np.where(sizes > 0, sums / np.maximum(sizes, 1), centres)
    return float(distances @ distances), centres, labels
