"""Symmetric norms of a vector given as falling `values`, each `multiplicities` times."""

import math
from collections.abc import Callable

import numpy as np

from streamgauge.sketches._jit import Floats


def top_k(k: int, values: Floats, multiplicities: Floats) -> float:
    before = multiplicities.cumsum() - multiplicities
    return float((values * np.clip(k - before, 0, multiplicities)).sum())


def box(least: float, most: float, total: float, values: Floats, multiplicities: Floats) -> float:
    """The least sqrt(Σ x²/θ) over least <= θ <= most with Σ θ <= total (Yang, section 3.6.2).

    The best θ is clip(αx, least, most), whose sum is piecewise linear in α. The k-support norm
    is the case (0, 1, k).
    """
    scale = values[0]
    sizes = np.maximum(values / scale, 1e-150)
    knees = np.sort(np.concatenate([least / sizes, most / sizes]))
    number = np.append(0, multiplicities.cumsum())
    tail = np.append((multiplicities * sizes)[::-1].cumsum()[::-1], 0)
    capped = np.searchsorted(most / sizes, knees, side="right")
    lifted = np.maximum(np.searchsorted(least / sizes, knees, side="right"), capped)
    spent = most * number[capped] + knees * (tail[capped] - tail[lifted])
    spent += least * (number[-1] - number[lifted])
    shares = np.clip(np.interp(total, np.maximum.accumulate(spent), knees) * sizes, least, most)
    return scale * math.sqrt((multiplicities * sizes * sizes / shares).sum())


def orlicz(loss: Callable[[Floats], Floats], values: Floats, multiplicities: Floats) -> float:
    """The α at which Σ loss(x / α) = 1."""
    from scipy.optimize import brentq  # slow to import, and few jobs need it

    def excess(log_alpha: float) -> float:
        with np.errstate(over="ignore"):
            total = (multiplicities * loss(values / values[0] * math.exp(-log_alpha))).sum()
        return math.log(min(max(total, 1e-300), 1e300))

    if not excess(-64) > 0 > excess(64):
        raise ValueError("an Orlicz function must be 0 at 0 and grow without bound")
    return values[0] * math.exp(brentq(excess, -64, 64, xtol=1e-14))
