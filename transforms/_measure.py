"""Sketches within the caller's own windows and triggers."""

from collections.abc import Iterable
from typing import Any

import apache_beam as beam

from streamgauge.sketches import Sketch
from streamgauge.transforms._combine import merged
from streamgauge.transforms._elements import Fields, Layout, Part, SketchElements, label, or_default
from streamgauge.transforms._schedule import Schedule, Tumbling


class _Measure(beam.PTransform):
    def __init__(self, sketch: Sketch | None, **layout: Any) -> None:
        super().__init__()
        sketch = or_default(sketch)
        self._layout = Layout(sketch, **layout)
        self._schedule = Tumbling(sketch, None)

    def default_label(self) -> str:
        return type(self).__qualname__

    def _parts(self, elements: Any) -> Any:
        sketching = SketchElements(self._layout, self._schedule, elements.windowing)
        return elements | "Sketch" >> beam.ParDo(sketching).with_output_types(Part)

    def _merge(self, parts: Any) -> Any:
        grouped = parts | "Group" >> beam.GroupByKey()
        return grouped | "Merge" >> beam.FlatMap(_merge_pane, self._schedule)


def _merge_pane(group: Any, schedule: Schedule) -> Iterable[tuple[str, Any]]:
    key, parts = group
    part = merged(blob for _, blob in parts)
    if part is not None:  # a trigger may fire an empty pane
        for window in schedule.advance({}, 0, part):
            yield label(key), window.sketch


class Measure:
    """Sketch a PCollection, in whatever windows and with whatever triggers it has.

    An element is an item, or an Arrow array of items. If fields are named, it is a dict, a
    `beam.Row`, a named tuple, or an Arrow table or record batch; a batch falls in the window of its
    own timestamp. Each worker sketches its elements first, so only sketches are shuffled.

    Args:
        sketch: gives the kind and the settings. By default `UniversalSketch()`.
        **columns: the field, or list of fields, for each argument of the sketch's `update_many`,
            as in `items="url", weights="bytes"`.
    """

    class Globally(_Measure):
        """One sketch for each window. An empty input in the global window gives an empty one."""

        def __init__(self, sketch: Sketch | None = None, **columns: Fields | None) -> None:
            super().__init__(sketch, columns=columns)

        def expand(self, elements: Any) -> Any:
            parts = self._parts(elements)
            if elements.windowing.is_default():
                nothing = (b"", (0, self._schedule.part(b"", 0).to_bytes()))
                seed = elements.pipeline | "Empty" >> beam.Create([nothing]).with_output_types(Part)
                parts = (parts, seed) | "WithEmpty" >> beam.Flatten()
            return self._merge(parts) | "Sketches" >> beam.Values()

    class PerKey(_Measure):
        """(key, sketch) for each key and window. A key is its text, as an item is.

        Elements are (key, value) pairs, unless `key` names the field or fields that hold the key.
        Events with a null key add to the Beam counter `skipped`.
        """

        def __init__(
            self, sketch: Sketch | None = None, key: Fields | None = None, **columns: Fields | None
        ) -> None:
            super().__init__(sketch, columns=columns, key=key, pairs=key is None)

        def expand(self, elements: Any) -> Any:
            return self._merge(self._parts(elements))
