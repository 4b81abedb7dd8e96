"""Write records to a run's folder. Beam's file sinks lose or overwrite rows in streaming jobs."""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows

from streamgauge.pipelines._archive import Record, Run

_BUFFER_BYTES = 32 << 20


class WriteRecords(beam.DoFn):
    """Everything is on disk before its bundle ends. Gives the files' names."""

    def __init__(self, run: Run) -> None:
        self._run = run

    def start_bundle(self) -> None:
        self._records: list[Record] = []
        self._bytes = 0

    def process(self, record: Record) -> Iterator[Any]:
        self._records.append(record)
        self._bytes += len(record.sketch) + len(record.result) + 300
        if self._bytes >= _BUFFER_BYTES:
            yield from self.finish_bundle()

    def finish_bundle(self) -> Iterator[Any]:
        records, self._records, self._bytes = self._records, [], 0
        for name in self._run.write_results(records):
            yield GlobalWindows.windowed_value_at_end_of_window(name)
