"""`measure` over CSV, beside pyarrow's own reader, on all cores."""

import os

import pyarrow.csv
import pyarrow.parquet as pq

from benchmarks.bench_pipeline import WINDOWED, compared, events, measure, peer, tiny_file
from benchmarks.harness import SCRATCH, Table

_ROWS = 20_000_000


def run() -> list[Table]:
    tables, cores = [], os.cpu_count() or 1
    for name, quoting in (("plain", "none"), ("quoted", "needed")):
        if not (path := SCRATCH / f"events-{name}.csv").exists():
            options = pyarrow.csv.WriteOptions(quoting_style=quoting, quoting_header=quoting)
            pyarrow.csv.write_csv(pq.read_table(events(_ROWS, 1_000_000)), path, options)
        runs = {
            "pyarrow's `read_csv`": peer("pyarrow_csv", path, repeats=3),
            "`measure`, one window": measure(path, "--item=item", workers=cores, repeats=3),
            "`measure`, 100 windows": measure(path, *WINDOWED, workers=cores, repeats=3),
        }
        start = measure(tiny_file(), "--item=item", repeats=3).seconds
        method = (
            "A time and an item in each row; the best of three runs. pyarrow only reads and "
            f"converts the file. Of each `measure`, {start:.2f} s is start-up."
        )
        tables.append(
            compared(f"{name.title()} items", method, [(n, _ROWS, r) for n, r in runs.items()])
        )
    return tables
