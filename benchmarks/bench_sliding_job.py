"""A one-hour window every minute: the command, beside plain Beam and tumbling windows."""

import resource
import time
from collections import Counter
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.harness import SCRATCH, STREAMGAUGE, Table, run_process, zipf

START, HOURS = 1_700_000_000 // 3600 * 3600, 6


def _events(rows: int, items: int) -> pa.Table:
    numbers = zipf(np.random.default_rng(0), rows, items, 1)
    times = START + np.arange(rows) * (HOURS * 3600) // rows
    return pa.table({"item": numbers, "time": pa.array(times, pa.timestamp("s"))})


def _command(path: Any, flags: str) -> float:
    """The command's CPU seconds, its start included."""

    def used() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before = used()
    run_process([*STREAMGAUGE, "measure", path, *f"--item item --time time --json {flags}".split()])
    return used() - before


class _Count(beam.CombineFn):
    """The quickest plain way to exact counts: one accumulator for each window."""

    def create_accumulator(self) -> Counter[int]:
        return Counter()

    def add_input(self, counts: Counter[int], item: int) -> Counter[int]:
        counts[item] += 1
        return counts

    def merge_accumulators(self, accumulators: Any) -> Counter[int]:
        total, *others = accumulators
        for counts in others:
            total.update(counts)
        return total

    def extract_output(self, counts: Counter[int]) -> tuple[int, float]:
        return len(counts), float(np.linalg.norm(list(counts.values())))


def _plain_beam(rows: int) -> float:
    table, began = (
        _events(rows, 100_000).cast(pa.schema({"item": "i8", "time": "i8"})),
        time.process_time(),
    )
    with beam.Pipeline("FnApiRunner") as pipeline:
        _ = (
            pipeline
            | beam.Create([table])
            | beam.FlatMap(lambda table: zip(*table.to_pydict().values(), strict=True))
            | beam.MapTuple(beam.window.TimestampedValue)
            | beam.WindowInto(beam.window.SlidingWindows(3600, 60))
            | beam.CombineGlobally(_Count()).without_defaults()
        )
    return time.process_time() - began


def run() -> list[Table]:
    few, more = 2_000, 12_000
    plain = (more - few) / (-_plain_beam(few) + _plain_beam(more))
    rows, path = [], SCRATCH / "sliding.parquet"
    for count, items in ((2_000_000, 3_000), (2_000_000, 100_000), (20_000_000, 100_000)):
        pq.write_table(_events(count, items), path)
        if not rows:
            _command(path, "--window 1h")  # compiles the kernels
        tumbling, sliding = (_command(path, f"--window {w} --every 1m") for w in ("1m", "1h"))
        speed = count / sliding
        figures = (f"{tumbling:.1f}", f"{sliding:.1f}", f"{sliding / tumbling:.1f}×")
        rows.append(
            [f"{count:,}", f"{items:,}", *figures, f"{speed:,.0f}", f"{speed / plain:,.0f}×"]
        )
    path.unlink()
    method = (
        f"`streamgauge measure` over {HOURS} hours of Zipf 1 items in Parquet, in CPU seconds of "
        "the whole command, start-up included. Plain Beam is `SlidingWindows(3600, 60)` and a "
        f"combiner of exact counts, on the same runner. It takes {plain:,.0f} rows a CPU second, "
        f"start-up excluded, by the difference between runs of {few:,} and {more:,} rows."
    )
    header = [
        "rows",
        "items",
        "1m tumbling, s",
        "1h every 1m, s",
        "ratio",
        "rows/s",
        "over plain Beam",
    ]
    return [Table("One hour, every minute", method, header, rows)]
