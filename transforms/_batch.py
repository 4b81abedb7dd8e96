"""A batch of events as columns, and its split by key and pane in compiled code."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from streamgauge.sketches._items import Items
from streamgauge.sketches._jit import Flags, Ints, frozen, kernel

SECOND = 1_000_000  #: times are whole microseconds since the epoch


class Batch(NamedTuple):
    inputs: Mapping[str, Any]  #: arguments of `update_many`: Items, or float64 arrays
    keys: Items | None = None
    times: Ints | None = None

    @property
    def size(self) -> int:
        return len(next(iter(self.inputs.values())))

    def take(self, rows: slice | Ints | Flags) -> Batch:
        return Batch(
            {name: values[rows] for name, values in self.inputs.items()},
            None if self.keys is None else self.keys[rows],
            None if self.times is None else self.times[rows],
        )


def split(batch: Batch, step: int | None) -> Iterator[tuple[bytes, int, Batch]]:
    """The rows of each key and pane, in their order. Pane n is [n step, (n + 1) step).

    Without keys the key is empty, and without a step the pane is 0. No key may be null.
    """
    size, keys, times = batch.size, batch.keys, batch.times
    if not size:
        return
    batch = batch._replace(keys=None)
    if keys is None and (step is None or times is None):
        yield b"", 0, batch
        return
    if keys is None and step and times is not None and (times[1:] >= times[:-1]).all():
        start = 0
        while start < size:
            pane = int(times[start]) // step
            stop = int(times.searchsorted((pane + 1) * step))
            yield b"", pane, batch.take(slice(start, stop))
            start = stop
        return
    zeros = np.zeros(size, np.int64)
    names, codes = ([b""], zeros) if keys is None else _code(keys)
    panes = zeros if step is None or times is None else times // step
    groups, firsts = np.empty(size, np.int64), np.empty(size, np.int64)
    bounds = np.zeros(size + 1, np.int64)
    count, in_order = _group(frozen(codes), frozen(panes), groups, firsts, bounds)
    firsts, bounds = firsts[:count], bounds[: count + 1]
    if not in_order:
        order = np.empty(size, np.int64)
        _gather(groups, bounds[:-1].copy(), order)
        batch = batch.take(order)
    starts = bounds.tolist()
    for group, (code, pane) in enumerate(
        zip(codes[firsts].tolist(), panes[firsts].tolist(), strict=True)
    ):
        yield names[code], pane, batch.take(slice(starts[group], starts[group + 1]))


def _code(keys: Items) -> tuple[list[bytes], Ints]:
    """The distinct texts, and each row's place among them."""
    coded = Items(keys.data, keys.offsets).to_arrow().dictionary_encode()
    codes = coded.indices.to_numpy().astype(np.int64)
    return coded.dictionary.to_pylist(), codes if keys.codes is None else codes[keys.codes]


@kernel
def _group(codes: Ints, panes: Ints, groups: Ints, firsts: Ints, bounds: Ints) -> tuple[int, bool]:
    """Number the (code, pane) pairs as they first appear, into `groups`.

    Fills in each group's first row, and its bounds (zeros before) once rows are sorted by group.
    Returns the number of groups, and whether the rows are so sorted already.
    """
    size = len(codes)
    bits = 1
    while 1 << bits < 2 * size:
        bits += 1
    slots = np.zeros(1 << bits, np.int32)  # group + 1
    count, group, in_order = 0, 0, True
    for row in range(size):
        code, pane = codes[row], panes[row]
        if row == 0 or code != codes[row - 1] or pane != panes[row - 1]:
            mixed = np.uint64(code) * np.uint64(0xD6E8FEB86659FD93) + np.uint64(pane)
            slot = np.int64(mixed * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(64 - bits))
            while True:
                group = slots[slot] - 1
                if group < 0:
                    group, firsts[count] = count, row
                    count += 1
                    slots[slot] = count
                    break
                if codes[firsts[group]] == code and panes[firsts[group]] == pane:
                    in_order = False
                    break
                slot = (slot + 1) & (len(slots) - 1)
        groups[row] = group
        bounds[group + 1] += 1
    for group in range(count):
        bounds[group + 1] += bounds[group]
    return count, in_order


@kernel
def _gather(groups: Ints, places: Ints, order: Ints) -> None:
    for row in range(len(groups)):
        order[places[groups[row]]] = row
        places[groups[row]] += 1
