"""The one CombineFn, and the coder of every sketch."""

import functools
from collections.abc import Iterable
from typing import Any

import apache_beam as beam

from streamgauge.sketches import Sketch, from_bytes


class SketchCoder(beam.coders.Coder):
    """Any sketch as its versioned bytes, and None as none."""

    def encode(self, value: Sketch | None) -> bytes:
        return b"" if value is None else value.to_bytes()

    def decode(self, encoded: bytes) -> Sketch | None:
        return from_bytes(encoded) if encoded else None


class MergeSketches(beam.CombineFn):
    """Merge sketches of any one kind, given as objects or as their bytes. No input is changed.

    The result is a sketch, or None where there was no input.
    """

    def create_accumulator(self) -> None:
        return None

    def add_input(self, total: Sketch | None, element: Sketch | bytes) -> Sketch:
        part: Sketch = element if isinstance(element, Sketch) else from_bytes(element)
        if total is None:
            return part.copy() if part is element else part
        total.merge(part)
        return total

    def merge_accumulators(self, accumulators: Iterable[Sketch | None]) -> Sketch | None:
        others = iter(accumulators)
        total = next(others, None)  # the only one that may change
        for part in others:
            if part is not None:
                total = self.add_input(total, part)
        return total

    def extract_output(self, total: Sketch | None) -> Any:
        return total

    def get_accumulator_coder(self) -> SketchCoder:
        return SketchCoder()


_MERGE = MergeSketches()


def merged(parts: Iterable[Sketch | bytes]) -> Any:
    """The merge of grouped parts. Used after a plain GroupByKey, since the parts come combined
    already and a lifted combiner would hold them all in memory."""
    return functools.reduce(_MERGE.add_input, parts, None)
