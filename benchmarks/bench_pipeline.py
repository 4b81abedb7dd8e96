"""Whole commands from file to result, start-up included, beside their peers. Each is the best
of up to three runs. The cores are virtual and shared, so times vary up to twofold between runs."""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.harness import SCRATCH, STREAMGAUGE, Run, Table, run_process

_GROUP, _HOUR = 1_000_000, 3600
WINDOWED = ["--item=item", "--time=time", "--window=1h", "--json"]


def events(rows: int, items: int, hours: int = 100) -> Path:
    """A Parquet file in time order, with a skew of about 1 over this many items. Made once."""
    path = SCRATCH / f"events-{rows}-{items}-{hours}.parquet"
    if not path.exists():
        random = np.random.default_rng(rows)
        schema = pa.schema({"time": pa.timestamp("ms", "UTC"), "item": pa.string()})
        encodings = {"use_dictionary": ["item"], "column_encoding": {"time": "DELTA_BINARY_PACKED"}}
        with pq.ParquetWriter(draft := path.with_suffix(".draft"), schema, **encodings) as writer:
            for start in range(0, rows, _GROUP):
                places = np.arange(start, min(start + _GROUP, rows))
                times = 1_700_002_800_000 + places * (hours * _HOUR * 1000) // rows
                ranks = (100 * (items / 100) ** random.random(len(places))).astype(np.int64)
                names = pc.binary_join_element_wise(
                    "u", pa.array(ranks * 2654435761 % 2**32).cast("string"), ""
                )
                writer.write_table(pa.table([times, names], schema=schema))
        draft.rename(path)
    return path


def tiny_file() -> Path:
    (path := SCRATCH / "tiny.csv").write_text("item\na\nb\n")
    return path


def best(*command: object, repeats: int = 2) -> Run:
    return min(run_process(command) for _ in range(repeats))


def measure(path: Path, *flags: str, workers: int = 1, repeats: int = 2) -> Run:
    return best(
        *STREAMGAUGE, "measure", path, *flags, f"--direct_num_workers={workers}", repeats=repeats
    )


def peer(*arguments: object, repeats: int = 2) -> Run:
    return best(sys.executable, "-m", "benchmarks.peers", *arguments, repeats=repeats)


def compared(title: str, method: str, runs: list[tuple[str, int, Run]]) -> Table:
    """Each run's rate is set against the first's."""
    first = runs[0][1] / runs[0][2].seconds
    rows = [
        [
            name,
            f"{count:,}",
            f"{run.seconds:.2f}",
            f"{run.cpu:.2f}",
            f"{count / run.seconds / 1e6:.3g}",
            f"{count / run.seconds / first:.3g}×",
            f"{run.megabytes:,.0f}",
        ]
        for name, count, run in runs
    ]
    return Table(
        title,
        method,
        [
            "Run",
            "Rows",
            "Seconds",
            "CPU seconds",
            "Million rows a second",
            "Rate to the first",
            "Peak MB",
        ],
        rows,
    )


def _windows() -> Table:
    small, usual, large = 500_000, 20_000_000, 200_000_000
    path = events(usual, 1_000_000)
    return compared(
        "100 windows",
        "Parquet, a million possible items. Plain Beam is `ReadFromParquet`, `WindowInto` and "
        "`ApproximateUnique`, on fewer rows. DuckDB gives the same statistics exactly.",
        [
            ("`measure`, one worker", usual, measure(path, *WINDOWED)),
            ("Plain Beam", small, peer("plain_beam", events(small, 1_000_000), _HOUR, repeats=1)),
            ("DuckDB, one thread", usual, peer("duckdb_exact", path, 1, _HOUR)),
            (
                "`measure`, ten times the rows",
                large,
                measure(events(large, 1_000_000), *WINDOWED, repeats=1),
            ),
        ],
    )


def _many_items() -> Table:
    rows = 100_000_000
    path, flags = events(rows, 1_000_000_000), ("--item=item", "--json")
    return compared(
        "Many distinct items",
        "Parquet, one window, about 33 million distinct items. The limit is a process that only "
        "reads the column with Arrow and hashes it, without Beam.",
        [
            ("`measure`, two workers", rows, measure(path, *flags, workers=2, repeats=3)),
            ("`measure`, one worker", rows, measure(path, *flags, repeats=3)),
            ("DuckDB, two threads", rows, peer("duckdb_exact", path, 2, 0)),
            ("Limit, two threads", rows, peer("read_and_hash", path, 2)),
            ("Limit, one thread", rows, peer("read_and_hash", path, 1)),
        ],
    )


def _others(tiny: Path) -> Table:
    keys, folder = SCRATCH / "keys.parquet", SCRATCH / "archive"
    random = np.random.default_rng(0)
    pq.write_table(
        pa.table(
            {
                "key": random.permutation(1_000_000) // 10,
                "item": random.integers(0, 1000, 1_000_000),
            }
        ),
        keys,
    )
    shutil.rmtree(folder, ignore_errors=True)
    measure(
        events(100_000_000, 1_000_000_000),
        "--item=item",
        "--time=time",
        "--window=6m",
        f"--output={folder}",
        workers=2,
        repeats=1,
    )
    stored = sum(path.stat().st_size for path in folder.rglob("*.avro")) / 1000 / 1024
    with tempfile.TemporaryDirectory() as cache:
        cold = run_process(
            [*STREAMGAUGE, "measure", events(500_000, 1_000_000, 1), *WINDOWED],
            NUMBA_CACHE_DIR=cache,
        )
    runs = {
        "100,000 keys of 10 events, shuffled": measure(
            keys, "--item=item", "--key=key", "--json", repeats=1
        ),
        f"`query` over 1,000 stored sketches of {stored:.0f} KiB": best(
            *STREAMGAUGE, "query", folder, "--json", repeats=3
        ),
        "A tiny file": measure(tiny, "--item=item", repeats=3),
        "The first run, which compiles the kernels": cold,
        "`--help`": best(*STREAMGAUGE, "--help", repeats=3),
    }
    rows = [
        [name, f"{run.seconds:.2f}", f"{run.cpu:.2f}", f"{run.megabytes:,.0f}"]
        for name, run in runs.items()
    ]
    return Table(
        "Keys, queries and start-up",
        "One worker.",
        ["Run", "Seconds", "CPU seconds", "Peak MB"],
        rows,
    )


def run() -> list[Table]:
    return [_windows(), _many_items(), _others(tiny_file())]
