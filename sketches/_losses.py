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

#: The derivative of each, for x >= 0.
SLOPES: dict[str, Callable[[Floats], Floats]] = {
    "l1": np.ones_like,
    "l2": lambda x: 2 * x,
    "huber": lambda x: np.minimum(x, 1),
    "fair": lambda x: x / (1 + x),
    "l1l2": lambda x: x / np.hypot(1, x / np.sqrt(2)),
}
