"""A smooth histogram over any mergeable sketch (Braverman and Ostrovsky).

The stream is cut into parts. Neighbours are joined into one sketch while the suffix after them
is within 1 − tolerance of the suffix that starts with them, in every gauge. So a part that an
edge cuts is small beside the window. Events are kept as they came until such a join takes them
in; an edge among those is exact.
"""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from streamgauge.sketches import _codec
from streamgauge.sketches._contract import Sketch
from streamgauge.sketches._jit import Floats
from streamgauge.sketches.windows import _bucket, _gauges, _rows
from streamgauge.sketches.windows._bucket import Bucket, Part
from streamgauge.sketches.windows._rows import Rows

#: Making a bucket costs as much as sketching 100,000 events. So between readings, events wait
#: until there are this many, and a join is put off unless it takes in this many runs or buckets.
_WAITING_EVENTS, _WAITING_BATCHES = 1 << 19, 4096
_WORTHWHILE_RUNS, _WORTHWHILE_BUCKETS = 10, 3
#: Within a bucket, no gauge strays from a straight line by more than this times the tolerance.
_BEND = 0.2

SCHEMA = _codec.schema(
    "Histogram",
    parts={"type": "array", "items": [_rows.SCHEMA, _bucket.SCHEMA]},
)


class Histogram:
    """Parts in order of their last position. Those that came out of order may overlap.

    Args:
        blank: an empty sketch of the kind to keep.
        tolerance: the share of a suffix that the bucket before it may hold.
        horizon: how far behind the newest position events are dropped.
        run: the most events in a part that is not sketched.
    """

    def __init__(self, blank: Sketch, tolerance: float, horizon: float, run: int) -> None:
        self.blank, self._tolerance, self._horizon, self._run = blank, tolerance, horizon, run
        _gauges.check(blank)
        self.newest = -math.inf
        self._parts: tuple[Part, ...] = ()
        self._waiting: list[Rows] = []
        self._waiting_events, self._put_off = 0, False
        self._layout: dict[str, tuple[int, ...]] | None = None

    def parts(self) -> tuple[Part, ...]:
        """All that is kept, with the waiting events worked in and the expired ones gone."""
        if self._waiting or self._put_off:
            self._settle(self._parts, self._waiting, self.newest, join=self._put_off)
        return self._parts

    def add(self, rows: Rows) -> int:
        """Take in events in any order. Returns how many were already behind the horizon."""
        if not rows.events:
            return 0
        self._check_layout(rows.layout())
        given, expiry = rows.events, self.newest - self._horizon
        if rows.bounds[0] <= expiry:
            rows = rows[rows.positions > expiry]
        if rows.events:
            newest = max(self.newest, rows.bounds[1])
            full = self._waiting_events + rows.events >= min(_WAITING_EVENTS, 256 * self._run)
            if full or len(self._waiting) >= _WAITING_BATCHES:
                self._settle(self._parts, [*self._waiting, rows], newest, hurry=True)
            else:
                self._waiting.append(rows)
                self._waiting_events += rows.events
            self.newest, self._layout = newest, rows.layout()
        return given - rows.events

    def absorb(self, theirs: Sequence[Part], newest: float) -> None:
        """Take in parts that were made elsewhere, and move on to the position `newest`."""
        layouts = [part.layout() for part in theirs if isinstance(part, Rows)]
        for layout in layouts:
            self._check_layout(layout)
        mine, newest = self.parts(), max(self.newest, newest)
        if not mine or not theirs or mine[-1].last <= min(part.first for part in theirs):
            self._settle((*mine, *theirs), [], newest, join=bool(mine and theirs))
        else:
            buckets = [part for part in (*mine, *theirs) if isinstance(part, Bucket)]
            loose = [part for part in (*mine, *theirs) if isinstance(part, Rows)]
            self._settle(sorted(buckets, key=lambda part: part.last), loose, newest, join=True)
        self.newest, self._layout = newest, next(iter(layouts), self._layout)

    def copy(self) -> Histogram:
        self.parts()
        twin = copy.copy(self)
        twin._waiting = []
        return twin

    def footprint(self) -> int:
        waiting = self._waiting and self._waiting[-1].footprint() / self._waiting[-1].events
        return sum(part.footprint() for part in self._parts) + int(
            min(waiting or 0, 100) * self._waiting_events + 500 * len(self._waiting)
        )

    def to_record(self) -> dict[str, Any]:
        return {"parts": [(type(part).__name__, part.to_record()) for part in self.parts()]}

    def restore(self, record: dict[str, Any], newest: float) -> None:
        """Fill an empty histogram from untrusted fields."""
        self._parts = tuple(
            (Bucket if "ticks" in part else Rows).from_record(part, self.blank)
            for part in record["parts"]
        )
        lasts = [*(part.last for part in self._parts), newest]
        _codec.require(all(a <= b for a, b in itertools.pairwise(lasts)), "parts are out of order")
        for part in self._parts:
            if isinstance(part, Rows):
                self._check_layout(part.layout())
                self._layout = part.layout()
        self.newest = newest

    def _check_layout(self, layout: dict[str, tuple[int, ...]]) -> None:
        if self._layout not in (None, layout):
            raise ValueError(f"the columns and their widths were {self._layout}, and are {layout}")

    def _settle(
        self,
        old: Sequence[Part],
        loose: Sequence[Rows],
        newest: float,
        join: bool = False,
        hurry: bool = False,
    ) -> None:
        """Nothing changes until all the work is done, so a failure leaves the histogram whole."""
        # The newest events stay even where the horizon is too short for a float to tell.
        expiry = min(newest - self._horizon, math.nextafter(newest, -math.inf))
        parts = [part for part in old if part.last > expiry]
        before = len(parts)
        if loose:
            parts = self._placed(parts, loose, expiry)
        parts = [part.after(expiry) if isinstance(part, Rows) else part for part in parts]
        if len(parts) > 2 and (join or len(parts) > before):
            parts = list(self._joined(parts, hurry))
        if not hurry:
            parts = [part.owned() if isinstance(part, Rows) else part for part in parts]
        self._parts, self._put_off = tuple(parts), hurry
        self._waiting, self._waiting_events = [], 0

    def _placed(self, parts: list[Part], loose: Sequence[Rows], expiry: float) -> list[Part]:
        """The parts with more events: each goes to the bucket that spans it, or into a run."""
        start = min(rows.bounds[0] for rows in loose)
        reopened = [
            part
            for part in parts
            if isinstance(part, Rows)
            and (part.last > start or (part is parts[-1] and part.events < self._run // 2))
        ]
        parts = [part for part in parts if part not in reopened]
        loose = [*reopened, *loose]
        in_order = all(rows.in_order for rows in loose)
        if in_order and all(a.last <= b.first for a, b in itertools.pairwise(loose)):
            if all(part.last <= loose[0].first for part in parts):
                return [*parts, *self._runs([rows.after(expiry) for rows in loose])]
            rest = _rows.concat(loose)
        else:
            rest = _rows.concat(loose)
            rest = rest[rest.positions.argsort(kind="stable")]
        placed, rest = list[Part](), rest.after(expiry)
        for part in parts:
            low, high = rest.positions.searchsorted([part.first, part.last])
            if isinstance(part, Bucket) and low < high:
                part = _bucket.fuse([part, rest[low:high]], self.blank)
            placed += [*self._runs([rest[:low]]), part]
            rest = rest[high:]
        return [*placed, *self._runs([rest])]

    def _runs(self, batches: Sequence[Rows]) -> Iterator[Rows]:
        """Ordered batches as runs of at least half the full length, but for the last."""
        small, events = [], 0
        for batch in batches:
            while batch.events:
                pieces = -(-batch.events // self._run)
                size = min(-(-batch.events // pieces), self._run - events)
                small.append(batch[:size])
                batch, events = batch[size:], events + size
                if 2 * events >= self._run:
                    yield _rows.concat(small)
                    small, events = [], 0
        if small:
            yield _rows.concat(small)

    def _joined(self, parts: Sequence[Part], hurry: bool) -> Iterator[Part]:
        gauges, start = _gauges.of_suffixes(self.blank, parts), 0
        floors = (1 - self._tolerance) * gauges
        firsts, lasts = [part.first for part in parts], [part.last for part in parts]
        loose = [part.events * isinstance(part, Rows) for part in parts]
        longest = self._tolerance * self._horizon  # so that no label outstays its window by more
        while start < len(parts):
            stop, first = start + 1, firsts[start]
            close = (gauges[start + 2 :] >= floors[start]).all(axis=1)
            while stop < len(parts) and close[stop - start - 1]:
                first = min(first, firsts[stop])
                if lasts[stop] - first > longest:
                    break
                stop += 1
            while self._due(loose[start:stop], hurry) and self._bent(gauges[start : stop + 1]):
                stop -= 1
            if self._due(loose[start:stop], hurry):
                yield _bucket.fuse(parts[start:stop], self.blank, gauges[stop])
                start = stop
            else:
                yield parts[start]
                start += 1

    def _due(self, loose: list[int], hurry: bool) -> bool:
        """Whether to join parts now, given their events that are not sketched: 0 for a bucket."""
        if len(loose) < 2 or not hurry:
            return len(loose) > 1
        return sum(loose) >= _WORTHWHILE_RUNS * self._run or loose.count(0) >= _WORTHWHILE_BUCKETS

    def _bent(self, gauges: Floats) -> bool:
        """Whether the stream shifts within these parts, so that an edge among them could not be
        placed by its share of their events."""
        shares = (gauges[:, -1] - gauges[-1, -1]) / (gauges[0, -1] - gauges[-1, -1] or 1)
        straight = gauges[-1] + shares[:, None] * (gauges[0] - gauges[-1])
        return bool((np.abs(gauges - straight) > _BEND * self._tolerance * gauges[0]).any())
