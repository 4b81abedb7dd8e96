"""Sliding windows by time and by count. Each event is sketched once, in its pane."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from streamgauge.sketches import Sketch, _checks
from streamgauge.sketches._event_log import EventLog
from streamgauge.sketches.windows._panes import Panes
from streamgauge.sketches.windows._sliding import SlidingSketch
from streamgauge.transforms._batch import SECOND, Batch
from streamgauge.transforms._elements import Fields, or_default
from streamgauge.transforms._models import Bracketing, load, store
from streamgauge.transforms._schedule import (
    Blocks,
    Duration,
    Window,
    absorb,
    microseconds,
)
from streamgauge.transforms._stepped import Stepped

#: A key is visited once for each pane of the longest window after its last event.
MOST_PANES = 1_000_000


class Sliding(Bracketing):
    """Look-backs of each of `sizes` that end at the multiples of `every`, and have events."""

    step: int

    def __init__(self, sketch: Sketch, sizes: Sequence[int], every: int) -> None:
        super().__init__(sketch)
        self._sizes, self._every = sorted(set(sizes), reverse=True), every
        self.step = math.gcd(every, *sizes)
        self.echo = self.lifetime = self._sizes[0] // self.step - 1
        if self.echo >= MOST_PANES:
            raise ValueError(
                f"a window of {self._sizes[0] / SECOND:g} s in steps of {self.step / SECOND:g} s "
                f"has more than {MOST_PANES:,} steps; take a longer step that divides the window"
            )
        self._panes = Panes(self.sketch, [size // self.step for size in self._sizes])

    def advance(self, blocks: Blocks, pane: int, part: Sketch | None) -> Iterator[Window]:
        self._panes.add(blocks, pane, self.sketched(part))
        end = (pane + 1) * self.step
        for size in () if end % self._every else self._sizes:
            sketch = self._panes.window(blocks, pane + 1 - size // self.step, pane + 1)
            if sketch is not None:
                yield Window(end - size, end, sketch)

    def settings(self) -> dict[str, Any]:
        sizes = [size / SECOND for size in reversed(self._sizes)]
        return {"kind": "sliding", "windows": sizes, "every": self._every / SECOND}


class Counting(Bracketing):
    """A key's `last` events after each `every` events, or without that, at the input's end.

    When live, events are put in order a second at a time, which changes no result. The window's
    own panes end where a window starts or ends. Unless `timed`, times only stand for the order.
    """

    lifetime = None

    def __init__(
        self, sketch: Sketch, last: int, every: int | None, live: bool, timed: bool = True
    ) -> None:
        super().__init__(sketch)
        self._last, self._every, self._timed = last, every, timed
        self.step = SECOND if live else None
        self._period = every or last
        # Where the last is no multiple of the period, each period has two panes.
        self._cuts = [cut for cut in (-last % self._period, self._period) if cut]
        self._length = last // self._period * len(self._cuts) + len(self._cuts) - 1
        self._panes = Panes(self.sketch, [self._length])

    @property
    def logs(self) -> bool:
        return True

    def fill(self, part: Any, batch: Batch) -> None:
        super().fill(part, batch)
        if self._every is None and part.events > 2 * self._last:
            times, inputs = part.ordered()
            part.__init__()  # the caller keeps this log, so it is emptied in place
            part.update_many(times[-self._last :], {n: v[-self._last :] for n, v in inputs.items()})

    def advance(self, blocks: Blocks, pane: int, part: Sketch | None) -> Iterable[Window]:
        assert isinstance(part, EventLog)
        times, inputs = part.ordered()
        if self._every:
            return self._count(blocks, times, inputs)
        sketch = self.sketch.empty()
        if len(times):
            sketch.update_many(**{name: values[-self._last :] for name, values in inputs.items()})
        return [Window(None, None, sketch)]

    def settings(self) -> dict[str, Any]:
        return {"kind": "counting", "last": self._last, "every": self._every}

    def _count(self, blocks: Blocks, times: Any, inputs: Any) -> Iterator[Window]:
        stored: Any = blocks.get("position")
        position = int(stored.ordered()[0][0]) if stored else 0
        sketch, row = blocks.pop("open", None) or self.sketch.empty(), 0
        while row < len(times):
            period, offset = divmod(position, self._period)
            half = int(offset >= self._cuts[0])
            taken = min(self._cuts[half] - offset, len(times) - row)
            sketch.update_many(**{name: v[row : row + taken] for name, v in inputs.items()})
            row, position = row + taken, position + taken
            if offset + taken == self._cuts[half]:
                pane = period * len(self._cuts) + half
                self._panes.add(blocks, pane, sketch)
                sketch = self.sketch.empty()
                if not position % self._period:
                    window = self._panes.window(blocks, pane + 1 - self._length, pane + 1)
                    end = int(times[row - 1]) if self._timed else None
                    yield Window(None, end, window, position)
        counter = EventLog()  # a block is a sketch, and this is the one that holds a number
        counter.update_many(np.array([position]), {})
        blocks["open"], blocks["position"] = sketch, counter


class Latest(Bracketing):
    """A key's `last` events, at the end of each step of time that has events."""

    step: int
    lifetime = None

    def __init__(self, sketch: Sketch, last: int, step: int) -> None:
        super().__init__(sketch)
        self._last, self.step, self._blank = last, step, SlidingSketch(last, sketch=self.sketch)

    @property
    def logs(self) -> bool:
        return True

    def advance(self, blocks: Blocks, pane: int, part: Sketch | None) -> Iterable[Window]:
        assert part is not None
        total = load(blocks, self._blank)
        absorb(total, part)
        store(blocks, total)
        bracket = total.bracket()
        sketch = bracket.inner if bracket.outer is bracket.inner else bracket
        return [Window(None, (pane + 1) * self.step, sketch, total.events)]

    def settings(self) -> dict[str, Any]:
        return {"kind": "latest", "last": self._last, "every": self.step / SECOND}


class Slide(Stepped):
    """A reading of each key's last `size` seconds, at each multiple of `every` seconds.

    `size` may be a list, for several look-backs from one state. A window without events gives no
    reading, and a key's state is cleared once its longest window is empty. A window of more than
    128 large steps may have an uncertain edge: its sketch is then a bracket (docs/windows.md).
    """

    def __init__(
        self,
        size: Duration | Sequence[Duration],
        every: Duration,
        sketch: Sketch | None = None,
        *,
        key: Fields | bool | None = None,
        time: str | None = None,
        allowed_lateness: Duration = 0,
        **columns: Fields | None,
    ) -> None:
        given: Any = size if isinstance(size, list | tuple) and size else [size]
        sizes = [microseconds("size", each) for each in given]
        schedule = Sliding(or_default(sketch), sizes, microseconds("every", every))
        super().__init__(schedule, key, time, allowed_lateness, columns)


class SlideByCount(Stepped):
    """A reading of each key's `last` events, after each `every` events.

    Events are taken in order of time, and those of one time in an order fixed by their content.
    A reading's `position` counts the key's events so far, and its `end` is the last one's time.
    A silent key keeps its state, since its last events stay its last. There is no allowed
    lateness, as a late event would renumber readings that were already given.
    """

    def __init__(
        self,
        last: int,
        every: int,
        sketch: Sketch | None = None,
        *,
        key: Fields | bool | None = None,
        time: str | None = None,
        **columns: Fields | None,
    ) -> None:
        self._sizes = _checks.whole("last", last, 1, 2**53), _checks.whole("every", every, 1, 2**53)
        schedule = Counting(or_default(sketch), *self._sizes, live=True)
        super().__init__(schedule, key, time, 0, columns)

    def expand(self, elements: Any) -> Any:
        self._schedule = Counting(self._schedule.sketch, *self._sizes, not elements.is_bounded)
        return super().expand(elements)
