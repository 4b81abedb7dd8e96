"""The named Orlicz functions G: convex, increasing and zero at zero."""

from collections.abc import Callable

import numpy as np

from streamgauge.sketches._jit import Floats

LOSSES: dict[str, Callable[[Floats], Floats]] = {
    "l1": lambda x: x,
    "l2": lambda x: x * x,
    "huber": lambda x: np.where(x <= 1, x * x / 2, x - 0.5),
    "fair": lambda x: x - np.log1p(x),
    "l1l2": lambda x: x * x / (np.sqrt(1 + x * x / 2) + 1),  # 2(sqrt(1 + x²/2) − 1), stably
}
