"""Error and interval coverage of the universal sketch at its default size."""

import itertools
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.harness import Table, data, dictionary_words, p95, percent, zipf
from streamgauge.sketches import UniversalSketch, from_bytes
from streamgauge.sketches._items import Items
from tests import naive

SEEDS = 40
NAMES = (
    *("distinct", "l1", "l2", "entropy", "lp:3", "top:100", "moment:0.5", "ksupport:10"),
    *("box:0.0001:1:1000", "orlicz:huber", "rarity:1"),
)
#: A seed's items, weights, and exact counts.
Stream = tuple[pa.Array, np.ndarray | None, np.ndarray]


def merged(
    items: pa.Array, weights: np.ndarray | None, seed: int, edges: Iterable[int]
) -> UniversalSketch:
    """Sketch consecutive stretches apart, and merge them from their bytes."""
    total = UniversalSketch(seed=seed)
    for start, stop in itertools.pairwise(edges):
        part = total.empty()
        part.update_many(items[start:stop], None if weights is None else weights[start:stop])
        total.merge(from_bytes(part.to_bytes()))
    return total


def sharded(items: pa.Array, weights: np.ndarray | None, seed: int, shards: int) -> UniversalSketch:
    return merged(items, weights, seed, np.linspace(0, len(items), shards + 1).astype(int))


def _zipf_stream(skew: float, deleted: bool) -> Callable[[int], Stream]:
    def make(seed: int) -> Stream:
        random = np.random.default_rng([seed, int(10 * skew)])
        stream, weights = zipf(random, 1_000_000, 100_000, skew), None
        if deleted:
            gone = stream[(random.random(100_000) < 0.9)[stream]]
            weights = np.repeat([1.0, -1.0], [len(stream), len(gone)])
            stream = np.concatenate([stream, gone])
        return pa.array(stream), weights, np.bincount(stream, weights)

    return make


def _workloads() -> Iterator[tuple[str, bool, Callable[[int], Stream]]]:
    for skew in (0, 0.5, 0.8, 1, 1.2, 1.5, 2):
        yield f"Zipf {skew}", skew >= 1, _zipf_stream(skew, False)
    for skew in (0, 1, 1.2):
        yield f"Zipf {skew}, 90% deleted", skew >= 1, _zipf_stream(skew, True)
    words = dictionary_words()
    pairs = pc.binary_join_element_wise(words[:-1], words[1:], " ")
    for name, items in (("words", words), ("word pairs", pairs)):
        stream = (items, None, items.value_counts().field("counts").to_numpy())
        yield name, True, lambda _, stream=stream: stream


def _statistics(seeds: int) -> list[Table]:
    errors, coverage, widths = [], [], []
    for workload, skewed, make in _workloads():
        answers, truths, counted = [], [], None
        for seed in range(seeds):
            items, weights, counts = make(seed)
            profile = sharded(items, weights, seed, 8).profile()
            answers.append([profile.stat(name) for name in NAMES])
            same, counted = counts is counted, counts
            truths.append(truths[-1] if same else [naive.statistic(n, counts) for n in NAMES])
        (value, low, high), truth = np.moveaxis(np.array(answers), 2, 0), np.array(truths)
        scale = np.where(truth > 0, truth, 1)
        relative = np.where(np.isclose(value, truth, 1e-11, 0), 0, (value - truth) / scale)
        worst = [p95(column) for column in relative.T]
        covered = (low <= truth + 1e-9 * scale) & (truth - 1e-9 * scale <= high)
        errors.append([workload, *map(percent, worst)])
        coverage.append([workload, *(f"{share:.0%}" for share in covered.mean(axis=0))])
        if skewed:
            halves = np.median((high - low) / 2 / scale, axis=0)
            ratios = [
                f"{half / error:.1f}"
                if error
                else f"±{percent(half)}, no error"
                if half
                else "exact"
                for half, error in zip(halves, worst, strict=True)
            ]
            widths.append([workload, *ratios])
    header = ["stream", *NAMES]
    method = (
        f"95th percentile of the relative error over {seeds} seeds, at 256 KiB, merged from the "
        "bytes of 8 shards. Zipf streams have 1M events over 100,000 items; the words are those "
        "of the GCIDE dictionary (5.4M events)."
    )
    return [
        Table("Error", method, header, errors),
        Table("Coverage", "Share of those runs whose interval holds the truth.", header, coverage),
        Table("Width", "Median half-width over the 95th-percentile error.", header, widths),
    ]


def _heavy_hitters(runs: int) -> Table:
    rows = []
    cases = [("Zipf 1", 1, 8), ("Zipf 0.8", 0.8, 8), ("singletons", None, 8)]
    for name, skew, shards in [*cases, ("singletons", None, 64)]:
        right = 0
        for seed in range(runs):
            random = np.random.default_rng([seed, shards])
            stream = np.arange(1_000_000) if skew is None else zipf(random, 10**6, 10**5, skew)
            l2 = np.linalg.norm(np.bincount(stream))
            for item, share in ((1_000_001, 0.155), (1_000_002, 0.049)):
                places = np.linspace(0, len(stream), int(share * l2)).astype(int)
                stream = np.insert(stream, places, item)
            counts = np.bincount(stream)
            shares = counts / np.linalg.norm(counts)
            hitters = sharded(pa.array(stream), None, seed, shards).profile().heavy_hitters(0.1)
            found = {int(hitter.item) for hitter in hitters}
            needed = set(np.flatnonzero(shares > 0.15).tolist())
            right += needed <= found and all(shares[item] >= 0.05 for item in found)
        rows.append([name, shards, f"{right} of {runs}"])
    method = (
        "Runs in which `heavy_hitters(0.1)` lists every item above 0.15 L2 and none below 0.05 L2. "
        "One item just above and one just below those shares are spread evenly through 1M events."
    )
    return Table("Heavy hitters", method, ["background", "shards", "right"], rows)


def _rolled_up(seeds: int) -> Table:
    flights, names = pq.read_table(data("flights-3m.parquet")), NAMES[:6]
    hours = flights["date"].to_numpy().astype("datetime64[h]").astype(np.int64)
    edges = [0, *(np.flatnonzero(np.diff(hours)) + 1), len(hours)]
    rows = []
    for columns in (["origin", "delay"], ["origin", "destination", "delay"]):
        items = Items.of(flights.select(columns)).to_arrow()
        counts = items.value_counts().field("counts").to_numpy()
        truths = np.array([naive.statistic(name, counts) for name in names])
        profiles = [merged(items, None, seed, edges).profile() for seed in range(seeds)]
        answers = np.array([[profile.stat(name) for name in names] for profile in profiles])
        errors = (percent(p95(column)) for column in (answers[..., 0] / truths - 1).T)
        covered = (answers[..., 1] <= truths * (1 + 1e-9)) & (
            truths * (1 - 1e-9) <= answers[..., 2]
        )
        rows.append(
            [", ".join(columns), f"{len(counts):,}", *errors, f"{covered.mean(axis=0).min():.0%}"]
        )
    method = (
        f"The 3M flights as {len(edges) - 1:,} hourly sketches, merged from their bytes as `query` "
        f"does. 95th-percentile error over {seeds} seeds."
    )
    return Table("Hours rolled up", method, ["item", "items", *names, "least coverage"], rows)


def _many_seeds(seeds: int) -> Table:
    words = dictionary_words().unique()
    answers = [sharded(words, None, seed, 1).profile().distinct() for seed in range(seeds)]
    value, low, high = np.array(answers).T / len(words)
    method = (
        "A percentile of few seeds is itself noisy. The distinct count depends only on the set of "
        f"items, so it is cheap to take the words again over the first {seeds:,} seeds."
    )
    row = [percent(p95(value - 1)), f"{np.mean((low <= 1) & (high >= 1)):.1%}"]
    return Table("Distinct words", method, ["95th-percentile error", "coverage"], [row])


def run(seeds: int = SEEDS) -> list[Table]:
    return [
        *_statistics(seeds),
        _heavy_hitters(seeds * 5 // 2),
        _rolled_up(seeds // 2),
        _many_seeds(25 * seeds),
    ]
