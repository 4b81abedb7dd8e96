"""The transforms and the live job on Prism, which a bare `beam.Pipeline()` picks."""

import logging

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing.test_stream import TestStream as Script
from apache_beam.testing.util import assert_that, equal_to

from streamgauge.transforms import Accumulate, Measure, Slide, Tumble
from tests.beams import counts
from tests.cluster import services
from tests.cluster.jobs import job
from tests.commands import results

pytestmark = pytest.mark.cluster

# Beam logs this as Python exits, to a stream that pytest has closed, which prints a traceback.
logging.getLogger("apache_beam.utils.subprocess_server").addFilter(
    lambda record: not str(record.msg).startswith("Really destroying service")
)


def prism(*flags):
    options = [f"--prism_location={services.prism_binary()}", "--environment_type=LOOPBACK", *flags]
    return beam.Pipeline("PrismRunner", options=PipelineOptions(options))


def check(name, readings, expected):
    told = readings | f"Tell{name}" >> beam.Map(
        lambda reading: (reading.end, counts(reading.sketch))
    )
    assert_that(told, equal_to(expected), label=name)


def test_bounded_input():
    table = pa.table({"t": [1, 3, 3], "k": ["x", "x", "y"], "i": ["a", "b", "b"]})
    with prism() as pipeline:
        rows = pipeline | beam.Create([table])
        whole = rows | Measure.Globally(items="i") | beam.Map(counts)
        assert_that(whole, equal_to([{"a": 1, "b": 2}]), label="Globally")
        keyed = (
            rows | Measure.PerKey(key="k", items="i") | beam.MapTuple(lambda k, s: (k, s.events))
        )
        assert_that(keyed, equal_to([("x", 2), ("y", 1)]), label="PerKey")
        check(
            "Slid",
            rows | Slide(4, 2, time="t", items="i"),
            [(2, {"a": 1}), (4, {"a": 1, "b": 2}), (6, {"b": 2})],
        )


def test_state_timers_and_lateness():
    stream = Script()
    for item, time, watermark in [("a", 1, 5), ("b", 12, 45), ("late", 2, 50)]:
        stream.add_elements([beam.window.TimestampedValue(item, time)]).advance_watermark_to(
            watermark
        )
    with prism("--streaming") as pipeline:
        items = pipeline | stream.advance_watermark_to_infinity()
        readings, late = items | Tumble(10).with_late_output()
        check("Tumbled", readings, [(10, {"a": 1}), (20, {"b": 1})])
        check("Late", late, [(10, {"late": 1})])
        check(
            "Slid", items | Slide(20, 10), [(10, {"a": 1}), (20, {"a": 1, "b": 1}), (30, {"b": 1})]
        )
        check("Accumulated", items | Accumulate(10), [(10, {"a": 1}), (20, {"a": 1, "b": 1})])


def test_a_watched_folder_gives_the_backfills_results(tmp_path):
    (folder := tmp_path / "in").mkdir()
    flags = "--time t --key k --item i --window 20s --every 10s"

    def add(name, times):
        (folder / name).write_text("t,k,i\n" + "".join(f"{t},{t % 2},{t % 7}\n" for t in times))

    add("a.csv", range(30, 60))
    add("b.csv", range(30))
    with job(tmp_path, f"measure {folder} --watch {flags}", runner="prism") as live:
        live.wait_for(live.results, "a first window")
        add("c.csv", range(60, 90))
        expected = results("measure", folder, flags)
        add("d.csv", [1000])
        live.wait_for(lambda: len(live.results()) >= len(expected), "every window")
    assert live.results() == expected
