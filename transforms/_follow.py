"""Put each key's parts through a schedule: in a stateful DoFn when live, else in a plain loop."""

import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam import coders
from apache_beam.metrics import Metrics
from apache_beam.transforms import userstate
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.timestamp import Timestamp

from streamgauge.sketches import Sketch, from_bytes
from streamgauge.transforms._combine import merged
from streamgauge.transforms._elements import NAMESPACE, Part
from streamgauge.transforms._partials import RUN_BYTES
from streamgauge.transforms._schedule import Model, Schedule, Window
from streamgauge.transforms._stream import Stream

#: Turns a key's window into an output at once, since its sketch may change afterwards.
Emit = Callable[[bytes, Window], Any]
LATE = "late"
_ENTRY = coders.TupleCoder([coders.StrUtf8Coder(), coders.BytesCoder()])
_GATES = 64


class Backfill(beam.PTransform):
    """For bounded input. Panes are merged in parallel, and only then brought together by key."""

    def __init__(self, schedule: Schedule, emit: Emit) -> None:
        super().__init__()
        self._schedule, self._emit = schedule, emit

    def expand(self, parts: Any) -> Any:
        by_pane = beam.MapTuple(_by_pane).with_output_types(tuple[tuple[bytes, int], bytes])
        panes = parts | "KeyByPane" >> by_pane | "GroupPanes" >> beam.GroupByKey()
        if self._schedule.lifetime == 0 or self._schedule.step is None:
            return panes | "Windows" >> beam.ParDo(_RunPanes(self._schedule, self._emit))
        return (
            panes
            | "MergePanes" >> beam.MapTuple(_by_key).with_output_types(Part)
            | "GroupKeys" >> beam.GroupByKey()
            | "Windows" >> beam.FlatMap(_run_key, self._schedule, self._emit)
        )


def _by_pane(key: bytes, part: tuple[int, bytes]) -> Any:
    return (key, part[0]), part[1]


def _by_key(slot: tuple[bytes, int], blobs: Iterable[bytes]) -> Any:
    lone = isinstance(blobs, list) and len(blobs) == 1
    return slot[0], (slot[1], next(iter(blobs)) if lone else merged(blobs).to_bytes())


class _RunPanes(beam.DoFn):
    """For panes that are windows by themselves."""

    def __init__(self, schedule: Schedule, emit: Emit) -> None:
        self._schedule, self._emit = schedule, emit

    def start_bundle(self) -> None:
        self._run: list[tuple[tuple[bytes, int], Sketch]] = []
        self._bytes = 0

    def process(self, group: Any) -> Iterable[Any]:
        slot, blobs = group
        self._run.append((slot, part := merged(blobs)))
        self._bytes += part._footprint()
        return self.finish_bundle() if self._bytes >= RUN_BYTES else ()

    def finish_bundle(self) -> Iterable[Any]:
        run, self._run, self._bytes = self._run, [], 0
        return [
            GlobalWindows.windowed_value_at_end_of_window(self._emit(key, window))
            for (key, pane), part in run
            for window in self._schedule.advance({}, pane, part)
        ]


def _run_key(group: Any, schedule: Schedule, emit: Emit) -> Iterator[Any]:
    key, panes = group
    parts = ((pane, from_bytes(blob)) for pane, blob in sorted(panes))
    for _, window in Model({}).run(schedule, parts):
        yield emit(key, window)


def _set(timer: Any, time: int) -> None:
    """One timer for each time. They may fire in any order: each says how far the watermark is."""
    timer.set(Timestamp(micros=time), dynamic_timer_tag=str(time))


def _too_late(element: Part) -> Any:
    Metrics.counter(NAMESPACE, LATE).inc(from_bytes(element[1][1]).events)
    return beam.pvalue.TaggedOutput(LATE, element)


class Follow(beam.DoFn):
    """The one stateful DoFn. Parts for panes that are final go to the output `late`."""

    LEDGER = userstate.ReadModifyWriteStateSpec("ledger", coders.BytesCoder())
    PANES = userstate.BagStateSpec("panes", _ENTRY)
    BLOCKS = userstate.BagStateSpec("blocks", _ENTRY)
    DUE = userstate.TimerSpec("due", TimeDomain.WATERMARK)

    def __init__(self, schedule: Schedule, lateness: int, emit: Emit) -> None:
        assert schedule.step is not None
        self._schedule, self._step = schedule, schedule.step
        self._lateness, self._emit = lateness, emit

    def process(
        self,
        element: Part,
        ledger: Any = beam.DoFn.StateParam(LEDGER),
        panes: Any = beam.DoFn.StateParam(PANES),
        blocks: Any = beam.DoFn.StateParam(BLOCKS),
        due: Any = beam.DoFn.TimerParam(DUE),
    ) -> Iterator[Any]:
        key, (pane, blob) = element
        stream = Stream(self._schedule, self._lateness, ledger, panes, blocks)
        if not stream.accepts(pane):
            yield _too_late(element)
            return
        _set(due, (pane + 1) * self._step)
        yield from self._finish(key, stream, stream.add(pane, blob), due)

    @userstate.on_timer(DUE)
    def on_due(
        self,
        key: bytes = beam.DoFn.KeyParam,
        time: str = beam.DoFn.DynamicTimerTagParam,
        ledger: Any = beam.DoFn.StateParam(LEDGER),
        panes: Any = beam.DoFn.StateParam(PANES),
        blocks: Any = beam.DoFn.StateParam(BLOCKS),
        due: Any = beam.DoFn.TimerParam(DUE),
    ) -> Iterator[Any]:
        stream = Stream(self._schedule, self._lateness, ledger, panes, blocks)
        yield from self._finish(key, stream, stream.advance(int(time)), due)

    def _finish(
        self, key: bytes, stream: Stream, windows: Iterator[Window], due: Any
    ) -> Iterator[Any]:
        for window in windows:
            yield self._emit(key, window)
        for time in stream.alarms():
            _set(due, time)
        stream.save()


class Gate(beam.DoFn):
    """Stop parts that are too late for a key whose state has been cleared.

    A DoFn cannot ask for the watermark, and a cleared key has forgotten it. So a few gates, each
    for many keys, remember the last pane at which any of their keys can have been cleared.
    """

    CLOSED = userstate.ReadModifyWriteStateSpec("closed", coders.VarIntCoder())
    DUE = userstate.TimerSpec("due", TimeDomain.WATERMARK)

    def __init__(self, step: int, lifetime: int, lateness: int) -> None:
        self._step, self._lifetime, self._lateness = step, lifetime, lateness

    @staticmethod
    def assign(part: Part) -> tuple[int, Part]:
        return zlib.crc32(part[0]) % _GATES, part

    def process(
        self,
        element: tuple[int, Part],
        closed: Any = beam.DoFn.StateParam(CLOSED),
        due: Any = beam.DoFn.TimerParam(DUE),
    ) -> Iterator[Any]:
        part, last = element[1], closed.read()
        pane = part[1][0]
        if last is not None and pane <= last:
            yield _too_late(part)
        else:
            _set(due, (pane + self._lifetime + 1) * self._step + self._lateness)
            yield part

    @userstate.on_timer(DUE)
    def on_due(
        self, time: str = beam.DoFn.DynamicTimerTagParam, closed: Any = beam.DoFn.StateParam(CLOSED)
    ) -> None:
        pane, last = (int(time) - self._lateness) // self._step - 1, closed.read()
        closed.write(pane if last is None else max(pane, last))
