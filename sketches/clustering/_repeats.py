"""The heavy cells of the finest grid: points so often repeated that sampling must not miss them.

A table has the shape (ROWS, buckets, bits). It is a CountSketch with one counter for each bit of
a point's checksum and coordinates, so the signs in a bucket spell the point that dominates it.
"""

import numpy as np

from streamgauge.sketches._jit import Floats, Hashes, Ints, inline, kernel
from streamgauge.sketches.clustering._grid import Grid, Sites, mix, pick

ROWS = 3
_CHECK_BITS = 32
_SALT = 200
_MOST_ROUNDS = 30


def shape_for(grid: Grid, room: int) -> tuple[int, int, int]:
    bits = _CHECK_BITS + grid.dimensions * grid.bits
    return ROWS, room // (8 * ROWS * bits), bits


def recover(table: Ints, grid: Grid) -> tuple[Sites, Floats, Floats]:
    """The sites that stand out, their estimated weights, and the variances of those."""
    rest = table.astype(np.float64)
    sites, hashes = np.empty((0, grid.dimensions), np.int32), np.empty(0, np.uint64)
    weights = variances = np.empty(0)
    for _ in range(_MOST_ROUNDS):
        spelt, theirs = _spelt(rest, grid)
        new = ~np.isin(theirs, hashes)
        sites, hashes = np.concatenate([sites, spelt[new]]), np.concatenate([hashes, theirs[new]])
        weights = np.concatenate([weights, np.zeros(new.sum())])
        variances = np.empty(len(sites))
        _fit(rest, sites, hashes, grid.bits, weights, variances)
        if not new.any():
            break
    return sites, weights, variances


def _spelt(rest: Floats, grid: Grid) -> tuple[Sites, Hashes]:
    """The distinct sites, with their hashes, that some bucket spells with the right checksum."""
    signs = rest.reshape(-1, rest.shape[2]) > 0
    signs = np.concatenate([signs, ~signs])
    checks = signs[:, :_CHECK_BITS] @ (1 << np.arange(_CHECK_BITS))
    digits = signs[:, _CHECK_BITS:].reshape(-1, grid.dimensions, grid.bits)
    sites = (digits @ (1 << np.arange(grid.bits))).astype(np.int32)
    hashes = grid.cells(sites)[:, 0]
    right = (hashes.astype(np.uint32) == checks) & grid.holds(sites)
    distinct, first = np.unique(hashes[right], return_index=True)
    return sites[right][first], distinct


@inline
def _spell(letters: Ints, site: Sites, own: np.uint64, bits: int, amount: int) -> None:
    for bit in range(_CHECK_BITS):
        letters[bit] = amount if (np.int64(own) >> bit) & 1 else -amount
    for axis in range(len(site)):
        start, value = np.uint64(_CHECK_BITS + axis * bits), np.int64(site[axis])
        for bit in range(bits):
            letters[start + np.uint64(bit)] = amount if (value >> bit) & 1 else -amount


@inline
def _place(own: np.uint64, row: int, buckets: int) -> tuple[np.int64, np.int64]:
    draw = mix(own, _SALT + row)
    return pick(draw, buckets), 1 - 2 * np.int64(draw & np.uint64(1))


@kernel
def add(table: Ints, sites: Sites, cells: Hashes, amounts: Ints, bits: int) -> None:
    letters = np.empty(table.shape[2], np.int64)
    for index in range(len(sites)):
        _spell(letters, sites[index], cells[index, 0], bits, amounts[index])
        for row in range(ROWS):
            bucket, sign = _place(cells[index, 0], row, table.shape[1])
            counters = table[row, bucket]
            for bit in range(len(letters)):
                counters[bit] += sign * letters[bit]


@kernel
def _fit(
    rest: Floats, sites: Sites, hashes: Hashes, bits: int, weights: Floats, variances: Floats
) -> None:
    """Move weight from `rest` to `weights` by least squares, trusting quiet buckets most."""
    letters = np.empty(rest.shape[2], np.int64)
    for step in range(3 * len(sites)):
        index = step % len(sites)
        _spell(letters, sites[index], hashes[index], bits, 1)
        change = trust = 0.0
        for row in range(ROWS):
            bucket, sign = _place(hashes[index], row, rest.shape[1])
            mean = square = 0.0
            for bit in range(_CHECK_BITS):  # only here is the noise independent from bit to bit
                mean += sign * letters[bit] * rest[row, bucket, bit] / _CHECK_BITS
                square += rest[row, bucket, bit] ** 2 / _CHECK_BITS
            precision = _CHECK_BITS / (max(square - mean**2, 0.0) + 1.0)
            change, trust = change + precision * mean, trust + precision
        weights[index] += change / trust
        variances[index] = 1 / trust
        for row in range(ROWS):
            bucket, sign = _place(hashes[index], row, rest.shape[1])
            for bit in range(len(letters)):
                rest[row, bucket, bit] -= sign * letters[bit] * (change / trust)
