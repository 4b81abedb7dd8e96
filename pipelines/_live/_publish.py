"""Send results to a Kafka topic, at least once each."""

import json
from typing import Any

import apache_beam as beam

from streamgauge.pipelines._archive import Record
from streamgauge.pipelines._live._topic import Topic


class Publish(beam.DoFn):
    """A message's key names its window, so a compacted topic keeps the latest of each."""

    def __init__(self, topic: Topic) -> None:
        self._topic = topic

    def setup(self) -> None:
        self._producer = self._topic.client("Producer", {"enable.idempotence": True}, {})

    def start_bundle(self) -> None:
        self._faults: list[Any] = []

    def process(self, record: Record) -> None:
        key = json.dumps([record.key, record.start, record.end, record.position])
        if len(self._producer) >= 10_000:
            self.finish_bundle()
        self._producer.produce(self._topic.name, record.result, key, on_delivery=self._delivered)

    def finish_bundle(self) -> None:
        self._producer.flush()
        if self._faults:
            raise OSError(f"results were not delivered to {self._topic.name}: {self._faults[0]}")

    def _delivered(self, fault: Any, _: Any) -> None:
        if fault:
            self._faults.append(fault)
