"""The schedule of a second pass."""

from collections.abc import Iterable

from streamgauge.pipelines import _storage
from streamgauge.pipelines._archive import Archive
from streamgauge.sketches import Sketch, from_bytes
from streamgauge.sketches.frequency._layers import EVERYTHING
from streamgauge.sketches.frequency._recount import RecountSketch
from streamgauge.transforms._elements import label
from streamgauge.transforms._schedule import Blocks, Tumbling, Window


class Recounting(Tumbling):
    """Recounts each window that the first pass left inexact, and sketches the others again.

    Each first-pass sketch goes into a file of its own, so a worker reads only those it meets.
    """

    def __init__(self, schedule: Tumbling, first: Archive) -> None:
        super().__init__(schedule.sketch, schedule.step)
        self._paths: dict[tuple[str, int], str] = {}
        for record in first.records():
            if from_bytes(record.sketch)._cutoff != EVERYTHING:
                path = f"{first.folder}/{len(self._paths)}.sketch"
                _storage.write(path, record.sketch)
                self._paths[record.key or "", (record.start or 0) // (self.step or 1)] = path

    def part(self, key: bytes, pane: int) -> Sketch:
        path = self._paths.get((label(key), pane))
        return RecountSketch(from_bytes(_storage.read(path))) if path else super().part(key, pane)

    def advance(self, blocks: Blocks, pane: int, part: Sketch | None) -> Iterable[Window]:
        finished = part.universal() if isinstance(part, RecountSketch) else part
        return super().advance(blocks, pane, finished)
