"""Transforms that keep their own windows, keyed by stream, and give a reading at each step."""

from __future__ import annotations

import copy
import functools
from collections.abc import Mapping
from typing import Any, Self

import apache_beam as beam

from streamgauge.sketches import Sketch, from_bytes
from streamgauge.transforms._batch import SECOND
from streamgauge.transforms._elements import Fields, Layout, Part, SketchElements, label, or_default
from streamgauge.transforms._follow import LATE, Backfill, Follow, Gate
from streamgauge.transforms._schedule import (
    Cumulative,
    Duration,
    Reading,
    Schedule,
    Tumbling,
    Window,
    microseconds,
)


class Stepped(beam.PTransform):
    """What these transforms share. Each takes elements as `Measure` does, and gives `Reading`s.

    Args:
        key: the field or fields that name the stream; True if elements are (key, value) pairs.
            By default all events are one stream.
        time: the field with each event's time, in seconds or as a timestamp. By default the
            element's own timestamp. The watermark is the input's either way.
        allowed_lateness: for this long after a pane ends, a late event gives its windows again.
            Later ones add to the Beam counter `late`.
    """

    def __init__(
        self,
        schedule: Schedule,
        key: Fields | bool | None,
        time: str | None,
        allowed_lateness: Duration,
        columns: Mapping[str, Fields | None],
    ) -> None:
        super().__init__()
        fields = None if isinstance(key, bool) else key
        self._layout = Layout(schedule.sketch, columns, fields, time, pairs=key is True)
        self._schedule, self._with_late = schedule, False
        self._lateness = microseconds("allowed_lateness", allowed_lateness, zero=True)

    def with_late_output(self) -> Self:
        """Give two PCollections: the readings, and sketches of the events that came too late."""
        twin = copy.copy(self)
        twin._with_late = True
        return twin

    def default_label(self) -> str:
        return type(self).__name__

    def expand(self, elements: Any) -> Any:
        if not elements.windowing.is_default():
            raise ValueError(
                f"{self.default_label()} keeps its own windows: apply it before WindowInto"
            )
        schedule, keyed = self._schedule, self._layout.keyed
        emit = functools.partial(_reading, keyed)
        sketching = SketchElements(self._layout, schedule, elements.windowing)
        parts = elements | "Sketch" >> beam.ParDo(sketching).with_output_types(Part)
        late = []
        if elements.is_bounded:
            readings = parts | "Backfill" >> Backfill(schedule, emit)
        else:
            assert schedule.step is not None
            if schedule.lifetime is not None:
                gate = beam.ParDo(Gate(schedule.step, schedule.lifetime, self._lateness))
                parts, stopped = (
                    parts
                    | "ToGates" >> beam.Map(Gate.assign)
                    | "Gate" >> gate.with_output_types(Part).with_outputs(LATE, main="open")
                )
                late.append(stopped)
            follow = beam.ParDo(Follow(schedule, self._lateness, emit))
            readings, refused = parts | "Follow" >> follow.with_outputs(LATE, main="readings")
            late.append(refused)
        if not self._with_late:
            return readings
        stray = late | "Late" >> beam.Flatten(pipeline=elements.pipeline)
        return readings, stray | "LateReadings" >> beam.Map(_late_reading, keyed, schedule)


def _reading(keyed: bool, key: bytes, window: Window) -> Reading:
    start, end = (None if time is None else time / SECOND for time in window[:2])
    return Reading(label(key) if keyed else None, start, end, window.sketch.copy(), window.position)


def _late_reading(part: Part, keyed: bool, schedule: Schedule) -> Reading:
    key, (pane, blob) = part
    (window,) = Tumbling(schedule.sketch, schedule.step).advance({}, pane, from_bytes(blob))
    return _reading(keyed, key, window)


class Tumble(Stepped):
    """A reading for each key and window of `size` seconds that has events.

    Unlike `WindowInto` with `Measure`, it puts each row of an Arrow batch in its own window, and
    on Flink it folds a window's parts as they come.
    """

    def __init__(
        self,
        size: Duration,
        sketch: Sketch | None = None,
        *,
        key: Fields | bool | None = None,
        time: str | None = None,
        allowed_lateness: Duration = 0,
        **columns: Fields | None,
    ) -> None:
        schedule = Tumbling(or_default(sketch), microseconds("size", size))
        super().__init__(schedule, key, time, allowed_lateness, columns)


class Accumulate(Stepped):
    """A reading of all of a key's events so far, after each step of `every` seconds with events."""

    def __init__(
        self,
        every: Duration,
        sketch: Sketch | None = None,
        *,
        key: Fields | bool | None = None,
        time: str | None = None,
        allowed_lateness: Duration = 0,
        **columns: Fields | None,
    ) -> None:
        schedule = Cumulative(or_default(sketch), microseconds("every", every))
        super().__init__(schedule, key, time, allowed_lateness, columns)
