"""K-Sets that give back the points of sparse cells, at every sampling rate.

A table has the shape (rates, levels, groups, SLOTS, fields). A point's hash picks one rate. At
each level its cell picks a group, and its own hash a slot there. A slot sums weight × (1,
checksum, coordinates) modulo a prime, so one that holds a single point can be read. A crowded
cell clogs only its own group, and a point that is read at one level is taken out of all.
"""

from typing import NamedTuple

import numpy as np

from streamgauge.sketches._jit import Flags, Floats, Hashes, Ints, inline, kernel
from streamgauge.sketches.clustering._grid import Grid, Sites, mix, pick

PRIME = 2**61 - 1
SLOTS = 8
_MOST_RATES = 22
_OWN_RATE = -1
_WORD_BITS = 60
_RATE_SALT, _SLOT_SALT = 100, 101


class RecoveryError(ValueError):
    """The sketch has no coreset: more was deleted than inserted, or too little can be read."""


class Sample(NamedTuple):
    sites: Sites
    amounts: Ints  #: each site's exact net weight, which may be negative
    chances: Floats  #: with which each site was recovered, given all the others
    complete: bool  #: every site was recovered


def shape_for(grid: Grid, room: int) -> tuple[int, int, int, int, int]:
    """The shape of the largest table within `room` bytes."""
    rates = min(max(grid.dimensions * grid.bits - 2, 1), _MOST_RATES)
    fields = 2 + -(-grid.dimensions // (_WORD_BITS // grid.bits))
    levels = len(grid.sides)
    return rates, levels, room // (8 * rates * levels * SLOTS * fields), SLOTS, fields


def add(table: Ints, sites: Sites, cells: Hashes, amounts: Ints, bits: int) -> None:
    rates, _, groups, _, fields = table.shape
    places = _places(cells, rates, groups, _OWN_RATE)
    _add(table.reshape(-1, fields), places, sites, _checksums(cells[:, 0]), amounts, bits)


def combine(table: Ints, other: Ints) -> None:
    table += other
    np.subtract(table, PRIME, out=table, where=table >= PRIME)


def recover(table: Ints, grid: Grid) -> Sample:
    """Peel off every point that can be read, and find the chance that each had of it."""
    rest = table.copy()
    slots = rest.reshape(-1, rest.shape[-1])
    found = [(np.empty((0, grid.dimensions), np.int32), np.empty(0, np.int64))]
    fresh, count = np.flatnonzero(slots[:, 0]), 0
    while len(fresh) and count <= len(slots):  # a true table frees a slot with every point
        sites = np.empty((len(fresh), grid.dimensions), np.int32)
        amounts, checks = np.empty((2, len(fresh)), np.int64)
        _divide(slots[fresh], grid.bits, sites, amounts, checks)
        cells = grid.cells(sites)
        single = np.flatnonzero((checks == _checksums(cells[:, 0])) & grid.holds(sites))
        single = single[np.unique(cells[single, 0], return_index=True)[1]]
        found.append((sites[single], amounts[single]))
        count += len(single)
        if (amounts[single] < 0).any():
            break
        before = slots[:, 0].copy()
        add(rest, sites[single], cells[single], -amounts[single], grid.bits)
        fresh = np.flatnonzero((slots[:, 0] != before) & (slots[:, 0] != 0))
    sites, amounts = (np.concatenate(column) for column in zip(*found, strict=True))
    clogged = np.asarray(rest.any(axis=4))
    if (amounts >= 0).all() and (clogged[-1].any() or count > len(slots)):
        raise RecoveryError("there are too many distinct points to sample; raise max_bytes")
    return Sample(sites, amounts, _chances(clogged, grid.cells(sites)), not clogged.any())


def _chances(clogged: Flags, cells: Hashes) -> Floats:
    """For each recovered point, the share of hashes with which it would have been recovered.

    It needs one slot that is open to it: whose other points can all be read somewhere else. That
    peeling has emptied a slot is not enough, as the point may block that very peeling.
    """
    rates, _, groups, _ = clogged.shape
    own = _places(cells, rates, groups, _OWN_RATE)
    stuck = np.ones(own.shape, np.bool_)  # whether the point can be read in no other slot
    while True:
        blockers = clogged.reshape(-1) + np.bincount(own[stuck], minlength=clogged.size)
        opened = blockers[own] == stuck
        before, stuck = stuck, opened.sum(axis=1, keepdims=True) == opened
        if (before == stuck).all():
            break
    closed = (blockers > 0).reshape(-1, SLOTS).sum(axis=1)
    by_itself = opened & stuck  # a slot that only the point itself closes is open to it
    chances = np.ones(len(cells))
    for rate in range(rates - 1):  # `recover` fails unless the last rate is read in full
        places = _places(cells, rates, groups, rate)
        shut = (closed[places // SLOTS] - (by_itself & (places == own))) / SLOTS
        chances -= shut.prod(axis=1) / 2 ** (rate + 1)
    return chances


def _checksums(hashes: Hashes) -> Ints:
    return (hashes >> np.uint64(4)).astype(np.int64)


@inline
def _reduced(value: int) -> int:
    value = (value & PRIME) + (value >> 61)
    return value - PRIME if value >= PRIME else value


@inline
def _times(left: int, right: int) -> int:
    """The product modulo PRIME, from parts that fit 63 bits."""
    left_high, left_low = left >> 31, left & 0x7FFFFFFF
    right_high, right_low = right >> 31, right & 0x7FFFFFFF
    middle = left_high * right_low + left_low * right_high
    ends = 2 * left_high * right_high + _reduced(left_low * right_low)
    return _reduced(ends + (middle >> 30) + ((middle & 0x3FFFFFFF) << 31))


@inline
def _inverse(value: int) -> int:
    larger, before, factor = PRIME, 0, 1
    while value > 1:
        quotient = larger // value
        larger, value = value, larger - quotient * value
        before, factor = factor, before - quotient * factor
    return factor + PRIME if factor < 0 else factor


def _places(cells: Hashes, rates: int, groups: int, at_rate: int) -> Ints:
    """The number of each point's slot at each level, at the given rate or at the point's own."""
    places = np.empty(cells.shape, np.int64)
    _fill_places(cells, rates, groups, at_rate, places)
    return places


@kernel
def _fill_places(cells: Hashes, rates: int, groups: int, at_rate: int, places: Ints) -> None:
    count, levels = cells.shape
    for row in range(count):
        rate, coins = max(at_rate, 0), mix(cells[row, 0], _RATE_SALT)
        while at_rate == _OWN_RATE and rate < rates - 1 and (np.int64(coins) >> rate) & 1:
            rate += 1
        for level in range(levels):
            group = (rate * levels + level) * groups + pick(
                mix(cells[row, level], rate + 1), groups
            )
            places[row, level] = group * SLOTS + pick(mix(cells[row, 0], _SLOT_SALT + level), SLOTS)


@kernel
def _add(slots: Ints, places: Ints, sites: Sites, checks: Ints, amounts: Ints, bits: int) -> None:
    fields = slots.shape[1]
    per_word, terms = _WORD_BITS // bits, np.empty(fields, np.int64)
    for row in range(len(sites)):
        terms[0] = amounts[row] + PRIME if amounts[row] < 0 else amounts[row]
        terms[1] = _times(terms[0], checks[row])
        for field in range(2, fields):
            first, word = (field - 2) * per_word, 0
            for axis in range(first, min(first + per_word, sites.shape[1])):
                word |= sites[row, axis] * (1 << (bits * (axis - first)))
            terms[field] = _times(terms[0], word)
        for place in places[row]:
            for field in range(fields):
                total = slots[place, field] + terms[field]
                slots[place, field] = total - PRIME if total >= PRIME else total


@kernel
def _divide(slots: Ints, bits: int, sites: Sites, amounts: Ints, checks: Ints) -> None:
    """Read the site, weight and checksum in each slot, supposing that it holds one point."""
    per_word = _WORD_BITS // bits
    for row in range(len(slots)):
        inverse, word = _inverse(slots[row, 0]), 0
        amounts[row] = slots[row, 0] - PRIME if slots[row, 0] > PRIME // 2 else slots[row, 0]
        checks[row] = _times(slots[row, 1], inverse)
        for axis in range(sites.shape[1]):
            if axis % per_word == 0:
                word = _times(slots[row, 2 + axis // per_word], inverse)
            sites[row, axis] = word & ((1 << bits) - 1)
            word >>= bits
