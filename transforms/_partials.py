"""A worker's partial sketches, bounded in bytes."""

from collections import OrderedDict
from collections.abc import Hashable, Iterator
from typing import Any

from streamgauge.sketches import Sketch
from streamgauge.transforms._batch import Batch, split
from streamgauge.transforms._schedule import Schedule

#: Beam's own table before a shuffle counts accumulators of any size. This one counts bytes.
BUFFER_BYTES = 128 << 20
#: Small sketches take each step in runs of this size. Taking one through all steps in turn is
#: slower, since the code of all of them does not fit the processor's caches.
RUN_BYTES = 128 << 10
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
            while self._bytes > self._most_bytes:
                yield from self._shed()

    def drain(self) -> Iterator[tuple[Slot, bytes]]:
        while self._parts:
            yield from self._shed()

    def _shed(self) -> list[tuple[Slot, bytes]]:
        """A run of the oldest, which is one sketch unless they are small."""
        shed, goal = [], self._bytes - min(RUN_BYTES, self._most_bytes // 16)
        while self._parts and self._bytes >= goal:
            slot, (part, size) = self._parts.popitem(last=False)
            self._bytes -= size
            shed.append((slot, part.to_bytes()))
        return shed
