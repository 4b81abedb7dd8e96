"""The lattice that points are rounded to, and the randomly shifted nested grids over it."""

import math
from typing import Any

import mmh3
import numpy as np
from numpy.typing import NDArray

from streamgauge.sketches import _checks
from streamgauge.sketches._jit import Flags, Floats, Hashes, Ints, inline, kernel

#: Points as whole steps from the low corner, of shape (n, d).
Sites = NDArray[np.int32]

MOST_DIMENSIONS = 1024
_MOST_BITS, _DEFAULT_BITS = 30, 20
#: No square of a distance overflows below this, and none of a step vanishes above its inverse.
LARGEST = 1e100


class Grid:
    """Level `i` has cubic cells of `2 ** sides[i]` steps. Those of level 0 are single sites."""

    def __init__(self, low: Any, high: Any, resolution: float | None, seed: int) -> None:
        self.low = _checks.finite("low", _checks.floats("low", low)) + 0.0
        self.high = _checks.finite("high", _checks.floats("high", high)) + 0.0
        self.dimensions = len(self.low)
        if not 1 <= self.dimensions == len(self.high) <= MOST_DIMENSIONS:
            raise ValueError(
                f"low and high must have the same number of coordinates, from 1 to "
                f"{MOST_DIMENSIONS}, not {len(self.low)} and {len(self.high)}"
            )
        if (self.low > self.high).any():
            raise ValueError(f"low {self.low.tolist()} must not exceed high {self.high.tolist()}")
        reach = float(np.abs([self.low, self.high]).max())
        if reach > LARGEST:
            raise ValueError(f"low and high must be within ±{LARGEST:g}, not {reach:g}")
        if resolution is None:
            resolution = default_resolution(self.low, self.high)
        self.resolution = _checks.positive("resolution", resolution, LARGEST)
        finest = finest_resolution(self.low, self.high)
        if self.resolution < finest:
            raise ValueError(
                f"resolution must be at least {finest * 1.01:.3g} for these bounds, "
                f"not {resolution}"
            )
        self._origin = np.rint(self.low / self.resolution)
        self.last = (np.rint(self.high / self.resolution) - self._origin).astype(np.int64)
        self.bits = max(int(self.last.max()).bit_length(), 1)
        self.sides = np.array([0, *range(2 - self.bits % 2, self.bits + 1, 2)], np.int64)
        draws = _draws(seed, 2 * self.dimensions)
        self._shift = (draws[::2] >> np.uint64(64 - self.bits)).astype(np.int64)
        self._factors = draws[1::2] | np.uint64(1)

    def inside(self, points: Floats) -> Flags:
        """Which points lie within the bounds. One with a NaN does not."""
        return np.asarray(((points >= self.low) & (points <= self.high)).all(axis=1))

    def holds(self, sites: NDArray[Any]) -> Flags:
        return np.asarray(((sites >= 0) & (sites <= self.last)).all(axis=1))

    def sites(self, points: Floats) -> Sites:
        return (np.rint(points / self.resolution) - self._origin).astype(np.int32, order="C")

    def points(self, sites: NDArray[Any]) -> Floats:
        steps, per_unit = sites + self._origin, round(1 / self.resolution)
        if per_unit and 1 / per_unit == self.resolution:  # 3 / 10 is 0.3, but 3 * 0.1 is not
            return steps / float(per_unit)
        return steps * self.resolution

    def cells(self, sites: Sites) -> Hashes:
        """The hash of each site's cell at each level, of shape (n, levels)."""
        cells = np.empty((len(sites), len(self.sides)), np.uint64)
        _hash_cells(sites, self._shift, self._factors, self.sides, cells)
        return cells


def finest_resolution(low: Floats, high: Floats) -> float:
    """With a finer one, a site would not fit its bits or a coordinate would not fit a float."""
    width, reach = (high - low).max(), np.abs([low, high]).max()
    return float(max(width / (2**_MOST_BITS - 2), reach / 2**51, 1 / LARGEST))


def default_resolution(low: Floats, high: Floats) -> float:
    step = max(((high - low).max() or 1.0) / (2**_DEFAULT_BITS - 2), finest_resolution(low, high))
    return float(f"1e{math.ceil(math.log10(step))}")


@inline
def mix(value: Any, salt: int) -> np.uint64:
    """SplitMix64's output `salt` steps after the state `value`."""
    value = np.uint64(value) + np.uint64(salt) * np.uint64(0x9E3779B97F4A7C15)
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@inline
def pick(value: Any, choices: int) -> Any:
    """One of `choices`, by the high half of a hash."""
    return np.int64(((value >> np.uint64(32)) * np.uint64(choices)) >> np.uint64(32))


def _draws(seed: int, count: int) -> Hashes:
    """Random words that, unlike numpy's, are the same in every release."""
    words = [mmh3.hash64(str(index), seed, signed=False)[0] for index in range(count)]
    return np.array(words, np.uint64)


@kernel
def _hash_cells(sites: Sites, shift: Ints, factors: Hashes, sides: Ints, cells: Hashes) -> None:
    for row in range(len(sites)):
        for level in range(len(sides)):
            total = np.uint64(0)
            for axis in range(len(shift)):
                total += np.uint64((sites[row, axis] + shift[axis]) >> sides[level]) * factors[axis]
            cells[row, level] = mix(total + factors[0], level + 1)
