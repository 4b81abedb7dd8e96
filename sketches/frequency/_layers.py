"""Layered CountSketch counters: where an item's counters lie, and how layers share a budget.

Layer j holds the items whose hash has 2j or 2j + 1 leading zeros, so each has a quarter of the
items of the one before. All layers share one array of three rows. As more distinct items push
the exact sample's cutoff down, a new layer takes half of an old one's columns, and the old one
folds neighbouring counters together. Folding is linear, so the order of events does not matter.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from streamgauge.sketches._jit import Floats, Hashes, Ints, frozen, inline, kernel

ROWS = 3
SHARES = 64
#: The cutoff of a sketch that still holds every item.
EVERYTHING = 2**64 - 1
_LEAST_WIDTH = 16
_U = np.uint64
_ROW_KEYS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0xD6E8FEB86659FD93], np.uint64)


def _schedule() -> list[list[int]]:
    """Each layer's 64ths of the columns, for one layer, two layers and so on.

    The first two layers hold 15/16 of the items and decide the heavy hitters, so they keep 32
    and 8 shares, at which their noise is equal.
    """
    schedule = [[SHARES], [32, 32]]
    while True:
        shares = list(schedule[-1])
        spare = [j for j in range(1, len(shares)) if shares[j] > (8 if j == 1 else 2)]
        if not spare:
            return schedule
        widest = max(spare, key=lambda j: (shares[j], j))
        shares[widest] //= 2
        schedule.append([*shares, shares[widest]])


_SCHEDULE = _schedule()


@functools.lru_cache(maxsize=256)
def _edges(unit: int, layers: int, wide: bool) -> Ints:
    if not layers:
        return frozen(np.zeros(1, np.int64))
    usable = [shares for shares in _SCHEDULE if min(shares) * unit >= 2 * _LEAST_WIDTH]
    widths = np.array(usable[min(layers, len(usable)) - 1]) * unit // (2 if wide else 1)
    return frozen(np.concatenate([[0], widths.cumsum()]))


def edges_for(unit: int, cutoff: int, wide: bool) -> Ints:
    """The columns at which layers start and end. `wide` counters take 8 bytes, so half fit."""
    layers = 0 if cutoff == EVERYTHING else (64 - (cutoff + 1).bit_length()) // 2 + 1
    return _edges(unit, layers, wide)


class Layers(NamedTuple):
    """Counters of shape (3, edges[-1]); layer j has the columns from edges[j] to edges[j + 1]."""

    counters: Floats
    edges: Ints

    def block(self, layer: int) -> Floats:
        return self.counters[:, self.edges[layer] : self.edges[layer + 1]]

    @property
    def depth(self) -> int:
        return len(self.edges) - 1

    def folded(self, edges: Ints) -> Layers:
        """A copy with the same or more layers, each as wide or narrower."""
        result = Layers(np.zeros((ROWS, edges[-1])), edges)
        for layer in range(self.depth):
            source, target = self.block(layer), result.block(layer)
            stride = source.shape[1] // target.shape[1]
            for phase in range(stride):
                target += source[:, phase::stride]
        return result

    def masses(self, cutoff: int) -> Floats:
        """The share of all hashes that falls to each layer, the sample's aside."""
        tops = 0.25 ** np.arange(self.depth)
        return tops - np.append(tops[1:], (cutoff + 1) / 2.0**64)

    def layer_of(self, hashes: Hashes) -> Ints:
        floors = np.array([1 << (62 - 2 * j) for j in range(self.depth - 1)][::-1], np.uint64)
        return self.depth - 1 - np.searchsorted(floors, hashes, side="right")

    def add(self, hashes: Hashes, amounts: Floats) -> None:
        _add(self, frozen(hashes), frozen(amounts))

    def read(self, hashes: Hashes) -> Floats:
        """Each row's estimate of each item, of shape (n, 3)."""
        readings = np.empty((len(hashes), ROWS))
        _read(self, frozen(hashes), readings)
        return readings


NO_LAYERS = Layers(np.zeros((ROWS, 0)), _edges(0, 0, False))


@inline
def locate(edges: Ints, item: Any) -> tuple[Any, Any, Any]:
    """An item's layer, with that layer's first column and width."""
    layer = min(_U(leading_zeros(item)) >> _U(1), _U(len(edges) - 2))
    return layer, _U(edges[layer]), _U(edges[layer + _U(1)] - edges[layer])


@inline
def cell(item: Any, row: int, start: Any, width: Any) -> tuple[Any, float]:
    """An item's column and sign in one row."""
    word = (item ^ (item >> _U(32))) * _ROW_KEYS[row]
    sign = 1.0 - np.float64(np.int64((word >> _U(30)) & _U(2)))
    return start + (((word >> _U(32)) * width) >> _U(32)), sign


@inline
def median(first: float, second: float, third: float) -> float:
    return max(min(first, second), min(max(first, second), third))


@kernel
def root_mean_squares(layers: Layers, result: Floats) -> None:
    """The noise of one counter, in each layer."""
    counters, edges = layers
    for layer in range(len(edges) - 1):
        first = second = third = 0.0
        for column in range(_U(edges[layer]), _U(edges[layer + 1])):
            first += counters[0, column] ** 2
            second += counters[1, column] ** 2
            third += counters[2, column] ** 2
        width = edges[layer + 1] - edges[layer]
        result[layer] = np.sqrt((first + second + third) / (ROWS * width))


@kernel
def _add(layers: Layers, hashes: Hashes, amounts: Floats) -> None:
    counters, edges = layers
    for index in range(len(hashes)):
        _, start, width = locate(edges, hashes[index])
        for row in range(ROWS):
            column, sign = cell(hashes[index], row, start, width)
            counters[row, column] += sign * amounts[index]


@kernel
def _read(layers: Layers, hashes: Hashes, readings: Floats) -> None:
    counters, edges = layers
    for index in range(len(hashes)):
        _, start, width = locate(edges, hashes[index])
        for row in range(ROWS):
            column, sign = cell(hashes[index], row, start, width)
            readings[index, row] = sign * counters[row, column]
