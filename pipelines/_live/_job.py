"""The pipeline over unbounded input: readers, the stateful DoFn, an archive that grows."""

import argparse
import contextlib
import json
import re
import shlex
import sys
import threading
from collections.abc import Iterator
from typing import Any

import apache_beam as beam
import fastavro

from streamgauge.pipelines import _runners, _show, _storage
from streamgauge.pipelines._archive import Archive, Run
from streamgauge.pipelines._errors import Refusal, WrongCall, checking
from streamgauge.pipelines._live._feed import Clock, Feed
from streamgauge.pipelines._live._folder import Folder
from streamgauge.pipelines._live._kafka import Kafka
from streamgauge.pipelines._live._publish import Publish
from streamgauge.pipelines._live._reader import ReadFeed, first_state
from streamgauge.pipelines._live._topic import Topic
from streamgauge.pipelines._read._decode import Wanted
from streamgauge.pipelines._sink import WriteRecords
from streamgauge.pipelines._task import Recorder, Task, dialect_of
from streamgauge.transforms._elements import Part
from streamgauge.transforms._follow import LATE, Follow
from streamgauge.transforms._schedule import Schedule, microseconds

_STREAMING = {"streaming": True, "max_cache_memory_usage_mb": 256}
#: A reader resumes only when a bundle ends, so bundles are short ("mills" is Beam's spelling). What
#: a bundle gives during a checkpoint is otherwise held until the step's next input, and for the
#: step that starts the readers none comes: the job would run on without ever reading.
_FLINK = {
    "checkpointing_interval": 10_000,
    "max_bundle_time_mills": 100,
    "finish_bundle_before_checkpointing": True,
}


def run_live(arguments: argparse.Namespace, task: Task, schedule: Schedule) -> None:
    _check(arguments, schedule)
    if arguments.idle is None:  # files come at long intervals, and hold the time between them
        arguments.idle = 0 if arguments.watch else 60
    with checking():
        lateness, disorder, idle = (
            microseconds(f"--{name.replace('_', '-')}", getattr(arguments, name), zero=True)
            for name in ("allowed_lateness", "disorder", "idle")
        )
    about = {**task.about(arguments, schedule), "lateness": lateness / 1e6}
    begin = Run.resume if arguments.resume else Run.begin
    run = begin(arguments.output, about, arguments.overwrite)
    feed = _feed(arguments, task.wanted(arguments), Clock(disorder, idle))
    readers = [first_state(state) for state in feed.begin(arguments.resume)]
    topic = arguments.publish and Topic.at(arguments.publish, arguments.kafka_config)
    if topic:
        topic.partitions(topic.client("Producer", {}, {}))
    follow = Follow(schedule, lateness, Recorder(schedule, task.answer, bool(arguments.key)))
    options = _STREAMING | (_FLINK if re.search("(?i)flink|portable", arguments.runner) else {})

    def started() -> None:
        run.publish(state="live")
        arguments.cleanup.enter_context(_printing(Archive(arguments.output), arguments.json))

    arguments.cleanup.callback(run.abandon)  # unless it is the archive's by then
    with _runners.pipeline(arguments, started=started, **options) as pipeline:
        records, stray = (
            pipeline
            | "Start" >> beam.Impulse()  # the labels within Create hold Beam's line numbers
            | "Readers" >> beam.FlatMap(lambda _: readers).with_output_types(str)
            | "Read" >> beam.ParDo(ReadFeed(feed, schedule, lateness, run)).with_output_types(Part)
            | "Follow" >> beam.ParDo(follow).with_outputs(LATE, main="records")
        )
        _ = records | "Write" >> beam.ParDo(WriteRecords(run))
        _ = stray | "Stray" >> beam.Map(_refuse_stray)
        if topic:
            _ = records | "Publish" >> beam.ParDo(Publish(topic))


def _refuse_stray(part: Part) -> None:
    """Readers set late rows aside by watermarks that are never behind the job's."""
    raise RuntimeError(f"the runner let pane {part[1][0]} close before its readers had passed it")


def _check(arguments: argparse.Namespace, schedule: Schedule) -> None:
    if _runners.in_process(arguments):
        words = [word for word in arguments.words if not word.startswith("--runner=")]
        if "--runner" in words:
            del words[words.index("--runner") : words.index("--runner") + 2]
        words += ["--runner", "FlinkRunner", *([] if arguments.output else ["--output", "out"])]
        shown = shlex.join(
            "kafka://host:port/topic" if w.startswith("kafka:") and "@" in w else w for w in words
        )
        raise WrongCall(f"a live input needs a streaming runner; run: streamgauge {shown}")
    _runners.check_options(arguments)
    if not arguments.time or schedule.step is None:
        raise WrongCall("a live input never ends: give --time, and --window or --every")
    if not arguments.output:
        raise WrongCall("a live job needs --output, the archive that it writes")
    if arguments.save or arguments.max_bad is not None:
        raise WrongCall("--save and --max-bad are for input that ends; query the archive instead")


def _feed(arguments: argparse.Namespace, wanted: Wanted, clock: Clock) -> Feed:
    inputs, dialect = arguments.input, dialect_of(arguments)
    if not any(name.startswith("kafka://") for name in inputs):
        if any(
            _storage.absolute(arguments.output).startswith(f"{_storage.absolute(n)}/")
            for n in inputs
        ):
            raise WrongCall("--output must not lie in the watched folder")
        return Folder(inputs, wanted, dialect, clock)
    if len(inputs) > 1 or arguments.watch:
        raise WrongCall("a job reads one topic, or files, but not both")
    topic = Topic.at(inputs[0], arguments.kafka_config)
    return Kafka(topic, _schema(arguments.avro_schema), wanted, dialect, clock)


def _schema(path: str | None) -> Any:
    try:
        return path and fastavro.parse_schema(json.loads(_storage.read(path)))
    except Exception as error:  # fastavro has no common class for a schema's faults
        raise WrongCall(f"{path} is not an Avro schema: {error}") from None


@contextlib.contextmanager
def _printing(archive: Archive, as_json: bool) -> Iterator[None]:
    """Print results as they reach the archive."""
    ended, seen = threading.Event(), set(archive.file_names())

    def follow() -> None:
        while not ended.wait(1):
            with contextlib.suppress(Refusal, BrokenPipeError):
                names = [name for name in archive.file_names() if name not in seen]
                seen.update(names)
                if lines := [record.result for name in names for record in archive.read_file(name)]:
                    _show.print_results(lines, as_json, briefly=True)
                    sys.stdout.flush()

    threading.Thread(target=follow, daemon=True).start()
    try:
        yield
    finally:
        ended.set()
