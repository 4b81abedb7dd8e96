"""The speed of `UniversalSketch.update_many` on one thread, beside its peers."""

import datasketches
import duckdb
import numpy as np
import pyarrow as pa

from benchmarks.harness import Table, best_seconds, dictionary_words, zipf
from streamgauge.sketches import UniversalSketch
from streamgauge.sketches._items import Items

EVENTS, BATCH = 5_000_000, 1 << 20
_PYTHON_EVENTS = 1_000_000


def _streams() -> dict[str, pa.Array]:
    random = np.random.default_rng(0)
    streams = {}
    for items, skew in ((100_000, 0), (100_000, 1), (100_000, 1.5), (5_000_000, 0), (5_000_000, 1)):
        names = pa.array([f"user-{n:x}" for n in random.integers(0, 2**40, items).tolist()])
        streams[f"Zipf {skew}, {items:,} items"] = names.take(zipf(random, EVENTS, items, skew))
    return streams | {"The dictionary's words": dictionary_words()[:EVENTS]}


def _ours(column: pa.Array) -> None:
    sketch = UniversalSketch()
    for start in range(0, len(column), BATCH):
        sketch.update_many(column.slice(start, BATCH))
    sketch.to_bytes()


def _hashing(column: pa.Array) -> None:
    for start in range(0, len(column), BATCH):
        Items.of(column.slice(start, BATCH)).hashes(0)


def _datasketches(texts: list[str]) -> None:
    distinct, frequent = (
        datasketches.hll_sketch(12).update,
        datasketches.frequent_strings_sketch(12).update,
    )
    for text in texts:
        distinct(text)
        frequent(text)


def _row(name: str, column: pa.Array) -> list[str]:
    database = duckdb.connect(config={"threads": 1})
    database.register("events", pa.table({"item": column}))
    exact = "select count(*), sum(n * n) from (select count(*) as n from events group by item)"
    texts = column[:_PYTHON_EVENTS].to_pylist()
    ours, limit = (EVENTS / best_seconds(lambda f=f: f(column), 5) for f in (_ours, _hashing))
    sketches = len(texts) / best_seconds(lambda: _datasketches(texts))
    duck = EVENTS / best_seconds(lambda: database.sql(exact).fetchall(), 5)
    rates = [f"{rate / 1e6:.1f}" for rate in (ours, sketches, duck, limit)]
    return [name, *rates, f"{ours / sketches:.1f}×", f"{ours / duck:.2f}×", f"{ours / limit:.0%}"]


def run() -> list[Table]:
    return [
        Table(
            "Millions of events a second",
            f"{EVENTS:,} Arrow strings in batches of {BATCH:,}, into 256 KiB; best of five. "
            "DataSketches is its HLL and its frequent-items sketch (both of size 2¹²), fed from a "
            "ready Python list of the first million. DuckDB is an exact group-by over the same "
            "Arrow column. The limit is hashing the column and nothing else.",
            [
                "Stream",
                "streamgauge",
                "DataSketches",
                "DuckDB",
                "Limit",
                "To DataSketches",
                "To DuckDB",
                "Share of limit",
            ],
            [_row(name, column) for name, column in _streams().items()],
        )
    ]
