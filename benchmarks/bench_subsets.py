"""Subsets at query time and declared at ingest, the second pass, and the planner's forecasts."""

import itertools
import time
from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from benchmarks.harness import Table, dictionary_words, p95, percent, zipf
from streamgauge.sketches import (
    RecountSketch,
    Sketch,
    SubsetSketch,
    UniversalSketch,
    from_bytes,
    plan,
    subset,
)
from streamgauge.sketches._items import Items
from tests import naive


def _sharded(blank: Sketch, items: Items, weights: np.ndarray | None, shards: int) -> Sketch:
    merged = blank.empty()
    for start, stop in itertools.pairwise(np.linspace(0, len(items), shards + 1).astype(int)):
        part = blank.empty()
        part.update_many(items[start:stop], None if weights is None else weights[start:stop])
        merged.merge(from_bytes(part.to_bytes()))
    return merged


def _query_time(seeds: int) -> list[Table]:
    names, sizes, universe = ("distinct", "l1", "l2", "lp:3"), (0, 10, 1000, 50_000), 100_000
    every, errors, coverage = Items.of(np.arange(universe)), [], []
    for skew, deleted in ((0, False), (1, False), (1, True)):
        off, covered = np.zeros((2, seeds, len(sizes), len(names)))
        for seed in range(seeds):
            random = np.random.default_rng([seed, skew])
            stream = random.permutation(universe)[zipf(random, 500_000, universe, skew)]
            gone = stream[(random.random(universe) < 0.7 * deleted)[stream]]
            weights = np.repeat([1.0, -1.0], [len(stream), len(gone)])
            stream = np.concatenate([stream, gone])
            counts, sketch = np.bincount(stream, weights, universe), UniversalSketch(seed=seed)
            sketch.update_many(every[stream], weights)
            profile, wholes = sketch.profile(), [naive.statistic(name, counts) for name in names]
            for row, size in enumerate(sizes):
                part = subset(profile, f"range::{size - 1}")
                for column, name in enumerate(names):
                    found, truth = part.stat(name), naive.statistic(name, counts[:size])
                    off[seed, row, column] = (found.value - truth) / wholes[column]
                    covered[seed, row, column] = naive.covers(found, truth)
        for row, size in enumerate(sizes):
            head = [f"Zipf {skew}{', 70% deleted' * deleted}", f"{size:,}"]
            errors.append([*head, *(percent(p95(column)) for column in off[:, row].T)])
            coverage.append([*head, *(f"{share:.0%}" for share in covered[:, row].mean(axis=0))])
    header = ["stream", "items in the subset", *names]
    method = (
        f"95th percentile over {seeds} seeds of the error, as a share of the whole stream's value. "
        "500,000 events over 100,000 items, at 256 KiB."
    )
    return [
        Table("Query time: error", method, header, errors),
        Table("Query time: coverage", "Runs whose interval holds the truth.", header, coverage),
    ]


def _cases() -> Iterator[tuple[str, Items, np.ndarray, np.ndarray, str, dict[str, np.ndarray]]]:
    """A name, the distinct items, the events' rows and weights, a family, and members' flags."""
    coded = dictionary_words().dictionary_encode()
    counts = np.bincount(coded.indices).astype(float)
    words = {
        f"prefix:{start}": pc.starts_with(coded.dictionary, start).to_numpy(zero_copy_only=False)
        for start in ("quiz", "zym", "s")
    }
    rows = np.arange(len(counts))
    yield "words", Items.of(coded.dictionary), rows, counts, " or ".join(words), words
    # Nearly all items crowd into one end of the range, so intervals elsewhere hold very few.
    random = np.random.default_rng(0)
    ids = np.append(np.arange(200_000), 500_000 + 25_000 * np.arange(20))
    rows = random.permutation(np.tile(np.arange(len(ids)), 2))
    spans = [(500_000, 999_999), (194_000, 694_000), (50_000, 550_000)]
    ranges = {f"range:{low}:{high}": (low <= ids) & (ids <= high) for low, high in spans}
    weights = np.ceil(random.pareto(1.5, len(rows)))
    yield "numbers", Items.of(ids), rows, weights, "intervals:0:999999:500000", ranges


def _declared(seeds: int) -> Table:
    table = []
    for stream, distinct, rows, weights, family, members in _cases():
        counts, found = np.bincount(rows, weights), {spec: [] for spec in members}
        for seed in range(seeds):
            sketch = _sharded(SubsetSketch(family, seed=seed), distinct[rows], weights, 4)
            profiles = (sketch.profile(), sketch.universal().profile())
            for spec, runs in found.items():
                parts = [subset(profile, spec) for profile in profiles]
                runs.append([estimate for p in parts for estimate in (p.distinct(), p.l1())])
        extra = len(sketch.to_bytes()) - len(sketch.universal().to_bytes())
        for spec, inside in members.items():
            runs, truths = np.array(found[spec]), np.array([inside.sum(), counts[inside].sum()] * 2)
            errors = [percent(p95(column)) for column in (runs[..., 0] / truths - 1).T]
            covered = (runs[:, :2, 1] <= truths[:2]) & (truths[:2] <= runs[:, :2, 2])
            head = [stream, f"{extra / 1024:,.0f}", f"`{spec}`", f"{inside.mean():.3%}"]
            blind = f"{(runs[:, 2, 0] == 0).mean():.0%}"
            table.append([*head, *errors[:2], f"{covered.mean():.0%}", *errors[2:], blind])
    method = (
        f"95th percentile of the relative error over {seeds} seeds, with the default epsilon of "
        "0.05, merged from the bytes of 4 shards. The plain sketch has 256 KiB. The words are the "
        "GCIDE dictionary's, with three prefixes declared; the 200,020 numbers have "
        "`intervals:0:999999:500000` declared."
    )
    header = ["stream", "extra KiB", "subset", "share of the distinct items", "distinct", "l1"]
    header += ["coverage", "plain distinct", "plain l1", "plain sees nothing"]
    return Table("Declared families", method, header, table)


def _needle(seeds: int) -> Table:
    """A subset of 0.01% that is too large to be kept whole."""
    items, runs = Items.of(np.arange(10_000_000)), []
    for seed in range(seeds):
        sketch = SubsetSketch("range:4242000:4242999", 0.1, seed=seed)
        sketch.update_many(items)
        items._hashed.clear()
        profiles = (sketch.profile(), sketch.universal().profile())
        runs.append([subset(p, "range:4242000:4242999").distinct().value for p in profiles])
    rows = [
        [name, percent(p95(values / 1000 - 1)), f"{(values == 0).mean():.0%}"]
        for name, values in zip(("declared", "plain"), np.array(runs).T, strict=True)
    ]
    method = f"Distinct count of 1,000 among 10M items, with an epsilon of 0.1; {seeds} seeds."
    header = ["sketch", "95th-percentile error", "sees nothing"]
    return Table("A subset of 0.01% that is sampled", method, header, rows)


def _two_passes(seeds: int) -> Table:
    def sharp(x: np.ndarray) -> np.ndarray:
        return (2 + np.cos(np.pi * x)) * x**2

    every, rows = Items.of(np.arange(100_000)), []
    for skew, bursts in ((0.6, False), (0.6, True), (0.8, True)):
        runs = []
        for seed in range(seeds):
            stream = zipf(np.random.default_rng(seed), 500_000, 100_000, skew)
            if bursts:
                stream = stream[np.argsort(stream * 7919 % 100_000)]
            counts, items = np.bincount(stream), every[stream]
            first = _sharded(UniversalSketch(65536, seed), items, None, 8)
            second = RecountSketch(first)
            second.update_many(items)
            for profile in (first.profile(), second.profile()):
                exact = sum(top.count == (counts[int(top.item)],) * 3 for top in profile.top(50))
                runs.append([exact, profile.g_sum(sharp).value / sharp(counts).sum() - 1])
        for passes in (1, 2):
            exact, errors = np.array(runs[passes - 1 :: 2]).T
            name = f"Zipf {skew}, {'each item in one burst' if bursts else 'shuffled'}"
            rows.append([name, passes, f"{exact.mean():.1f}", percent(p95(errors))])
    method = (
        f"{seeds} seeds at 64 KiB, 500,000 events over 100,000 items in 8 shards. g(x) is 3x² for "
        "even x and x² for odd x; its error is the 95th percentile."
    )
    return Table("Two passes", method, ["stream", "passes", "exact of the top 50", "g"], rows)


def _forecasts(seeds: int, items: int = 50_000, max_bytes: int = 32768) -> Table:
    names = ("distinct", "l2", "entropy", "moment:0.5", "moment:1.5", "lp:3", "lp:6", "top:10")
    names += ("top:2000", "ksupport:10", "orlicz:huber", "rarity:1")
    ranks, every = np.arange(1, items + 1), Items.of(np.arange(items))
    vectors = [np.round((ranks / items) ** -skew) for skew in (1, 1.3, 0, 0.4, 0.7)]
    hidden = round(23 * (items / max_bytes) ** 0.5)  # about the largest count that noise hides
    vectors += [np.where(ranks <= spikes, hidden, 1.0) for spikes in (1, 30, 500)]
    errors = np.zeros((len(vectors), seeds, len(names)))
    for row, counts in enumerate(vectors):
        truths = np.array([naive.statistic(name, counts) for name in names])
        for seed in range(seeds):
            order, sketch = (
                np.random.default_rng(seed).permutation(items),
                UniversalSketch(max_bytes, seed),
            )
            sketch.update_many(every[order], counts[order])
            profile = sketch.profile()
            errors[row, seed] = [profile.stat(name).value for name in names] - truths
        errors[row] /= np.where([name.startswith("rarity") for name in names], 1, truths)
    measured, rows = np.quantile(np.abs(errors), 0.95, axis=1), []
    for name, column in zip(names, measured.T, strict=True):
        worst, skewed = (plan(name, items, max_bytes=max_bytes, skewed=s) for s in (False, True))
        shares = (worst.error, column.max(), skewed.error, column[:2].max())
        rows.append([name, f"{worst.modulus:.1f}", *map(percent, shares)])
    method = (
        f"`plan` for {items:,} items in {max_bytes // 1024} KiB, beside the worst 95th-percentile "
        f"error ({seeds} seeds) on Zipf 0 to 1.3 and on singletons with 1, 30 or 500 items just "
        "under the noise. Skewed means Zipf 1 and 1.3. The constants were fitted to such streams."
    )
    header = [
        "statistic",
        "modulus",
        "forecast",
        "measured",
        "forecast, skewed",
        "measured, skewed",
    ]
    return Table("Forecasts", method, header, rows)


def _speed() -> Table:
    def rate(make: Callable[[], Sketch], events: pa.Array) -> str:
        times = []
        for _ in range(2):
            sketch, start = make(), time.process_time()
            for first in range(0, len(events), 1 << 17):
                sketch.update_many(events[first : first + (1 << 17)])
            sketch.to_bytes()
            times.append(time.process_time() - start)
        return f"{len(events) / min(times) / 1e6:.1f}"

    drawn = zipf(np.random.default_rng(0), 2_000_000, 1_000_000, 1)
    numbers = pa.array(drawn).cast(pa.string())
    octets = [pa.array(drawn * 7919 >> shift & 255).cast(pa.string()) for shift in (16, 8, 0)]
    addresses = pc.binary_join_element_wise("10", *octets, ".")
    first = UniversalSketch()
    first.update_many(numbers)
    rows = [["`UniversalSketch`", rate(UniversalSketch, numbers)]]
    rows.append(["`RecountSketch`", rate(lambda: RecountSketch(first), numbers)])
    for family in (
        "prefix:42",
        "regex:^4.*2$",
        "intervals:0:999999:500000",
        "blocks:10.0.0.0/8:12",
    ):
        events = addresses if family.startswith("blocks") else numbers
        rows.append([f"`{family}`", rate(lambda family=family: SubsetSketch(family), events)])
    method = "2M events, Zipf 1 over 1M items, as Arrow strings in batches of 131,072."
    return Table("Speed", method, ["sketch or family", "million events a CPU second"], rows)


def run(seeds: int = 40) -> list[Table]:
    fewer = seeds // 2
    return [
        *_query_time(seeds),
        _declared(fewer),
        _needle(fewer),
        _two_passes(fewer),
        _forecasts(fewer),
        _speed(),
    ]
