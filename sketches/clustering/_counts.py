"""The weight of the heavy cells: a Count-Min table of shape (ROWS, width) for each level."""

import numpy as np

from streamgauge.sketches._jit import Floats, Hashes, Ints, kernel
from streamgauge.sketches.clustering._grid import Grid

ROWS = 3
#: A row takes its column from this many bits of the cell's hash.
_BITS = 21
_MASK = 2**_BITS - 1


def shape_for(grid: Grid, room: int) -> tuple[int, int, int]:
    levels = len(grid.sides) - 1  # single sites are left to `_repeats`
    return levels, ROWS, min(room // (8 * levels * ROWS), _MASK)


def read(table: Ints, level: int, cells: Hashes) -> tuple[Floats, Floats]:
    """The weight of each cell, and its standard error: infinite where the rows disagree."""
    counters = table[level - 1]
    rows = np.arange(ROWS)[:, None]
    parts = (cells >> (rows * _BITS).astype(np.uint64)).astype(np.int64) & _MASK
    seen = np.sort(counters[rows, (parts * counters.shape[1]) >> _BITS], axis=0).astype(float)
    # What other cells add to a counter is distributed as the counters themselves are.
    floor, usual, high = np.quantile(counters, [0.2, 0.5, 0.9])
    weights = seen[0] - floor
    noise = np.hypot(high - usual, usual - floor)
    agree = seen[1] - seen[0] <= 3 * noise + 0.02 * weights
    return weights, np.where(agree, noise, np.inf)


@kernel
def add(table: Ints, cells: Hashes, amounts: Ints) -> None:
    levels, _, width = table.shape
    for index in range(len(cells)):
        for level in range(levels):
            for row in range(ROWS):
                part = np.int64(cells[index, level + 1] >> np.uint64(row * _BITS)) & _MASK
                table[level, row, (part * width) >> _BITS] += amounts[index]
