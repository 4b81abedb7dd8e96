"""The three linear tables of a large stream, within one byte budget."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from streamgauge.sketches._jit import Ints
from streamgauge.sketches.clustering import _counts, _kset, _repeats
from streamgauge.sketches.clustering._grid import Grid, Sites

Shapes = tuple[tuple[int, ...], ...]
_CHUNK = 8192


def shapes_for(grid: Grid, max_bytes: int) -> Shapes:
    """The tables' shapes. They are part of the stored format."""
    enough = max_bytes
    while True:
        spare = enough - 128 - 16 * grid.dimensions  # the settings take the rest
        kset = _kset.shape_for(grid, spare * 11 // 16)
        counts = _counts.shape_for(grid, spare // 16)
        repeats = _repeats.shape_for(grid, spare // 4)
        if kset[2] >= 2 and counts[2] >= 8 and repeats[1] >= 2:
            break
        enough *= 2
    if enough > max_bytes:
        raise ValueError(
            f"max_bytes of {max_bytes} is too small for {grid.dimensions} coordinates of "
            f"{grid.bits} bits; give {enough}, or a coarser resolution"
        )
    return kset, counts, repeats


class Tables(NamedTuple):
    """Each is a function of the sites' net weights alone, whatever the order and the batches."""

    kset: Ints
    counts: Ints
    repeats: Ints

    @classmethod
    def zeros(cls, shapes: Shapes) -> Tables:
        return cls(*(np.zeros(shape, np.int64) for shape in shapes))

    def add(self, grid: Grid, sites: Sites, amounts: Ints) -> None:
        for start in range(0, len(sites), _CHUNK):
            some, weights = sites[start : start + _CHUNK], amounts[start : start + _CHUNK]
            cells = grid.cells(some)
            _kset.add(self.kset, some, cells, weights, grid.bits)
            _counts.add(self.counts, cells, weights)
            _repeats.add(self.repeats, some, cells, weights, grid.bits)

    def merge(self, other: Tables) -> None:
        _kset.combine(self.kset, other.kset)
        np.add(self.counts, other.counts, out=self.counts)
        np.add(self.repeats, other.repeats, out=self.repeats)
