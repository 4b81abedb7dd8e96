"""Run small pipelines on the in-process runners, and get their output as a list."""

import pickle
import uuid
from collections import defaultdict
from types import SimpleNamespace
from unittest import mock

import apache_beam as beam
from apache_beam.metrics import Metrics
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing.test_stream import TestStream

_OUTPUTS = defaultdict(list)


def _keep(element, name):
    _OUTPUTS[name].append(pickle.loads(pickle.dumps(element)))


def _run(runner, flags, build):
    pipeline = beam.Pipeline(runner, options=PipelineOptions(flags))
    made = build(pipeline)
    outputs = made if isinstance(made, tuple) else (made,)
    names = [uuid.uuid4().hex for _ in outputs]
    for name, output in zip(names, outputs, strict=True):
        output | name >> beam.Map(_keep, name)
    counters = defaultdict(int)

    def counter(namespace, name):
        return SimpleNamespace(inc=lambda n=1: counters.update({name: counters[name] + n}))

    # The runner of TestStreams loses the counts of a step's later bundles, so they are taken here.
    with mock.patch.object(Metrics, "counter", counter):
        pipeline.run().wait_until_finish()
    lists = [_OUTPUTS.pop(name, []) for name in names]
    return (*lists, counters)


def backfill(elements, transform, flags=()):
    """(each output's elements..., the counters) of a bounded run."""
    return _run("FnApiRunner", list(flags), lambda p: p | beam.Create(elements) | transform)


def live(script, transform):
    """The same for a TestStream. A number moves the watermark; (element, time) adds an element."""
    stream = TestStream()
    for entry in script:
        if isinstance(entry, tuple):
            stream.add_elements([beam.window.TimestampedValue(*entry)])
        else:
            stream.advance_watermark_to(entry)
    stream.advance_watermark_to_infinity()
    return _run("BundleBasedDirectRunner", ["--streaming"], lambda p: p | stream | transform)


def counts(sketch):
    return {hitter.item: hitter.count.value for hitter in sketch.profile().top(1000)}
