"""The states seen so far, numbered in order of arrival."""

from typing import Any

import numpy as np

from streamgauge.sketches._items import Items, copy_texts
from streamgauge.sketches._jit import Floats, Hashes, Ints, frozen, kernel


class States:
    """Each state's text and weight of visits, behind an open-addressing index of its hash."""

    def __init__(self, seed: int) -> None:
        self._seed, self.size = seed, 0
        self._pool, self._offsets = np.zeros(0, np.uint8), np.zeros(1, np.int64)
        self._hashes, self._visits = np.zeros(0, np.uint64), np.zeros(0)
        self._slots = np.zeros(1, np.uint32)

    @property
    def items(self) -> Items:
        return Items(self._pool, self._offsets[: self.size + 1])

    @property
    def visits(self) -> Floats:
        """A view that may be written, until a state is next added."""
        return self._visits[: self.size]

    def footprint(self) -> int:
        return 24 * len(self._hashes) + len(self._pool) + self._slots.nbytes

    def number(self, items: Items) -> Ints:
        """The number of each item, none of which is null. New ones get the next numbers."""
        hashes, numbers, done = items.hashes(self._seed), np.empty(len(items), np.int64), 0
        while done < len(items):
            origins = np.empty(min(len(self._hashes) - self.size, len(items)), np.int64)
            done, added = _number(
                self._slots, self._hashes, self.size, hashes, done, numbers, origins
            )
            if added:
                codes = origins[:added] if items.codes is None else items.codes[origins[:added]]
                ends = self._offsets[self.size :]
                self._pool = copy_texts(items.data, items.offsets, codes, self._pool, ends)
                self.size += added
            if done < len(items):
                self._grow()
        return numbers

    def _grow(self) -> None:
        room, known = max(2 * self.size, 16), frozen(self._hashes)
        self._visits, self._offsets = padded(self._visits, room), padded(self._offsets, room + 1)
        self._hashes, self._slots = np.zeros(room, np.uint64), np.zeros(4 * room, np.uint32)
        scratch = np.empty(self.size, np.int64)
        _number(self._slots, self._hashes, 0, known, 0, scratch, scratch)


def padded(array: Any, length: int) -> Any:
    """A copy with rows of zeros added, up to `length`."""
    larger = np.zeros((length, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


@kernel
def _number(
    slots: Any, known: Hashes, size: int, hashes: Hashes, start: int, numbers: Ints, origins: Ints
) -> tuple[int, int]:
    """Number rows from `start` until `known` is full; give the next row and the number added."""
    mask, one, added = np.uint64(len(slots) - 1), np.uint64(1), 0
    for row in range(start, len(hashes)):
        slot = (hashes[row] >> one) & mask  # the last bit of a hash can be biased
        while slots[slot] and known[np.uint64(slots[slot]) - one] != hashes[row]:
            slot = (slot + one) & mask
        if not slots[slot]:
            if size + added == len(known):
                return row, added
            known[size + added], origins[added] = hashes[row], row
            added += 1
            slots[slot] = size + added
        numbers[row] = np.int64(slots[slot]) - 1
    return len(hashes), added
