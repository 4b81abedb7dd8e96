"""When a stream gives results, and from which events. Nothing here knows of Beam.

Time is cut into panes of one step. The events of a key in a pane are summarised in a mergeable
part, in parallel. A schedule then takes each key's parts in order, and keeps what it needs in
named blocks. The stateful DoFn and the backfill both drive it through `Model.run`.
"""

from __future__ import annotations

import abc
import dataclasses
import datetime
import numbers
from collections.abc import Callable, Iterable, Iterator, MutableMapping
from typing import Any, NamedTuple

from streamgauge.sketches import Sketch
from streamgauge.sketches._event_log import EventLog
from streamgauge.transforms._batch import SECOND, Batch

#: What a schedule remembers of one key. A block that is changed must be assigned again.
Blocks = MutableMapping[str, Sketch]
Answer = Callable[[Any], dict[str, Any]]
Duration = float | datetime.timedelta


class Reading(NamedTuple):
    """The sketch of one key over one window."""

    key: str | None
    start: float | None  #: seconds since the epoch; None where the window has no start
    end: float | None
    sketch: Any
    position: int | None = None  #: for windows by count: the stream's events so far


class Window(NamedTuple):
    """A schedule's result for one key, with times in microseconds."""

    start: int | None
    end: int | None
    sketch: Any
    position: int | None = None


class Schedule(abc.ABC):
    #: A pane's length in microseconds. With None, the whole input is pane 0.
    step: int | None = None
    #: How many empty panes after an event still give results.
    echo: int = 0
    #: After how many empty panes a key's blocks are dropped; at least `echo`. None is never.
    lifetime: int | None = 0
    #: Whether a key's windows share no event and no weight, so that they may be added up.
    disjoint: bool = False

    def __init__(self, sketch: Sketch) -> None:
        self.sketch = sketch.empty()

    @property
    def logs(self) -> bool:
        """Whether order matters within a pane, so that its part is an `EventLog`."""
        return self.sketch._ORDERED

    def part(self, key: bytes, pane: int) -> Sketch:
        """An empty summary for a key's events in a pane."""
        return EventLog() if self.logs else self.sketch.empty()

    def fill(self, part: Sketch, batch: Batch) -> None:
        if isinstance(part, EventLog):
            assert batch.times is not None
            part.update_many(batch.times, batch.inputs)
        else:
            part.update_many(**batch.inputs)

    def sketched(self, part: Sketch | None) -> Sketch | None:
        """A pane's part as a sketch of its own, with a log's events fed in order."""
        if not isinstance(part, EventLog):
            return part
        sketch = self.sketch.empty()
        absorb(sketch, part)
        return sketch

    @abc.abstractmethod
    def advance(self, blocks: Blocks, pane: int, part: Sketch | None) -> Iterable[Window]:
        """Take a key's next pane, and give the windows that end with it.

        `part` is the schedule's to keep or change; it is None in the `echo` empty panes after an
        event. Later empty panes are passed over. A window's sketch is read before the next is asked
        for, and never changed.
        """

    @abc.abstractmethod
    def settings(self) -> dict[str, Any]:
        """The kind of window and its sizes in seconds, as JSON. Stored with results and state."""

    def answer(self, window: Window, answer: Answer) -> dict[str, Any]:
        """A job's output for a window, given its output for a sketch."""
        return answer(window.sketch)


def absorb(sketch: Sketch, part: Sketch) -> None:
    """Add a pane's part to a sketch."""
    if not isinstance(part, EventLog):
        sketch.merge(part)
    elif part.events:
        sketch.update_many(**part.ordered()[1])


class Tumbling(Schedule):
    """Each pane by itself. Without a step, the whole input."""

    disjoint = True

    def __init__(self, sketch: Sketch, step: int | None) -> None:
        super().__init__(sketch)
        self.step = step

    def advance(self, blocks: Blocks, pane: int, part: Sketch | None) -> Iterable[Window]:
        part = self.sketched(part)
        if self.step is None:
            return [Window(None, None, part)]
        return [Window(pane * self.step, (pane + 1) * self.step, part)]

    def settings(self) -> dict[str, Any]:
        if self.step is None:
            return {"kind": "whole"}
        return {"kind": "tumbling", "window": self.step / SECOND}


class Cumulative(Schedule):
    """All of a key's events so far, at the end of each pane that has some."""

    step: int
    lifetime = None

    def __init__(self, sketch: Sketch, step: int) -> None:
        super().__init__(sketch)
        self.step = step

    def advance(self, blocks: Blocks, pane: int, part: Sketch | None) -> Iterable[Window]:
        assert part is not None
        total = blocks["total"] if "total" in blocks else self.sketch.empty()
        absorb(total, part)
        blocks["total"] = total
        return [Window(None, (pane + 1) * self.step, total)]

    def settings(self) -> dict[str, Any]:
        return {"kind": "cumulative", "every": self.step / SECOND}


@dataclasses.dataclass
class Model:
    """How far one key's panes have been put through a schedule."""

    blocks: Blocks
    done: int | None = None  #: the last pane passed
    last: int | None = None  #: the last pane with events; None while nothing is remembered

    def run(
        self, schedule: Schedule, parts: Iterable[tuple[int, Sketch]], until: int | None = None
    ) -> Iterator[tuple[int, Window]]:
        """Take rising panes, then empty ones up to `until` or the end. Gives (pane, window)."""
        for pane, part in parts:
            yield from self._wait(schedule, pane - 1)
            for window in schedule.advance(self.blocks, pane, part):
                yield pane, window
            self.done = self.last = pane
        if until is None and self.last is not None:
            until = self.last + schedule.echo
        if until is not None:
            yield from self._wait(schedule, until)

    def _wait(self, schedule: Schedule, until: int) -> Iterator[tuple[int, Window]]:
        if self.last is not None and self.done is not None:
            for pane in range(self.done + 1, min(until, self.last + schedule.echo) + 1):
                for window in schedule.advance(self.blocks, pane, None):
                    yield pane, window
            if schedule.lifetime is not None and until >= self.last + schedule.lifetime:
                for name in list(self.blocks):
                    del self.blocks[name]
                self.last = None
        self.done = until if self.done is None else max(self.done, until)


def microseconds(name: str, duration: Duration, zero: bool = False) -> int:
    """A duration in seconds, or a timedelta. Beam's clocks tick in whole milliseconds."""
    seconds = duration.total_seconds() if isinstance(duration, datetime.timedelta) else duration
    if isinstance(seconds, bool) or not isinstance(seconds, numbers.Real):
        raise TypeError(f"{name} must be seconds or a timedelta, not {duration!r}")
    if not (0 if zero else 0.001) <= seconds <= 1e10 or round(seconds * SECOND) % 1000:
        least = "0" if zero else "0.001"
        raise ValueError(
            f"{name} must be whole milliseconds from {least} to 1e10 s, not {duration}"
        )
    return round(seconds * SECOND)
