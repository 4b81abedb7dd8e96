"""From a caller's elements, plain or columnar, to partial sketches."""

from __future__ import annotations

import datetime
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.metrics import Metrics
from apache_beam.transforms.window import TimestampCombiner
from apache_beam.utils.windowed_value import WindowedValue

from streamgauge.sketches import Sketch, UniversalSketch, _checks
from streamgauge.sketches._contract import Input
from streamgauge.sketches._items import Items, joined
from streamgauge.sketches._text import spell_objects
from streamgauge.transforms._batch import SECOND, Batch
from streamgauge.transforms._partials import Partials, Slot
from streamgauge.transforms._schedule import Schedule

Fields = str | Sequence[str]
NAMESPACE = "streamgauge"  #: of Beam's counters
_COLUMNAR = (pa.Table, pa.RecordBatch, pa.Array, pa.ChunkedArray)
_BUFFERED_ELEMENTS = 16_384
_NO_TIME = -(2**63)


def or_default(sketch: Sketch | None) -> Sketch:
    if not isinstance(sketch, Sketch | None):
        raise TypeError(f"sketch must be a sketch, such as UniversalSketch(), not {sketch!r}")
    return UniversalSketch() if sketch is None else sketch


class Layout:
    """Where an element holds its key, its time and each argument of `update_many`."""

    def __init__(
        self,
        sketch: Sketch,
        columns: Mapping[str, Fields | None],
        key: Fields | None = None,
        time: str | None = None,
        pairs: bool = False,
    ) -> None:
        """With `pairs`, elements are (key, value). Without columns, a value is the main input."""
        self._kinds = dict(sketch._inputs())
        self._columns = {name: _names(fields) for name, fields in columns.items() if fields}
        self._key, self._time, self._pairs = _names(key or ()), time, pairs
        takes = f"a {type(sketch).__name__} takes the columns {', '.join(self._kinds)}"
        if unknown := set(columns) - set(self._kinds):
            raise TypeError(f"unknown argument {min(unknown)}: {takes}")
        main = next(iter(self._kinds))
        if (self._columns or key or time) and main not in self._columns:
            raise TypeError(f"name the field that holds {main}, as in {main}='...'")
        for name, fields in self._columns.items():
            if self._kinds[name] is Input.NUMBER and len(fields) > 1:
                raise ValueError(f"{name} must be one field, not {list(fields)}")

    @property
    def keyed(self) -> bool:
        return self._pairs or bool(self._key)

    def columnar(self, element: Any) -> bool:
        if self._pairs and not (isinstance(element, tuple | list) and len(element) == 2):
            raise TypeError(
                f"without key=, elements are (key, value), not {type(element).__name__}"
            )
        return isinstance(element[1] if self._pairs else element, _COLUMNAR)

    def batch(self, elements: list[Any], stamps: list[int]) -> Batch:
        """Many plain elements, or one columnar one, with their timestamps in microseconds."""
        values = [pair[1] for pair in elements] if self._pairs else elements
        data = values[0] if isinstance(values[0], _COLUMNAR) else values
        rows = np.arange(len(data)) if data is values else np.zeros(len(data), np.int64)
        if self._columns:
            inputs = {
                name: _convert(name, self._kinds[name], [_field(data, f) for f in fields])
                for name, fields in self._columns.items()
            }
        else:
            name, kind = next(iter(self._kinds.items()))
            inputs = {name: Items.of(data) if kind is Input.TEXT else _numbers(name, kind, data)}
        keys = None
        if self._pairs:
            keys = Items.of([pair[0] for pair in elements])[rows]
        elif self._key:
            keys = _convert("key", Input.TEXT, [_field(data, field) for field in self._key])
        if self._time:
            return Batch(inputs, keys, _times(self._time, _field(data, self._time)))
        return Batch(inputs, keys, np.array(stamps, np.int64)[rows])


def _names(fields: Fields) -> tuple[str, ...]:
    return (fields,) if isinstance(fields, str) else tuple(fields)


def _field(data: Any, name: str) -> Any:
    try:
        if isinstance(data, list):
            return [row[name] if isinstance(row, Mapping) else getattr(row, name) for row in data]
        column = data.column(name)
    except (KeyError, AttributeError):
        raise ValueError(f"an element has no field {name!r}") from None
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def _convert(name: str, kind: Input, columns: list[Any]) -> Any:
    if kind is Input.TEXT:
        return Items.of(joined([spell_objects(c) if isinstance(c, list) else c for c in columns]))
    numbers = [_checks.floats(name, column) for column in columns]
    return numbers[0] if kind is Input.NUMBER else np.column_stack(numbers)


def _numbers(name: str, kind: Input, data: Any) -> Any:
    if isinstance(data, pa.Table | pa.RecordBatch):
        return _convert(name, kind, data.columns)
    if kind is Input.NUMBER:
        return _checks.floats(name, data)
    rows = data if isinstance(data, list) else data.to_pylist()
    return np.array(rows, np.float64).reshape(len(rows), -1)


def _times(name: str, column: Any) -> Any:
    if isinstance(column, list) and any(isinstance(time, datetime.date) for time in column):
        column = pa.array(column)
    if isinstance(column, pa.Array) and pa.types.is_temporal(column.type):
        times = column.cast(pa.timestamp("us"), safe=False).cast(pa.int64())
        return times.fill_null(_NO_TIME).to_numpy()
    seconds = _checks.floats(name, column)
    if (wild := seconds[np.abs(seconds) > 2.5e11]).size:
        raise ValueError(f"{name} must be seconds since the epoch, not {wild[0]:g}")
    return np.nan_to_num(np.round(seconds * SECOND), nan=_NO_TIME).astype(np.int64)


class SketchElements(beam.DoFn):
    """Sketch a bundle's elements where they are. Gives (key, (pane, bytes of a part))."""

    def __init__(self, layout: Layout, schedule: Schedule, windowing: Any) -> None:
        self._layout, self._schedule = layout, schedule
        # A trigger that counts elements must get one part for each.
        self._singly = "element_count" in str(windowing.triggerfn.to_runner_api(None))
        latest = windowing.timestamp_combiner == TimestampCombiner.OUTPUT_AT_LATEST
        self._stamp = max if latest else min

    def start_bundle(self) -> None:
        self._partials = Partials(self._schedule)
        self._waiting: dict[Any, tuple[list[Any], list[int]]] = {}
        self._stamps: dict[Any, int] = {}
        self._count = 0

    def process(
        self,
        element: Any,
        timestamp: Any = beam.DoFn.TimestampParam,
        window: Any = beam.DoFn.WindowParam,
    ) -> Iterator[WindowedValue]:
        stamp = timestamp.micros
        self._stamps[window] = self._stamp(self._stamps.get(window, stamp), stamp)
        if self._layout.columnar(element):
            yield from self._sketch(window, [element], [stamp])
        else:
            elements, stamps = self._waiting.setdefault(window, ([], []))
            elements.append(element)
            stamps.append(stamp)
            self._count += 1
        if self._singly:
            yield from self.finish_bundle()
        elif self._count >= _BUFFERED_ELEMENTS:
            yield from self._sketch_waiting()

    def finish_bundle(self) -> Iterator[WindowedValue]:
        yield from self._sketch_waiting()
        yield from self._windowed(self._partials.drain())
        self._stamps = {}

    def _sketch_waiting(self) -> Iterator[WindowedValue]:
        waiting, self._waiting, self._count = self._waiting, {}, 0
        for window, (elements, stamps) in waiting.items():
            yield from self._sketch(window, elements, stamps)

    def _sketch(self, window: Any, elements: list[Any], stamps: list[int]) -> Iterator[Any]:
        batch = self._layout.batch(elements, stamps)
        needed = [batch.keys]
        if self._schedule.logs:  # elsewhere the sketch counts its own nulls
            needed += [values for values in batch.inputs.values() if isinstance(values, Items)]
        masks: list[Any] = [c.valid for c in needed if c is not None and c.valid is not None]
        if not (valid := np.all([batch.times != _NO_TIME, *masks], axis=0)).all():
            Metrics.counter(NAMESPACE, "skipped").inc(int((~valid).sum()))
            batch = batch.take(valid)
        return self._windowed(self._partials.add(batch, window))

    def _windowed(self, parts: Iterator[tuple[Slot, bytes]]) -> Iterator[WindowedValue]:
        for (window, key, pane), blob in parts:
            stamp = beam.utils.timestamp.Timestamp(micros=self._stamps[window])
            yield WindowedValue((key, (pane, blob)), stamp, (window,))


Part = tuple[bytes, tuple[int, bytes]]


def label(key: bytes) -> str:
    """A key's text for people. Bytes that are not UTF-8 show as escapes."""
    return key.decode(errors="backslashreplace")
