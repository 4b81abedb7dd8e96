"""A worker's partial sketches, bounded in bytes."""

from collections import OrderedDict
from collections.abc import Hashable, Iterator
from typing import Any

from streamgauge.sketches import Sketch
from streamgauge.transforms._batch import Batch, split
from streamgauge.transforms._schedule import Schedule

#: Beam's own table before a shuffle counts accumulators of any size. This one counts bytes.
BUFFER_BYTES = 128 << 20
Slot = tuple[Any, bytes, int]  #: the caller's scope, the key and the pane


class Partials:
    """Sketches by key and pane. Past the budget, those unused for longest are given up as bytes."""

    def __init__(self, schedule: Schedule, most_bytes: int = BUFFER_BYTES) -> None:
        self._schedule, self._most_bytes = schedule, most_bytes
        self._parts: OrderedDict[Slot, tuple[Sketch, int]] = OrderedDict()
        self._bytes = 0

    def add(self, batch: Batch, scope: Hashable = None) -> Iterator[tuple[Slot, bytes]]:
        for key, pane, rows in split(batch, self._schedule.step):
            slot = (scope, key, pane)
            known = slot in self._parts
            part, before = self._parts.pop(slot) if known else (self._schedule.part(key, pane), 0)
            self._schedule.fill(part, rows)
            after = part._footprint()
            self._parts[slot] = part, after
            self._bytes += after - before
            yield from self._shed(self._most_bytes)

    def drain(self) -> Iterator[tuple[Slot, bytes]]:
        return self._shed(-1)

    def _shed(self, most_bytes: int) -> Iterator[tuple[Slot, bytes]]:
        while self._parts and self._bytes > most_bytes:
            slot, (part, size) = self._parts.popitem(last=False)
            self._bytes -= size
            yield slot, part.to_bytes()
