"""How hard a statistic is for any sketch, worked out numerically (Yang, chapters 2 and 3)."""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from streamgauge.sketches._jit import Floats
from streamgauge.sketches.frequency._levels import Norm

#: Up to this count g is tried at every integer, so that no step is overlooked.
_DENSE = 100_000


class Growth(NamedTuple):
    """How far a function g is from each of the conditions of the zero-one laws."""

    jump: float  #: the largest g(y) / g(x) ÷ (y / x)², for x <= y
    drop: float  #: the largest g(x) / g(y), for x <= y
    zero_to: int  #: g is zero up to this count; `jump` is of the counts beyond
    sharp_at: int | None  #: a large count where a light item's worth of noise changes g


def modulus_of(norm: Norm, items: int) -> float:
    """The maximum modulus of concentration, whose square every sketch's size must grow with.

    In each dimension it is the norm's largest value on the unit sphere over its median there.
    The first is sought among flat vectors, and the second taken at a normal vector's quantiles.
    """
    largest, modulus = 0.0, 1.0
    for size in np.unique(np.geomspace(1, items, 4 * int(math.log2(items)) + 1).round()):
        largest = max(largest, norm(np.array([size**-0.5]), np.array([size])))
        edges = np.append(0, np.unique(np.geomspace(1, size, 48).round()))
        tails, copies = (edges[:-1] + edges[1:]) / 4 / size, np.diff(edges)
        values = np.array([-NormalDist().inv_cdf(tail) for tail in tails])
        modulus = max(modulus, largest / norm(values / math.sqrt(copies @ values**2), copies))
    return float(modulus)


def growth_of(g: Callable[[Floats], Floats], largest: int, error: float) -> Growth:
    """Definitions 2.3.3 to 2.3.5, on the counts from 1 to `largest`."""
    dense = np.arange(1.0, min(largest, _DENSE) + 1)
    counts = np.union1d(dense, np.geomspace(len(dense), largest, 2000).round())
    with np.errstate(all="ignore"):
        values = g(counts)
        if (values < 0).any() or not values.any():
            raise ValueError("plan needs a function that is never negative, and not always zero")
        # A zero is an endless drop or jump; 0/0 and ∞/∞ say nothing.
        first = int(np.argmax(values != 0))
        per_square, zero_to = (values / counts**2)[first:], int(counts[first - 1]) if first else 0
        jump = np.fmax.reduce(per_square / np.minimum.accumulate(per_square), initial=1)
        drop = np.fmax.reduce(np.maximum.accumulate(values) / values, initial=1)
        for step in (1, 2, 5, 16, 50):
            far = counts >= max(step**2, 10 * step / error)
            if far.any():
                at, here = counts[far], values[far]
                moved = np.abs(g(at + step) - here) > error * here
                sharp = moved & (values[step - 1] < here / np.sqrt(at))
                if sharp.any():
                    return Growth(float(jump), float(drop), zero_to, int(at[sharp][0]))
    return Growth(float(jump), float(drop), zero_to, None)
